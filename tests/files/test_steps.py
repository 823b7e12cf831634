"""Logs in which a job has a row for each of its steps."""

import numpy as np
import pandas as pd
import pytest

from qcore import files, multiclass

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NETWORK = """format: 1
kind: multiclass
log: {file: log.csv, order: cycled}
classes:
  - {name: cut, server: saw, gaps: log, service_time: log, next: paint}
  - {name: paint, server: booth, service_time: log}
"""
RNG = np.random.default_rng(1)
ARRIVALS, CUTS, PAINTS = RNG.exponential(10, 100).cumsum(), *RNG.exponential(4, (2, 100))
ROWS = pd.DataFrame(
    {
        "class": ["cut", "paint"] * 100,
        "arrival": np.column_stack([ARRIVALS, np.full(100, np.nan)]).ravel(),
        "service": np.column_stack([CUTS, PAINTS]).ravel(),
    }
)


@pytest.fixture
def load(tmp_path):
    def load(rows, network=NETWORK):
        rows.to_csv(tmp_path / "log.csv", index=False)
        (tmp_path / "net.yaml").write_text(network)
        return files.load_multiclass(tmp_path / "net.yaml")

    return load


def lindley(jobs):
    """The mean time that these jobs take through both servers."""
    times = ARRIVALS[jobs].copy()
    for services in CUTS[jobs], PAINTS[jobs]:
        free = 0
        for at, service in enumerate(services):
            times[at] = free = max(free, times[at]) + service
    return np.mean(times - ARRIVALS[jobs])


@pytest.mark.parametrize(
    "rows",
    [ROWS, ROWS[::-1], ROWS.sort_values("class", kind="stable")],
    ids=["oldest first", "newest first", "by class"],
)
def test_each_job_keeps_its_later_step_in_a_replay_and_a_split(load, rows):
    named = load(rows)
    parts = zip((named, *named.split()), (slice(100), slice(50), slice(50, 100)), strict=True)
    for part, jobs in parts:
        run = multiclass.replay(named.network, multiclass.FCFS(), part.log)
        assert run.sojourn.value == pytest.approx(lindley(jobs))


def test_cycled_services_stay_in_the_order_of_the_rows(load):
    assert load(ROWS[::-1]).network.services[1].values == pytest.approx(PAINTS[::-1])


def test_a_missing_time_does_not_shift_the_later_jobs_times(load):
    """The last job but one lacks its time, and the last comes too late to meet it."""
    rows = pd.DataFrame(
        [("cut", 1100, 1), ("paint", None, None), ("cut", 1200, 1), ("paint", None, 100)],
        columns=ROWS.columns,
    )
    with pytest.warns(UserWarning, match="line 203: a missing time .* replay draws"):
        named = load(pd.concat([ROWS, rows]))
    assert named.log.services[named.log.classes == 1][-2:] == pytest.approx(
        [np.nan, 100], nan_ok=True
    )
    run = multiclass.replay(named.network, multiclass.FCFS(), named.log)
    assert run.sojourn_quantile(1).value == pytest.approx(101, rel=0.01)


def test_steps_in_no_order_get_a_warning(load):
    with pytest.warns(UserWarning, match="not in order of time"):
        load(ROWS.sort_values("service"))


def test_jobs_that_would_count_twice_get_a_warning(load):
    both = NETWORK.replace("booth,", "booth, gaps: log,")
    with pytest.warns(UserWarning, match="line 3: every row .* they count twice"):
        load(ROWS.assign(arrival=ARRIVALS.repeat(2)), both)


@pytest.mark.parametrize("factor", [60, 1e-6])
def test_a_wild_load_gets_a_warning_although_a_buffer_makes_it_stable(load, factor):
    buffered = NETWORK.replace("service_time", "buffer: 5, service_time")
    with pytest.warns(UserWarning, match="may be read in a wrong unit"):
        load(ROWS.assign(service=ROWS.service * factor), buffered)
