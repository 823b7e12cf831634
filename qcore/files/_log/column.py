"""A column of cells, grouped by shape so that a million of them are read in array operations.

A cell's shape is its text with every digit turned into 1, except for a leading 0. A column has few
shapes, so a regular expression runs once on each, and says where the digits of a field stand.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NoReturn, Self

import numpy as np

LONGEST = 100  # characters in a time or a heading
_BLOCK = 20_000
_ONES = bytes.maketrans(b"0123456789\1", b"11111111110")


class BadCell(ValueError):
    """The arguments are the cell's line and the message."""


@dataclass
class Notes:
    """What the reader is told: sentences on what was understood, and warnings with their lines."""

    understood: list[str] = field(default_factory=list)
    warnings: list[tuple[int, str]] = field(default_factory=list)

    def warn(self, line: int, message: str) -> None:
        self.warnings.append((line, message))


@dataclass(frozen=True)
class Column:
    """Each cell's text, line, and place in the list of shapes."""

    texts: np.ndarray
    lines: np.ndarray
    codes: np.ndarray
    shapes: list[str]

    @classmethod
    def of(cls, texts: Sequence[str] | np.ndarray, lines: np.ndarray) -> Self:
        known: dict[bytes, int] = defaultdict(count().__next__)
        codes = np.empty(len(texts), np.int32)
        for at in range(0, len(texts), _BLOCK):
            block = "\0".join(["", *texts[at : at + _BLOCK]]).encode()  # no text holds \0 or \1
            block = block.replace(b"\0" + b"0", b"\0\1").replace(b"\0-0", b"\0-\1")
            shapes = block.translate(_ONES).split(b"\0")[1:]
            codes[at : at + _BLOCK] = list(map(known.__getitem__, shapes))
        return cls(np.asarray(texts, object), lines, codes, [shape.decode() for shape in known])

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, rows: np.ndarray) -> Self:
        if rows.dtype == bool and rows.all():
            return self
        return type(self)(self.texts[rows], self.lines[rows], self.codes[rows], self.shapes)

    def then(self, other: Self) -> Self:
        """These cells, and below them the other column's."""
        return type(self)(
            np.concatenate([self.texts, other.texts]),
            np.concatenate([self.lines, other.lines]),
            np.concatenate([self.codes, other.codes + len(self.shapes)]),
            self.shapes + other.shapes,
        )

    @property
    def usual(self) -> str:
        """The commonest shape."""
        return self.shapes[np.bincount(self.codes).argmax()]

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        """Whether each cell's shape passes the test."""
        return np.array([bool(test(shape)) for shape in self.shapes], bool)[self.codes]

    def groups(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each shape with its rows, in blocks that fit the processor's cache."""
        order, sizes = np.argsort(self.codes, kind="stable"), np.bincount(self.codes)
        ends = sizes.cumsum()
        for code in np.flatnonzero(sizes):
            for at in range(ends[code] - sizes[code], ends[code], _BLOCK):
                yield self.shapes[code], order[at : min(at + _BLOCK, ends[code])]

    def digits(self, rows: np.ndarray) -> np.ndarray:
        """The digit at each place (first axis) of cells that have one shape (second axis)."""
        letters = np.frombuffer("".join(self.texts[rows]).encode("ascii", "replace"), np.uint8)
        return letters.reshape(len(rows), -1).T - np.uint8(ord("0"))

    def fail(self, row: int | np.integer, message: str) -> NoReturn:
        """Refuse a cell, whose text takes the place of {} in the message."""
        raise BadCell(self.lines[row], message.replace("{}", self.texts[row][:60]))

    def refuse(self, bad: np.ndarray, message: str) -> None:
        """Refuse the first bad cell, if there is one."""
        if bad.any():
            self.fail(bad.argmax(), message)


def integer(digits: np.ndarray, shape: str, span: tuple[int, int]) -> np.ndarray:
    """The number that the digits within a span spell, or 0 if there are none."""
    total = np.zeros(digits.shape[1], np.int64)
    for place in range(*span):
        if shape[place] in "01":
            total *= 10
            total += digits[place]
    return total


def fraction(digits: np.ndarray, shape: str, span: tuple[int, int]) -> np.ndarray:
    """The same for digits that follow a decimal mark."""
    start, end = span[0], min(max(span), span[0] + 18)
    return integer(digits, shape, (start, end)) / 10.0 ** (end - start)
