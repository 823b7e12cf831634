"""One run, event by event."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qcore._base import checks
from qcore.multiclass._engine.engine import Engine
from qcore.multiclass._engine.events import FIRED, STEP, Tape
from qcore.multiclass._model.network import Network
from qcore.multiclass._model.policies import Policy


@dataclass(frozen=True)
class SamplePath:
    """One run, event by event.

    Parameters
    ----------
    times : ndarray, shape (events + 1,)
        Time 0, and then the time of each event.
    queues : ndarray, shape (events + 1, classes)
        The jobs of each class from each of those times on.
    clocks : ndarray, shape (events + 1, 2 × classes)
        The time to each class's next arrival, and then the work left on its first job.
    shares : ndarray, shape (events, classes)
        The part of its server that each class has until the event.
    fired : ndarray of int, shape (events,)
        The clock that ends each step: j for an arrival to class j, and classes + j for a service.
    cost : float
        The total of holding and overflow costs (J).
    """

    times: np.ndarray
    queues: np.ndarray
    clocks: np.ndarray
    shares: np.ndarray
    fired: np.ndarray
    cost: float


def sample_path(
    network: Network,
    policy: Policy,
    *,
    events: int,
    seed: int,
    actions: str = "sampled",
    start: ArrayLike | None = None,
    smoothing: float | None = None,
) -> SamplePath:
    """Follow one run event by event. It is the first replication of that seed.

    Parameters
    ----------
    network : Network
        The classes, their servers and their costs.
    policy : Policy
        The rule by which the servers choose.
    events : int
        The length of a run (N). Each arrival and each end of a service is an event.
    seed : int
        Runs with one seed meet the same arrivals and service times, whatever their policies.
    actions : {"sampled", "fractional"}
        What a server does with a soft policy's shares: it draws one class from them at every event,
        or it serves all of its classes at once, each at its share of the speed.
    start : array_like of int, shape (classes,), optional
        The jobs in each queue at time 0. By default there are none.
    smoothing : float, optional
        The β of direct smoothing, in 1/time, under which every running clock moves a fraction of a
        job at each event. By default the dynamics are the true ones.

    Returns
    -------
    SamplePath

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind, a recorded `Trace` runs out, or the
        network is a general one.

    Examples
    --------
    >>> from qcore import multiclass
    >>> path = multiclass.sample_path(multiclass.criss_cross(), multiclass.CMu(), events=9, seed=1)
    >>> path.queues.shape, path.queues[0].tolist()
    ((10, 3), [0.0, 0.0, 0.0])
    """
    beta = 0.0 if smoothing is None else checks.number("smoothing", smoothing, above=0)
    engine = Engine(
        network, policy, events, actions=actions, start=start, record="everything", smoothing=beta
    )
    batch, count = engine.run(1, seed), engine.events
    tape = Tape(*(recorded[..., 0] for recorded in engine.tape))
    shares = tape.shares[:count]
    if len(tape.picks):
        shares = np.zeros((count, network.classes + 1))
        np.put_along_axis(shares, tape.picks[:count].astype(int), 1, axis=1)
    return SamplePath(
        times=np.append(0, tape.events[:count, STEP].cumsum()),
        queues=tape.queues[: count + 1],
        clocks=np.where(tape.clocks[: count + 1] < 0, np.nan, tape.clocks[: count + 1]),
        shares=shares[:, : network.classes],
        fired=tape.events[:count, FIRED].astype(int),
        cost=float(engine.total_costs(batch)[0]),
    )
