"""Numbers as the cells of a table."""

import numpy as np

from qcore.estimates import Estimate


def cell(number: Estimate | float | str | None, digits: int = 3) -> str:
    """A number as a table shows it: with its interval if it has one, and a dash for none."""
    if number is None or isinstance(number, str):
        return number or "–"
    if isinstance(number, Estimate):
        width = f"{number.ci95:.{digits}f}" if np.isfinite(number.ci95) else "∞"
        return f"{number.value:.{digits}f} ± {width}"
    return f"{number:.{digits}f}"
