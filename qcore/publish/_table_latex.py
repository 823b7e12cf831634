"""A table as LaTeX that fits the page of a plain `article` without being shrunk.

A table that is too wide gets wrapped headings, smaller type and wrapped cells, as far as it needs
them. If that is not enough, its columns are split into blocks that each repeat the key columns.
What is too tall for a page continues in further floats. Intervals go under their values if that
saves a float, or keeps the columns together.
"""

import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font, LoadFlags
from matplotlib.textpath import text_to_path

from qcore._base import text as _text
from qcore.publish import _table_shape
from qcore.publish._table_shape import Rows

# All lengths are in TeX's points.
_TEXT_WIDTH, _TEXT_HEIGHT = 345, 550
_EM = {10: 10, 9: 9.25, 8: 8.5}  # by size, since Computer Modern's small letters are drawn wider
_LEAST_GAP, _USUAL_GAP = 9, 12  # between columns
_CELL_LIMITS = math.inf, 200, 140, 100, 79  # the widths at which cells may be wrapped
_RULES = 14  # the height of a tabular's three rules, with the space around them
_GROUP_GAP, _BLOCK_GAP = 3, 12
_ATOM = re.compile(r"\\\$|\$.+?(?<!\\)\$|.")  # a formula or a character
_INTERVAL = re.compile(r"(\S+) ± (\S+)")

# The file cannot know what it is read into, so it asks for the innermost environment, and for the
# kind of TeX's innermost group (4 is a float's box, and 14 an environment). Anywhere else than in
# a float, such as in a box of the reader's, \qcorebreak only ends the paragraph.
_BREAK = r"""% This table is taller than a page. \qcorebreak ends its float and begins the next.
\gdef\qcorebreak{\par\csname qcore:\ifvmode\csname @currenvir\endcsname\fi
  :\the\currentgrouptype\endcsname}%
\expandafter\gdef\csname qcore:table:4\endcsname{\end{table}\begin{table}[tbp]\centering}%
\expandafter\gdef\csname qcore:table*:4\endcsname{\end{table*}\begin{table*}[tp]\centering}%
\expandafter\gdef\csname qcore:center:14\endcsname{\end{center}\qcorebreak\begin{center}}%
"""


class _Setting(NamedTuple):
    stacks_intervals: bool
    cell_limit: float
    size: int
    wraps_headings: bool


class _Column(NamedTuple):
    cells: list[list[str]]  # the lines of each, with the heading first
    width: float
    align: str


class _Tabular(NamedTuple):
    code: str
    height: float


def as_latex(rows: Rows, caption: str = "") -> str:
    """The table whose first row is its head, for booktabs. Each float has room for `caption`."""
    if not rows[0]:
        return ""
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    # Two lines are for the words on its origin that a snippet adds, and three for space around it.
    caption_lines = math.ceil(1.05 * 10 * _ems(caption) / _TEXT_WIDTH) + 5
    room = max(_TEXT_HEIGHT - 12 * caption_lines, _TEXT_HEIGHT / 4)
    starts = _table_shape.starts_group(rows[1:])
    layouts = [
        (size, len(blocks) > 1, _floats(blocks, starts, size, room))
        for stacks_intervals in (False, True)
        for size, blocks in _fit(rows, stacks_intervals).items()
    ]
    # The fewest floats, then a table in one block, and among equals the first, which is plainest.
    size, _, floats = min(layouts, key=lambda layout: (len(layout[2]), layout[1]))

    font = rf"\fontsize{{{size}}}{{{size + 2}}}\selectfont"
    between = rf"\par\vspace{{{_BLOCK_GAP}pt}}\noindent" + "\n"
    parts = [f"{{{font}\n{between.join(one.code for one in some)}}}%\n" for some in floats]
    onward = "\\qcorebreak\n\\emph{Table continued}\\par\\nopagebreak\\medskip\\noindent\n"
    return (_BREAK if len(parts) > 1 else "") + onward.join(parts)


