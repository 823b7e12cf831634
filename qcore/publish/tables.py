"""Tables as Markdown and as LaTeX. Text between dollar signs is mathematics in both."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from qcore.estimates import Estimate

__all__ = ["cell"]

_MATHS = re.compile(r"(\$[^$]+\$)")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"±": r"$\pm$", "∞": r"$\infty$", "<": "$<$", ">": "$>$", "–": "--", "−": "$-$"}
)


def cell(number: Estimate | float | str | None, digits: int = 3) -> str:
    """A number as a table shows it: with its interval if it has one, and a dash for none."""
    if number is None or isinstance(number, str):
        return number or "–"
    if isinstance(number, Estimate):
        width = f"{number.ci95:.{digits}f}" if np.isfinite(number.ci95) else "∞"
        return f"{number.value:.{digits}f} ± {width}"
    return f"{number:.{digits}f}"


def _markdown(table: pd.DataFrame, align: str = "--:") -> str:
    def row(cells: Iterable[object]) -> str:
        return "| " + " | ".join(str(text).replace("|", r"\|") for text in cells) + " |\n"

    return (
        row(table.columns)
        + row([align] * table.shape[1])
        + "".join(map(row, table.to_numpy(object)))
    )


def _latex(table: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package."""

    def escape(text: object) -> str:
        parts = _MATHS.split(str(text))
        return "".join(
            part if odd % 2 else part.translate(_LATEX) for odd, part in enumerate(parts)
        )

    def row(cells: Iterable[object]) -> str:
        return " & ".join(map(escape, cells)) + " \\\\\n"

    return (
        f"\\begin{{tabular}}{{{'r' * table.shape[1]}}}\n\\toprule\n{row(table.columns)}\\midrule\n"
        f"{''.join(map(row, table.to_numpy(object)))}\\bottomrule\n\\end{{tabular}}\n"
    )
