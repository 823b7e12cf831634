"""Scheduling through a surge in arrivals, with the model or with one recording of it.

Only readers' copies of the released extra_nonstationary use this. The notebook has its own code.
"""

from dataclasses import dataclass, replace

import numpy as np

from qcore.estimates import Estimate
from qcore.multiclass import CMu, Network, Policy, Recipe, Trace, sample_path, train
from qcore.streams import stream


@dataclass(frozen=True)
class Response:
    """The jobs in the network at some times, and their average over all of that period."""

    jobs: Estimate
    average: Estimate


def recorded(network: Network, *, events: int, seed: int) -> Network:
    """The network that replays a log of the gaps and service times of one run under cμ."""
    path, n = sample_path(network, CMu(), events=events, seed=seed), network.classes
    traces: list = []
    for clock, source in enumerate([*network.arrivals, *network.services]):
        draws = path.clocks[np.append(True, path.fired == clock), clock]
        traces.append(source and Trace(draws, mean=source.mean))
    return replace(network, arrivals=traces[:n], services=traces[n:])


def respond(
    network: Network,
    policy: Policy,
    times: np.ndarray,
    *,
    events: int,
    replications: int,
    seed: int,
) -> Response:
    """Follow a policy through the period that ends at the last of `times`."""
    jobs, averages = [], []
    for replication in range(replications):
        path = sample_path(network, policy, events=events, seed=stream(seed, replication))
        if path.times[-1] < times[-1]:
            raise ValueError(f"{events} events end before time {times[-1]:g}")
        totals = path.queues.sum(axis=1)
        jobs.append(totals[np.searchsorted(path.times, times, side="right") - 1])
        averages.append(totals[:-1] @ np.diff(np.minimum(path.times, times[-1])) / times[-1])
    return Response(Estimate(np.array(jobs)), Estimate(np.array(averages)))


def learn_and_respond(
    network: Network,
    recipe: Recipe,
    times: np.ndarray,
    *,
    from_log: bool,
    events: int,
    replications: int,
    seed: int,
    run: int = 0,
) -> Response:
    """Train on the network or on one log of it, and then follow the policy on new runs.

    Each `run` has its own log and its own training, and all are followed on the same jobs.
    """
    seen = (
        recorded(network, events=3 * recipe.events, seed=stream(seed, "log", run))
        if from_log
        else network
    )
    policy = train(seen, recipe, seed=stream(seed, "learning", run)).policy
    return respond(network, policy, times, events=events, replications=replications, seed=seed)
