"""A table as a picture, which a notebook can show before it has been run."""

import itertools
import textwrap
import warnings
from collections.abc import Sequence

import matplotlib.pyplot as plt
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from qcore.publish import _formats, _table_shape, style

_MOST_ROWS, _MOST_COLUMNS = 60, 20  # beyond these, a picture is too large to read
_LONGEST_LINE = 45  # characters
_DPI = 144
_GAP, _LINE, _PADDING = 14, 12, 3  # points: between columns, for a line of text, around a row
_SHADE = "#F1F1F1"


def as_png(rows: Sequence[Sequence[str]], mark: str = "") -> bytes:
    """The table whose first row is its head, with `mark` in small letters under it."""
    shown = [row[:_MOST_COLUMNS] for row in rows[: _MOST_ROWS + 1]]
    notes = [mark]
    if len(shown) < len(rows):
        notes.append(f"The first {_MOST_ROWS} of {len(rows) - 1} rows")
    if len(shown[0]) < len(rows[0]):
        notes.append(f"The first {_MOST_COLUMNS} of {len(rows[0])} columns")
    look = {**style._STYLE, "font.size": 10, "figure.constrained_layout.use": False}
    with plt.style.context(["default", look | {"savefig.dpi": _DPI}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the Markdown has every letter
        return _formats.as_png(_draw(shown, ". ".join(filter(None, notes))))


def _draw(rows: Sequence[Sequence[str]], note: str) -> Figure:
    figure = Figure(dpi=_DPI)
    FigureCanvasAgg(figure)
    # One unit is a point, from the top left corner downwards.
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()

    def write(words: str, **options: object) -> Text:
        if "$" not in words:
            words = textwrap.fill(words, _LONGEST_LINE)
        place = {"ha": "right", "va": "baseline", "color": style.INK}
        return axes.text(0, 0, words, place | options)

    cells = [[write(cell) for cell in row] for row in rows]
    footnote = write("", size=8, style="italic", color=style.GREY)
    footnote.set_text(note)
    widths = [max(map(_width, column)) + _GAP for column in zip(*cells, strict=True)]
    width = max(sum(widths), _width(footnote) + _GAP)
    is_left = [_table_shape.holds_words(rows[1:], at) for at in range(len(widths))]
    edges = itertools.pairwise(itertools.accumulate(widths, initial=0.0))
    anchors = [a + _GAP / 2 if is_left[at] else b - _GAP / 2 for at, (a, b) in enumerate(edges)]
    starts = _table_shape.starts_group(rows[1:])

    bottom, rules, shaded = 2.0 * _PADDING, [2.0 * _PADDING], True
    for at, row in enumerate(cells):
        lines = max((cell.get_text().count("\n") + 1 for cell in row), default=1)
        top, bottom = bottom, bottom + lines * _LINE + (3 if at == 0 else 1) * _PADDING
        baseline = bottom - (2 if at == 0 else 1.4) * _PADDING
        for cell, anchor, left in zip(row, anchors, is_left, strict=True):
            cell.set(x=anchor, y=baseline, ha="left" if left else "right")
        if at == 0:
            rules.append(bottom)
            continue
        if starts[at - 1]:
            shaded = not shaded
        if shaded:
            axes.add_patch(Rectangle((0, top), width, bottom - top, color=_SHADE, lw=0))
    axes.hlines([*rules, bottom], 0, width, color=style.INK, lw=[0.9, 0.5, 0.9])
    footnote.set_position((width - _GAP / 2, bottom + _LINE))
    height = bottom + 2 * _PADDING + (_LINE if note else 0)
    axes.set(xlim=(-_GAP / 2, width + _GAP / 2), ylim=(height, 0))
    figure.set_size_inches((width + _GAP) / 72, height / 72)
    return figure


def _width(text: Text) -> float:
    """In points. Mathematics that only LaTeX knows is shown as it was typed."""
    try:
        return text.get_window_extent().width * 72 / _DPI
    except ValueError:
        text.set_parse_math(False)
        return text.get_window_extent().width * 72 / _DPI
