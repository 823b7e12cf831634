"""The event loop.

With n classes there are 2n clocks: the time to each class's next arrival, and then the work left
on each class's first job. Class n stands for the world outside, and clock 2n for an idle server.
"""

from typing import Any, NamedTuple

import numpy as np

from qcore._jit import inline, kernel, select
from qcore._random import Generator
from qcore.multiclass._calls import AS_PRINTED, GREEDY, WORK_CONSERVING, Program, call_scores
from qcore.multiclass._draws import Draws, retimed, scramble, take, uniform
from qcore.multiclass._loops import decay, short_loops

DONE, BAD_SCORES = -1, -2  # any other status is a clock whose trace ran out
OCCUPIED = 1e-7  # direct smoothing leaves crumbs of jobs, and less than this counts as none

RUN = np.dtype(
    [("replication", "i8"), ("event", "i8"), ("time", "f8"), ("seed", "u8"), ("key", "u8")]
)


class Model(NamedTuple):
    members: np.ndarray  # the classes, server by server
    firsts: np.ndarray  # where each server's classes start in `members`
    leaves: np.ndarray  # the class that loses a job when each clock fires
    joins: np.ndarray  # and the class that gains one
    events: int
    fractional: bool
    varying: bool
    smoothing: float  # β of direct smoothing, or 0 for the true dynamics


class State(NamedTuple):
    run: np.ndarray
    queues: np.ndarray
    clocks: np.ndarray
    running: np.ndarray  # the clocks that run: arrivals, then one for each server or class
    scores: np.ndarray
    known: np.ndarray  # the scores that `shares` was computed from
    shares: np.ndarray
    picks: np.ndarray  # the class that each server chose
    changed: np.ndarray  # when each queue last changed
    moves: np.ndarray


class Batch(NamedTuple):
    """Some replications, a row for each: what they start from, and what they add up to."""

    first: int
    start: np.ndarray
    buffers: np.ndarray
    areas: np.ndarray  # the integral of each queue
    lost: np.ndarray
    final: np.ndarray
    halfway: np.ndarray  # the time, and the integral of all queues, after half of the events
    times: np.ndarray


class Tape(NamedTuple):
    """The state before each event, and after the last. Arrays with no rows are not recorded."""

    queues: np.ndarray
    shares: np.ndarray
    picks: np.ndarray
    clocks: np.ndarray
    steps: np.ndarray
    fired: np.ndarray
    blocked: np.ndarray  # the class that overflowed, or n
    memory: np.ndarray


@kernel
def advance(
    model: Model,
    program: Program,
    draws: Draws,
    state: State,
    batch: Batch,
    tape: Tape,
    rng: Generator,
    budget: int,
) -> int:
    """Go on with the batch for at most `budget` events."""
    short_loops()
    run, half = state.run[0], (model.events + 1) // 2
    usual = not (model.fractional or model.varying or model.smoothing or len(tape.steps))
    while budget > 0 and run.replication < len(batch.times):
        if run.event == 0:
            _begin(model, draws, state, batch, rng)
        stop = min(half if run.event < half else model.events, run.event + budget)
        budget -= stop - run.event
        # Each call is compiled apart, so the first is rid of all that it does not use.
        if usual and program.form == GREEDY:
            status = _run(model, program, draws, state, batch, tape, rng, stop, True)
        else:
            status = _run(model, program, draws, state, batch, tape, rng, stop, False)
        if status != DONE:
            return status
        if stop in (half, model.events):
            _take_stock(model, state, batch, half)
        if stop == model.events:
            if len(tape.steps):
                _record(state, tape, run.replication * (stop + 1) + stop, program.form)
            run.replication, run.event = run.replication + 1, 0
    return DONE


