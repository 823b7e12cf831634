"""From a log's rows to a network: its rates, its two parts, and its agreement with the replay.

Every log here is made up.
"""

import numpy as np
import pytest

from qcore import files, multiclass

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

NETWORK = (
    "format: 1\nkind: multiclass\nlog: {{file: log.csv, {options}}}\nclasses:\n{classes}{more}"
)
CLASS = "  - {{name: {}, server: desk, gaps: log, service_time: log{}}}\n"


@pytest.fixture
def load(tmp_path):
    def load(arrivals, services, names="a", options="", keys="", more="", classes=None):
        rows = list(np.broadcast(names, arrivals, services))
        lines = (",".join(map(str, row)).replace("nan", "") for row in rows)
        (tmp_path / "log.csv").write_text("\n".join(["class,arrival,service", *lines]))
        classes = classes or "".join(CLASS.format(name, keys) for name in np.unique(names))
        text = NETWORK.format(options=options, classes=classes, more=more)
        (tmp_path / "net.yaml").write_text(text)
        return files.load_multiclass(tmp_path / "net.yaml")

    return load


@pytest.mark.parametrize("order", ["resampled", "cycled"])
@pytest.mark.parametrize("rare", "az")
def test_a_rare_class_has_its_rate_over_the_whole_window(load, order, rare):
    """100 jobs of 4 and three of 20 in 1,000 seconds. The three alone span 2 seconds."""
    arrivals, services = [*range(0, 1000, 10), 501, 502, 503], [4] * 100 + [20] * 3
    with pytest.warns(UserWarning, match=f"line 3, log: .*few rows .*'{rare}' has 3"):
        named = load(arrivals, services, ["m"] * 100 + [rare] * 3, f"order: {order}")
    network, at = named.network, named.classes.index(rare)
    assert network.loads == pytest.approx([0.46], rel=1e-3)
    assert network.arrivals[at].values.mean() == pytest.approx(1000 / 3, rel=1e-3)
    assert "window of 999.706 seconds" in named.describe()
    assert f"Class {rare}: 3 rows; 0.003001 arrivals per second" in named.describe()


def test_the_log_keeps_each_jobs_own_times(load):
    rng = np.random.default_rng(1)
    gaps, services = rng.exponential(1, 200), rng.exponential(0.8, 200)
    rows = rng.permutation(200)
    named = load(50 + gaps.cumsum()[rows], services[rows])
    waits = [0.0]
    for service, gap in zip(services, gaps[1:], strict=False):
        waits.append(max(0, waits[-1] + service - gap))
    run = multiclass.replay(named.network, multiclass.FCFS(), named.log)
    assert run.wait.value == pytest.approx([np.mean(waits)])


def test_an_overloaded_log_is_replayed_only_on_request(load):
    with pytest.raises(ValueError, match=r"load of 2, .*`allow_overload: true`"):
        load(np.arange(41), 2)
    with pytest.warns(UserWarning, match="Only a replay of the log has a meaning"):
        named = load(np.arange(41), 2, options="allow_overload: true")
    assert multiclass.replay(named.network, multiclass.FCFS(), named.log).wait.value == [20]


def test_each_part_of_a_log_is_fitted_to_its_own_rows(load):
    arrivals = np.append(np.arange(0, 400, 10), np.arange(400, 600, 5))
    earlier, later = load(arrivals[::-1], [2] * 40 + [1] * 40).split()
    assert (earlier.network.loads, later.network.loads) == (
        pytest.approx([0.1]),
        pytest.approx([0.4]),
    )
    assert sorted(later.log.arrivals) == list(range(0, 200, 5))
    assert "later part of the log has 40 rows, which arrive from 400 to 595" in later.describe()


def test_a_split_shares_out_the_rows_of_a_class_that_is_fed(load):
    classes = CLASS.format("a", ", next: b") + "  - {name: b, server: s, service_time: log}\n"
    arrivals, services = [*range(120), *[np.nan] * 120], [0.5] * 120 + [0.25] * 90 + [0.75] * 30
    parts = load(arrivals, services, ["a"] * 120 + ["b"] * 120, classes=classes).split(0.75)
    assert [part.network.loads.tolist() for part in parts] == [[0.5, 0.25], [0.5, 0.75]]


