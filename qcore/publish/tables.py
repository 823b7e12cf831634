"""Tables as Markdown and as LaTeX. Text between dollar signs is mathematics in both."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from qcore import _text
from qcore.estimates import Estimate

__all__ = ["cell"]


def cell(number: Estimate | float | str | None, digits: int = 3) -> str:
    """A number as a table shows it: with its interval if it has one, and a dash for none."""
    if number is None or isinstance(number, str):
        return number or "–"
    if isinstance(number, Estimate):
        width = f"{number.ci95:.{digits}f}" if np.isfinite(number.ci95) else "∞"
        return f"{number.value:.{digits}f} ± {width}"
    return f"{number:.{digits}f}"


def _markdown(table: pd.DataFrame) -> str:
    def row(cells: Iterable[object]) -> str:
        return "| " + " | ".join(_text.markdown(str(text)) for text in cells) + " |\n"

    body = "".join(map(row, table.to_numpy(object)))
    return row(table.columns) + row(["--:"] * table.shape[1]) + body


def _latex(table: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package."""

    def row(cells: Iterable[object]) -> str:
        return " & ".join(_text.latex(str(text)) for text in cells) + " \\\\\n"

    return (
        f"\\begin{{tabular}}{{{'r' * table.shape[1]}}}\n\\toprule\n{row(table.columns)}\\midrule\n"
        f"{''.join(map(row, table.to_numpy(object)))}\\bottomrule\n\\end{{tabular}}\n"
    )
