"""Runs the event loop in slices, so that Ctrl-C works, and finds it the memory that it needs."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qcore._base import checks
from qcore._simd.rows import blank
from qcore.distributions import Uniform
from qcore.multiclass._engine import ties
from qcore.multiclass._engine.draws import prepare, reseed
from qcore.multiclass._engine.engine import MAX_BYTES, check_start, check_status
from qcore.multiclass._jobs.events import DRAINED, advance, begin
from qcore.multiclass._jobs.state import CLASS, ENTRY, JOB, NONE, RUN, SERVER, Notes, Sources, State
from qcore.multiclass._model.log import Log
from qcore.multiclass._model.network import Network, by_server, general_features
from qcore.multiclass._model.policies import Policy
from qcore.multiclass._model.program import AS_PRINTED, FIRST_COME, GREEDY, PLAIN
from qcore.multiclass._model.sources import Varying
from qcore.streams import stream

MAX_EVENTS = 10**10  # in one run, whose clock must still tell its events apart at the end
MAX_JOBS = MAX_BYTES // (JOB.itemsize + ENTRY.itemsize)
_SLICE = 10**7  # events times classes between returns to Python
_NOTES = 2**15

Listener = Callable[[np.ndarray, np.ndarray], None]  # of `Notes.series` and `Notes.delays`


class JobEngine:
    """A network under a policy, one replication at a time.

    With a `log`, the classes that arrive in it arrive only by it, and the others only until its
    last arrival. `path` is the number of events for which the queues are recorded.
    """

    def __init__(
        self,
        network: Network,
        policy: Policy,
        *,
        start: ArrayLike | None = None,
        log: Log | None = None,
        path: int = 0,
    ) -> None:
        self.network = checks.instance("network", network, Network)
        self.start = check_start(network, start)
        n = network.classes
        self._members, firsts = by_server(network)
        self._members = self._members.astype(np.uint32)
        owners, places = np.unique(network.servers, return_inverse=True)
        self._servers = servers = np.zeros(len(owners), SERVER)
        servers["first"], servers["stop"] = firsts[:-1], firsts[1:]
        servers["size"] = np.take(network.pool_sizes, owners)
        self._preemptive = np.take(network.preemptive, owners)

        self._classes = classes = np.zeros(n, CLASS)
        classes["server"], classes["cursor"] = places, np.arange(n)
        classes["rank"] = n + 1 + np.argsort(self._members)
        classes["buffer"] = [2**62 if size is None else size for size in network.buffers]
        classes["impatient"] = [law is not None for law in network.patience]
        classes["varies"] = [isinstance(source, Varying) for source in network.services]
        routing = network.routing
        origins, targets = np.nonzero(routing)
        classes["branch"], classes["branch_stop"] = _ranges(origins, n)

        kinds, arrivals, services = _rows(log, n)
        first, stop = _ranges(kinds[len(arrivals) :], n)
        classes["row"], classes["row_stop"] = len(arrivals) + first, len(arrivals) + stop
        self._drawn = np.setdiff1d(np.flatnonzero(network.arrival_rates), kinds[: len(arrivals)])
        self._run = np.zeros(1, RUN)
        self._run["tolerance"] = ties.tolerance(network, log)
        # The simple model keeps its own rule, so that the two engines agree on it.
        self._run["prompt"] = log is None and not general_features(network)
        self._run["closing"] = np.inf if log is None else arrivals[-1]
        self._run["scored"] = self._run["free"] = NONE
        self.sources = Sources(
            prepare([*network.arrivals, *network.services]),
            prepare([*network.patience, *[Uniform(0, 1)] * n]),
            targets.copy(),
            routing.cumsum(axis=1)[origins, targets],
            *(kinds, arrivals, services),
        )
        checks.integer("the events of a path", path, at_most=MAX_BYTES // (16 * n + 8))
        self.path = np.zeros((path, 1 + 2 * n))
        self.follow(policy)

    def follow(self, policy: Policy) -> None:
        self.policy = checks.instance("policy", policy, Policy)
        self.program = policy._program(self.network, learning=False)
        self.idles = self.program.form in (PLAIN, AS_PRINTED)
        # A server that would never interrupt a job is spared asking itself at every event.
        has_choice = self._servers["stop"] - self._servers["first"] > 1
        might = self.idles or (has_choice & (self.program.form != FIRST_COME))
        self._servers["preemptive"], self._run["static"] = self._preemptive & might, policy._static
        pooled = self._servers["size"].max()
        self._slice = 1 + _SLICE // (5 + self.network.classes + pooled + policy._work() // 200)

    def begin(self, seed: int, replication: int) -> None:
        n = self.network.classes
        jobs = np.zeros(n + 1, JOB)
        jobs["before"], jobs["after"], jobs["place"] = np.arange(n + 1), np.arange(n + 1), NONE
        self.state = State(
            *(self._run.copy(), jobs, self._classes.copy(), self._servers.copy(), self._members),
            *(np.zeros(len(self._servers), np.uint32), np.zeros(n + 1, ENTRY), *blank(n + 1, n)),
        )
        self._make_room(int(self.start.sum()) + 256)
        reseed(self.sources.times, seed)
        reseed(self.sources.whims, stream(seed, "whims"))
        begin(self.state, self.sources, replication, self.start.astype(int), self._drawn)
        if self.policy._period:
            self._review = self.policy._reviewer(self.network, self.program)

    def run_to(self, events: int, listener: Listener | None = None) -> None:
        """Go on until so many events have passed in all, or until none is left."""
        run, period, room = self.state.run[0], self.policy._period, _NOTES if listener else 0
        notes = Notes(np.empty(room, int), np.empty(room), self.path)
        while (done := int(run["event"])) < events:
            if run["free"] == NONE:
                self._make_room(len(self.state.jobs))
            if period and done % period == 0:
                self._review(self.state.classes["jobs"].astype(float), run["now"])
            stop = min(events, done + (period - done % period if period else self._slice))
            status = advance(self.state, self.program, self.sources, notes, stop)
            if listener:
                listener(notes.series[: run["noted"]], notes.delays[: run["noted"]])
                run["noted"] = 0
            if status == DRAINED:
                return
            check_status(status, self.network.classes, int(run["event"]))

    def totals(self) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The time so far, and by class the queue's integral, and the jobs lost and abandoned."""
        classes, now = self.state.classes, float(self.state.run["now"][0])
        areas = classes["area"] + classes["jobs"] * (now - classes["changed"])
        return now, areas, classes["lost"].astype(float), classes["abandoned"].astype(float)

    def has_drawn(self) -> bool:
        """Whether chance has had a part in the run so far."""
        chose = (
            self.program.form not in (GREEDY, FIRST_COME) and self.state.run["scored"][0] != NONE
        )
        return chose or any(draws.streams["taken"].any() for draws in self.sources[:2])

    def _make_room(self, count: int) -> None:
        """Add so many jobs to the list of those that are free, which is empty."""
        state, size = self.state, len(self.state.jobs)
        if size + count > MAX_JOBS:
            raise ValueError(
                f"The network holds {max(size, count):,} jobs, and more would not fit in memory. "
                "Lower its load, give it buffers, or ask for fewer events."
            )
        jobs = np.append(state.jobs, np.zeros(count, JOB))
        jobs["after"][size:] = np.append(np.arange(size + 1, size + count), NONE)
        state.run["free"] = size
        calendar = np.append(state.calendar, np.zeros(count, ENTRY))
        self.state = state._replace(jobs=jobs, calendar=calendar)


def _ranges(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each number below `count` starts and stops among sorted keys."""
    bounds = np.searchsorted(keys, np.arange(count + 1))
    return bounds[:-1], bounds[1:]


def _rows(log: Log | None, classes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A log as `Sources` has it, with its first arrival at time 0."""
    if log is None:
        return np.empty(0, int), np.empty(0), np.empty(0)
    if log.classes.max() >= classes:
        raise ValueError(f"The log has class {log.classes.max()}, and the network only {classes}")
    outside = np.flatnonzero(~np.isnan(log.arrivals))
    if not len(outside):
        raise ValueError("The log has no arrival times, so there is nothing to replay")
    outside = outside[np.argsort(log.arrivals[outside], kind="stable")]
    inside = np.flatnonzero(np.isnan(log.arrivals))
    order = np.append(outside, inside[np.argsort(log.classes[inside], kind="stable")])
    arrivals = log.arrivals[outside]
    return log.classes[order].astype(int), arrivals - arrivals[0], log.services[order]