def test_a_class_that_a_part_lacks_does_not_arrive_in_it(load):
    named = load(np.arange(100), 0.5, ["a"] * 70 + ["b"] * 30)
    with pytest.warns(UserWarning, match="earlier part .* 'b' has 0"), pytest.warns(match="later"):
        earlier, later = named.split()
    assert earlier.network.arrival_rates == pytest.approx([1, 0])
    assert later.network.arrival_rates == pytest.approx([0.4, 0.6])


def test_what_cannot_be_split_or_checked_is_refused(load, examples):
    with pytest.raises(ValueError, match="too short to split: its earlier part"):
        load(np.arange(40), 0.5).split(0.01)
    with pytest.raises(ValueError, match="share must be"):
        load(np.arange(40), 0.5).split(1)
    for use in files.NamedMulticlass.split, files.check_fit:
        with pytest.raises(ValueError, match="with a log of arrivals"):
            use(files.load_multiclass(examples / "scheduling.yaml"))


def poisson(rng, n, load=0.7):
    return rng.exponential(1, n).cumsum(), rng.exponential(load, n)


def rush_hour(rng, n):
    rates = 1 + 0.5 * np.sin(np.linspace(0, 2 * np.pi, n))
    return rng.exponential(1 / rates).cumsum(), rng.exponential(0.8, n)


def slowing_down(rng, n):
    return rng.exponential(1, n).cumsum(), rng.exponential(np.linspace(0.2, 1.3, n))


def bursty(rng, n):
    gaps = rng.exponential(np.where(np.arange(n) // 15 % 2, 1.9, 0.1))
    return gaps.cumsum(), rng.gamma(4, 0.1, n)


def in_tens(rng, n):
    return rng.exponential(10, n // 10).cumsum().repeat(10), rng.gamma(4, 0.1, n)


def booked(rng, n):
    slots = rng.choice([10, 60], n, p=[0.8, 0.2])
    return slots.cumsum() - slots, 0.9 * slots


def late_for_appointments(rng, n):
    return np.arange(n) + rng.uniform(0, 4, n), rng.gamma(16, 0.05, n)


def slow_when_crowded(rng, n):
    gaps = rng.exponential(1, n)
    return gaps.cumsum(), np.where(np.roll(gaps, -1) < 0.3, 2.2, 0.1)


@pytest.mark.parametrize(
    ("make", "order", "cause"),
    [
        (rush_hour, "resampled", "drifting load"),
        (slowing_down, "resampled", "drifting load"),
        (bursty, "resampled", "bursts"),
        (in_tens, "resampled", "batches"),
        (booked, "resampled", "bookings"),
        (booked, "cycled", "bookings"),
        (late_for_appointments, "resampled", "bookings"),
        (slow_when_crowded, "resampled", "services that depend on arrivals"),
    ],
)
def test_a_disagreement_is_warned_of_with_its_cause(load, make, order, cause):
    named = load(*make(np.random.default_rng(1), 6000), options=f"order: {order}")
    with pytest.warns(RuntimeWarning, match=f"(?s)disagrees.*Likely cause: {cause}"):
        found = files.check_fit(named)
    assert (found.agrees, list(found.causes)) == (False, [cause])


def test_classes_that_arrive_together_are_a_batch(load):
    arrivals = np.random.default_rng(1).exponential(1, 500).cumsum().repeat(3)
    with pytest.warns(RuntimeWarning, match="batches. 67% of the jobs arrive together"):
        files.check_fit(load(arrivals, 0.1, ["a", "b", "c"] * 500))


def test_losses_disagree_where_nobody_can_wait(load):
    named = load(*booked(np.random.default_rng(1), 1000), keys=", buffer: 1")
    with pytest.warns(RuntimeWarning, match="share of jobs lost is 0 in the replay"):
        files.check_fit(named)


@pytest.mark.parametrize(
    ("rows", "busy", "kinds", "how"),
    [
        (100, 0.5, "a", {}),
        (300, 0.8, "a", {}),
        (3000, 0.9, "ab", {}),
        (1000, 0.05, "abc", {}),
        (1000, 0.8, "ab", {"options": "order: cycled"}),
        (1000, 3, "ab", {"keys": ", patience: 2", "more": "servers: [{name: desk, count: 3}]"}),
    ],
)
def test_an_honest_poisson_log_agrees_with_its_model(load, rows, busy, kinds, how):
    rng = np.random.default_rng(1)
    named = load(*poisson(rng, rows, busy), rng.choice(list(kinds), rows), **how)
    found = files.check_fit(named)
    low, high = found.expected["mean number of jobs"]
    assert found.agrees
    assert low < found.replayed["mean number of jobs"] < high < 30 * low
