"""The sizes at which the collection runs."""

from typing import Any, TypeVar

from qcore._base import checks

T = TypeVar("T")

SCALES = ("smoke", "standard", "long", "full")
_AS_STANDARD: Any = ...


def by_scale(scale: str, *, smoke: T, standard: T, full: T, long: T = _AS_STANDARD) -> T:
    """Choose a size by the scale at which a notebook runs.

    Parameters
    ----------
    scale : {"smoke", "standard", "long", "full"}
        The notebook's parameter of that name.
    smoke, standard, full : object
        The value for each scale: tiny, as large as two cores allow, and at least the paper's.
    long : object, optional
        The value for a run of hours. By default it is that of `standard`.

    Returns
    -------
    object
        The one that `scale` names.

    Raises
    ------
    ValueError
        If it names none.

    Examples
    --------
    >>> by_scale("smoke", smoke=100, standard=10_000, full=1_000_000)
    100
    >>> by_scale("long", smoke=100, standard=10_000, full=1_000_000)
    10000
    """
    sizes = smoke, standard, standard if long is _AS_STANDARD else long, full
    return sizes[SCALES.index(checks.choice("scale", scale, SCALES))]
