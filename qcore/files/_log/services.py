"""How long each service took, from a column of durations or from its start and end."""

import re
from dataclasses import replace

import numpy as np

from qcore.files._log import doubts
from qcore.files._log.column import BadCell, Column, Notes
from qcore.files._log.layout import Layout, Source
from qcore.files._log.times import Reader

_DAY = 86400


def read(
    reader: Reader, cells: dict[str, Column], sources: dict[str, Source], untimed: np.ndarray
) -> np.ndarray:
    """The service times. A row that lacks its arrival is `untimed`, and may be a total."""
    if "service" in sources:
        column, source = cells["service"], sources["service"]
        services, how = reader.lengths(column, source.time, "service")
        reader.notes.understood.append(f"Service times are from {source}, {how}.")
        services[_totals(services, untimed)] = np.nan
    else:
        column = cells["end"]
        services = _spans(reader, cells["start"], column, sources["start"], sources["end"])
    if zeros := np.sum(services == 0):  # such as those of callers who hung up
        reader.notes.understood.append(f"Service times of 0, which lower the mean: {zeros:,}.")
    if (known := ~np.isnan(services)).any():
        unit = reader.unit or "seconds"
        doubts.check_services(column[known], services[known], unit, reader.notes)
    return services


def check_beside_spans(reader: Reader, plan: Layout) -> None:
    """Warn if a column of durations is at odds with the starts and ends in the first rows."""
    if not plan.spare or reader.options.service_unit:
        return
    three = plan.sources["service"].time, *plan.spare
    whole = [row for row in plan.top if all(re.search(r"\d", row[one.place]) for one in three)]
    if len(whole) < 10:
        return
    given, starts, ends = (
        Column.of([row[one.place] for row in whole], np.zeros(len(whole), int)) for one in three
    )
    quiet = replace(reader, notes=Notes())
    try:
        lengths = quiet.lengths(given, three[0], "service")[0]
        spans = _spans(quiet, starts, ends, Source(three[1]), Source(three[2]))
    except BadCell:  # columns that the log does not use may hold anything
        return
    if (timed := spans > 0).mean() < 0.75:  # the stamps are too coarse to tell
        return
    # A job may rest between its start and its end. In a named column, only the unit is in doubt.
    low, high = (0.02, 10) if reader.options.service_column else (0.25, 1.1)
    if not low < (ratio := lengths[timed].sum() / spans[timed].sum()) < high:
        reader.notes.warn(
            plan.line,
            f"the service times in {three[0]} are {ratio:.3g} times as long as from {three[1]} to "
            f"{three[2]}, so they may include the wait or have another unit. Give the log "
            "`service_unit: …`, or `start_column` and `end_column` to use those",
        )


def _totals(services: np.ndarray, untimed: np.ndarray) -> list[int]:
    """The untimed rows that hold the sum of all jobs, or of those since the last total."""
    sums, counts = np.where(untimed, 0, services).cumsum(), np.cumsum(~untimed)
    found: list[int] = []
    for row in np.flatnonzero(untimed):
        since = (sums[found[-1]], counts[found[-1]]) if found else (0, 0)
        for total, count in (sums[row] - since[0], counts[row] - since[1]), (sums[-1], counts[-1]):
            if count >= 5 and abs(services[row] - total) < 1e-3 * total:
                found.append(int(row))
                break
    return found


def _spans(reader: Reader, starts: Column, ends: Column, start: Source, end: Source) -> np.ndarray:
    if start.time.unit and end.time.unit and start.time.unit != end.time.unit:
        starts.fail(0, f"{start.time} and {end.time} have different units. Give them the same")
    # As one column, so that both take the same order of dates and the same time zones.
    times = reader.instants(starts.then(ends), end.time if end.time.unit else start.time, "service")
    spans = times.between(slice(len(starts)), slice(len(starts), None))
    if times.form == "clock times" or (end.date and end.date == start.date):
        spans[spans < -_DAY / 2] += _DAY  # past midnight
    ends.refuse(spans < 0, "The end {} is before its start. Correct it, or empty the cell")
    doubts.check_spans(ends.lines, spans, reader.notes)
    reader.notes.understood.append(f"A service lasts from {start} to {end}, {reader.how(times)}.")
    return reader.convert(spans, times.unit, starts, "service")
