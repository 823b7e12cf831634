"""Means and percentiles of delays, with intervals, from a histogram for each replication."""

import bisect
from typing import NamedTuple

import numpy as np

from qcore._base.jit import kernel
from qcore.estimates import Estimate
from qcore.multiclass._jobs.engine import Listener

# A delay's bin is the leading bits of its floating-point form: 128 bins to each doubling, so that
# none is wider than 0.8%. They span 2⁻²⁰ to 2²⁸ times a typical time, with one more for zero.
_SHIFT, _BELOW, _BINS = 45, 20 * 128, 48 * 128


class Bins(NamedTuple):
    """Groups of delays. A group's are taken to lie evenly from its least to its greatest."""

    series: np.ndarray  # which kind of delay, as `Notes.series` numbers them
    replication: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    total: np.ndarray
    least: np.ndarray
    greatest: np.ndarray

    def of(self, first: int, stop: int) -> "Bins":
        """Those of some series. The bins are in the order of their series."""
        part = slice(*np.searchsorted(self.series, [first, stop]))
        bins = Bins(*(column[part] for column in self))
        return bins._replace(replication=bins.replication.astype(int))


class Tally:
    """Collects the delays of one replication after another.

    With a `typical` time it bins them, in memory that does not grow with their number. Without one
    it keeps each as a bin of its own.
    """

    def __init__(self, series: int, typical: float | None = None) -> None:
        self._parts: list[tuple[np.ndarray, ...]] = []
        self._typical, self.replications = typical, 0
        # Pages of zeros take no memory until they are written.
        size = series * _BINS if typical else 0
        self._table, self._used, self._filled = np.zeros((size, 4)), np.empty(size, int), 0

    def listen(self) -> Listener:
        """Start the next replication."""
        self._close()
        self.replications += 1
        return self._add

    def bins(self) -> Bins:
        self._close()
        columns = [np.concatenate(column) for column in zip(*self._parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Bins(*(column[order] for column in columns))

    def _add(self, series: np.ndarray, delays: np.ndarray) -> None:
        if self._typical:
            lowest = (int(np.float64(self._typical).view(np.int64)) >> _SHIFT) - _BELOW
            self._filled = _bin(series, delays, lowest, self._table, self._used, self._filled)
        else:
            self._keep(series.copy(), np.ones(len(delays)), *[delays.copy()] * 3)

    def _close(self) -> None:
        used, self._filled = self._used[: self._filled], 0
        self._keep(used // _BINS, *self._table[used].T)
        self._table[used] = 0

    def _keep(self, series: np.ndarray, *columns: np.ndarray) -> None:
        self._parts.append((series, np.full(len(series), self.replications - 1), *columns))


@kernel
def _bin(
    series: np.ndarray,
    delays: np.ndarray,
    lowest: int,
    table: np.ndarray,
    used: np.ndarray,
    filled: int,
) -> int:
    for at, delay in enumerate(delays):
        place = (np.float64(delay).view(np.int64) >> _SHIFT) - lowest
        place = series[at] * _BINS + min(max(place, delay > 0), _BINS - 1)
        row = table[place]
        if row[0] == 0:
            row[2], used[filled], filled = delay, place, filled + 1
        row[0], row[1] = row[0] + 1, row[1] + delay
        row[2], row[3] = min(row[2], delay), max(row[3], delay)
    return filled


def mean(bins: Bins, replications: int) -> Estimate:
    """The mean over all jobs of all replications, or 0 if there are none."""
    counts, totals = (np.bincount(bins.replication, one, replications) for one in bins[2:4])
    return Estimate(totals) / Estimate(counts) if counts.any() else Estimate(totals)


def quantile(bins: Bins, replications: int, q: float) -> Estimate:
    """The least delay that a fraction `q` of all jobs do not exceed, or 0 if there are none.

    The interval is Woodruff's: that of the fraction of jobs below the quantile, turned into delays.
    Unlike the mean of each replication's own quantile, it has no bias in short runs.
    """
    if not len(bins.count):
        return Estimate(np.zeros(replications))
    edges, widths = np.union1d(bins.least, bins.greatest), bins.greatest - bins.least

    def up_to(delay: float) -> np.ndarray:
        """How many of each bin's jobs had at most this delay."""
        part = np.clip(delay - bins.least, 0, widths) / np.where(widths, widths, 1)
        return bins.count * np.where(delay >= bins.greatest, 1, part)

    def inverse(fraction: float) -> float:
        wanted = min(fraction, 1) * bins.count.sum() * (1 - 1e-15)
        at = bisect.bisect_left(edges, wanted, key=lambda edge: up_to(edge).sum())
        low, high = edges[max(at - 1, 0)], edges[at]
        # Between two edges the count rises in a straight line, and at the upper one it may jump.
        counts = up_to(low).sum(), up_to(np.nextafter(high, low)).sum()
        return high if wanted > counts[1] else float(np.interp(wanted, counts, [low, high]))

    value = inverse(q)
    below, counts = (
        Estimate(np.bincount(bins.replication, one, replications))
        for one in (up_to(value), bins.count)
    )
    fraction = below / counts
    slope, reach = 0.0, float(fraction.ci95)
    if 0 < reach < np.inf:
        slope = max(inverse(q + reach) - value, value - inverse(q - reach)) / reach
    return Estimate(value - slope * (fraction.samples - fraction.value))
