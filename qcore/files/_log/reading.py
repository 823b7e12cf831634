"""From a log's file to each job's class, arrival and service time."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcore.files import _decode
from qcore.files._log import arrivals, doubts, layout, numbers, rows, services, stamps
from qcore.files._log.column import BadCell, Column, Notes
from qcore.files._log.layout import Layout, Source
from qcore.files._log.options import Options
from qcore.files._log.times import Reader
from qcore.files._names import Names
from qcore.files._yaml import Fault, sentence

MAX_MEGABYTES = 150
MAX_LINES = 1_100_000


class Reading(NamedTuple):
    """A log's rows, in the file's order and the network's unit. A time that is not known is NaN."""

    classes: np.ndarray
    arrivals: np.ndarray  # from the earliest, which is 0
    services: np.ndarray
    understood: tuple[str, ...]  # sentences for the reader


def read(
    path: Path,
    options: Options,
    classes: Names,
    wanted: dict[str, set[int]],
    fed: set[int | None],
    unit: str | None,
) -> Reading:
    """The rows with an "arrival" or a "service" time that is `wanted` of their class.

    A class that is `fed` by another has no arrival time in the rows of the jobs that came that way.
    """
    notes = Notes()
    try:
        plan, records = _records(path, options, classes, wanted, notes)
        times = _times(plan, records, options, wanted, fed, unit, notes)
    except BadCell as error:
        raise Fault(f"{path}, line {error.args[0]}: {sentence(error.args[1])}") from None
    doubts.check_copies(records.lines, records.owners, times, notes)
    for line, message in notes.warnings:
        warnings.warn(f"{path}, line {line}: {sentence(message)}", stacklevel=4)
    # A later step's row holds its job's place in the replay, even if its time is missing.
    kept = ~np.isnan(times).all(axis=0) | np.isin(records.owners, list(wanted["service"] & fed))
    counts = {
        "of other classes": (others := np.sum(records.owners == rows.OTHER)),
        "with no time to use": np.sum(~kept) - others,
    }
    summary = f"Rows read from {path.name}: {kept.sum():,}." + "".join(
        f" Rows left out {why}: {count:,}." for why, count in counts.items() if count
    )
    told = (summary, *notes.understood)
    return Reading(records.owners[kept], times[0, kept], times[1, kept], told)


def _records(
    path: Path, options: Options, classes: Names, wanted: dict[str, set[int]], notes: Notes
) -> tuple[Layout, rows.Records]:
    # A wrong guess of the code page can only spoil a class's name, which is then reported.
    text = _decode.read(path, MAX_MEGABYTES, code_page="cp1252")
    if text.count("\n") > MAX_LINES:
        raise Fault(f"{path} has over {MAX_LINES:,} lines, which is the limit. Take a part of it.")
    plan = layout.find(path, text, options, classes, [role for role in wanted if wanted[role]])
    only, *more = set.union(*wanted.values())
    if plan.owner:
        notes.understood.append(f"Classes are from the column {plan.owner}.")
    elif more:
        raise Fault(
            f"{path} has no header with the column 'class', and several classes use the log. "
            "Add the column, or give the log `class_column: …`."
        )
    else:
        notes.understood.append(f"No column names a class, so all are {classes.listed[only]!r}.")
    content = text.encode()
    del text  # which may take four bytes for each character
    return plan, rows.read(content, plan, classes, only, notes)


