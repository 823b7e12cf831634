"""The rows of a log that record a job, without its comments, totals and repeated headers."""

import csv
import difflib
import io
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from qcore._base import checks
from qcore.files._log.column import BadCell, Column, Notes
from qcore.files._log.layout import Layout
from qcore.files._names import Names

OTHER = -1  # the class of a row that the network does not model
_BLOCK = 1_000_000  # characters
_SHOWN = 5
_EMPTY = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", r"\n"}
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")  # of a spreadsheet
_NO_RECORD = re.compile(
    r"#|(?i:(grand |sub)?(total|sum|average|mean)s?:?$|\(?\d+ rows?\b[ a-z]*[).]?$)|[-=+]{3,}$"
)


class Records(NamedTuple):
    owners: np.ndarray
    lines: np.ndarray
    columns: dict[int, Column]  # by their place


def is_empty(text: str) -> bool:
    return text.casefold() in _EMPTY


def read(text: str, layout: Layout, classes: Names, only: int, notes: Notes) -> Records:
    """Each record's class, which is `only` if no column gives it, and its cells of times."""
    timed = sorted({one.place for source in layout.sources.values() for one in source if one})
    named = [layout.owner.place] if layout.owner else []
    lines, cells, long = _cells(text, layout, sorted({0, *named, *timed}))
    columns = {place: Column.of(cells[place], lines) for place in timed}
    has_time = np.any([one.where(re.compile("[01]").search) for one in columns.values()], axis=0)
    filled = ~np.all([one.where(is_empty) for one in columns.values()], axis=0)

    if layout.owner:
        names = cells[layout.owner.place]
        numbers = {name: classes.find(name) if name in classes else OTHER for name in set(names)}
        owners = np.fromiter(map(numbers.__getitem__, names), np.int64, len(names))
        keep = (owners != OTHER) | filled
        suspects = np.flatnonzero(filled & (owners == OTHER))
    else:
        names, owners, keep = cells[0], np.full(len(lines), only), filled.copy()
        suspects = np.flatnonzero(filled)

    marked = {
        text
        for text in {*names[suspects], *cells[0][suspects]}
        if text in layout.titles or _NO_RECORD.match(text)
    } - {""}
    for row in suspects if marked else ():
        name, first = names[row], cells[0][row]
        if name in marked or first in marked:
            label = name if name in marked else first
            is_id = label == first and 0 not in named + timed
            keep[row] = has_time[row] and _is_record(label, is_id, classes, bool(named))
    repeats = [
        row
        for row in np.flatnonzero(keep & _like_header(cells, layout, named + timed))
        if _repeats_header(
            {place: cells[place][row] for place in named + timed}, layout, lines[row]
        )
    ]
    keep[repeats] = False
    if repeats:
        notes.understood.append(f"The header is repeated on {len(repeats):,} of the lines.")

    for line in lines[keep & np.isin(lines, list(long))][:1]:
        fix = "Put quotes around a cell that holds the delimiter, such as a decimal comma"
        sizes = f"{long[line]} cells, and the header {len(layout.header)}"
        raise BadCell(line, f"This row has {sizes}. {fix}")
    if (others := keep & (owners == OTHER)).any():
        _leave_out(names[others], lines[others], classes, (owners != OTHER).any(), notes)
    return Records(owners[keep], lines[keep], {place: one[keep] for place, one in columns.items()})


def _cells(
    text: str, layout: Layout, places: list[int]
) -> tuple[np.ndarray, dict[int, np.ndarray], dict[int, int]]:
    """Each row's first line, the cells at these places, and the sizes of rows that are too long."""
    below = islice(chain.from_iterable(_blocks(text)), layout.line, None)
    reader = csv.reader(below, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
    width, pick, top = len(layout.header), itemgetter(*places, 0), layout.line + 1
    picked: list[str] = []
    ends, long = array("q", [0]), {}
    try:
        for row in reader:
            if len(row) != width:
                if "".join(row[width:]).strip():
                    long[top + ends[-1]] = len(row)
                row += [""] * (width - len(row))
            picked += pick(row)  # with one cell to spare, so that it is a tuple for one place too
            ends.append(reader.line_num)
    except csv.Error as error:
        message = f"This is not CSV ({error}). Close each quote just before a delimiter"
        raise BadCell(top + ends[-1], message) from None
    cells = {
        place: np.fromiter(map(str.strip, picked[at :: len(places) + 1]), object, len(ends) - 1)
        for at, place in enumerate(places)
    }
    return top + np.array(ends)[:-1], cells, long


def _blocks(text: str) -> Iterator[io.StringIO]:
    """Whole lines, a block at a time, since a StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield io.StringIO(text[start:end])
        start = end


def _is_record(label: str, is_id: bool, classes: Names, has_classes: bool) -> bool:
    """Whether a row with times is a job, although its label is like a comment's or a total's."""
    if not label.startswith("#"):
        return False
    if _ERROR.fullmatch(label) or not label.strip("#"):
        return True
    if is_id:
        return not re.match(r"#+ +\D", label)
    return has_classes and label[1] != " " and label.lstrip("#") not in classes


def _like_header(cells: dict[int, np.ndarray], layout: Layout, places: list[int]) -> np.ndarray:
    """Whether each row has a heading in one of the columns that are read."""
    known = {
        spelling
        for heading in (layout.header[place] for place in places)
        for spelling in (heading, heading.lower(), heading.upper(), heading.title())
    }
    return np.any([np.fromiter(map(known.__contains__, cells[at]), bool) for at in places], axis=0)


def _repeats_header(row: dict[int, str], layout: Layout, line: int) -> bool:
    if all(cell.casefold() == layout.header[place].casefold() for place, cell in row.items()):
        return True
    times = [row[source.time.place] for source in layout.sources.values()]
    if any(is_empty(cell) or re.search(r"\d", cell) for cell in times):
        return False  # a class may be called "service"
    raise BadCell(
        line,
        f"This header differs from the one on line {layout.line}. "
        "Give all parts of the log the same columns and units",
    )


def _leave_out(
    names: np.ndarray, lines: np.ndarray, classes: Names, any_left: bool, notes: Notes
) -> None:
    """Tell of the rows of other classes, and refuse those whose class is lost."""
    counts = Counter(names)
    for name in counts:
        if not name or _ERROR.fullmatch(name) or not any_left:
            fix = "Fill it in, or delete the row. A unit goes in its heading: service (min)"
            message = checks.unknown("class", name, classes.listed)
            line = lines[(names == name).argmax()]
            raise BadCell(line, message if name else f"This row has no class. {fix}")
    spellings = {name.casefold(): name for name in classes.listed}
    near = {
        name: f": did you mean {spellings[match]!r}?"
        for name in islice(counts, 200)
        for match in difflib.get_close_matches(name[:100].casefold(), spellings, n=1)
    }
    shown = sorted(counts, key=lambda name: (name not in near, -counts[name]))[:_SHOWN]
    parts = [
        f"{counts[name]:,} of {name[:60]!r} (from line {lines[(names == name).argmax()]}"
        f"{near.get(name, '')})"
        for name in shown
    ]
    listed = ", ".join(parts + ["and more"] * (len(counts) > _SHOWN))
    notes.warn(
        lines[0],
        f"rows of classes that the network does not have are left out ({len(names):,} in all): "
        f"{listed}. Correct the names, or add the classes if they use the same servers",
    )