@inline
def _run(
    model: Model,
    program: Program,
    draws: Draws,
    state: State,
    batch: Batch,
    tape: Tape,
    rng: Generator,
    stop: int,
    bare: bool,
) -> int:
    """Run the current replication up to event `stop`. `bare` promises an index policy alone."""
    short_loops()
    run, queues, n = state.run[0], state.queues, len(state.scores)
    fractional, smooth = model.fractional and not bare, model.smoothing > 0 and not bare
    taping, varying = len(tape.steps) > 0 and not bare, model.varying and not bare
    at, now, visible = run.replication, run.time, queues[:n]
    areas, buffers = batch.areas[at], batch.buffers[at]
    for event in range(run.event, stop):
        row = at * (model.events + 1) + event
        memory = tape.memory[row if taping and program.memory else 0]
        call_scores(program.scores, (visible, now, program.constants, memory, state.scores))
        if bare or program.form == GREEDY:
            _pick_best(model, state)
        elif not _softmax(model, program.form, state):
            return BAD_SCORES
        elif not fractional:
            _pick_at_random(model, state, run.key, event)
        if taping:
            _record(state, tape, row, program.form)

        step, fired = _earliest(state, fractional)
        if step < 0:
            run.event = event
            return fired
        now, blocked = now + step, n
        if smooth:
            _weigh_moves(model, state, step)
        _run_clocks(state, fractional, step)
        if smooth:
            for j in range(n):
                _change(state, areas, j, max(state.moves[j], -queues[j]), now)
        else:
            leaves, joins = model.leaves[fired], model.joins[fired]
            _change(state, areas, leaves, -1.0, now)
            if queues[joins] < buffers[joins]:
                _change(state, areas, joins, 1.0, now)
            else:
                blocked = joins
                batch.lost[at, joins] += 1
        state.clocks[fired] = take(draws, fired, rng)
        if varying:
            _vary(model, draws, state, fired, blocked, now)
        if taping:
            tape.steps[row], tape.fired[row], tape.blocked[row] = step, fired, blocked
    run.event, run.time = stop, now
    return DONE


@inline
def _begin(model: Model, draws: Draws, state: State, batch: Batch, rng: Any) -> None:
    short_loops()
    run, n = state.run[0], len(state.scores)
    key = scramble(run.seed, batch.first + run.replication)
    run.time, run.key = 0.0, scramble(key, 2 * n)
    for j in range(n):
        state.queues[j], state.changed[j], state.known[j] = batch.start[j], 0.0, np.nan
    for clock in range(2 * n):
        stream = draws.streams[clock]
        stream.key, stream.taken = scramble(key, clock), 0
        state.clocks[clock] = take(draws, clock, rng)
        if model.varying:
            state.clocks[clock] = retimed(stream, draws.values, 0.0, clock < n)


@inline
def _pick_best(model: Model, state: State) -> None:
    short_loops()
    n, servers = len(state.scores), len(state.picks)
    for server in range(servers):
        best, pick = -np.inf, np.uint32(n)
        for place in range(model.firsts[server], model.firsts[server + 1]):
            j = model.members[place]
            score = select(state.queues[j] > OCCUPIED, state.scores[j], -np.inf)
            best, pick = max(best, score), select(score > best, j, pick)
        state.picks[server] = pick
        state.running[np.uint32(len(state.running) - servers + server)] = n + pick


@inline
def _softmax(model: Model, form: int, state: State) -> bool:
    short_loops()
    n, known, shares = len(state.scores), state.known, state.shares
    for server in range(len(state.picks)):
        first, stop = model.firsts[server], model.firsts[server + 1]
        foreign = n - np.int64(stop - first) if form == AS_PRINTED else 0
        same, top = True, 0.0 if foreign else -np.inf
        for place in range(first, stop):
            j = model.members[place]
            allowed = (form != WORK_CONSERVING) | (state.queues[j] > OCCUPIED)
            score = select(allowed, state.scores[j], -np.inf)
            same &= score == known[j]
            known[j], top = score, max(top, score)
        if same:  # an event changes few scores, and the exponentials are the costly part
            continue
        top = max(top, -1e300)
        total = foreign * decay(-top) if foreign else 0.0
        for place in range(first, stop):
            j = model.members[place]
            share = shares[j] = decay(known[j] - top)
            total += share + (state.scores[j] - state.scores[j])  # NaN unless it is finite
        if np.isnan(total):
            return False
        scale = 1 / max(total, 1.0)
        for place in range(first, stop):
            shares[model.members[place]] *= scale
    return True


