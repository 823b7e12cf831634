"""The dates of a log, in the one order of day, month and year that fits them all."""

import datetime
import re

from qcore.files._log.column import BadCell
from qcore.files._log.options import DATE_ORDERS

NO_TIME = "'{}' is not a time like the others. Write numbers, or 2025-03-31 14:05:00"
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: str(number)
    for number, name in enumerate(_MONTHS.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_FIELDS = {"day_first": "dmy", "month_first": "mdy", "year_first": "ymd"}
_NO_YEAR = "2000"  # a leap year, so that every day exists
_EPOCH = datetime.date(1970, 1, 1)
# The ends of the ranges of Unix, SQL Server, pandas and DOS, beside the turn of a remote year.
_LIMITS = {"2038-01-19", "2079-06-06", "1677-09-21", "2262-04-11", "1980-01-01"}
_VOID = re.compile(r"[0\W]+|[9\W]{8,}|1900\W0?1\W0?0|0?0\W0?1\W1900|0?1\W0?0\W1900")

_Reading = dict[str, datetime.date]


def read(lines: dict[str, int], order: str | None) -> tuple[dict[str, int], str]:
    """The days since 1970 of dates that first stand on these lines, and how they were read.

    A placeholder, which a program writes where it has no date, gets no entry.
    """
    lines = {date: lines[date] for date in sorted(lines, key=lines.__getitem__)}
    lines = {date: line for date, line in lines.items() if not _VOID.fullmatch(date)}
    readings, failures = {}, []
    for one in [order] if order else DATE_ORDERS:
        reading = {}
        for date, line in lines.items():
            dotted = not order and one == "month_first" and "." in date
            if (day := parse(date, "day_first" if dotted else one)) is None:
                failures.append((line, NO_TIME.format(date)))
                break
            reading[date] = day
        else:
            readings[one] = _without_placeholders(reading)
    if not readings:
        raise BadCell(*max(failures))
    readings = _plausible(readings)
    _check_agreement(readings, lines)
    order, reading = next(iter(readings.items()))
    _check_years(reading, lines)
    days = {date: (day - _EPOCH).days for date, day in reading.items()}
    if not reading:
        return days, ""
    date, day = next(reversed(reading.items()))
    year = "" if _lacks_year(date) else f" {day.year}"
    told = f"Dates are read so that {date} is {day.day} {day:%B}{year}."
    if any(other.get(date) != day for other in readings.values()):
        told += " Another order of day, month and year would give the same gaps."
    return days, told


def parse(date: str, order: str) -> datetime.date | None:
    """A date in this order, unless a named month or a year of four digits shows another."""
    words = _words(date)
    if len(words) == 1 and words[0].isdigit():
        return _compact(words[0], order)
    fields = _FIELDS[order]
    if _lacks_year(date):
        words, fields = [*words, _NO_YEAR], "dmy"
    if len(words) != 3:
        return None
    if len(words[0]) == 4 and words[0].isdigit():
        fields = "ymd"
    elif words[0] in _MONTH_NUMBERS:
        fields = "mdy"
    elif words[1] in _MONTH_NUMBERS and (order == "month_first" or len(words[2]) == 4):
        fields = "dmy"
    year, month, day = (words[fields.index(field)] for field in "ymd")
    return _date(year, _MONTH_NUMBERS.get(month, month), day)


def _words(date: str) -> list[str]:
    return [word for word in re.findall(r"\d+|[a-z]{3,}", date.lower()) if word[:3] not in WEEKDAYS]


def _lacks_year(date: str) -> bool:
    return len(words := _words(date)) == 2 and any(word in _MONTH_NUMBERS for word in words)


def _compact(digits: str, order: str) -> datetime.date | None:
    if len(digits) == 6:
        return parse(f"{digits[:2]} {digits[2:4]} {digits[4:]}", order)
    for spaced in (
        f"{digits[:4]} {digits[4:6]} {digits[6:]}",
        f"{digits[:2]} {digits[2:4]} {digits[4:]}",
    ):
        if (day := parse(spaced, order)) and (1900 <= day.year < 2100 or _is_remote(day)):
            return day
    return None


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        return datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _is_remote(day: datetime.date) -> bool:
    turn = (day.month, day.day) in ((1, 1), (12, 30), (12, 31))
    return (turn and not 1970 < day.year < 2099) or day.isoformat() in _LIMITS


def _without_placeholders(reading: _Reading) -> _Reading:
    """A made-up log may well begin on 1970-01-01, so a placeholder must be far from the rest."""
    years = {day.year for day in reading.values() if not _is_remote(day)}
    return {
        date: day
        for date, day in reading.items()
        if not years or years & {day.year - 1, day.year, day.year + 1}
    }


def _plausible(readings: dict[str, _Reading]) -> dict[str, _Reading]:
    """The readings that the weekdays bear out, without a far-fetched one with the year first."""
    borne_out = {
        order: reading
        for order, reading in readings.items()
        if all(
            WEEKDAYS[day.weekday()] in date.lower()
            for date, day in reading.items()
            if any(weekday in date.lower() for weekday in WEEKDAYS)
        )
    }
    readings = borne_out or readings
    spans = {
        order: (max(reading.values()) - min(reading.values())).days
        for order, reading in readings.items()
        if reading
    }
    # With the year first, 13/03/25, 14/03/25 and 15/03/25 would be one day in each of three years.
    if spans.get("year_first", 0) > max(300, 5 * min(spans.values(), default=0)):
        del readings["year_first"]
    return readings


def _check_agreement(readings: dict[str, _Reading], lines: dict[str, int]) -> None:
    """Refuse readings that differ in the days between the dates."""
    (_, first), *others = readings.items()
    shared = [date for date in lines if all(date in reading for reading in readings.values())]
    for date in shared:
        for order, other in reversed(others):
            if first[date] - first[shared[0]] != other[date] - other[shared[0]]:
                doubt = "the day or the month may come first"
                if order == "year_first":
                    date, doubt = shared[0], "the year may come first or last"
                fixes = " or ".join(f"`dates: {one.replace('_', ' ')}`" for one in readings)
                raise BadCell(lines[date], f"In {date}, {doubt}. Give the log {fixes}")


def _check_years(reading: _Reading, lines: dict[str, int]) -> None:
    """Without years, a log may not pass the end of February or of December."""
    bare = [date for date in reading if _lacks_year(date)]
    if bare and (len(bare) < len(reading) or len({reading[date].month > 2 for date in bare}) > 1):
        message = f"{bare[0]} has no year, and the days between the dates depend on it. Add it"
        raise BadCell(lines[bare[0]], message)
