"""Timestamps: a date, a time of day and a time zone, as programs and people write them."""

import re
import zoneinfo

import numpy as np

from qcore.files._log import dates
from qcore.files._log.column import LONGEST, Column, fraction, integer
from qcore.files._log.options import DATE_ORDERS

_WEEKDAY = rf"(?:{'|'.join(dates.WEEKDAYS)})[a-z]*\.?"
_FIELD = r"(?:\d{1,4}(?:st|nd|rd|th)?|[a-z]{3,9})"
_DATE = (
    rf"(?P<date>(?:{_WEEKDAY},? *)?"
    rf"(?:{_FIELD}[-/., 年]+{_FIELD}[-/., 月]+{_FIELD}|\d{{8}}|\d{{6}}(?=[ T_-])|\d{{4}}:\d\d:\d\d"
    r"|\d\d?[a-z]{3}\d{2,4}|[a-z]{3,9} +\d\d?|\d\d?[ -][a-z]{3,9})"
    rf"[.日]?(?:,? \(?{_WEEKDAY}\)?)?)"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:(?P<by>[:.h-]?)(?P<minute>\d\d)"
    r"(?:(?P=by)(?P<second>\d\d)(?:(?:[.,]|:(?=\d{3})|(?<=\d{6}))(?P<fraction>\d+))?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b|hrs)?"
)
_ZONE = (
    r"(?: ?(?:UTC?|GMT)? ?(?P<sign>[-+−])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"
    r"(?: [a-z]{3,5}| ?\([\w ]+\)| ?\[[\w/]+\])?"
    r"| ?[(\[]?(?P<zone>[a-z]{1,5}|[a-z]+(?:/[a-z_-]+)+)[)\]]?)?"
)
_BETWEEN = r"(?:,? +(?:at |[-@] )?|[T_,-]|(?<=\d{4}):|(?<=[a-z]{3}\d\d):|(?<=\d{8}))"
_STAMPS = [
    re.compile(rf"[\['(]?{pattern}[\]')]?", re.I | re.A)
    for pattern in (
        rf"(?!\d\d?:){_DATE}(?:{_BETWEEN}{_CLOCK}{_ZONE}(?P<year> \d{{4}})?)?",
        rf"(?=\d\d?:){_CLOCK}{_ZONE},? +{_DATE}(?P<year>)",
        rf"(?=\d\d?(?::| ?[ap])){_CLOCK}{_ZONE}(?P<date>)(?P<year>)",
    )
]
_COMPACT = re.compile(r"\d{8}(\d{2}|\d{4}|\d{6}(\d{3}|\d{6}|[.,]\d+)?)?")
# What spreadsheets, Access and R put before a time of day that has no date.
DAY_ZERO = re.compile(r"^(1899-12-3[01]|1900-01-0[01]|3[01][./]12[./]1899|12/3[01]/1899)[ T]")
_AMERICAN = {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_AMERICAN |= {"AKST": -9, "AKDT": -8, "HST": -10, "AST": -4, "ADT": -3}
_HOURS_AHEAD: dict[str, float] = {
    "Z": 0,
    "UT": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
}
_HOURS_AHEAD |= {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2}
_HOURS_AHEAD |= {"JST": 9, "KST": 9, "HKT": 8, "SGT": 8, "AWST": 8, "ACST": 9.5, "ACDT": 10.5}
_HOURS_AHEAD |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, **_AMERICAN}
_ALSO_ELSEWHERE = {"CST", "CDT", "AST"}  # China, Cuba and Arabia


def is_stamp(text: str) -> bool:
    """Whether the text has a date and a time of day."""
    return bool((found := _match(text)) and found["date"] and found["minute"])


def is_date(text: str) -> bool:
    """Whether the text is a date, alone or with the midnight that a spreadsheet adds."""
    found = _match(text)
    if not found or any(int(found[part] or 0) for part in ("hour", "minute", "second")):
        return False
    return any(dates.parse(found["date"], order) for order in DATE_ORDERS)


def date_of(text: str) -> str:
    """The date in a cell of dates."""
    return found["date"] if (found := _match(text)) and found["hour"] and is_date(text) else text