def _fit(rows: Rows, stacks_intervals: bool) -> dict[int, list[list[_Column]]]:
    """The fewest blocks that fit the line, by size of type. The plainest setting comes first."""
    # Below 10 points, LaTeX's subscripts and exponents are smaller than 7.
    has_scripts = any(_text.has_scripts(cell) for row in rows for cell in row)
    choices = [stacks_intervals], _CELL_LIMITS, [10] if has_scripts else _EM, (False, True)
    count = len(rows[0])
    keys = _table_shape.key_columns(rows[1:], count)
    aligns = ["l" if _table_shape.holds_words(rows[1:], at) else "r" for at in range(count)]

    columns = {
        setting: [_column([row[at] for row in rows], aligns[at], setting) for at in range(count)]
        for setting in itertools.starmap(_Setting, itertools.product(*choices))
    }
    fitting: dict[int, list[list[_Column]]] = {}
    for number in range(1, max(count - keys, 1) + 1):
        shares = np.array_split(np.arange(keys, count), number)
        for setting, some in columns.items():
            blocks = [[some[at] for at in (*range(keys), *share)] for share in shares]
            if all(_span(block, _LEAST_GAP) <= _TEXT_WIDTH for block in blocks):
                fitting.setdefault(setting.size, blocks)
        if fitting:
            return fitting
    return {setting.size: blocks}  # some formula is wider than the page


def _span(block: Sequence[_Column], gap: float) -> float:
    return sum(column.width + gap for column in block) - gap


def _column(cells: Sequence[str], align: str, setting: _Setting) -> _Column:
    heading, *body = cells
    em = _EM[setting.size]
    limit = setting.cell_limit / em
    lines = [
        [found[1], f"±{found[2]}"]
        if setting.stacks_intervals and (found := _INTERVAL.fullmatch(cell))
        else _wrap(cell, limit)
        for cell in body
    ]
    if setting.wraps_headings:  # to the width that the column needs anyway, in about three lines
        needed = [*itertools.chain(*lines), *_words(heading)]
        limit = min(limit, max([_ems(heading) / 2.5, *map(_ems, needed)]))
    lines.insert(0, _wrap(heading, limit))
    return _Column(lines, em * max(map(_ems, itertools.chain(*lines))), align)


def _words(text: str) -> list[str]:
    """A formula is part of one word, whatever spaces it holds."""
    runs = itertools.groupby(_ATOM.findall(text), " ".__eq__)
    return ["".join(atoms) for is_space, atoms in runs if not is_space]


def _wrap(text: str, limit: float) -> list[str]:
    """Lines of at most `limit` ems. A word is broken only if it is longer than that by itself."""
    if _ems(text) <= limit:
        return [text]
    lines = [""]
    for word in _words(text):
        pieces = [word] if _ems(word) <= limit else _ATOM.findall(word)
        for at, piece in enumerate(pieces):
            longer = f"{lines[-1]}{'' if at else ' '}{piece}".lstrip()
            if lines[-1] and _ems(longer) > limit:
                lines.append(piece)
            else:
                lines[-1] = longer
    return lines


def _floats(
    blocks: Sequence[Sequence[_Column]], starts: Sequence[bool], size: int, room: float
) -> list[list[_Tabular]]:
    """The tabulars of each float, whose height is at most `room`."""
    floats: list[list[_Tabular]] = [[]]
    for tabular in (one for block in blocks for one in _tabulars(block, starts, size, room)):
        used = sum(one.height + _BLOCK_GAP for one in floats[-1])
        if used and used + tabular.height > room:
            floats.append([])
        floats[-1].append(tabular)
    return floats


