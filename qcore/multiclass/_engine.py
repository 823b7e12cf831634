"""Runs the event loop in slices, so that Ctrl-C works, and holds the memory that it needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qcore import _checks
from qcore.multiclass import _draws, _events
from qcore.multiclass._calls import GREEDY
from qcore.multiclass._events import Batch, Model, State, Tape
from qcore.multiclass.network import MAX_JOBS, Network
from qcore.multiclass.policies import Policy
from qcore.multiclass.sources import Varying
from qcore.streams import stream

MAX_BYTES = 2**31
MAX_EVENTS = 10**12
_SLICE = 2 * 10**7  # events times classes between returns to Python
_TAPE_BYTES = 2**21  # short replications share a tape of this size, which stays in the cache


class Engine:
    """A network under a policy. `record` is "nothing", "choices" or "everything"."""

    def __init__(
        self,
        network: Network,
        policy: Policy,
        events: int,
        actions: str,
        start: Any = None,
        record: str = "nothing",
        learning: bool = False,
        smoothing: float = 0.0,
    ) -> None:
        self.network = _checks.instance("network", network, Network)
        self.events = _checks.integer("events", events, at_least=1, at_most=MAX_EVENTS)
        n = network.classes
        self.limits = np.array([np.inf if size is None else size for size in network.buffers])
        self.start = np.zeros(n)
        if start is not None:
            self.start = _checks.indices("start", start, (n,), MAX_JOBS).astype(float)
            if (self.start > self.limits).any():
                raise ValueError(f"start {start} does not fit the buffers {network.buffers}")
        self.costs = np.zeros((3, n + 1))
        self.costs[:, :n] = network.holding_costs, network.overflow_costs, network.service_rates
        self._learning = learning
        self.follow(policy)

        sources = [*network.arrivals, *network.services]
        varying = any(isinstance(source, Varying) for source in sources)
        if smoothing and (varying or np.isfinite(self.limits).any()):
            raise ValueError("Direct smoothing allows neither buffers nor rates that vary")
        split = _checks.choice("actions", actions, ["sampled", "fractional"]) == "fractional"
        members = np.argsort(network.servers, kind="stable")
        sizes = np.unique(network.servers, return_counts=True)[1]
        following = [n if to is None else to for to in network.next_class]
        self.model = Model(
            members=members.astype(np.uint32),
            firsts=np.append(0, sizes.cumsum()).astype(np.uint32),
            leaves=np.array([*[n] * n, *range(n), n], np.uint32),
            joins=np.array([*range(n), *following, n], np.uint32),
            events=self.events,
            fractional=split and self.program.form != GREEDY,
            varying=varying,
            smoothing=smoothing,
        )
        self._draws, self._rng = _draws.prepare(sources)
        served = n + members if self.model.fractional else np.zeros(len(sizes))
        self._state = State(
            run=np.zeros(1, _events.RUN),
            queues=np.zeros(n + 1),
            clocks=np.full(2 * n + 1, np.inf),
            running=np.append(np.flatnonzero(network.arrival_rates), served).astype(np.uint32),
            scores=np.zeros(n),
            known=np.zeros(n),
            shares=np.zeros(n),
            picks=np.zeros(len(sizes), np.uint32),
            changed=np.zeros(n + 1),
            moves=np.zeros(n + 1),
        )
        self._make_tape(record)

    def follow(self, policy: Policy) -> None:
        """Change to a policy of the same shape, and keep the tape."""
        self.policy = _checks.instance("policy", policy, Policy)
        self.program = policy._program(self.network, self._learning)
        self.slice = 1 + _SLICE // (self.network.classes + policy._work() // 200)

    def count(self, replications: int, numbers: int = 0) -> int:
        """Check a number of replications, each of which yields so many extra numbers."""
        size = 8 * (8 * self.network.classes + numbers)
        most = min(MAX_BYTES // size, MAX_EVENTS // self.events)
        return _checks.integer("replications", replications, at_least=1, at_most=most)

    def batches(self, replications: int, seed: int) -> Iterator[Batch]:
        """Run as many replications at a time as the tape holds."""
        for first in range(0, replications, self.room):
            yield self.run(min(self.room, replications - first), seed, first)

    def run(self, count: int, seed: int, first: int = 0, buffers: Any = None) -> Batch:
        """Run `count` replications, numbered from `first`. `buffers` has a row for each."""
        n, run = self.network.classes, self._state.run
        limits = np.full((count, n + 1), np.inf)
        limits[:, :n] = self.limits if buffers is None else buffers
        areas, lost, final = np.zeros((count, n + 1)), np.zeros((count, n)), np.zeros((count, n))
        batch = Batch(
            first, self.start, limits, areas, lost, final, np.zeros((count, 2)), np.zeros(count)
        )
        run[0] = 0, 0, 0.0, stream(seed, "multiclass"), 0
        period = self.policy._period
        while run["replication"][0] < count:
            budget, done = self.slice, int(run["event"][0])
            if period:
                if done == 0:
                    review = self.policy._reviewer(self.network, self.program)
                    review(self.start, 0.0)
                elif done % period == 0:
                    review(self._state.queues[:n], float(run["time"][0]))
                budget = min(budget, period - done % period, self.events - done)
            arguments = self.model, self.program, self._draws, self._state, batch, self.tape
            self._check(_events.advance(*arguments, self._rng, budget))
        return batch._replace(areas=areas[:, :n])

    def total_costs(self, batch: Batch) -> np.ndarray:
        """Each replication's holding and overflow cost, J of eq. (15)."""
        holding, overflow = self.costs[:2, :-1]
        return (batch.areas * holding + batch.lost * overflow).sum(axis=1)

    def average_costs(self, batch: Batch) -> np.ndarray:
        """The same, for a unit of time."""
        if not batch.times.all():
            raise ValueError(f"No time passed in {self.events} events")
        return self.total_costs(batch) / batch.times

    def _check(self, status: int) -> None:
        if status == _events.BAD_SCORES:
            raise FloatingPointError("The policy gave a score that is not finite")
        if status != _events.DONE:
            service, index = divmod(status, self.network.classes)
            raise ValueError(
                f"The trace of {'service times' if service else 'arrivals'} of class {index} ran "
                f"out after {self._state.run['event'][0]} of {self.events} events. Ask for fewer "
                'events, or give the Trace order="cycled" or "resampled".'
            )

    def _make_tape(self, record: str) -> None:
        n, servers, memory = self.network.classes, len(self._state.picks), self.program.memory
        clocks = record == "everything"
        size = 8 * ((4 if clocks else 2) * n + servers + memory + 3) * (self.events + 1)
        if record != "nothing" and size > MAX_BYTES:
            most = MAX_BYTES // (size // (self.events + 1)) - 1
            raise ValueError(f"events must be at most {most} for the path to fit in memory")
        self.room = 1 if memory else max(1, _TAPE_BYTES // size)
        rows = 0 if record == "nothing" else self.room * (self.events + 1)
        self.tape = Tape(
            queues=np.empty((rows, n)),
            shares=np.empty((rows, n)),
            picks=np.empty((0 if self.model.fractional else rows, servers), np.uint32),
            clocks=np.empty((rows * clocks, 2 * n)),
            steps=np.empty(rows),
            fired=np.empty(rows, np.uint32),
            blocked=np.empty(rows, np.uint32),
            memory=np.empty((rows if memory else 1, memory)),
        )
