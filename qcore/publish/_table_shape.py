"""What the cells of a table say about its shape. Its `body` is the rows under the head."""

import re
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]
_MOST_KEYS = 3


def starts_group(body: Rows) -> list[bool]:
    """For each row, whether it starts a group: its first cell is neither blank nor a repeat."""
    firsts = ["".join(row[:1]).strip() for row in body]
    return [at == 0 or first not in ("", firsts[at - 1]) for at, first in enumerate(firsts)]


def holds_words(body: Rows, column: int) -> bool:
    """Whether a column is set flush left, because most of its cells are no numbers."""
    cells = [row[column] for row in body if row[column].strip(" –")]
    numbers = sum(bool(re.fullmatch(r"[-−+(]?\.?\d[-−+\d\s.,e±∞%()*]*", cell)) for cell in cells)
    return 2 * numbers < len(cells)


def key_columns(body: Rows, columns: int) -> int:
    """How many of the first columns it takes to tell the rows apart. Failing that, one."""
    named: list[Sequence[str]] = []
    for row in body:
        named.append([named[-1][0], *row[1:]] if named and not row[0].strip() else row)
    for count in range(1, min(_MOST_KEYS + 1, columns)):
        if len({tuple(row[:count]) for row in named}) == len(body):
            return count
    return 1
