"""Logs as other programs export them. Each is read right, or gets a message with the way out."""

import re
import warnings
from datetime import UTC, datetime, timedelta, timezone
from email.utils import format_datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from qcore.files import _log
from qcore.files._names import Names

pytestmark = pytest.mark.filterwarnings("error")

# A made-up week, in which a month ends and Europe's clocks go forward.
RNG = np.random.default_rng(1)
GAPS = 1 + RNG.exponential(7200, 80).astype(int)  # seconds
SERVICES = 1 + RNG.exponential(1100, 80).astype(int)
ARRIVALS = GAPS.cumsum() - GAPS[0]
TIMES = [datetime(2025, 3, 27, 9, 4, 24, tzinfo=UTC) + timedelta(seconds=int(s)) for s in ARRIVALS]
STARTS = [time + timedelta(seconds=47) for time in TIMES]
ENDS = [time + timedelta(seconds=int(s)) for time, s in zip(STARTS, SERVICES, strict=True)]
ISO, PARIS = "%Y-%m-%d %H:%M:%S", ZoneInfo("Europe/Paris")


def written(layout, times=TIMES):
    return [layout(time) if callable(layout) else time.strftime(layout) for time in times]


def table(columns=(), without=""):
    """The week's log, with these columns changed or added."""
    plain = {"class": "job", "arrival": written(ISO), "service": SERVICES / 60}
    kept = {name: cells for name, cells in plain.items() if name not in without.split()}
    return pd.DataFrame(kept | dict(columns)).to_csv(index=False)


def changed(cells, **new):
    """The cells, with that on line 12 replaced if `line12` is given, and so on."""
    return [new.get(f"line{line}", cell) for line, cell in enumerate(cells, start=2)]


@pytest.fixture
def read(tmp_path):
    def read(text, names=("job",), fed=(), unit="minutes", **options):
        (path := tmp_path / "log.csv").write_text(text, encoding="utf-8")
        classes = Names("class")
        every = {classes.define(name) for name in names}
        wanted = {"arrival": every, "service": every}
        return _log.read(path, _log.Options(file="", **options), classes, wanted, set(fed), unit)

    return read


def assert_right(reading, rows=slice(None)):
    assert reading.arrivals * 60 == pytest.approx(ARRIVALS[rows] - ARRIVALS[rows][0], abs=1e-6)
    assert reading.services * 60 == pytest.approx(SERVICES[rows], abs=1e-6)


UNITS = {
    1e-9: ["duration_ns", "Service (nanos)"],
    1e-6: ["duration µs", "serviceUsec", "service (micro-seconds)"],
    1e-3: ["durationMs", "DURATIONMS", "service millis", "Duration [mSec]", "ServiceMilliSeconds"],
    1: ["service_secs", "Handle time (s)", "durationInSeconds", "service/s", "Duration (Sek.)"],
    60: ["Service time, mins.", "duration (m)"],
    3600: ["Service Hrs", "service [h]", "servicehours", "Duration (in decimal hours)"],
}
NAMED_UNITS = {"Hours": 3600, "Hrs": 3600, "ms": 1e-3, "Hours worked": 3600, "latencyMs": 1e-3}
NAMED_UNITS |= {"Hour(s)": 3600, "waitms": 1e-3, "talkmins": 60, "Time(s)": 1}
NAMED_UNITS |= {"secs_on_call": 1, "manhours": 3600, "Agent's time": 60, "items": 60, "CPUSecs": 1}
NAMED_UNITS |= {"After hours work": 60, "Day surgery time": 60, "work (actual)": 60, "处理秒": 1}
NAMED_UNITS |= {"seconds of day": 1, "ElapsedRaw": 1, "durata_ore": 3600, "HR case (s)": 1}


@pytest.mark.parametrize(("heading", "seconds"), [(h, s) for s in UNITS for h in UNITS[s]])
def test_a_unit_in_a_heading_is_converted(read, heading, seconds):
    assert_right(read(table({heading: SERVICES / seconds}, "service")))


@pytest.mark.parametrize("heading", NAMED_UNITS)
def test_a_unit_in_a_named_column_is_converted(read, heading):
    seconds = NAMED_UNITS[heading]
    assert_right(read(table({heading: SERVICES / seconds}, "service"), service_column=heading))
    assert_right(read(table({heading: ARRIVALS / seconds}, "arrival"), arrival_column=heading))


