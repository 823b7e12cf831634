"""A CSV log, with a row for each service: its class, and its arrival and service times."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from qcore._base import checks
from qcore.files import _decode, _numbers, _schema, _times
from qcore.files._names import Names
from qcore.files._schema import SECONDS, UNITS, scalar, word
from qcore.files._times import BadCell, Cell
from qcore.files._yaml import Fault, sentence

MAX_MEGABYTES = 100
MAX_LINES = 1_000_000
_TITLE_LINES = 100
_HEADINGS = {
    "class": "(job )?class( name)?",
    "arrival": "arrivals?( ?time| ?timestamp)?|timestamp",
    "service": "service( ?times?| duration)?|duration",
}
_EMPTY = {"", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none"}
_NO_RECORD = re.compile(
    r"#(?![A-Z/0]+[!?]?$)|(?i:(grand )?(total|sum)s?:?$)"
)  # #REF! is no comment
# Programs write recent dates as counts: the unit, the least and greatest count, the longest span.
_COUNTS = [
    ("days", 3e4, 6e4, 2000),
    ("seconds", 1e9, 4e9, 4e8),
    ("milliseconds", 1e12, 4e12, 4e11),
    ("microseconds", 1e15, 4e15, 4e14),
    ("nanoseconds", 1e18, 4e18, 4e17),
]
_MARKS = {name: mark for mark, name in _numbers.MARKS.items()}

_Text = Annotated[str, scalar(str)]


class Options(_schema.Section):
    """What a network's file says of its log."""

    file: _Text
    order: Annotated[str, scalar(lambda text: word("order", text, ["resampled", "cycled"]))] = (
        "resampled"
    )
    decimal: Annotated[str | None, scalar(lambda text: _MARKS[word("mark", text, _MARKS)])] = None
    dates: Annotated[str | None, scalar(lambda text: word("order", text, _times.DATE_ORDERS))] = (
        None
    )
    class_column: _Text = ""
    arrival_column: _Text = ""
    service_column: _Text = ""


class Reading(NamedTuple):
    """A log's rows, in the file's order and the network's unit. A time that is not known is NaN."""

    classes: np.ndarray
    arrivals: np.ndarray  # from the earliest, which is 0
    services: np.ndarray
    understood: tuple[str, ...]  # sentences for the reader


class _Column(NamedTuple):
    place: int
    unit: str | None


def read(
    path: Path,
    options: Options,
    classes: Names,
    wanted: dict[str, set[int]],
    fed: set[int | None],
    unit: str | None,
) -> Reading:
    """The rows with an "arrival" or a "service" time that is `wanted` of their class.

    A class that is `fed` by another has no arrival time in the rows of the jobs that came that way.
    """
    # A wrong guess of the code page can only spoil a class's name, which is then refused.
    text = _decode.read(path, MAX_MEGABYTES, code_page="cp1252")
    if text.count("\n") > MAX_LINES:
        raise Fault(f"{path} has over {MAX_LINES:,} lines, which is the limit. Take a part of it.")
    cells: dict[str, list[Cell]] = {name: [] for name in wanted if wanted[name]}
    owners: dict[int, int] = {}
    missing = []
    try:
        delimiter, width, columns, rows = _header(path, text, options, ["class", *cells])
        for line, row, owner in _records(rows, width, columns["class"].place, classes):
            for name in (name for name in cells if owner in wanted[name]):
                if (entry := row[columns[name].place]).casefold() not in _EMPTY:
                    cells[name].append((line, entry))
                    owners[line] = owner
                elif name == "service" or owner not in fed:
                    missing.append(line)
        mark = options.decimal or _times.decimal_mark(chain(*cells.values()), delimiter)
        found = {name: np.full(len(owners), np.nan) for name in ("arrival", "service")}
        for name in (name for name in cells if cells[name]):
            values = _values(name, cells[name], mark, options.dates, columns[name].unit, unit)
            places = np.searchsorted(list(owners), [line for line, _ in cells[name]])
            found[name][places] = values - (values.min() if name == "arrival" else 0)
    except BadCell as error:
        raise Fault(f"{path}, line {error.args[0]}: {sentence(error.args[1])}") from None
    if missing:
        count = f"{len(missing):,} in all"
        warnings.warn(
            f"{path}, line {missing[0]}: a missing time is left out ({count}).", stacklevel=4
        )
    understood = (f"{len(owners):,} rows of {path.name} were read.",)
    whose = np.array(list(owners.values()), dtype=np.int64)
    return Reading(whose, found["arrival"], found["service"], understood)


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with the line on which it starts."""
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for row in reader:
            if any(row := [cell.strip() for cell in row]):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadCell(
            line, f"This is not CSV ({error}). Close each quote just before a delimiter"
        ) from None


def _header(
    path: Path, text: str, options: Options, needed: list[str]
) -> tuple[str, int, dict[str, _Column], Iterator[tuple[int, list[str]]]]:
    """The delimiter, the header's width, the needed columns, and the rows below them."""
    nearest: dict[str, _Column] = {}
    for delimiter in ",;\t|":
        for line, row in _rows(text[:100_000], delimiter, strict=False):
            if line > _TITLE_LINES:
                break
            columns = {
                name: _find(row, name, getattr(options, f"{name}_column")) for name in needed
            }
            found = {name: matches[0] for name, matches in columns.items() if matches}
            if len(found) == len(needed):
                _check_single(line, columns)
                below = (one for one in _rows(text, delimiter, strict=True) if one[0] > line)
                return delimiter, len(row), found, below
            nearest = max(nearest, found, key=len)
    missing = next(name for name in needed if name not in nearest)
    heading = getattr(options, f"{missing}_column") or missing
    raise Fault(
        f"{path} has no header with the column {heading!r}. Add one within {_TITLE_LINES} lines "
        f"of the top, or give the log `{missing}_column: …`."
    )


