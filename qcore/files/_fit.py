"""A network's gaps and service times, from the rows of a log."""

from dataclasses import replace

import numpy as np

from qcore.multiclass import Log, Network, Trace

FEW_ROWS = 30  # a rate from so few is uncertain by a third or more


def timed(log: Log) -> np.ndarray:
    """The rows that have an arrival, in order of time."""
    return np.argsort(log.arrivals, kind="stable")[: np.count_nonzero(~np.isnan(log.arrivals))]


def window(log: Log) -> float:
    """The time that a log covers: from its first arrival to one mean gap after its last."""
    times = log.arrivals[~np.isnan(log.arrivals)]
    return float(np.ptp(times) * len(times) / (len(times) - 1)) if len(times) > 1 else 0.0


def is_newest_first(log: Log) -> bool:
    """Whether the rows run back in time. Some may not, if they are in the order of their ends."""
    steps = np.diff(log.arrivals[~np.isnan(log.arrivals)])
    return bool(np.sum(steps < 0) > 3 * np.sum(steps > 0))


def around(times: np.ndarray, length: float) -> np.ndarray:
    """The gap after each of the rising times, if the window's end is joined to its start."""
    return np.diff(times, append=times[0] + length)


def of_class(log: Log, column: np.ndarray, at: int) -> np.ndarray:
    """The times that a column holds for one class."""
    return column[(log.classes == at) & ~np.isnan(column)]


def gaps(log: Log, at: int, order: str) -> Trace | None:
    """A class's gaps, if it has any. Their rate is its arrivals over the log's whole window."""
    times, length = np.sort(of_class(log, log.arrivals, at)), window(log)
    if not (len(times) and length):
        return None
    # A class that is alone spans the window, and its last gap would only repeat their mean.
    alone = len(times) == np.count_nonzero(~np.isnan(log.arrivals))
    return _trace(np.diff(times) if alone else around(times, length), order)


def services(log: Log, at: int, order: str) -> Trace | None:
    """A class's service times, if it has any."""
    return _trace(of_class(log, log.services, at), order)


def refitted(network: Network, log: Log) -> Network:
    """The network with each trace taken from another log, but for services that it lacks."""
    return replace(
        network,
        arrivals=[
            gaps(log, at, old.order) if isinstance(old, Trace) else old
            for at, old in enumerate(network.arrivals)
        ],
        services=[
            (services(log, at, old.order) or old) if isinstance(old, Trace) else old
            for at, old in enumerate(network.services)
        ],
    )


def scarce(network: Network, log: Log, names: tuple[str, ...]) -> str:
    """Words for the classes that are fitted to few rows, if there are any."""
    found = []
    for at, name in enumerate(names):
        sources = (network.arrivals[at], log.arrivals), (network.services[at], log.services)
        counts = [len(of_class(log, times, at)) for law, times in sources if isinstance(law, Trace)]
        if counts and min(counts) < FEW_ROWS:
            found.append(f"{name!r} has {min(counts)}")
    listed = ", ".join(found[:8]) + (", …" if found[8:] else "")
    return listed and (
        f"few rows of some classes: {listed}. A rate or a mean from under {FEW_ROWS} rows can be "
        "off by a third or more, and no interval includes that. Log for longer, or give a law."
    )


def _trace(values: np.ndarray, order: str) -> Trace | None:
    if order == "resampled":  # so that the order of the rows cannot matter
        values = np.sort(values)
    return Trace(values, order) if values.any() else None
