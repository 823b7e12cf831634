"""Where a log's header is, and which of its columns hold what."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from qcore.files._log import headings, numbers, stamps
from qcore.files._log.column import BadCell
from qcore.files._log.headings import Heading
from qcore.files._log.options import Options
from qcore.files._names import Names
from qcore.files._yaml import Fault

_TITLE_LINES = 100
_KINDS = re.compile("class|type|kind|categor|queue|group|name|task|method|skill|priority|service")
_SAMPLE = 100_000  # characters
_CLOCK = re.compile(r"\d\d?:\d\d[\d:.,]*( ?[a-z. ]{1,9})?([+-][\d:]+)?|\d\d? ?[ap]\.?m\.?", re.I)
_COMPACT_CLOCK = re.compile(r"\d\d[0-5]\d([0-5]\d)?|\d\d?\.[0-5]\d\.[0-5]\d")


class Source(NamedTuple):
    """The column of a time, and the one that holds its date, if another does."""

    time: Heading
    date: Heading | None = None

    def __str__(self) -> str:
        return (
            f"the columns {self.date} and {self.time}" if self.date else f"the column {self.time}"
        )


class Layout(NamedTuple):
    delimiter: str
    line: int  # the header's last
    header: list[str]
    titles: set[str]  # the first cell of each row above the header
    owner: Heading | None  # the column of classes
    sources: dict[str, Source]  # of the "arrival", and of the "service" or its "start" and "end"


class _Candidate(NamedTuple):
    delimiter: str
    rows: list[tuple[int, list[str]]]
    at: int
    headings: list[Heading]
    found: dict[str, list[Heading]]


def find(path: Path, text: str, options: Options, classes: Names, needs: list[str]) -> Layout:
    """The layout of a log from which an "arrival" or a "service" time, or both, are needed."""
    best = _header(text, options, needs)
    if missing := _missing(best.found, options, needs):
        raise _no_column(path, missing[0], options, best.found)
    line, header = best.rows[best.at]
    below = [row for _, row in best.rows[best.at + 1 :] if len(row) >= len(header)]
    samples = [_sample(below, place) for place in range(len(header))]
    chosen = _choose(best.found, options, needs, samples, line)
    free = [one for one in best.headings if one not in chosen.values()]
    dates = best.found["date"] if options.date_column else []
    sources = {role: _source(one, free, samples, dates) for role, one in chosen.items()}
    if (arrival := sources.get("arrival")) and stamps.is_stamp(samples[arrival.time.place]):
        for role in sources.keys() & {"start", "end"}:  # then 08:05 is a time of day
            sources[role] = Source(sources[role].time._replace(layout="h:mm"), sources[role].date)
    elif arrival and not (options.arrival_column or arrival.date) and best.found["time"]:
        time = best.found["time"][0]
        if arrival.time in best.found["date"] and time in free and not time.unit:
            fix = f"Write it as 14:05:00, or give the log `arrival_column: {arrival.time.text}`"
            raise BadCell(line, f"The column {time} does not hold times of day. {fix}")
    owner = _single(best.found, "class", line) or _by_content(free, below, classes)
    titles = {row[0] for _, row in best.rows[: best.at] if row[0]}
    return Layout(best.delimiter, line, header, titles, owner, sources)


def _header(text: str, options: Options, needs: list[str]) -> _Candidate:
    """The row near the top that names most of what is needed, under any delimiter."""
    best, record = _Candidate(",", [], 0, [], {}), (-9, 0)
    for delimiter in ",;\t|":
        rows = _top(text, delimiter)
        for at, (line, row) in enumerate(rows):
            if line > _TITLE_LINES:
                break
            parsed = [headings.parse(place, cell) for place, cell in enumerate(row)]
            found = {
                role: headings.find(parsed, role, getattr(options, f"{role}_column", ""))
                for role in ("class", "arrival", "service", "start", "end", "date", "time")
            }
            candidate = _Candidate(delimiter, rows, at, parsed, found)
            missing = _missing(found, options, needs)
            if not missing and found["class"]:
                return candidate
            if (score := (-len(missing), sum(map(bool, found.values())))) > record:
                best, record = candidate, score
    return best


def _top(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The first rows that are not empty, each with the line on which it ends."""
    reader = csv.reader(io.StringIO(text[:_SAMPLE]), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    return [(line, row) for line, row in rows if any(row)]


def _sample(rows: list[list[str]], place: int) -> str:
    """A cell with a time, and if possible not at midnight, where a stamp is like a date alone."""
    cells = list(islice((row[place] for row in rows if re.match(r"[^#]*\d", row[place])), 20))
    return min(cells, key=stamps.is_date, default="")


def _missing(found: dict[str, list[Heading]], options: Options, needs: list[str]) -> list[str]:
    has = {role for role in found if found[role]}
    if has & {"start", "date", "time"} and not options.arrival_column:
        has.add("arrival")
    if (options.start_column or options.end_column) and not options.service_column:
        has.discard("service")
    if has >= {"start", "end"} and not options.service_column:
        has.add("service")
    named = [
        role for role in ("class", "start", "end", "date") if getattr(options, f"{role}_column")
    ]
    return [role for role in named + needs if role not in has]


def _no_column(path: Path, role: str, options: Options, found: dict[str, list[Heading]]) -> Fault:
    given = getattr(options, f"{role}_column")
    message = (
        f"{path} has no header with the column {given or role!r}. Add one within {_TITLE_LINES} "
        f"lines of the top, or give the log `{role}_column: …`."
    )
    if role == "service" and not given and found.get("end") and not found["start"]:
        message += (
            f" The time from an arrival to {found['end'][0]} includes the wait, so a service needs "
            "its start too. If no job waited, name the arrivals' column as `start_column`."
        )
    elif role == "service" and not given:
        message += " If it has each service's start and end, give `start_column` and `end_column`."
    return Fault(message)


def _single(found: dict[str, list[Heading]], role: str, line: int) -> Heading | None:
    if len(matches := found[role]) > 1:
        which = f"Columns {matches[0].place + 1} and {matches[1].place + 1}"
        option = "arrival" if role == "time" else role
        raise BadCell(line, f"{which} may both be the {role}. Give the log `{option}_column: …`")
    return matches[0] if matches else None


def _choose(
    found: dict[str, list[Heading]],
    options: Options,
    needs: list[str],
    samples: list[str],
    line: int,
) -> dict[str, Heading]:
    """The column of each time that is needed."""
    roles = {}
    if "service" in needs:
        ends = not options.service_column and bool(options.start_column or options.end_column)
        if found["start"] and found["end"] and not options.service_column:
            # A column called "service" may hold the service's name.
            ends = ends or not any(samples[one.place] for one in found["service"])
        roles = {role: role for role in (["start", "end"] if ends else ["service"])}
    if "arrival" in needs:
        taken = [one for role in roles for one in found[role]]
        date, time = ([one for one in found[role] if one not in taken] for role in ("date", "time"))
        paired = date and time and time[0].place == date[0].place + 1
        if found["arrival"]:
            roles["arrival"] = "arrival"
        elif found["start"] and not paired:
            roles["arrival"] = "start"
        elif time and (not date or stamps.is_stamp(samples[time[0].place])):
            roles["arrival"] = "time"
        elif date:
            roles["arrival"] = "date"
        else:
            raise BadCell(line, "No column holds the arrivals. Give the log `arrival_column: …`")
    return {role: one for role in roles if (one := _single(found, roles[role], line))}


def _source(own: Heading, free: list[Heading], samples: list[str], dates: list[Heading]) -> Source:
    """Join a column of clock times to its dates, or one of dates to its clock times."""
    subject = _subject(own)
    related = [one for one in free if _subject(one) == subject]
    general = [one for one in free if re.fullmatch("|visit|call|log|event|arrival", _subject(one))]
    sample = samples[own.place]
    if _CLOCK.fullmatch(sample) or _COMPACT_CLOCK.fullmatch(sample):
        if numbers.is_number(sample) and not dates and (own.unit or subject):
            return Source(own)
        dated = (one for one in related + general if stamps.is_date(samples[one.place]))
        return Source(own, dates[0] if dates else next(dated, None))
    if stamps.is_date(sample):
        others = [one for one in general if not _subject(one)]
        for one in related + others:
            clock = samples[one.place]
            if _CLOCK.fullmatch(clock) or (not one.unit and _COMPACT_CLOCK.fullmatch(clock)):
                return Source(one, own)
    return Source(own)


def _subject(heading: Heading) -> str:
    """What a date or a time is of: "start" for "Start date", and nothing for "Time"."""
    return re.sub("date|datum|day|time(of)?|clock|uhrzeit|(at|on)$", "", heading.stem)


def _by_content(free: list[Heading], below: list[list[str]], classes: Names) -> Heading | None:
    """The column that names the classes most often. A class that is a number proves nothing."""

    def mentions(heading: Heading) -> int:
        cells = Counter(row[heading.place] for row in below)
        return sum(
            n for cell, n in cells.items() if cell in classes and not numbers.is_number(cell)
        )

    best = max(free, key=mentions, default=None)
    # A remark may name a class now and then, too.
    least = 1 if best and _KINDS.search(best.stem) else max(1, len(below) / 2)
    return best if best and mentions(best) >= least else None
