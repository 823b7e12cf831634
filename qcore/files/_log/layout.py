"""Where a log's header is, and which of its columns hold what."""

import csv
import io
import re
from collections import Counter
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from qcore.files import _numbers
from qcore.files._log import headings, numbers, stamps
from qcore.files._log.column import BadCell
from qcore.files._log.headings import Heading
from qcore.files._log.options import Options
from qcore.files._names import Names
from qcore.files._yaml import Fault

_TITLE_LINES = 100
_KINDS = re.compile("class|type|kind|categor|queue|group|name|task|method|skill|priority|service")
_PERIODS = re.compile(r"(?i)(.*[ _])?(day|date|datum|run|rep(lication)?)([ _]?(id|no))?")
_PADDED = re.compile(r"0\d{3}(\d\d)?$")  # 0905 is a time of day, while 1405 may be a count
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
    spare: tuple[Heading, ...]  # a start and an end, if they stand beside a "service"
    top: list[list[str]]  # the first rows below the header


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
        raise _no_column(path, missing[0], options, best)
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
    _share_unit(sources, samples, options)
    if arrival and not (arrival.date or options.arrivals):
        _check_restarts(arrival.time, free, best.rows[best.at + 1 :])
    spare = (*best.found["start"], *best.found["end"])
    has_spare = "service" in sources and len(best.found["start"]) == len(best.found["end"]) == 1
    owner = _single(best.found, "class", line) or _by_content(free, below, classes)
    titles = {row[0] for _, row in best.rows[: best.at] if row[0]}
    return Layout(
        best.delimiter, line, header, titles, owner, sources, spare if has_spare else (), below
    )


def _header(text: str, options: Options, needs: list[str]) -> _Candidate:
    """The row near the top that names most of what is needed, under any delimiter."""
    best, record = _Candidate(",", [], 0, [], {}), (-9, 0, 0)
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
            if (score := (-len(missing), sum(map(bool, found.values())), len(row) > 1)) > record:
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
    if all(map(stamps.DAY_ZERO.match, cells)):
        cells = [stamps.DAY_ZERO.sub("", cell) for cell in cells]
    return min(cells, key=lambda cell: (stamps.is_date(cell), not _PADDED.match(cell)), default="")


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


def _no_column(path: Path, role: str, options: Options, best: _Candidate) -> Fault:
    given, found = getattr(options, f"{role}_column"), best.found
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
    if len(best.headings) > 1:
        listed = ", ".join(map(str, best.headings[:20])) + ", …" * (len(best.headings) > 20)
        message += f" Line {best.rows[best.at][0]} has {listed}."
    elif best.headings:
        message += " Columns must be parted by commas, semicolons, tabs or bars, and not by spaces."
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
        # A column called "service" may hold the service's name.
        timed = [one for one in found["service"] if samples[one.place]]
        found = found | {"service": timed or found["service"]}
        ends = not options.service_column and bool(options.start_column or options.end_column)
        if found["start"] and found["end"] and not options.service_column:
            ends = ends or not timed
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
        counted = own.unit or (subject and not _PADDED.match(sample))
        if numbers.is_number(sample) and counted and not dates:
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


def _share_unit(sources: dict[str, Source], samples: list[str], options: Options) -> None:
    """Arrivals, starts and ends that are numbers are on one clock, whose unit any may give."""
    clocks = {role: sources[role].time for role in ("arrival", "start", "end") if role in sources}
    if not all(numbers.is_number(samples[one.place]) for one in clocks.values()):
        return
    if len(clocks) < 3 or re.fullmatch(headings.GAPS, clocks["arrival"].stem):
        return
    unit = options.arrival_unit or next((one.unit for one in clocks.values() if one.unit), None)
    for role, one in clocks.items():
        sources[role] = sources[role]._replace(time=one._replace(unit=one.unit or unit))


def _check_restarts(
    arrival: Heading, free: list[Heading], rows: list[tuple[int, list[str]]]
) -> None:
    """Refuse numbers that go back just when a column of days or runs moves on."""
    for period in (one for one in free if _PERIODS.fullmatch(one.text)):
        marks = [
            (line, row[period.place], time)
            for line, row in rows[:-1]  # the sample may end within a row
            if len(row) > max(period.place, arrival.place)
            and (time := _numbers.read(row[arrival.place].replace(",", "."), ".")) is not None
        ]
        falls = [(now[0], now[1] != last[1]) for last, now in pairwise(marks) if now[2] < last[2]]
        if not falls or len(falls) >= len(marks) / 4 or not all(moved for _, moved in falls):
            continue
        # Days may also be listed from the newest, each with its own range of one clock.
        if max(time for line, _, time in marks if line >= falls[0][0]) > marks[0][2]:
            raise BadCell(
                falls[0][0],
                f"The arrivals start again with each new {period}, so all would be laid on top of "
                "one another. Write stamps such as 2025-03-31 14:05:00. If they do count from one "
                "start, give the log `arrivals: times`",
            )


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