@pytest.mark.parametrize(
    "heading", ["service (ticks)", "work_months", "work_minuts", "work (1/100 s)", "t (min.sec)"]
)
def test_a_unit_that_cannot_be_converted_is_refused_until_one_is_given(read, heading):
    text = table({heading: SERVICES}, "service")
    with pytest.raises(ValueError, match=r"line 2: .* not known.*`service_unit"):
        read(text, service_column=heading)
    assert_right(read(text, service_column=heading, service_unit="s"))


@pytest.mark.parametrize("heading", ["work [zz]", "work in blips", "duration_zz", "ticks"])
def test_a_word_that_may_be_a_unit_gets_a_warning(read, heading):
    with pytest.warns(UserWarning, match="is no known unit, so .* in minutes"):
        assert_right(read(table({heading: SERVICES / 60}, "service"), service_column=heading))


@pytest.mark.parametrize("heading", ["HR case length", "MS Teams call length"])
def test_initials_are_not_taken_for_a_unit(read, heading):
    with pytest.warns(UserWarning, match="may not be meant as a unit"):
        assert_right(read(table({heading: SERVICES / 60}, "service"), service_column=heading))


STAMPS = [
    *("%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%Y%m%dT%H%M%SZ", "%Y%m%d_%H%M%S", "%Y%m%d %H:%M:%S"),
    *("%Y%m%d%H%M%S000", "%Y%m%d%H%M%S.0", "%d%m%Y%H%M%S", "%Y-%m-%d_%H-%M-%S", "%Y/%m/%d %X"),
    *("%Y-%m-%d %X,%f", "%Y-%m-%d-%H.%M.%S.%f", "%Y:%m:%d %X", "%Y年%m月%d日 %X", "%X %d/%m/%Y"),
    *("%d/%m/%y %X", "%m/%d/%y %I:%M:%S %p", "%d.%m.%y %X", "%d-%b-%y %I.%M.%S %p", "%d%b%Y:%X"),
    *("%a %Y-%m-%d %X", "%A, %B %d, %Y at %I:%M:%S %p", "%a %b %e %X %Y", "%a %b %d %X CET %Y"),
    *("%b %e %X", "%Y-%m-%d %X CET", "%Y-%m-%d %X IST", "%Y-%m-%d %X GMT+1", "%a %y/%m/%d %X"),
    lambda time: format_datetime(time.astimezone(PARIS)),
    lambda time: time.astimezone(timezone(-timedelta(hours=time.day % 3 + 0.5))).isoformat(),
    *(
        lambda time, layout=layout: time.astimezone(PARIS).strftime(layout)
        for layout in (
            *("[%d/%b/%Y:%X %z]", "%F %X %Z", "%F %X %z %Z", "%F %X Europe/Paris", "%F %X UTC%z"),
            *("%a %b %d %Y %X GMT%z (Central European Time)", "%FT%X%z[Europe/Paris]"),
        )
    ),
]


@pytest.mark.parametrize("layout", STAMPS, ids=lambda layout: written(layout)[0])
def test_stamps_are_read_however_they_are_written(read, layout):
    assert_right(read(table({"arrival": written(layout)})))


@pytest.mark.parametrize(("layout", "step"), [("%Y%m%d%H%M", 60), ("%Y%m%d%H", 3600)])
def test_compact_stamps_need_no_seconds(read, layout, step):
    with warnings.catch_warnings(action="ignore"):
        reading = read(table({"arrival": written(layout)}))
    assert reading.arrivals * 60 == pytest.approx(
        (ARRIVALS + 264) // step * step - 264 // step * step
    )


@pytest.mark.parametrize("layout", ["%y/%m/%d %X", "%y.%m.%d %X", "%y-%b-%d %X", "%y%m%d %H%M%S"])
def test_a_short_year_at_the_front_needs_the_option(read, layout):
    text = table({"arrival": written(layout)})
    with pytest.raises(ValueError, match=r"line 2: .* year may come first .*`dates: year first`"):
        read(text)
    assert_right(read(text, dates="year first"))


