"""Lengths of time that carry their units: 0:02:50, 0 days 00:02:50, PT2M50S and 2 min 50 s."""

import re

import numpy as np

from qcore.files._log import headings
from qcore.files._log.column import LONGEST, Column, fraction, integer
from qcore.files._schema import SECONDS

_NUMBER = r"(\d{1,15}(?:[.,]\d+)?)"
_CLOCK = re.compile(
    r"(?:\+?(\d{1,5})(?: ?d(?:ays?)?,? \+?|[. -](?=\d\d:\d\d:)))?"
    r"(\d{1,9}):(\d\d)(?::(\d\d))?([.,]\d+)?",
    re.I | re.A,
)
_ISO = re.compile(
    rf"P(?=.*\d)(?:{_NUMBER}W)?(?:{_NUMBER}D)?"
    rf"(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?",
    re.I | re.A,
)
_TERM = re.compile(rf"{_NUMBER} ?([a-zµμ]+)\.?,? ?", re.I | re.A)

_Term = tuple[tuple[int, int], float]  # where a number stands, and the seconds in one of it


def is_duration(text: str) -> bool:
    return len(text) <= LONGEST and bool(_CLOCK.fullmatch(text) or _terms(text))


def read(column: Column, layout: str | None, mark: str | None) -> np.ndarray:
    """The seconds in each cell. `layout` says what 1:30 is, and `mark` what 1,500 ms is."""
    seconds = np.zeros(len(column))
    for shape, rows in column.groups():
        if shape == "0":
            continue
        if shape.startswith(("-", "−")) and is_duration(shape[1:]):
            column.fail(rows[0], "The time {} is negative. Correct it, or empty the cell")
        if not is_duration(shape):
            column.fail(rows[0], "'{}' is not a duration. Write a number, or h:mm:ss, throughout")
        digits = column.digits(rows)
        if clock := _CLOCK.fullmatch(shape):
            seconds[rows] = _clock(column[rows], digits, clock, layout)
            continue
        for (start, end), length in _terms(shape):
            point = next((at for at in range(start, end) if shape[at] in ".,"), end)
            if re.fullmatch(r"1{1,3}[.,]111", shape[start:end]) and shape[0] not in "Pp":
                if not mark and shape[point] == ",":
                    fix = "Give the log `decimal: point` or `decimal: comma`"
                    column.fail(rows[0], f"The comma in {{}} may mark decimals or thousands. {fix}")
                point = point if shape[point] == (mark or ".") else end
            whole = integer(digits, shape, (start, point))
            seconds[rows] += (whole + fraction(digits, shape, (point + 1, end))) * length
    return seconds


def _clock(
    cells: Column, digits: np.ndarray, found: re.Match[str], layout: str | None
) -> np.ndarray:
    shape = found.string
    days, first, second, third = (integer(digits, shape, found.span(at)) for at in range(1, 5))
    cells.refuse((second > 59) | (third > 59), "'{}' is not a duration. Write h:mm:ss")
    part = fraction(digits, shape, (found.start(5) + 1, found.end(5))) if found[5] else 0.0
    if found[4] or (not found[5] and (found[1] or layout == "h:mm")):
        return 86400 * days + 3600 * first + 60 * second + third + part
    if found[1] or not (layout == "m:ss" or (found[5] and not layout)):
        cells.fail(
            0,
            "{} may be hours and minutes, or minutes and seconds. "
            "Write h:mm:ss, or end the heading with (h:mm) or (m:ss)",
        )
    return 60 * first + second + part


def _terms(text: str) -> list[_Term]:
    """The numbers of an ISO 8601 duration, or of one in words. There are none in other text."""
    if found := _ISO.fullmatch(text):
        lengths = enumerate((604800.0, 86400.0, 3600.0, 60.0, 1.0), start=1)
        return [(found.span(at), length) for at, length in lengths if found[at]]
    terms, at = [], 0
    while found := _TERM.match(text, at):
        if not (unit := headings.unit(found[2])):
            break
        terms.append((found.span(1), SECONDS[unit]))
        at = found.end()
    return terms if at == len(text) else []
