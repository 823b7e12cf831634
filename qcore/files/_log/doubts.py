"""Signs that a log's times, though readable, do not mean what they seem to."""

import re

import numpy as np

from qcore.files._log.column import Column, Notes

# Programs write recent dates as counts: the unit, the least and greatest count, the longest span.
_COUNTS = [
    ("days", 3e4, 6e4, 2000),
    ("seconds", 1e9, 4e9, 4e8),
    ("milliseconds", 1e12, 4e12, 4e11),
    ("microseconds", 1e15, 4e15, 4e14),
    ("nanoseconds", 1e18, 4e18, 4e17),
]
_DWARFS = 50  # times the mean of the rest, which an exponential gap exceeds with chance e⁻⁵⁰
_MANY_TIES = 0.25
_COPIES = 5  # fewer change little


def counted_date(values: np.ndarray) -> str | None:
    """The unit in which these numbers would be recent dates, from 1970 or a spreadsheet's 1900."""
    if len(values) < 2:
        return None
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")  # placeholders aside
    dated = (unit for unit, a, b, span in _COUNTS if a < low and high < b and high - low < span)
    return next(dated, None)


def are_clock_digits(values: np.ndarray) -> bool:
    """Whether numbers are like 90424, 9.04 or 250307090424, whose last two digits stay below 60."""
    sample = np.unique(values[:: len(values) // 2000 + 1])
    if len(sample) < 3 or sample[0] < 0 or sample[-1] > 1e15:
        return False
    for scaled in sample * 100, sample, sample / 100:
        whole = scaled.round()
        if np.abs(scaled - whole).max() > 1e-6 or (whole % 100).max() >= 60:
            continue
        varied = len(whole) >= 30 and len(np.unique(whole % 100)) >= 15 and np.ptp(whole) > 200
        # With a short year in front, a few rows are enough to tell.
        tops = (12, 31, 23, 59) if whole[0] < 1e10 else (31, 23, 59, 59)
        pairs = whole[:, None] // [1e6, 1e4, 100, 1] % 100
        if varied or (2e9 < whole[0] < 1e12 and pairs[:, -1].any() and (pairs <= tops).all()):
            return True
    return False


def check_not_gaps(cells: Column, arrivals: np.ndarray, work: float, notes: Notes) -> None:
    """Tell gaps from times in a random order, which fill their window evenly and leave room for
    the `work` of their services."""
    if len(arrivals) < 5 or np.mean(falls := np.diff(arrivals) < 0) < 0.25:
        return
    doubt = (
        "is less than the arrival before it, as many are, so the column may hold the gaps between "
        "arrivals. Give the log `arrivals: gaps` or `arrivals: times`"
    )
    row = falls.argmax() + 1
    if work > 2 * arrivals.max():
        cells.fail(row, f"{{}} {doubt}")
    if len(arrivals) >= 20 and np.median(arrivals) < 0.3 * arrivals.max():
        notes.warn(cells.lines[row], f"{cells.texts[row]} {doubt}")


def check_gaps(cells: Column, arrivals: np.ndarray, unit: str, notes: Notes) -> None:
    """Warn of a gap that dwarfs the rest, and of stamps that are coarser than the gaps."""
    order = np.argsort(arrivals, kind="stable")
    gaps = np.diff(arrivals[order])
    steps = np.sort(gaps[gaps > 0])
    rest = steps[: -3 if len(steps) > 20 else -1]  # there may be a placeholder at either end
    if len(rest) >= 2 and steps[-1] > max(_DWARFS * rest.mean(), rest.sum() / 4):
        at = gaps.argmax()
        # The side of the gap with fewer rows is the likelier mistake.
        row, side = (
            (order[at], "before the next")
            if at < len(gaps) / 2
            else (order[at + 1], "after the previous")
        )
        notes.warn(
            cells.lines[row],
            f"the arrival {cells.texts[row]} is {_round(steps[-1])} {unit} {side} one, a gap "
            f"that dwarfs the rest (about {_round(rest.mean())}) and lowers the rates. Correct "
            "it if it is a placeholder or a mistake, or take a part of the log without the break",
        )
    ties = gaps == 0
    # Batches give ties too, but then the other gaps are many steps of the clock long.
    if (
        len(steps)
        and ties.sum() >= 3
        and ties.mean() > _MANY_TIES
        and np.median(steps) < 2.5 * steps[0]
    ):
        notes.warn(
            cells.lines[order[ties.argmax() + 1]],
            f"{ties.mean():.0%} of the gaps between arrivals are 0, and the stamps move in steps "
            f"of {_round(steps[0])} {unit}, so they are coarser than the gaps. Unless jobs do come "
            "in batches, export finer stamps, or give the class an `arrival_rate`",
        )


def check_half_days(cells: Column, seconds: np.ndarray, notes: Notes) -> None:
    """Warn of stamps that go from 12:55 to 1:05, and never have an hour past 12."""
    hours, steps = seconds % 86400 // 3600, np.diff(seconds) / 3600
    back = (steps > -12) & (steps < -9)
    if hours.min() >= 1 and hours.max() <= 12 and back.any() and np.mean(steps < 0) < 0.25:
        row = back.argmax() + 1
        notes.warn(
            cells.lines[row],
            f"{cells.texts[row]} follows {cells.texts[row - 1]}, and no hour is past 12, so the "
            "stamps may have lost their AM and PM. Export them with a 24-hour clock",
        )


def check_services(cells: Column, services: np.ndarray, unit: str, notes: Notes) -> None:
    """Warn of one service time that outweighs all others together, or of a few far above them."""
    row, count = services.argmax(), len(services)
    falling = np.sort(services)[::-1]
    above = falling.cumsum()
    alone = count >= 5 and falling[0] > (above[-1] - above[0]) * max(1, 200 / count) > 0
    few = count // 10
    nines = re.fullmatch(r"9{3,}([.,][09]*)?", cells.texts[row])
    apart = falling[:few] > (3 if nines else _DWARFS) * falling[1 : few + 1]
    apart &= (falling[1 : few + 1] > 0) & (bool(nines) | (above[:few] > above[-1] / 2))
    if alone or apart.any():
        notes.warn(
            cells.lines[row],
            f"a service time of {_round(services[row])} {unit} dwarfs the rest "
            f"({1 if alone else apart.argmax() + 1:,} such in all). If it is a placeholder or a "
            "mistake, correct it or empty the cell",
        )


def check_copies(lines: np.ndarray, owners: np.ndarray, times: np.ndarray, notes: Notes) -> None:
    """Warn of rows with one class, arrival and service time, if chance cannot explain them."""
    rows = np.flatnonzero(~np.isnan(times).any(axis=0))
    if len(np.unique(times[0, rows])) > len(rows) - _COPIES:
        return
    rows = rows[np.lexsort((times[1, rows], times[0, rows], owners[rows]))]
    tied = (np.diff(times[0, rows]) == 0) & (np.diff(owners[rows]) == 0)
    copies = np.flatnonzero(tied & (np.diff(times[1, rows]) == 0))
    if len(copies) < _COPIES:
        return
    # Jobs of one batch may take the same time by chance, if the log has few different times.
    own = times[1, owners == np.bincount(owners[rows[copies]]).argmax()]
    chance = np.sum((np.unique(own, return_counts=True)[1] / len(own)) ** 2)
    batches = np.bincount(np.append(0, np.cumsum(~tied)))
    if len(copies) > 4 * chance * np.sum(batches * (batches - 1) / 2):
        at = copies[rows[copies + 1].argmin()]
        notes.warn(
            lines[rows[at + 1]],
            f"this row has the class and the times of line {lines[rows[at]]} ({len(copies):,} such "
            "in all), and counts as another job. If it is a copy, as when exports overlap, "
            "delete it",
        )


def check_spans(lines: np.ndarray, services: np.ndarray, notes: Notes) -> None:
    """Warn of starts and ends that are coarser than the services."""
    if (zero := services == 0).mean() > _MANY_TIES:
        notes.warn(
            lines[zero.argmax()],
            f"{zero.mean():.0%} of the services end when they start, so the stamps are coarser "
            "than the service times. Export finer stamps, or a column of durations",
        )


def _round(time: float) -> str:
    return f"{time:,.0f}" if 100 <= time < 1e15 else f"{time:.3g}"
