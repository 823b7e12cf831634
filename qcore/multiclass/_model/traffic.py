"""What the rates alone say of the long run: whether queues settle, and how soon."""

from dataclasses import replace

import numpy as np

from qcore.multiclass._model.network import Network
from qcore.multiclass._model.sources import Source, Trace, Varying

_ROUNDING = 1e-12


def relaxation_times(network: Network) -> np.ndarray:
    """For each server, about how long its work takes to build up from nothing.

    It is infinite if the work grows without bound under every policy. In heavy traffic the work is
    a reflected Brownian motion with drift ρ − 1 and variance σ². Started empty, its average up to
    time T falls short of its long-run mean by the fraction σ² / (2 (1 − ρ)² T).

    Only jobs that no finite buffer can have turned away are counted. Abandonment ends the build-up
    after about one mean patience, and a pool takes about one service time to fill.
    """
    times = _build_up(network)
    if any(network.patience):
        patient = _build_up(replace(network, patience=None))
        patience = max(law.mean for law in network.patience if law)
        times = np.maximum(times, np.minimum(patient, patience))
    for j, server in enumerate(network.servers):
        if network.pool_sizes[server] > 1:
            mean, variance = _moments(network.services[j])
            times[server] = max(times[server], (mean + variance / mean) / 2)
    return times


def _build_up(network: Network) -> np.ndarray:
    routing, visits = network.routing, network._visits(firm=True)
    owned = np.eye(len(network.pool_sizes))[network.servers] / network.pool_sizes
    means, variances = np.transpose([_moments(source) for source in network.services])
    # The work that a job in each class (row) has yet to bring to each server, and its variance.
    work = visits @ (owned * means[:, None])
    by_route = np.maximum(routing @ work**2 - (routing @ work) ** 2, 0)
    spread = visits @ (owned**2 * variances[:, None] + by_route)
    loads, variances = np.zeros((2, len(network.pool_sizes)))
    for first, gaps in enumerate(network.arrivals):
        if gaps is not None:
            gap, gap_variance = _moments(gaps)
            loads += work[first] / gap
            variances += (spread[first] + (work[first] / gap) ** 2 * gap_variance) / gap
    # Without any chance, as in D/D/1, a server keeps up at a load of exactly 1.
    settles = loads < np.where(variances > 0, 1 - _ROUNDING, 1 + _ROUNDING)
    return np.where(settles, variances / (2 * np.maximum(1 - loads, _ROUNDING) ** 2), np.inf)


def _moments(source: Source) -> tuple[float, float]:
    """The mean and the variance of a source's draws, once its rate has stopped changing."""
    if isinstance(source, Varying):
        mean, variance = _moments(source.source)
        return mean / source.factors[-1], variance / source.factors[-1] ** 2
    if isinstance(source, Trace):
        varies = np.ptp(source.values) > 0
        return source.values.mean() or source.mean, source.values.var() if varies else 0.0
    return source.mean, source.variance