@inline
def _pick_at_random(model: Model, state: State, key: Any, event: int) -> None:
    short_loops()
    n, servers = len(state.scores), len(state.picks)
    for server in range(servers):
        chance, pick = uniform(key, event * servers + server), np.uint32(n)
        for place in range(model.firsts[server], model.firsts[server + 1]):
            j = model.members[place]
            pick = select((chance >= 0) & (chance < state.shares[j]), j, pick)
            chance -= state.shares[j]
        state.picks[server] = pick
        clock = select(state.queues[pick] > OCCUPIED, n + pick, 2 * n)
        state.running[np.uint32(len(state.running) - servers + server)] = clock


@inline
def _speed(state: State, clock: Any) -> float:
    """How fast a clock runs when servers split their capacity."""
    n = len(state.scores)
    if clock < n:
        return 1.0
    j = np.uint32(clock - n)
    return select(state.queues[j] > OCCUPIED, state.shares[j], 0.0)


@inline
def _due(state: State, fractional: bool, clock: Any) -> float:
    if not fractional:
        return state.clocks[clock]
    speed = _speed(state, clock)
    return select(speed > 0, state.clocks[clock] / speed, np.inf)


@inline
def _earliest(state: State, fractional: bool) -> tuple[float, Any]:
    short_loops()
    step, fired = np.inf, state.running[0]
    for clock in state.running:
        due = _due(state, fractional, clock)
        step, fired = min(step, due), select(due < step, clock, fired)
    return step, fired


@inline
def _run_clocks(state: State, fractional: bool, step: float) -> None:
    short_loops()
    for clock in state.running:
        speed = _speed(state, clock) if fractional else 1.0
        left = state.clocks[clock]
        state.clocks[clock] = select(speed > 0, max(left - step * speed, 0.0), left)


@inline
def _change(state: State, areas: np.ndarray, j: Any, by: float, now: float) -> None:
    areas[j] += state.queues[j] * (now - state.changed[j])
    state.changed[j] = now
    state.queues[j] += by


@inline
def _weigh_moves(model: Model, state: State, step: float) -> None:
    """Direct smoothing: every running clock moves its softmin weight of a job."""
    short_loops()
    n, moves, total = len(state.scores), state.moves, 0.0
    for j in range(n):
        moves[j] = 0
    for clock in state.running:
        weight = decay(model.smoothing * (step - _due(state, model.fractional, clock)))
        total += weight
        moves[model.leaves[clock]] -= weight
        moves[model.joins[clock]] += weight
    for j in range(n):
        moves[j] /= total


@inline
def _vary(model: Model, draws: Draws, state: State, fired: Any, blocked: Any, now: float) -> None:
    n, joins = len(state.scores), model.joins[fired]
    state.clocks[fired] = retimed(draws.streams[fired], draws.values, now, fired < n)
    if joins < n and blocked == n and state.queues[joins] == 1:
        state.clocks[n + joins] = retimed(draws.streams[n + joins], draws.values, now, False)


@inline
def _record(state: State, tape: Tape, row: int, form: int) -> None:
    short_loops()
    n, at = len(state.scores), np.uint32(row)
    for j in range(n):
        tape.queues[at, j], tape.shares[at, j] = state.queues[j], state.shares[j]
    if len(tape.picks):
        for server in range(len(state.picks)):
            pick = tape.picks[at, server] = state.picks[server]
            if form == GREEDY and pick < n:
                tape.shares[at, pick] = 1
    if len(tape.clocks):
        for clock in range(2 * n):
            tape.clocks[at, clock] = state.clocks[clock]


@inline
def _take_stock(model: Model, state: State, batch: Batch, half: int) -> None:
    short_loops()
    run, total = state.run[0], 0.0
    for j in range(len(state.scores)):
        _change(state, batch.areas[run.replication], j, 0.0, run.time)
        total += batch.areas[run.replication, j]
        batch.final[run.replication, j] = state.queues[j]
    batch.times[run.replication] = run.time
    if run.event == half:
        batch.halfway[run.replication, 0], batch.halfway[run.replication, 1] = run.time, total
