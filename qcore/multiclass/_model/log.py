"""A log: the jobs that a real system met, one by one."""

from dataclasses import dataclass

import numpy as np

from qcore._base import checks
from qcore.multiclass._model.network import MAX_CLASSES, Listed


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """What `replay` runs: a row for each service, with its class and its times.

    `qcore.files.load_multiclass` reads one from a CSV file.

    Parameters
    ----------
    classes : array_like of int, shape (rows,)
        The class of each row.
    arrivals : array_like, shape (rows,)
        When the job came from outside, in any order. NaN marks a job that came from another class.
        A class gives the service times of such rows, in their order, to the jobs that it is sent.
    services : array_like, shape (rows,)
        The time that the job needed. NaN leaves it to be drawn from the network's source.

    Raises
    ------
    ValueError, TypeError
        If the arrays differ in length, a time is infinite, or a service time is negative.

    Examples
    --------
    >>> from qcore import multiclass
    >>> multiclass.Log(classes=[0, 0, 1], arrivals=[0, 2.5, 3], services=[4, 1, 0.5])
    Log(3 rows)
    """

    classes: Listed
    arrivals: Listed
    services: Listed

    def __post_init__(self) -> None:
        classes = checks.indices("classes", self.classes, (None,), MAX_CLASSES)
        checks.freeze(
            self,
            classes=classes,
            arrivals=_times("arrivals", self.arrivals, len(classes), at_least=-1e100),
            services=_times("services", self.services, len(classes), at_least=0),
        )

    def __repr__(self) -> str:
        return f"Log({len(self.classes):,} rows)"


def _times(name: str, values: Listed, rows: int, at_least: float) -> np.ndarray:
    if (
        getattr(values, "dtype", np.dtype(float)).kind in "mM"
    ):  # which would become counts of some unknown unit
        raise TypeError(f"{name} must be numbers in the network's unit of time, not dates or spans")
    try:
        times = np.array(values, dtype=float)
    except (OverflowError, TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, not {values!r}") from None
    checks.array(
        name, np.where(np.isnan(times), 0, times), (rows,), at_least=at_least, at_most=1e100
    )
    return np.full(rows, times)