def _times(
    plan: Layout,
    records: rows.Records,
    options: Options,
    wanted: dict[str, set[int]],
    fed: set[int | None],
    unit: str | None,
    notes: Notes,
) -> np.ndarray:
    """The records' arrival times, and their service times."""
    owners, sources = records.owners, plan.sources
    filled = {"arrival": np.ones(len(owners), bool), "service": np.ones(len(owners), bool)}
    for role, source in sources.items():
        empty = records.columns[source.time.place].where(rows.is_empty)
        filled["arrival" if role == "arrival" else "service"] &= ~empty
    from_outside = ~np.isin(owners, [one for one in fed if one is not None])
    gaps = "arrival" in sources and arrivals.are_gaps(sources["arrival"], options)
    if gaps:  # the first job has none before it
        firsts = np.unique(owners * (options.arrivals == "gaps_by_class"), return_index=True)[1]
        filled["arrival"][firsts] |= from_outside[firsts]

    asked = {role: np.isin(owners, list(wanted[role])) for role in filled}
    comes, served = asked["arrival"] & filled["arrival"], asked["service"] & filled["service"]
    untimed = asked["arrival"] & from_outside & ~comes

    timed = filled["arrival"] if gaps else comes  # the gap of any row moves the clock
    cells = {
        role: _joined(records, sources[role], timed if role == "arrival" else served)
        for role in sorted(sources)
    }
    mark = options.decimal or numbers.decimal_mark(cells.values(), plan.delimiter)
    reader, times = Reader(options, mark, unit, notes), np.full((2, len(owners)), np.nan)
    if served.any():
        times[1, served] = services.read(reader, cells, sources, untimed[served])
        services.check_beside_spans(reader, plan)
    totals = untimed & served & np.isnan(times[1])
    _tell_missing(records.lines, untimed & ~totals, asked["service"] & ~served, notes)
    for one in sorted(wanted["arrival"] & fed):
        _check_sent(records.lines[owners == one], comes[owners == one], notes)
    if comes.any() and gaps:
        sums = arrivals.from_gaps(reader, cells["arrival"], sources["arrival"], owners[timed])
        times[0, comes] = sums[comes[timed]] - sums[comes[timed]].min()
    elif comes.any():
        arrivals.check_starts(reader, sources["arrival"], plan.line, bool(wanted["arrival"] & fed))
        work = np.nansum(times[1, comes]) / len(wanted["arrival"])
        times[0, comes] = arrivals.from_times(reader, cells["arrival"], sources["arrival"], work)
    return times


def _tell_missing(
    lines: np.ndarray, no_arrival: np.ndarray, no_service: np.ndarray, notes: Notes
) -> None:
    for missing, effect in (
        (no_arrival, "A job with no arrival is in neither the rates nor the replay"),
        (no_service & ~no_arrival, "A replay draws the service time from those of its class"),
    ):
        if missing.any():
            message = f"a missing time is left out ({missing.sum():,} in all). {effect}"
            notes.warn(lines[missing.argmax()], message)


def _check_sent(lines: np.ndarray, comes: np.ndarray, notes: Notes) -> None:
    """Warn if no row of a class is of a job that `next` sent there."""
    if len(lines) >= 20 and comes.all():
        notes.warn(
            lines[0],
            "every row of this class has an arrival from outside, and `next` sends it more jobs. "
            "If those are among the rows, they count twice: empty their arrivals, or remove the "
            "class's `gaps: log` if none comes from outside",
        )


def _joined(records: rows.Records, source: Source, used: np.ndarray) -> Column:
    """The cells of a time, each with its date before it if that has a column of its own."""
    times = records.columns[source.time.place][used]
    if not source.date:
        return times
    days = records.columns[source.date.place][used]
    times.refuse(days.where(rows.is_empty), f"{{}} has no date in {source.date}. Fill it in")
    if len(times) and times.usual.isdigit():
        uneven = times.where(lambda shape: len(shape) != len(times.usual))
        times.refuse(uneven, "{} has not as many digits as the other times. Write 14:05:00")
    if len(times) and stamps.DAY_ZERO.match(times.texts[0]):
        times = Column.of([stamps.DAY_ZERO.sub("", text) for text in times.texts], times.lines)
    bare = {text: stamps.date_of(text) for text in set(days.texts)}
    texts = [f"{bare[day]} {time}" for day, time in zip(days.texts, times.texts, strict=True)]
    return Column.of(texts, times.lines)
