"""What a policy costs."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qcore._base import checks
from qcore.estimates import Estimate
from qcore.multiclass._measures.totals import Totals, run
from qcore.multiclass._model.network import Network
from qcore.multiclass._model.policies import Policy
from qcore.multiclass._model.traffic import relaxation_times


@dataclass(frozen=True)
class Performance:
    """Averages over time, with one sample from each replication.

    Parameters
    ----------
    cost : Estimate
        The cost of holding and losing jobs in a unit of time, eq. (18) of Che, Dong and Namkoong.
    queues : Estimate, shape (classes,)
        The jobs of each class, waiting or in service.
    losses : Estimate, shape (classes,)
        The jobs of each class that overflow in a unit of time.
    growth : Estimate
        The mean number of jobs in the second half of the events, over that in the first.
    start_up_bias : float
        About what fraction of the long-run queues a run of this length misses by starting empty, by
        a heavy-traffic formula that holds while it is small. It is infinite if a server has a load
        of 1 or more on queues without a limit.
    abandonments : Estimate, shape (classes,)
        The jobs of each class that lose patience in a unit of time.
    """

    cost: Estimate
    queues: Estimate
    losses: Estimate
    growth: Estimate
    start_up_bias: float = 0.0
    abandonments: Estimate = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.abandonments is None:
            checks.freeze(self, abandonments=Estimate(np.zeros_like(self.losses.samples)))

    @property
    def unstable(self) -> bool:
        """Whether the queues keep growing, so that `cost` is no long-run average.

        They do at a load of 1 or more. Below that a policy can still let them grow: `growth` tends
        to 1 if they settle, and to 3 if they rise steadily, and this is true if it is above 2 and
        its interval above 1. A run too short to fill the network looks the same.
        """
        growing = self.growth.value > 2 and self.growth.value - self.growth.ci95 > 1
        return bool(growing or self.start_up_bias == np.inf)


def simulate(
    network: Network,
    policy: Policy,
    *,
    events: int,
    replications: int,
    seed: int,
    actions: str = "sampled",
    start: ArrayLike | None = None,
    warm_up: int = 0,
) -> Performance:
    """Measure a policy's cost and queues, over independent runs.

    Parameters
    ----------
    network : Network
        The classes, their servers and their costs.
    policy : Policy
        The rule by which the servers choose.
    events : int
        The length of a run (N). Each arrival, end of a service and abandonment is an event.
    replications : int
        The number of independent runs, each of which gives one sample.
    seed : int
        Runs with one seed meet the same arrivals and service times, whatever their policies.
    actions : {"sampled", "fractional"}
        What a server does with a soft policy's shares: it draws one class from them at every event,
        or it serves all of its classes at once, each at its share of the speed. A general network
        takes only the first.
    start : array_like of int, shape (classes,), optional
        The jobs in each queue at time 0. By default there are none.
    warm_up : int
        Events that are run before the others, and left out of the averages.

    Returns
    -------
    Performance
        Averages over time, with their intervals.

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind, or a recorded `Trace` runs out.

    Warns
    -----
    RuntimeWarning
        If a server's load is 1 or more, or the runs are too short to settle at their load.

    Examples
    --------
    >>> from qcore import multiclass
    >>> mm1 = multiclass.single_server(0.5, 1)  # which holds one job on average
    >>> run = multiclass.simulate(mm1, multiclass.CMu(), events=100_000, replications=8, seed=1)
    >>> round(float(run.cost.value), 1), run.unstable
    (1.0, False)
    """
    totals = run(network, policy, events, replications, seed, actions, start, warm_up)
    return checked(network, totals)


def averages(network: Network, totals: Totals) -> Performance:
    """The averages of some runs, with no warning, for callers that only compare policies."""
    if not totals.times.all():
        raise ValueError(f"No time passed in {totals.events} events")
    times, (early, late) = totals.times[:, None], totals.halves.T
    costs = totals.areas * network.holding_costs + totals.lost * network.overflow_costs
    costs += totals.abandoned * network.abandonment_costs
    # What is left of the start after a warm-up falls at least as fast as this.
    build_up = relaxation_times(network).max()
    left = build_up * np.exp(-totals.warm_up / (4 * build_up)) if build_up else 0.0
    return Performance(
        cost=Estimate(costs.sum(axis=1) / totals.times),
        queues=Estimate(totals.areas / times),
        losses=Estimate(totals.lost / times),
        abandonments=Estimate(totals.abandoned / times),
        growth=Estimate(late) / Estimate(early) if early.any() else Estimate(np.ones(len(times))),
        start_up_bias=float(left / times.mean()),
    )


def checked(network: Network, totals: Totals) -> Performance:
    """The averages, with a warning if they only look like those of the long run."""
    found = averages(network, totals)
    bias, cost, events = found.start_up_bias, found.cost, totals.events
    if bias == np.inf:
        message = (
            f"Server {relaxation_times(network).argmax()} has a load of 1 or more, and its queues "
            "have no limit. They grow under every policy, so the cost is no long-run average."
        )
    elif totals.from_empty and (bias > 0.05 or (bias > 0.01 and bias * cost.value > cost.ci95)):
        message = (
            f"{events:,} events are too few for this load: runs start empty, so the cost is "
            f"below its long-run value. About {float(f'{100 * bias * events:.1g}'):,.0f} "
            "events would bring that error to 1%"
            + (", unless the queues never settle: they still grow." if found.unstable else ".")
        )
    else:
        return found
    warnings.warn(message, RuntimeWarning, stacklevel=3)
    return found


def average_cost(
    network: Network,
    policy: Policy,
    *,
    events: int,
    replications: int,
    seed: int,
    actions: str = "sampled",
    start: ArrayLike | None = None,
    warm_up: int = 0,
) -> Estimate:
    """A policy's cost in a unit of time, eq. (18) of Che, Dong and Namkoong.

    It is the `cost` of `simulate`: the costs of holding and losing jobs, over the time that a run
    took.

    Parameters
    ----------
    network : Network
        The classes, their servers and their costs.
    policy : Policy
        The rule by which the servers choose.
    events : int
        The length of a run (N). Each arrival, end of a service and abandonment is an event.
    replications : int
        The number of independent runs, each of which gives one sample.
    seed : int
        Runs with one seed meet the same arrivals and service times, whatever their policies.
    actions : {"sampled", "fractional"}
        What a server does with a soft policy's shares: it draws one class from them at every event,
        or it serves all of its classes at once, each at its share of the speed. A general network
        takes only the first.
    start : array_like of int, shape (classes,), optional
        The jobs in each queue at time 0. By default there are none.
    warm_up : int
        Events that are run before the others, and left out of the averages.

    Returns
    -------
    Estimate
        The difference of two with one seed is paired, and far sharper than either.

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind, or a recorded `Trace` runs out.

    Warns
    -----
    RuntimeWarning
        If a server's load is 1 or more, or the runs are too short to settle at their load.

    Examples
    --------
    >>> from qcore import multiclass
    >>> network, sizes = multiclass.reentrant(6), {"events": 50_000, "replications": 8, "seed": 1}
    >>> cmu = multiclass.average_cost(network, multiclass.CMu(), **sizes)
    >>> cmu.samples.shape
    (8,)
    """
    totals = run(network, policy, events, replications, seed, actions, start, warm_up)
    return checked(network, totals).cost
