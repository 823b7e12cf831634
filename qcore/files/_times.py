"""A log's times: numbers with either decimal mark, durations, and timestamps."""

import contextlib
import re
from collections.abc import Iterable
from datetime import datetime
from functools import cache

from qcore.files import _numbers

Cell = tuple[int, str]  # its line, and its text

_CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?"
_STAMP = re.compile(
    rf"(?:(.+?)(?:(?:,? +|T){_CLOCK} ?(?:([ap])\.?m\.?)? ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?)", re.I
)
_DAY = re.compile(rf"{_CLOCK} ?(?:([ap])\.?m\.?)?", re.I)
_NAMED = [
    layout.format(month)
    for layout in ("%d {} %Y", "{} %d %Y", "%d {} %y")
    for month in ("%b", "%B")
]
_LAYOUTS = {
    "day_first": ["%Y %m %d", "%d %m %Y", "%d %m %y", *_NAMED],
    "month_first": ["%Y %m %d", "%m %d %Y", "%m %d %y", *_NAMED],
}
DATE_ORDERS = tuple(_LAYOUTS)


class BadCell(ValueError):
    """The arguments are the cell's line and the message."""


def is_number(text: str) -> bool:
    return _numbers.read(text, ".") is not None or _numbers.read(text, ",") is not None


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> str:
    """The mark of the first number that has only one reading. The rest must then agree."""
    doubt = None
    for line, text in cells:
        point, comma = _numbers.read(text, "."), _numbers.read(text, ",")
        if (point is None) != (comma is None):
            return "," if point is None else "."
        if point != comma and ("," in text or delimiter != ","):
            doubt = doubt or BadCell(
                line,
                f"{text} may mean {point:g} or {comma:g}, and no other number settles it. "
                "Give the log `decimal: point` or `decimal: comma`",
            )
    if doubt:
        raise doubt
    return "."


def number(cell: Cell, mark: str) -> float:
    line, text = cell
    if (value := _numbers.read(text, mark)) is None or abs(value) > 1e30:
        wanted = f"a number with a decimal {_numbers.MARKS[mark]}"
        raise BadCell(line, f"{text[:60]!r} is not {wanted}. Correct it, or empty the cell")
    return value


def duration(cell: Cell) -> float:
    """The seconds in h:mm:ss."""
    line, text = cell
    if len(text) > 30 or not (found := re.fullmatch(_CLOCK, text)):
        raise BadCell(line, f"{text[:60]!r} is not a duration. Write a number, or h:mm:ss")
    if found[3] is None:
        raise BadCell(
            line, f"{text} may be hours and minutes, or minutes and seconds. Write h:mm:ss"
        )
    return _seconds(found[1], found[2], found[3], None)


def stamps(cells: list[Cell], order: str | None) -> list[float]:
    """The seconds of dates with times, or of times alone, from the first one's midnight."""
    if _DAY.fullmatch(cells[0][1]):
        return _clock_times(cells)
    dates, seconds, zoned = [], [], set()
    lines: dict[str, int] = {}
    for line, text in cells:
        if len(text) > 60 or not (found := _STAMP.fullmatch(text)) or int(found[2] or 0) > 24:
            raise BadCell(line, _no_time(text))
        date, hours, minutes, rest, half, zone = found.groups()
        zoned.add(zone is None)
        if len(zoned) > 1:
            raise BadCell(line, "Only some times have a time zone. Give all of them one, or none")
        lines.setdefault(date, line)
        dates.append(date)
        seconds.append(_seconds(hours, minutes, rest, half) - _offset(zone))
    days = _days(lines, order)
    return [86400 * days[date] + second for date, second in zip(dates, seconds, strict=True)]


def _clock_times(cells: list[Cell]) -> list[float]:
    seconds: list[float] = []
    for line, text in cells:
        if len(text) > 30 or not (found := _DAY.fullmatch(text)):
            raise BadCell(line, f"{text[:60]!r} is not a time of day, as the first arrival is")
        if found[3] is None and found[4] is None:
            raise BadCell(line, f"{text} may be h:mm or m:ss. Write h:mm:ss, or add the date")
        seconds.append(_seconds(found[1], found[2], found[3], found[4]))
        if len(seconds) > 1 and seconds[-1] < seconds[-2]:
            raise BadCell(line, f"{text} may be out of order, or on the next day. Add the dates")
    return seconds


def _days(lines: dict[str, int], order: str | None) -> dict[str, int]:
    """Each date's days after the first, in the one order of day and month that fits them all."""
    for date, line in lines.items():
        if not order and re.fullmatch(r"\d\d-\d\d-\d\d", date):
            raise BadCell(line, f"In {date}, the year may come first or last. Give it four digits")
    readings, failures = [], []
    for one in [order] if order else DATE_ORDERS:
        days = {}
        for date, line in lines.items():
            if (day := _day(date, one if order or "." not in date else "day_first")) is None:
                failures.append((line, _no_time(date)))
                break
            days[date] = day
        else:
            first = next(iter(days.values()))
            readings.append({date: day - first for date, day in days.items()})
    if not readings:
        raise BadCell(*max(failures))
    for date, line in lines.items():
        if readings[0][date] != readings[-1][date]:
            fix = "Give the log `dates: day first` or `dates: month first`"
            raise BadCell(line, f"In {date}, the day or the month may come first. {fix}")
    return readings[0]


def _day(date: str, order: str) -> int | None:
    for layout in _LAYOUTS[order]:
        with contextlib.suppress(ValueError):
            return datetime.strptime(re.sub(r"[-/., ]+", " ", date).strip(), layout).toordinal()
    return None


def _seconds(hours: str | None, minutes: str | None, rest: str | None, half: str | None) -> float:
    hour = int(hours or 0) % 12 + 12 * (half in "pP") if half else int(hours or 0)
    return 3600 * hour + 60 * int(minutes or 0) + float((rest or "0").replace(",", "."))


@cache
def _offset(zone: str | None) -> int:
    if not zone or zone[0] not in "+-":
        return 0
    return int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0))


def _no_time(text: str) -> str:
    return f"{text[:60]!r} is not a time like the others. Write numbers, or 2025-03-31 14:05:00"
