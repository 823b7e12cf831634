"""How long each service took, from a column of durations or from its start and end."""

import numpy as np

from qcore.files._log import doubts
from qcore.files._log.column import Column
from qcore.files._log.layout import Source
from qcore.files._log.times import Reader

_DAY = 86400


def read(reader: Reader, cells: dict[str, Column], sources: dict[str, Source]) -> np.ndarray:
    if "service" in sources:
        lines, source = cells["service"].lines, sources["service"]
        services, how = reader.lengths(cells["service"], source.time, "service")
        reader.notes.understood.append(f"Service times are from {source}, {how}.")
    else:
        lines = cells["end"].lines
        services = _spans(reader, cells["start"], cells["end"], sources["start"], sources["end"])
    if (known := ~np.isnan(services)).any():
        doubts.check_services(lines[known], services[known], reader.unit or "seconds", reader.notes)
    return services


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
