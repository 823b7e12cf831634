"""Columns of numbers, with either decimal mark."""

from collections.abc import Iterable

import numpy as np

from qcore.files import _numbers
from qcore.files._log.column import BadCell, Column, fraction, integer

_LARGEST = 1e30


def is_number(text: str) -> bool:
    return _numbers.read(text, ".") is not None or _numbers.read(text, ",") is not None


def decimal_mark(columns: Iterable[Column], delimiter: str) -> str:
    """The mark of the first number that has only one reading. The rest must then agree."""
    doubt = None
    for column in columns:
        for shape, rows in column.groups():
            point, comma = _numbers.read(shape, "."), _numbers.read(shape, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
            if point != comma and ("," in shape or delimiter != ",") and not doubt:
                text = column.texts[rows[0]]
                point, comma = _numbers.read(text, "."), _numbers.read(text, ",")
                doubt = BadCell(
                    column.lines[rows[0]],
                    f"{text} may mean {point:g} or {comma:g}, and no other number settles it. "
                    "Give the log `decimal: point` or `decimal: comma`",
                )
    if doubt:
        raise doubt
    return "."


def read(column: Column, mark: str) -> np.ndarray:
    wanted = f"a number with a decimal {_numbers.MARKS[mark]}"
    message = f"'{{}}' is not {wanted}. Correct it, or empty the cell"
    column.refuse(column.where(lambda shape: _numbers.read(shape, mark) is None), message)
    values = np.empty(len(column))
    for shape, rows in column.groups():
        texts = column.texts[rows]
        if _numbers.plain(shape, mark) != shape:
            texts = np.array(_numbers.plain("\0".join(texts), mark).split("\0"), object)
        values[rows] = texts.astype(float)
    column.refuse(np.abs(values) > _LARGEST, message)
    return values


def split(column: Column, values: np.ndarray, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers and remainders that add up to the cells, with the digits that a float loses."""
    whole, part = np.zeros(len(column), np.int64), values.copy()
    large = np.flatnonzero((values > 1e6) & (values < 9e18))
    for shape, among in column[large].groups():
        if shape.isascii() and "e" not in shape.lower():
            rows, point = large[among], len(shape.partition(mark)[0])
            digits = column.digits(rows)
            whole[rows] = integer(digits, shape, (0, point))
            part[rows] = fraction(digits, shape, (point + 1, len(shape)))
    return whole, part
