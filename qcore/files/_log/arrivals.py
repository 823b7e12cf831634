"""When each job came, from a column of times or one of gaps."""

import re

import numpy as np

from qcore.files._log import doubts, headings, rows
from qcore.files._log.column import BadCell, Column
from qcore.files._log.layout import Source
from qcore.files._log.options import Options
from qcore.files._log.times import Reader


def are_gaps(source: Source, options: Options) -> bool:
    if options.arrivals:
        return options.arrivals != "times"
    return bool(re.fullmatch(headings.GAPS, source.time.stem))


def check_starts(reader: Reader, source: Source, line: int, any_fed: bool) -> None:
    """Speak up if the starts of services stand in for arrivals, and the reader did not ask it."""
    if reader.options.arrival_column or not headings.find([source.time], "start"):
        return
    if any_fed:
        raise BadCell(
            line,
            "No column holds arrivals, and the starts do not tell jobs that came from outside from "
            "those that another class sent. Add the column 'arrival'",
        )
    reader.notes.warn(
        line,
        f"no column holds arrivals, so each job is taken to arrive at its start, {source.time}. "
        "That hides any waiting. Give the log `arrival_column: …`, which may name this column",
    )


def from_times(reader: Reader, cells: Column, source: Source, work: float) -> np.ndarray:
    """The times since the earliest. `work` is the time that a class's services take on average."""
    times, notes = reader.instants(cells, source.time, "arrival"), reader.notes
    if not (known := ~np.isnan(times.part)).any():
        return times.part
    since = times.between(np.nanargmin(times.whole + times.part), slice(None))
    arrivals = reader.convert(since - np.nanmin(since), times.unit, cells, "arrival")
    cells, values = cells[known], arrivals[known]
    if times.form == "clock times":
        fix = "Add the dates, or give the log `date_column: …`"
        steps = np.diff(values, prepend=values[0])
        newest_first = len(values) > 10 and (steps <= 0).all()
        back = (steps < 0) & (not newest_first)
        cells.refuse(back, f"{{}} may be out of order, or on the next day. {fix}")
    elif times.form == "stamps":
        doubts.check_half_days(cells, times.whole[known], notes)
    elif not reader.options.arrivals and not times.whole.all():
        doubts.check_not_gaps(cells, values, work, notes)
    doubts.check_gaps(cells, values, reader.unit or "seconds", notes)
    first, last = cells.texts[values.argmin()], cells.texts[values.argmax()]
    notes.understood.append(
        f"Arrivals are from {source}, {reader.how(times)}. They run from {first} to {last}."
    )
    return arrivals


def from_gaps(reader: Reader, cells: Column, source: Source, owners: np.ndarray) -> np.ndarray:
    """The sums of gaps, of which the first may be empty."""
    form = reader.options.arrivals
    if not form:
        cells.refuse(
            owners != owners[0],
            "The gap {} may be since the row above, or since the last row of its class. "
            "Give the log `arrivals: gaps` or `arrivals: gaps by class`",
        )
    gaps = np.zeros(len(cells))
    if not (filled := ~cells.where(rows.is_empty)).any():
        return gaps
    gaps[filled], how = reader.lengths(cells[filled], source.time, "arrival")
    if not form and len(gaps) > 10 and (np.diff(gaps) > 0).all():
        fix = "Give the log `arrivals: times` or `arrivals: gaps`"
        cells.fail(0, f"{source.time} names gaps, but its numbers only rise, as times do. {fix}")
    arrivals = gaps.cumsum()
    for owner in np.unique(owners) if form == "gaps_by_class" else ():
        arrivals[owners == owner] = gaps[owners == owner].cumsum()
    since = "the last row of the class" if form == "gaps_by_class" else "the row above"
    reader.notes.understood.append(f"Arrivals are from {source}, as gaps since {since}, {how}.")
    doubts.check_gaps(cells, arrivals, reader.unit or "seconds", reader.notes)
    return arrivals
