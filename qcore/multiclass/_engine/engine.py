"""Runs the event loop in slices, so that Ctrl-C works, and holds the memory that it needs."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from qcore._base import checks
from qcore._simd.lanes import LANES
from qcore._simd.rows import aligned, blank
from qcore.multiclass._engine import ties
from qcore.multiclass._engine.draws import prepare, reseed
from qcore.multiclass._engine.events import (
    BAD_SCORES,
    DONE,
    RUN,
    Batch,
    Model,
    State,
    Tape,
    advance,
)
from qcore.multiclass._model.network import MAX_JOBS, Network, by_server, check_simple
from qcore.multiclass._model.policies import Policy
from qcore.multiclass._model.program import FIRST_COME, GREEDY
from qcore.multiclass._model.sources import Varying

MAX_BYTES = 2**31
MAX_EVENTS = 10**12
_PATH_BYTES = 5 * 2**29
_SLICE = 10**7  # events times classes between returns to Python
_TAPE_BYTES = 2**21  # short replications share a tape of this size, which stays in the cache
_GROUP_BYTES = 2**28  # long ones go side by side only as far as this allows


class Engine:
    """A network under a policy.

    `record` says what goes on the tape: "nothing", the "choices", or "everything", which adds the
    clocks. `learning` asks the policy for its derivative too, and `smoothing` is the β of direct
    smoothing.
    """

    def __init__(
        self,
        network: Network,
        policy: Policy,
        events: int,
        *,
        actions: str,
        start: ArrayLike | None = None,
        record: str = "nothing",
        learning: bool = False,
        smoothing: float = 0.0,
    ) -> None:
        self.network = check_simple(network, "gradient estimators and sample paths")
        self.events = checks.integer("events", events, at_least=1, at_most=MAX_EVENTS)
        n = network.classes
        self.limits = np.array([np.inf if size is None else size for size in network.buffers])
        self.start = check_start(network, start)
        self.costs = np.zeros((3, n + 1))
        self.costs[:, :n] = network.holding_costs, network.overflow_costs, network.service_rates
        self._learning = learning
        self.follow(policy)

        sources = [*network.arrivals, *network.services]
        varying = any(isinstance(source, Varying) for source in sources)
        if smoothing and (varying or np.isfinite(self.limits).any()):
            raise ValueError("Direct smoothing allows neither buffers nor rates that vary")
        split = checks.choice("actions", actions, ["sampled", "fractional"]) == "fractional"
        members, firsts = by_server(network)
        following = [n if to is None else to for to in network.next_class]
        self.model = Model(
            members=members.astype(np.uint32),
            firsts=firsts.astype(np.uint32),
            entries=np.flatnonzero(network.arrival_rates).astype(np.uint32),
            leaves=np.array([*[n] * n, *range(n)], np.uint32),
            joins=np.array([*range(n), *following], np.uint32),
            events=self.events,
            fractional=split and self.program.form != GREEDY,
            varying=varying,
            bounded=bool(np.isfinite(self.limits).any()),
            smoothing=smoothing,
            tolerance=ties.tolerance(network),
        )
        self.draws = prepare(sources)
        self.state = State(*blank(1, 1, 1, 2 * n, len(firsts) - 1, *[n] * 3, *[n + 1] * 5))
        self.progress, self._record = np.zeros(1, RUN), record
        self.make_tape(1)

    def follow(self, policy: Policy) -> None:
        """Change to a policy of the same shape, and keep the tape."""
        self.policy = checks.instance("policy", policy, Policy)
        self.program = policy._program(self.network, self._learning)
        if self.program.form == FIRST_COME:
            raise ValueError(
                "FCFS goes by the order of the jobs, and gradients and sample paths know only how "
                "many there are. `simulate`, `average_cost`, `delays` and `replay` take it."
            )
        self.slice = 1 + _SLICE // (5 + self.network.classes + policy._work() // 200)

    def count(self, replications: int, numbers: int = 0) -> int:
        """Check a number of replications, each of which yields so many extra numbers."""
        size = 8 * (8 * self.network.classes + numbers)
        most = min(MAX_BYTES // size, MAX_EVENTS // self.events)
        return checks.integer("replications", replications, at_least=1, at_most=most)

    def batches(self, replications: int, seed: int) -> Iterator[Batch]:
        """Run as many replications at a time as the tape holds."""
        if replications > 1:
            self.make_tape(replications)
        for first in range(0, replications, self.room):
            yield self.run(min(self.room, replications - first), seed, first=first)

    def prepare(
        self, count: int, seed: int, *, first: int = 0, buffers: np.ndarray | None = None
    ) -> Batch:
        """`count` replications, numbered from `first` and not yet run. `buffers` has their rows."""
        n, lanes = self.network.classes, 1 if self.policy._period else self.tape.events.shape[2]
        limits = np.empty((count, n))
        limits[:] = self.limits if buffers is None else buffers
        sums = map(np.zeros, [(count, n)] * 3 + [(count, 2), (count,)])
        self.progress[0] = 0, 0
        reseed(self.draws, seed)
        return Batch(first, lanes, self.start, limits, *sums)

    def run(
        self, count: int, seed: int, *, first: int = 0, buffers: np.ndarray | None = None
    ) -> Batch:
        """Run the replications that `prepare` gives."""
        n, run, period = self.network.classes, self.progress, self.policy._period
        batch = self.prepare(count, seed, first=first, buffers=buffers)
        while run["group"][0] * batch.lanes < count:
            budget, done = self.slice, int(run["event"][0])
            if period:
                if done == 0:
                    review = self.policy._reviewer(self.network, self.program)
                    review(self.start, 0.0)
                elif done % period == 0:
                    review(self.state.queues[:n, 0], self.state.time[0, 0])
                budget = min(budget, period - done % period, self.events - done)
            arguments = self.model, self.program, self.draws, self.state, batch, self.tape
            self.check(advance(*arguments, self.memories, run, budget, batch.width()))
        return batch

    def rows(self, batch: Batch) -> int:
        """How much of the tape a batch fills."""
        return -(-len(batch.times) // batch.lanes) * (self.events + 1)

    def total_costs(self, batch: Batch) -> np.ndarray:
        """Each replication's holding and overflow cost, J of eq. (15)."""
        holding, overflow = self.costs[:2, :-1]
        return (batch.areas * holding + batch.lost * overflow).sum(axis=1)

    def average_costs(self, batch: Batch) -> np.ndarray:
        """The same, for a unit of time."""
        if not batch.times.all():
            raise ValueError(f"No time passed in {self.events} events")
        return self.total_costs(batch) / batch.times

    def check(self, status: int) -> None:
        """Raise what a status of the event loop stands for."""
        check_status(status, self.network.classes, int(self.progress["event"][0]), self.events)

    def make_tape(self, replications: int) -> None:
        """Make room for some replications, or for as many of them as are worth keeping at once."""
        n, servers, memory = self.network.classes, len(self.state.picks), self.program.memory
        taped, clocks = self._record != "nothing", self._record == "everything"
        size = 8 * ((4 if clocks else 2) * n + servers + memory + 3) * (self.events + 1)
        if taped and size > _PATH_BYTES:
            most = _PATH_BYTES // (size // (self.events + 1)) - 1
            raise ValueError(f"events must be at most {most} for the path to fit in memory")
        most = 1 if memory or self.policy._period else min(replications, _GROUP_BYTES // size)
        lanes = max(1, min(most, LANES)) if taped else LANES
        groups = 1 if memory else max(1, min(replications, _TAPE_BYTES // size) // lanes)
        self.room, rows = groups * lanes, taped * groups * (self.events + 1)
        picks = 0 if self.model.fractional else rows
        shapes = (rows, n), (rows, n), (picks, servers), (rows * clocks, 2 * n), (rows, 3)
        self.tape = Tape(*(aligned(*shape, lanes, make=np.empty) for shape in shapes))
        self.memories = aligned(rows * memory, make=np.empty)


def check_start(network: Network, start: ArrayLike | None) -> np.ndarray:
    """The jobs in each queue at time 0."""
    jobs = checks.indices("start", 0 if start is None else start, (network.classes,), MAX_JOBS)
    if any(size is not None and x > size for x, size in zip(jobs, network.buffers, strict=True)):
        raise ValueError(f"start {start!s} does not fit the buffers {network.buffers}")
    return jobs.astype(float)


def check_status(status: int, classes: int, event: int, events: int | None = None) -> None:
    """Raise what a status of either engine's event loop stands for."""
    if status == BAD_SCORES:
        raise FloatingPointError("The policy gave a score that is not finite")
    if status != DONE:
        service, index = divmod(status, classes)
        done = f"{event} of {events}" if events else str(event)
        raise ValueError(
            f"The trace of {'service times' if service else 'arrivals'} of class {index} ran "
            f"out after {done} events. Ask for fewer "
            'events, or give the Trace order="cycled" or "resampled".'
        )