def test_large_counts_keep_their_last_digits(read):
    nanoseconds = [1741338264123456789 + step for step in (0, 1, 3, 7)]
    seconds = [f"{count // 10**9}.{count % 10**9}" for count in nanoseconds]
    for heading, cells in ("arrival_ns", nanoseconds), ("arrival (unix)", seconds):
        text = f"{heading},service\n" + "".join(f"{cell},1\n" for cell in cells)
        assert read(text, unit="nanoseconds").arrivals == pytest.approx([0, 1, 3, 7], abs=1e-6)


DURATIONS = {
    "pandas": lambda s: str(pd.Timedelta(seconds=s)),
    "iso": lambda s: pd.Timedelta(seconds=s).isoformat(),
    "short iso": lambda s: f"PT{s // 60}M{s % 60}.0S",
    "python": lambda s: str(timedelta(seconds=s)),
    "slurm": lambda s: f"{s // 86400}-{timedelta(seconds=s % 86400)!s:0>8}".removeprefix("0-"),
    "oracle": lambda s: f"+{s // 86400:02} {timedelta(seconds=s % 86400)!s:0>8}.000000",
    "go": lambda s: f"{s // 3600}h{s // 60 % 60}m{s % 60}s",
    "words": lambda s: f"{s // 60} min {s % 60} sec",
    "milliseconds": lambda s: f"{s}000 ms",
    "stopwatch": lambda s: f"{s // 60}:{s % 60:02}.0",
}


@pytest.mark.parametrize("form", DURATIONS)
def test_durations_carry_their_own_units(read, form):
    arrivals, services = ([DURATIONS[form](int(s)) for s in one] for one in (ARRIVALS, SERVICES))
    assert_right(read(table({"arrival": arrivals, "service": services})))


def spans(start, end, layout=ISO):
    return {start: written(layout, STARTS), end: written(layout, ENDS)}