def are_compact(column: Column) -> bool:
    """Whether numbers are stamps without separators, as nearly all of a sample must be."""
    if not _COMPACT.fullmatch(column.usual):
        return False
    sample = column.texts[:: len(column) // 200 + 1]
    fits = [_is_compact(text) for text in sample if text.strip("09")]
    return sum(fits) > 0.9 * len(fits)


def _is_compact(text: str) -> bool:
    # Unix seconds have ten digits too, and begin with 1 until 2033.
    if not (found := _match(text)) or (len(text) == 10 and text[0] != "2"):
        return False
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    return hour <= 24 and max(minute, second) <= 60 and is_date(found["date"])


def read(column: Column, order: str | None) -> tuple[np.ndarray, np.ndarray, str]:
    """Whole seconds, their fractions (NaN for a placeholder), and how the dates were read."""
    seconds, parts = np.zeros(len(column), np.int64), np.full(len(column), np.nan)
    which = np.zeros(len(column), np.int64)  # each cell's place in the list of dates
    listed, lines = [""], dict[str, int]()
    zones: dict[str | None, list[np.ndarray]] = {}
    dated = bool((usual := _match(column.usual)) and usual["date"])
    for shape, rows in column.groups():
        if shape == "0":
            continue
        if not (found := _match(shape)) or bool(found["date"]) != dated:
            column.fail(rows[0], dates.NO_TIME)
        digits = column.digits(rows)
        seconds[rows] = _clock(column[rows], digits, found)
        parts[rows] = fraction(digits, shape, found.span("fraction"))
        zones.setdefault("UTC" if found["sign"] else found["zone"], []).append(rows)
        keys = integer(digits, shape, found.span("date")) * 10_000
        keys += integer(digits, shape, found.span("year"))
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        which[rows] = len(listed) + places
        for row in rows[firsts]:
            text, line = column.texts[row], column.lines[row]
            listed.append(text[slice(*found.span("date"))] + text[slice(*found.span("year"))])
            lines[listed[-1]] = min(line, lines.get(listed[-1], line))
    told = ""
    if dated:
        days, told = dates.read(lines, order)
        seconds += 86400 * np.array([days.get(date, 0) for date in listed])[which]
        parts[~np.array([date in days for date in listed])[which]] = np.nan
    known = {
        zone: rows[~np.isnan(parts[rows])] for zone in zones for rows in [np.hstack(zones[zone])]
    }
    _to_one_zone(column, seconds, {zone: rows for zone, rows in known.items() if len(rows)})
    return seconds, parts, told


def _match(text: str) -> re.Match[str] | None:
    matches = (pattern.fullmatch(text) for pattern in _STAMPS if len(text) <= LONGEST)
    return next(filter(None, matches), None)


def _clock(cells: Column, digits: np.ndarray, found: re.Match[str]) -> np.ndarray:
    """The seconds since midnight, less the zone's offset if it is a number."""
    hour, minute, second, hours, minutes = (
        integer(digits, found.string, found.span(name))
        for name in ("hour", "minute", "second", "hours", "minutes")
    )
    bad = (hour > 24) | (minute > 59) | (second > 60) | (hours > 14) | (minutes > 59)
    if found["half"]:
        afternoon = found["half"] in "pP"
        bad |= (hour > 12) & (not afternoon)
        hour = hour % 12 + 12 * afternoon
    cells.refuse(bad & ((hour != 99) | (minute != 99)), dates.NO_TIME)  # 99:99 is a placeholder's
    offset = (3600 * hours + 60 * minutes) * (1 if found["sign"] == "+" else -1)
    return 3600 * hour + 60 * minute + second - offset


def _to_one_zone(column: Column, seconds: np.ndarray, zones: dict[str | None, np.ndarray]) -> None:
    """Take off the offsets of named zones. One that all stamps share need not be known."""
    if None in zones and len(zones) > 1:
        plain, zoned = zones[None].min(), min(zones[zone].min() for zone in zones if zone)
        message = "Only some times have a time zone. Give all of them one, or none"
        column.fail(max(plain, zoned), message)
    fix = "Write its offset instead, such as +01:00"
    american = all(zone and zone.upper() in _AMERICAN for zone in zones)
    for zone, rows in zones.items():
        if zone and "/" in zone:
            seconds[rows] -= _offsets(column[rows], seconds[rows], zone)
        elif zone and zone.upper() in _HOURS_AHEAD.keys() - (() if american else _ALSO_ELSEWHERE):
            seconds[rows] -= round(3600 * _HOURS_AHEAD[zone.upper()])
        elif zone and (len(zones) > 1 or not zone.isupper()):
            column.fail(rows.min(), f"In {{}}, the time zone {zone} is unknown or ambiguous. {fix}")


def _offsets(cells: Column, seconds: np.ndarray, place: str) -> np.ndarray:
    """The offsets of local times in a place such as Europe/Paris."""
    fix = "Write its offset instead, such as +01:00"
    try:
        zone = zoneinfo.ZoneInfo(place)
    except (KeyError, ValueError, OSError):
        cells.fail(0, f"In {{}}, the time zone is unknown. {fix}")
    # Clocks change on a quarter of an hour.
    quarters, which = np.unique(seconds // 900, return_inverse=True)
    local = (900 * quarters).astype("datetime64[s]").tolist()
    early, late = (
        np.array([zone.utcoffset(time.replace(fold=fold)) for time in local], "timedelta64[s]")
        for fold in (0, 1)
    )
    cells.refuse((early != late)[which], f"{{}} falls in the hour when the clocks change. {fix}")
    return early.astype(np.int64)[which]
