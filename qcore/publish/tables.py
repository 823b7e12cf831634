"""Numbers as the cells of a table."""

import numpy as np

from qcore.estimates import Estimate
from qcore.publish._intervals import OneRun, split


def cell(number: Estimate | OneRun | float | str | None, digits: int = 3) -> str:
    """A number as a table shows it: with its interval if it has one, and a dash for none."""
    if number is None or isinstance(number, str):
        return number or "–"
    if isinstance(number, Estimate | OneRun):
        value, ci95 = split(number)
        width = f"{ci95:.{digits}f}" if np.isfinite(ci95) else "∞"
        return f"{value:.{digits}f} ± {width}"
    return f"{number:.{digits}f}"