DAYS, CLOCKS = written("%d/%m/%Y"), written("%X")
HEADER = "class,arrival,service\n"
LAYOUTS = {
    "no class": table(without="class"),
    "start and end": table(spans("start", "end"), "service"),
    "begin and finish": table(spans("Begin time", "finishedAt", "%d.%m.%Y %X"), "service"),
    "a service's name": table({"service": "billing", **spans("started_at", "completed_at")}),
    "clocks past midnight": table(spans("start", "stop", "%X"), "service"),
    "counted ends": table({"start_s": ARRIVALS, "end_s": ARRIVALS + SERVICES}, "service"),
    "a duration beside them": table({"start": written(ISO), "end": written(ISO)}),
    "date and time": table({"Date": DAYS, "Time": CLOCKS}, "arrival"),
    "arrival date and time": table({"Arrival date": DAYS, "arrivalTime": CLOCKS}, "arrival"),
    "arrival and date": table({"birth date": "1/2/1990", "day": DAYS, "arrival": CLOCKS}),
    "arrival and time": table({"arrival": written("%F 00:00:00"), "time": written("%r")}),
    "compact halves": table({"date": written("%Y%m%d"), "time": written("%H%M%S")}, "arrival"),
    "all in halves": table(
        spans("Start date", "End date", "%F") | spans("Start time", "End time", "%X"), "service"
    ),
    "minutes and seconds": table(
        {"service (mm:ss)": [f"{s // 60}:{s % 60:02}" for s in SERVICES]}, "service"
    ),
    "gaps": table({"Inter-arrival time (s)": GAPS}, "arrival"),
    "no first gap": table({"gap_s": changed(GAPS, line2="")}, "arrival"),
    "ids": pd.DataFrame({"id": [f"#{n}" for n in range(80)], "arrival": written(ISO)})
    .assign(service=SERVICES / 60)
    .to_csv(index=False)
    + "# the end, in 2025, at 5\nTotal,,99\n(80 rows)",
    "repeated header": table().replace("\njob,2025-04-01", f"\n{HEADER}job,2025-04-01"),
    "repeated title": "".join(
        f"Calls\narrival,service\n{row}\n" for row in table(without="class").splitlines()[1:]
    ),
    "notes of two lines": table({"note": "one\ntwo"}),
    "a clock on day zero": table({"date": DAYS, "time": written("1899-12-30 %X")}, "arrival"),
    "padded clocks": table({"Arrival date": DAYS, "Arrival time": written("%H%M%S")}, "arrival"),
    "one unit for one clock": table(
        {"arrival (s)": ARRIVALS, "start": ARRIVALS + 9, "end": ARRIVALS + 9 + SERVICES},
        "arrival service",
    ),
    "a name and a duration": table({"service": "billing", "duration_s": SERVICES}),
    "a duration that its ends bear out": table(spans("start", "end")),
    "tickets": table(
        {"Date/Time Opened": written(ISO), **spans("work_start", "work_end")}, "arrival service"
    ),
    "a customer called Total": table({"class": "Total"}).replace("class", "customer"),
    "a total in any language": table(without="class") + f",{SERVICES.sum() / 60:.1f}",
    "subtotals": "agent,arrival,service\n"
    + "".join(
        "".join(f"Ann,{ARRIVALS[at] / 60},{SERVICES[at] / 60}\n" for at in half)
        + f"Ann gesamt,,{SERVICES[half].sum() / 60}\n"
        for half in np.arange(80).reshape(2, 40)
    ),
    "operations that are not Slurm's": table({"JobID": [f"{n / 4:g}" for n in range(80)]}),
    "steps of Slurm": "JobID|Submit|Start|End\n"
    + "".join(
        f"{at}|{come}|{start}|{end}\n{at}.batch|{start}|{start}|{end}\n"
        for at, (come, start, end) in enumerate(zip(TIMES, STARTS, ENDS, strict=True))
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_ordinary_layouts_are_read(read, layout):
    assert_right(read(LAYOUTS[layout]))


def test_starts_and_ends_beside_a_stamp_need_no_seconds(read):
    text = "arrival,start,end\n2025-03-27 08:00,08:05,08:10\n2025-03-27 23:40,23:50,00:15"
    assert read(text).services.tolist() == [5, 25]


def test_hours_and_minutes_by_day_are_times_of_day(read):
    assert read("arrival,service\n8:05,1\n13:00,1").arrivals.tolist() == [0, 295]
    with pytest.raises(ValueError, match="or minutes and seconds"):
        read("arrival,service\n0:05,1\n13:00,1")


def test_times_of_day_may_run_backwards_throughout(read):
    text = "arrival,service\n" + "".join(f"{hour}:00:00,1\n" for hour in range(20, 8, -1))
    assert read(text).arrivals.tolist() == list(range(660, -1, -60))


def test_days_may_be_listed_from_the_newest(read):
    rows = np.argsort(-(ARRIVALS // 86400), kind="stable")
    reading = read(table({"day": ARRIVALS[rows] // 86400, "arrival": ARRIVALS[rows] / 60}))
    assert reading.arrivals * 60 == pytest.approx(ARRIVALS[rows])


def test_a_class_that_pandas_made_a_float_is_found(read):
    assert read(f"{HEADER}2.0,0,1\n1.0,5,1", "12").classes.tolist() == [1, 0]


def test_a_remark_that_names_a_class_is_not_the_column_of_classes(read):
    assert_right(read(table({"remark": changed(["fine"] * 80, line5="job")}, "class")))


def test_starts_stand_in_for_arrivals_with_a_warning(read):
    text = table(spans("begin", "finish"), "arrival service")
    with pytest.warns(UserWarning, match="hides any waiting"):
        assert_right(read(text))
    assert_right(read(text, arrival_column="begin"))
    with pytest.raises(ValueError, match="do not tell jobs that came from outside"):
        read(text, fed=[0])


@pytest.mark.parametrize("heading", ["class", "Call type"])
def test_rows_of_other_classes_are_counted_and_a_typo_is_named(read, heading):
    names = changed(["job"] * 80, line5="lunch", line6="lunch", line9="jbo", line12="#ops")
    with pytest.warns(UserWarning, match=r"4 in all.* 'jbo' \(from line 9: did you mean 'job'"):
        reading = read(table({heading: names}, "class"))
    assert_right(reading, np.array(names) == "job")
    assert reading.understood[0].endswith("76. Rows left out of other classes: 4.")


def test_gaps_of_several_classes_need_the_option(read):
    text = "class,gap,service\na,1,1\nb,2,1\na,4,1\nb,8,1\n"
    with pytest.raises(ValueError, match=r"line 3: .*`arrivals: gaps by class`"):
        read(text, "ab")
    assert read(text, "ab", arrivals="gaps").arrivals.tolist() == [0, 2, 6, 14]
    assert read(text, "ab", arrivals="gaps by class").arrivals.tolist() == [0, 1, 4, 9]
    with pytest.warns(UserWarning, match="2 of 'b'"):
        assert read(text, "a", arrivals="gaps").arrivals.tolist() == [0, 6]


PLACEHOLDERS = ["1900-01-01 00:00:00", "1970-01-01 01:00:00", "9999-12-31 23:59:59", "0001-01-01"]
PLACEHOLDERS += ["1899-12-30 00:00:00", "0000-00-00 00:00:00", "1969-12-31T19:00:00Z", "0"]


@pytest.mark.parametrize("line", [2, 40, 81])
@pytest.mark.parametrize("placeholder", PLACEHOLDERS)
def test_a_placeholder_date_is_left_out_with_its_line(read, placeholder, line):
    with pytest.warns(UserWarning, match=f"line {line}: {placeholder} is a placeholder"):
        reading = read(table({"arrival": changed(written(ISO), **{f"line{line}": placeholder})}))
    true = np.delete(ARRIVALS, line - 2)
    assert np.delete(reading.arrivals, line - 2) * 60 == pytest.approx(true - true[0])
    assert np.isnan(reading.arrivals[line - 2])


SHUFFLED = np.random.default_rng(2).permutation(ARRIVALS) / 60
WARNED = {
    "line 9: the arrival 2015-03-27 10:00:00 is .* before the next one, a gap that dwarfs": table(
        {"arrival": changed(written(ISO), line9="2015-03-27 10:00:00", line20="2030-03-27")}
    ),
    "line 9: the arrival 9999999 is .* after": table(
        {"arrival": changed(SHUFFLED, line9="9999999")}
    ),
    "line 9: 0.0 is a placeholder": table(
        {"arrival_s": changed(written(datetime.timestamp), line9=0)}, "arrival"
    ),
    "line 9: 9999-12-31 is a placeholder": table(
        {"start": written(ISO, STARTS), "end": changed(written(ISO, ENDS), line9="9999-12-31")},
        "service",
    ),
    "line 9: a service time of 99,999 minutes dwarfs": table(
        {"service": changed(SERVICES / 60, line9=99999)}
    ),
    r"line 9: a service time of 999 .*\(2 such": table(
        {"service": changed(SERVICES / 60, line9=999, line20=999)}
    ),
    r"line 9: a service time of 43,200 .*\(2 such": table(
        {"service": changed(SERVICES / 60, line9=43200, line20=40000)}
    ),
    "line 9: a missing time .* neither the rates nor the replay": table(
        {"arrival": changed(written(ISO), line9="Unknown")}
    ),
    r"line 82: .* the times of line 62 \(20 such": table()
    + "".join(table().splitlines(keepends=True)[61:]),
    "lost their AM and PM": table({"arrival": written("%F %I:%M:%S")}),
    "line 1: .* are 60 times as long as from 'start' to 'end'": table(
        {"service": SERVICES, **spans("start", "end")}
    ),
    "are 1.[2-4].* times as long .* may include the wait": table(
        {"service": SERVICES / 60 + 5, **spans("start", "end")}
    ),
    "steps of 1,440 minutes, so they are coarser than the gaps": table({"arrival": DAYS}),
    "steps of 480 minutes, so they are coarser": table({"arrival": ARRIVALS // 28800 * 480}),
    "coarser than the service times": table(spans("start", "end", "%F %H:00"), "service"),
    "may hold the gaps between arrivals": table({"arrival": GAPS / 60, "service": 0.1}),
}


@pytest.mark.parametrize("message", WARNED)
def test_a_suspect_log_gets_a_warning(read, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(WARNED[message])
    assert any(re.search(message, str(one.message)) for one in caught)


def test_batches_and_shuffled_rows_raise_no_doubt(read):
    assert read(table({"arrival": ARRIVALS[::4].repeat(4)})).arrivals[4] == ARRIVALS[4]
    alike = {"arrival": ARRIVALS[::4].repeat(4), "service": 5 + SERVICES % 3}
    assert len(read(table(alike)).arrivals) == 80
    assert read(table({"arrival": SHUFFLED})).arrivals == pytest.approx(SHUFFLED)


REFUSED = {
    "line 3: This row has no class": "id,class,arrival,service\n#1,job,0,1\n#2,,5,1\n#3,job,9,1",
    "line 4: This header differs from the one on line 1": f"{HEADER}job,0,1\njob,5,1\n"
    "class,service,arrival\njob,1,9",
    "line 3: This header differs": f"{HEADER}job,0,1\nclass,arrival,service (s)\njob,5,60",
    "line 4: 'x' is not a number": 'class,arrival,service,note\njob,0,1,"a\nb"\njob,5,x',
    "may hold the gaps .* `arrivals: gaps`": table({"arrival": GAPS / 60, "service": 60}),
    "line 7: The arrivals start again with each new 'day'": table(
        {"day": written("%j"), "arrival": written(lambda time: 60 * time.hour + time.minute)}
    ),
    "`service_column: …`.* Line 1 has 'arrival', 'Talk'": "arrival,Talk\n0,1",
    "not by spaces": "arrival service\n0 1",
    "only rise, as times do": table({"gap": ARRIVALS}, "arrival"),
    "line 2: 250327090424 .* without their separators": table({"arrival": written("%y%m%d%H%M%S")}),
    "line 2: 2503270904 .* without their": table(
        {"arrival": written("%y%m%d%H%M", TIMES[:4] * 20)}
    ),
    "line 1: The column 'time' does not hold times": "date,time,service\n2025-03-27,90424,1",
    "line 3: 424 has not as many digits": "date,time,service\n20250327,230424,1\n20250328,424,1",
    "line 2: 0904 .* without their separators": table({"arrival": written("%H%M")}),
    "line 9: '20251327' is not a time": table(
        {"arrival": changed(written("%Y%m%d%H%M%S"), line9="20251327090424")}
    ),
    "includes the wait": table({"departure": written(ISO, ENDS)}, "service"),
    "line 2: The end .* is before its start": table(spans("end", "start"), "service"),
    "line 9: .* has no date in 'date'": table({"date": changed(DAYS, line9=""), "arrival": CLOCKS}),
    "line 3: .* IST is unknown or ambiguous": f"{HEADER}job,2025-03-29 10:00 GMT,1\n"
    "job,2025-03-31 10:00 IST,1",
    "line 2: .* the clocks change": f"{HEADER}job,2025-10-26 02:30 Europe/Paris,1",
    "line 2: Feb 28 has no year": f"{HEADER}job,Feb 28 10:00:00,1\njob,Mar 1 10:00:00,1",
    "line 2: 'P1M' is not a duration": f"{HEADER}job,0,P1M",
    "line 2: The time -1 days .* is negative": f"{HEADER}job,0,-1 days +23:59:00",
    "line 2: The comma in 1,500 ms may mark": f'{HEADER}job,0,"1,500 ms"',
}


@pytest.mark.parametrize("message", REFUSED)
def test_an_ambiguous_log_is_refused(read, message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


def test_several_classes_need_a_column(read):
    with pytest.raises(ValueError, match="several classes use the log"):
        read(table(without="class"), ["job", "call"])


def test_what_was_understood_is_told(read):
    reading = read(table({"date": DAYS, "time": CLOCKS, "durationMs": 1}, "class arrival service"))
    assert reading.understood == (
        "Rows read from log.csv: 80.",
        "No column names a class, so all are 'job'.",
        "Service times are from the column 'durationMs', in milliseconds.",
        f"Dates are read so that {DAYS[-1]} is {TIMES[-1].day} April 2025.",
        "Arrivals are from the columns 'date' and 'time', as stamps. "
        f"They run from 27/03/2025 09:04:24 to {DAYS[-1]} {CLOCKS[-1]}.",
    )


def test_services_that_take_no_time_are_counted(read):
    reading = read(table({"service": changed(SERVICES / 60, line5=0, line9=0)}))
    assert "Service times of 0, which lower the mean: 2." in reading.understood


def test_a_million_rows_are_read(read):
    reading = read("arrival,service\n" + "".join(f"{n},1\n" for n in range(1_000_010)))
    assert np.array_equal(reading.arrivals, np.arange(1_000_010))
