"""The file of a multi-class network, and its log."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from qcore import files, formulas, multiclass
from qcore.distributions import Constant, Exponential, Gamma, Lognormal

NETWORK = """format: 1
kind: multiclass
%s
log: {file: log.csv, %s}
classes: [{name: café, server: s, gaps: log, service_time: log}]
"""
ARRIVALS, SERVICES = [0, 90, 1500.5, 4400], [1.5, 20.25, 3, 1200]  # minutes
LOG = "class,arrival,service\n" + "".join(
    f"café,{arrival},{service}\n" for arrival, service in zip(ARRIVALS, SERVICES, strict=True)
)


@pytest.fixture
def load(tmp_path):
    def load(log, options="order: cycled", unit="time_unit: min"):
        (tmp_path / "log.csv").write_bytes(log if isinstance(log, bytes) else log.encode())
        (tmp_path / "net.yaml").write_text(NETWORK % (unit, options), encoding="utf-8")
        return files.load_multiclass(tmp_path / "net.yaml").network

    return load


def stamped(layout, start=datetime(2025, 3, 11, 11, tzinfo=UTC), heading="arrival"):
    times = [start + timedelta(minutes=arrival) for arrival in ARRIVALS]
    texts = map(layout, times) if callable(layout) else (time.strftime(layout) for time in times)
    rows = [f'café,"{text}",{service}' for text, service in zip(texts, SERVICES, strict=True)]
    return "\n".join([f"class,{heading},service", *rows])


def zoned(time):
    """The clocks go forward during the log."""
    hours = 1 + (time.day > 12)
    return f"{time + timedelta(hours=hours):%Y-%m-%dT%H:%M:%S}+0{hours}:00"


SAME = {
    "clean": LOG,
    **{name: LOG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "line ends": LOG.replace("\n", "\r\n"),
    "decimal commas": "sep=;\n" + LOG.replace(",", ";").replace(".", ",").replace("4400", "4.400"),
    "tabs": LOG.replace(",", "\t"),
    "title": "Visits, March\n\n" + LOG,
    "empty rows": LOG.replace("\n", "\n,,\n\n"),
    "comment and total": LOG + "# one, two, three, four\nTotal,,1224.75\n",
    "letter case": LOG.upper(),
    "spaces": LOG.replace(",", " , "),
    "exponents": LOG.replace("1200", "1.2e3").replace("4400", '"4,400.0"'),
    "more columns": "".join(f"7,{line},x\n" for line in LOG.splitlines()),
    "headings": LOG.replace("class,arrival,service", "Job class,ArrivalTime,service_time (min)"),
    "durations": "class,arrival,service\ncafé,0:00:00,0:01:30\ncafé,1:30:00,0:20:15\n"
    "café,25:00:30,0:03:00\ncafé,73:20:00,20:00:00",
    "iso": stamped("%Y-%m-%d %H:%M:%S"),
    "zones": stamped(zoned),
    "day first": stamped("%d/%m/%Y %H:%M:%S"),
    "month first": stamped("%m/%d/%y %I:%M:%S %p"),
    "dots": stamped("%d.%m.%Y %H:%M:%S", datetime(2025, 3, 1)),
    "named month": stamped("%b %d, %Y %H:%M:%S"),
    "unix": stamped(datetime.timestamp, heading="arrival (s)"),
}


@pytest.mark.parametrize("variant", SAME)
def test_logs_as_people_save_them_give_the_same_times(load, variant):
    network = load(SAME[variant])
    assert network.arrivals[0].values.tolist() == pytest.approx([90, 1410.5, 2899.5])
    assert network.services[0].values.tolist() == pytest.approx(SERVICES)


EITHER_DATE = stamped("%d/%m/%Y %H:%M:%S", datetime(2025, 3, 1))
EITHER_MARK = "class;arrival;service\ncafé;0;1\ncafé;1,500;1"


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (EITHER_DATE, "line 4: In 02/03/2025, the day or the month may come first"),
        (EITHER_MARK, "line 3: 1,500 may mean 1500 or 1.5"),
        (stamped("%y-%m-%d %H:%M:%S"), "line 2: In 25-03-11, the year may come first or last"),
        (stamped(datetime.timestamp), "may be in minutes, or a date counted in seconds"),
        (stamped(lambda time: time.timestamp() / 86400 + 25569), "or a date counted in days"),
        (stamped("%H:%M:%S"), "line 4: 12:00:30 may be out of order, or on the next day"),
        (stamped(zoned).replace("+02:00", ""), "line 5: Only some times have a time zone"),
        (LOG.replace(",1.5", ",1:30"), "line 2: 1:30 may be hours and minutes, or"),
        (LOG.replace("20.25", "20,25"), "line 3: This row has 4 cells, and the header 3"),
        (LOG.replace("20.25", '"20,25"'), "line 3: '20,25' is not a number with a decimal point"),
        (LOG.replace("20.25", "-2"), "line 3: The service time -2 is negative"),
        (LOG.replace("20.25", '"2'), "line 3: This is not CSV"),
        (LOG.replace("café", "cafe"), "line 2: Unknown class 'cafe'. Did you mean 'café'?"),
        (LOG.replace("café,90", "#REF!,90"), "line 3: Unknown class '#REF!'"),
        (LOG.replace("service", "work"), "no header with the column 'service'"),
        (LOG.replace("service", "service,duration"), "Columns 3 and 4 may both be the service"),
        (LOG.replace("1200", "12000"), "line 5, classes: The server 's' has a load of 2.05"),
        (LOG[:33], "lacks two different arrival times of 'café'"),
        (LOG + "\n" * 1_100_000, "over 1,100,000 lines"),
    ],
    ids=lambda value: value[-30:].strip(),
)
def test_a_doubtful_log_is_refused_with_the_reason(load, log, message):
    with pytest.raises(ValueError, match=r"log\.csv|net\.yaml") as error:
        load(log)
    assert message in str(error.value)


def test_options_settle_the_doubts(load):
    assert load(EITHER_MARK, "decimal: comma").arrivals[0].mean == 1.5
    assert load(EITHER_MARK, "decimal: point").arrivals[0].mean == 1500
    assert load(EITHER_DATE, "dates: Day first").arrivals[0].mean == pytest.approx(4400 / 3)
    assert load(EITHER_DATE, "dates: month first").arrivals[0].values.max() > 28 * 1440
    renamed = load(LOG.replace("service", "Work [s]"), "service_column: work")
    assert renamed.services[0].mean == pytest.approx(np.mean(SERVICES) / 60)
    with pytest.raises(ValueError, match="Give the network's file a `time_unit`"):
        load(SAME["iso"], unit="")


def test_a_missing_time_is_left_out_with_a_warning(load):
    with pytest.warns(UserWarning, match=r"line 3: a missing time is left out \(1 in all\)"):
        assert load(LOG.replace("20.25", "n/a")).services[0].values.tolist() == [1.5, 3, 1200]


def test_a_logged_queue_matches_pollaczek_and_khinchine(load):
    rng = np.random.default_rng(1)
    arrivals, services = rng.exponential(2, 20_000).cumsum(), rng.uniform(0, 2, 20_000)
    rows = [f"café,{a},{s}" for a, s in rng.permutation(np.column_stack([arrivals, services]))]
    network = load("\n".join(["class,arrival,service", *rows]), options="")
    cost = multiclass.average_cost(network, multiclass.CMu(), events=1e5, replications=4, seed=1)
    assert cost.value == pytest.approx(formulas.mg1_queue(0.5, 1 / 3), rel=0.04)


def test_the_example_is_read_as_written(examples):
    named = files.load_multiclass(examples / "scheduling.yaml")
    network = named.network
    assert (named.classes, named.servers) == (
        ("cut", "paint", "polish", "repair"),
        ("bench", "booth"),
    )
    assert network.arrivals == (Exponential(10), None, None, Exponential(12))
    assert network.services == (Gamma(2, 2), Exponential(8.5), Constant(2.5), Lognormal(5, 40))
    assert network.next_class == (1, 2, None, None)
    assert network.loads == pytest.approx([0.2 + 0.25 + 5 / 12, 0.85])
    assert network.holding_costs.tolist() == [1, 1, 1, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("next: polish", "next: cut", "line 12, classes[1].next: Jobs circle cut → paint → cut"),
        ("next: polish", "next: polsh", "line 16, classes[2].next: Unknown class 'polsh'. Did you"),
        ("name: polish", "name: Paint", "line 17, classes[3]: Another class is called 'Paint'"),
        ("mean: 8.5", "mean: 11", "The server 'booth' has a load of 1.1"),
        ("time: 2.5", "time: log", "log: Name the CSV file"),
        ("minutes", "minutes\nlog: a.csv", "line 6, log: No class uses the log"),
        ("minutes", "minuts", "line 5, time_unit: Unknown unit 'minuts'. Did you mean 'minutes'?"),
    ],
)
def test_errors_use_the_classes_names(edited, old, new, message):
    with pytest.raises(ValueError, match=r"scheduling\.yaml") as error:
        files.load_multiclass(edited("scheduling.yaml", old, new))
    assert message in str(error.value)
