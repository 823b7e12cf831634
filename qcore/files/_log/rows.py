"""The rows of a log that record a job, without its comments, totals and repeated headers."""

import csv
import difflib
import io
import re
from array import array
from collections import Counter
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from qcore._base import checks
from qcore.files._log import stamps
from qcore.files._log.column import BadCell, Column, Notes
from qcore.files._log.layout import Layout
from qcore.files._names import Names

OTHER = -1  # the class of a row that the network does not model
_DIGIT = re.compile(r"\d")
_SHOWN = 5
_EMPTY = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", r"\n"}
_EMPTY |= {".", "?", "n.a.", "nil", "(null)", "(blank)", "unknown", "missing", "-infinity"}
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


def read(content: bytes, layout: Layout, classes: Names, only: int, notes: Notes) -> Records:
    """Each record's class, which is `only` if no column gives it, and its cells of times."""
    timed = sorted({one.place for source in layout.sources.values() for one in source if one})
    named = [layout.owner.place] if layout.owner else []
    ids = [place for place, text in enumerate(layout.header) if text in ("JobID", "JobIDRaw")][:1]
    lines, cells, long = _cells(content, layout, sorted({0, *named, *timed, *ids}))
    columns = {place: Column.of(cells[place], lines) for place in timed}
    has_time = np.any([one.where(_DIGIT.search) for one in columns.values()], axis=0)
    keep = ~np.all([one.where(is_empty) for one in columns.values()], axis=0)

    if layout.owner:
        names = cells[layout.owner.place]
        numbers = {name: _number(name, classes) for name in set(names)}
        owners = np.fromiter(map(numbers.__getitem__, names), np.int64, len(names))
        keep |= owners != OTHER
        suspects = np.flatnonzero(keep & (owners == OTHER))
    else:
        names, owners = cells[0], np.full(len(lines), only)
        suspects = np.flatnonzero(keep)

    for place in dict.fromkeys([*named, 0]):
        labels, is_id = cells[place][suspects], place not in named + timed
        marked = np.fromiter(map(_NO_RECORD.match, labels), bool, len(labels))
        jobs = [_is_record(label, is_id, classes, bool(named)) for label in labels[marked]]
        # A customer may be called Total, but a total has no stamp.
        dated = [
            is_id and label[0] != "#" and any(stamps.is_stamp(cells[at][row]) for at in timed)
            for label, row in zip(labels[marked], suspects[marked], strict=True)
        ]
        keep[suspects[marked]] &= has_time[suspects[marked]] & np.logical_or(jobs, dated)
    for place in ids:
        keep &= ~_steps(cells[place], notes)
    if layout.titles and timed[0] == 0:  # elsewhere, a repeated title leaves the times empty
        keep[suspects] &= np.array([text not in layout.titles for text in cells[0][suspects]], bool)
    numbered = any(_DIGIT.search(layout.header[place]) for place in timed)
    worded = np.flatnonzero(keep & (numbered | ~has_time | (owners == OTHER)))
    keep[_repeats(cells, worded, named + timed, layout, lines, notes)] = False

    for line in lines[keep & np.isin(lines, list(long))][:1]:
        fix = "Put quotes around a cell that holds the delimiter, such as a decimal comma"
        sizes = f"{long[line]} cells, and the header {len(layout.header)}"
        raise BadCell(line, f"This row has {sizes}. {fix}")
    if (others := keep & (owners == OTHER)).any():
        _leave_out(names[others], lines[others], classes, (owners != OTHER).any(), notes)
    return Records(owners[keep], lines[keep], {place: one[keep] for place, one in columns.items()})


def _cells(
    content: bytes, layout: Layout, places: list[int]
) -> tuple[np.ndarray, dict[int, np.ndarray], dict[int, int]]:
    """Each row's first line, the cells at these places, and the sizes of rows that are too long."""
    below = islice(io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n"), layout.line, None)
    reader = csv.reader(below, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
    width, top = len(layout.header), layout.line + 1
    pick = itemgetter(*places) if len(places) > 1 else itemgetter(slice(1))
    picked: list[str] = []
    ends, long = array("q", [0]), {}
    try:
        for row in reader:
            if len(row) != width:
                if "".join(row[width:]).strip():
                    long[top + ends[-1]] = len(row)
                row += [""] * (width - len(row))
            picked += pick(row)
            ends.append(reader.line_num)
    except csv.Error as error:
        message = f"This is not CSV ({error}). Close each quote just before a delimiter"
        raise BadCell(top + ends[-1], message) from None
    cells = {
        place: np.fromiter(map(str.strip, picked[at :: len(places)]), object, len(ends) - 1)
        for at, place in enumerate(places)
    }
    return top + np.array(ends)[:-1], cells, long


def _number(name: str, classes: Names) -> int:
    """A row's class. pandas writes 2 as 2.0 in a column that has an empty cell."""
    spellings = name, re.sub(r"^(\d+)\.0$", r"\1", name)
    return next((classes.find(one) for one in spellings if one in classes), OTHER)


def _steps(ids: np.ndarray, notes: Notes) -> np.ndarray:
    """Whether each row is a step of a job that has its own row, as Slurm lists 12.batch for 12."""
    # Without Slurm's own steps, 12.1 may be a factory's first operation on job 12.
    jobs = set(ids) if any(one.endswith((".batch", ".extern")) for one in ids) else set()
    steps = np.array(["." in one and one.partition(".")[0] in jobs for one in ids], bool)
    if steps.any():
        notes.understood.append(f"Rows left out as steps of other rows' jobs: {steps.sum():,}.")
    return steps


def _is_record(label: str, is_id: bool, classes: Names, has_classes: bool) -> bool:
    """Whether a row with times is a job, although its label is like a comment's or a total's."""
    if not label.startswith("#"):
        return False
    if _ERROR.fullmatch(label) or not label.strip("#"):
        return True
    if is_id:
        return not re.match(r"#+ +\D", label)
    return has_classes and label[1] != " " and label.lstrip("#") not in classes


def _repeats(
    cells: dict[int, np.ndarray],
    rows: np.ndarray,
    places: list[int],
    layout: Layout,
    lines: np.ndarray,
    notes: Notes,
) -> np.ndarray:
    """Those of the rows that repeat the header, as in files that were joined."""
    header = np.array([[layout.header[place].casefold()] for place in places], object)
    texts = np.array([list(map(str.casefold, cells[place][rows])) for place in places], object)
    same = (texts == header).all(axis=0)
    for at in np.flatnonzero(~same & (texts[:, None] == header).any(axis=(0, 1))):
        times = [cells[source.time.place][rows[at]] for source in layout.sources.values()]
        if not any(is_empty(cell) or _DIGIT.search(cell) for cell in times):
            raise BadCell(
                lines[rows[at]],
                f"This header differs from the one on line {layout.line}. "
                "Give all parts of the log the same columns and units",
            )
    if same.any():
        notes.understood.append(f"The header is repeated on {same.sum():,} of the lines.")
    return rows[same]


def _leave_out(
    names: np.ndarray, lines: np.ndarray, classes: Names, any_left: bool, notes: Notes
) -> None:
    """Tell of the rows of other classes, and refuse those whose class is lost."""
    counts = Counter(names)
    for name in counts:
        if not name or _ERROR.fullmatch(name) or not any_left:
            fix = "Fill it in, or delete the row. A unit goes in its heading: service (min)"
            message = checks.unknown("class", name, classes.listed)
            if not any_left:
                message += " If another column has the classes, give the log `class_column: …`"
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
