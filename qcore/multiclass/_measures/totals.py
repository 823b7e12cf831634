"""Runs a network on the engine that it needs, and adds up what happened."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qcore._base import checks
from qcore.multiclass._engine.engine import MAX_BYTES, Engine
from qcore.multiclass._jobs.engine import MAX_EVENTS, JobEngine, Listener
from qcore.multiclass._model.network import Network, general_features
from qcore.multiclass._model.policies import FCFS, Policy

Sums = Sequence[np.ndarray]  # the first four fields of `Totals`


class Totals(NamedTuple):
    """Sums over the events that count, with a row for each replication."""

    times: np.ndarray
    areas: np.ndarray  # the integral of each queue
    lost: np.ndarray
    abandoned: np.ndarray
    halves: np.ndarray  # the mean number of jobs in each half of all events, the warm-up's too
    events: int
    warm_up: float  # the mean time that it took
    from_empty: bool


def run(
    network: Network,
    policy: Policy,
    events: int,
    replications: int,
    seed: int,
    actions: str = "sampled",
    start: ArrayLike | None = None,
    warm_up: int = 0,
) -> Totals:
    """The paper's model runs eight replications at once, and any other job by job."""
    events = checks.integer("events", events, at_least=1)
    warm_up = checks.integer("warm_up", warm_up)
    features = general_features(checks.instance("network", network, Network))
    if features or isinstance(policy, FCFS):
        if (
            checks.choice("actions", actions, ["sampled", "fractional"]) == "fractional"
            and features
        ):
            raise ValueError(
                f"This network has {' and '.join(features)}, so a server works on one whole job "
                'at a time, and cannot split itself. Use actions="sampled".'
            )
        return by_jobs(JobEngine(network, policy, start=start), events, replications, seed, warm_up)

    def sums(events: int) -> tuple[np.ndarray, ...]:
        engine = Engine(network, policy, events, actions=actions, start=start)
        batch = engine.run(engine.count(replications), seed)
        return batch.times, batch.areas, batch.lost, np.zeros_like(batch.lost), batch.halfway

    *whole, halfway = sums(warm_up + events)
    # A run is the start of any longer one with its seed.
    early = sums(warm_up)[:4] if warm_up else [np.zeros_like(part) for part in whole]
    return _totals(early, halfway, whole, events, from_empty=not np.any(start))


def by_jobs(
    engine: JobEngine,
    events: int,
    replications: int,
    seed: int,
    warm_up: int,
    listeners: Callable[[], Listener | None] = lambda: None,
) -> Totals:
    """Run job by job. `listeners` gives each replication in turn one for its delays."""
    checks.integer("events, with the warm-up", warm_up + events, at_most=MAX_EVENTS)
    most = MAX_BYTES // (200 * engine.network.classes + 1000)
    half, found = (warm_up + events + 1) // 2, []
    for replication in range(
        checks.integer("replications", replications, at_least=1, at_most=most)
    ):
        engine.begin(seed, replication)
        listener, at = listeners(), {}
        for stop in sorted({warm_up, half, warm_up + events}):
            engine.run_to(stop, listener if stop > warm_up else None)
            at[stop] = engine.totals()
        found.append((at[warm_up], (at[half][0], at[half][1].sum()), at[warm_up + events]))
    early, halfway, whole = zip(*found, strict=True)
    early, whole = ([*map(np.array, zip(*rows, strict=True))] for rows in (early, whole))
    return _totals(early, np.array(halfway), whole, events, from_empty=not engine.start.any())


def _totals(
    early: Sums, halfway: np.ndarray, whole: Sums, events: int, *, from_empty: bool
) -> Totals:
    (times, areas, *_), (half_times, half_areas) = whole, halfway.T
    with np.errstate(invalid="ignore", divide="ignore"):
        halves = half_areas / half_times, (areas.sum(axis=1) - half_areas) / (times - half_times)
    times, areas, lost, abandoned = (late - part for late, part in zip(whole, early, strict=True))
    halves = np.nan_to_num(np.transpose(halves))
    return Totals(times, areas, lost, abandoned, halves, events, early[0].mean(), from_empty)