def _check_single(line: int, columns: dict[str, list[_Column]]) -> None:
    for name, matches in columns.items():
        if len(matches) > 1:
            which = f"Columns {matches[0].place + 1} and {matches[1].place + 1}"
            raise BadCell(line, f"{which} may both be the {name}. Give the log `{name}_column: …`")


def _find(row: list[str], name: str, given: str) -> list[_Column]:
    """The columns with this heading, which a unit may follow."""
    pattern = re.escape(_words(given)) if given else _HEADINGS[name]
    found = []
    for place, heading in enumerate(map(_words, row)):
        before, _, last = heading.rpartition(" ")
        unit = UNITS.get(last) if before else None
        if re.fullmatch(pattern, heading) or (unit and re.fullmatch(f"({pattern})( in)?", before)):
            found.append(_Column(place, unit))
    return found


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", heading.casefold()))


def _records(
    rows: Iterator[tuple[int, list[str]]], width: int, place: int, classes: Names
) -> Iterator[tuple[int, list[str], int]]:
    """Each row's line, cells and class. Comments and totals are passed over."""
    numbers: dict[str, int] = {}
    for line, row in rows:
        row += [""] * (width - len(row))
        if (name := row[place]) not in numbers:
            if name in classes:
                numbers[name] = classes.find(name)
            elif _NO_RECORD.match(name or row[0]):
                continue
            elif name:
                raise BadCell(line, checks.unknown("class", name, classes.listed))
            else:
                fix = "Fill it in, or delete the row. A unit goes in its heading: service (min)"
                raise BadCell(line, f"This row has no class. {fix}")
        if any(row[width:]):
            fix = "Put quotes around a cell that holds the delimiter, such as a decimal comma"
            raise BadCell(line, f"This row has {len(row)} cells, and the header {width}. {fix}")
        yield line, row, numbers[name]


def _values(
    name: str, cells: list[Cell], mark: str, dates: str | None, own: str | None, unit: str | None
) -> np.ndarray:
    """A column's times, from its `own` unit into the network's."""
    if not cells:
        return np.empty(0)
    if _times.is_number(cells[0][1]) or (name == "service" and ":" not in cells[0][1]):
        values = np.array([_times.number(cell, mark) for cell in cells])
        if name == "arrival" and not own:
            _check_counts(cells[0], values, unit or "seconds")
    else:
        own = "seconds"
        values = np.array(
            _times.stamps(cells, dates) if name == "arrival" else [*map(_times.duration, cells)]
        )
    if own and not unit:
        fix = "Give the network's file a `time_unit`, in which its other numbers are"
        raise BadCell(cells[0][0], f"The {name} times have a unit, and the network has none. {fix}")
    if name == "service" and values.min() < 0:
        line, text = cells[values.argmin()]
        raise BadCell(line, f"The service time {text} is negative. Correct it, or empty the cell")
    return values * (SECONDS[own] / SECONDS[unit]) if own and unit else values


def _check_counts(first: Cell, values: np.ndarray, unit: str) -> None:
    for counted, least, greatest, span in _COUNTS:
        dated = least < values.min() and values.max() < greatest and np.ptp(values) < span
        if dated and counted != unit:
            raise BadCell(
                first[0],
                f"{first[1]} may be in {unit}, or a date counted in {counted}. "
                f"Put the unit in the heading, such as `arrival ({counted})`",
            )