def _tabulars(
    block: Sequence[_Column], starts: Sequence[bool], size: int, room: float
) -> Iterator[_Tabular]:
    """A block's rows in pieces of about equal height, cut between groups where that is possible."""
    head, *body = zip(*(column.cells for column in block), strict=True)
    is_wrapped = any(len(cell) > 1 for row in body for cell in row)
    gaps = [_GROUP_GAP * (is_wrapped + (start and not all(starts))) for start in starts]
    fixed = _RULES + (size + 2) * max(map(len, head))
    heights = [(size + 2) * max(map(len, row)) + gap for row, gap in zip(body, gaps, strict=True)]
    room = max(room - fixed, size + 2)
    fair = sum(heights) / max(1, math.ceil(sum(heights) / room))

    cuts = [0]
    for at in range(1, len(body)):
        so_far = sum(heights[cuts[-1] : at])
        end = next((later for later in range(at + 1, len(body)) if starts[later]), len(body))
        group = sum(heights[at:end]) if starts[at] else math.inf
        if so_far + (group if group <= room else heights[at]) > room or (
            starts[at] and so_far >= fair
        ):
            cuts.append(at)

    aligns = "".join(column.align for column in block)
    if len(block) == 1 or _span(block, _USUAL_GAP) <= 0.95 * _TEXT_WIDTH:
        begin, finish = rf"\begin{{tabular}}{{@{{}}{aligns}@{{}}}}", r"\end{tabular}"
    else:  # TeX shares out the gaps, which take up any error in our widths
        begin = (
            rf"\setlength{{\tabcolsep}}{{0pt}}\begin{{tabular*}}{{{_TEXT_WIDTH}pt}}"
            rf"{{@{{\extracolsep{{\fill}}}}{aligns}}}"
        )
        finish = r"\end{tabular*}"
    for first, last in itertools.pairwise([*cuts, len(body)]):
        lines = [f"{{{begin}", r"\toprule", _row(head, aligns, "b"), r"\midrule"]
        for at in range(first, last):
            if gaps[at] and at > first:
                lines.append(rf"\addlinespace[{gaps[at]}pt]")
            lines.append(_row(body[at], aligns, "t"))
        lines += [r"\bottomrule", f"{finish}}}%\n"]
        yield _Tabular("\n".join(lines), fixed + sum(heights[first:last]))


def _row(cells: Sequence[Sequence[str]], aligns: str, anchor: str) -> str:
    def cell(lines: Sequence[str], align: str) -> str:
        code = r"\\".join(map(_line, lines))
        if len(lines) == 1:
            return code
        return rf"\begin{{tabular}}[{anchor}]{{@{{}}{align}@{{}}}}{code}\end{{tabular}}"

    return " & ".join(map(cell, cells, aligns)) + r" \\"


def _line(text: str) -> str:
    """A number gets a true minus and a close ±. Its star hangs out, to keep the digits in line."""
    code = _text.latex(re.sub(r"^-(?=\.?\d)", "−", text)).replace(r" $\pm$ ", r"\,$\pm$\,")
    return re.sub(r"(?<=\d)\{\*\}$", r"\\rlap{*}", code)


@functools.lru_cache(maxsize=100_000)
def _ems(text: str) -> float:
    """The width of a line as `_line` sets it, in Computer Modern."""
    text = re.sub(r"(?<=\d)\*$", "", re.sub(r"^-(?=\.?\d)", "−", text))
    return sum(map(_atom_ems, _ATOM.findall(text))) - text.count(" ± ") / 3


@functools.cache
def _atom_ems(atom: str) -> float:
    if len(atom) > 2:
        font = FontProperties(size=10, math_fontfamily="cm")
        try:  # matplotlib leaves less space around signs than TeX does
            return 1.1 * text_to_path.get_text_width_height_descent(atom, font, True)[0] / 10
        except ValueError:
            return 0.5 * len(atom)
    letter = unicodedata.normalize("NFD", atom[-1])[0]  # an accent takes no room
    if letter in "<>" or not " " <= letter <= "~":
        return 0.5 if letter == "–" else 1.0 if letter in "→∞—…" else 0.8
    roman = _roman()
    glyph = roman.load_char(ord(letter), LoadFlags.NO_SCALE)
    return glyph.horiAdvance / roman.units_per_EM


@functools.cache
def _roman() -> FT2Font:
    return FT2Font(str(Path(matplotlib.get_data_path(), "fonts/ttf/cmr10.ttf")))
