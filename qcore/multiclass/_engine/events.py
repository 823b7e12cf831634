"""The event loop, for a group of replications in step, one in each lane.

With n classes there are 2n clocks: the time to each class's next arrival, and then the work left
on each class's first job. Class n stands for the world outside.
"""

from typing import NamedTuple

import numpy as np

from qcore._base.jit import inline, kernel
from qcore._base.random import Word, splitmix
from qcore._simd.hints import short_loops
from qcore._simd.lanes import Lanes, as_floats, as_words, exp, in_all, in_lane, where
from qcore._simd.rows import ALL, ONE, Rows, Width, rows
from qcore.multiclass._engine.draws import Draws, number, restart, retimed, take
from qcore.multiclass._engine.ties import DRIFT, EQUAL_SCORES, WIDEST
from qcore.multiclass._model.program import (
    AS_PRINTED,
    GREEDY,
    WORK_CONSERVING,
    Program,
    call_scores,
)

DONE, BAD_SCORES = -1, -2  # any other status is a clock whose trace ran out
OCCUPIED = 1e-7  # direct smoothing leaves crumbs of jobs, and less than this counts as none
STEP, FIRED, BLOCKED = range(3)  # of `Tape.events`. BLOCKED is the class that overflowed, or n.
_ONE = np.float64(1).view(np.uint64)

RUN = np.dtype([("group", "i8"), ("event", "i8")])


class Model(NamedTuple):
    members: np.ndarray  # the classes, server by server
    firsts: np.ndarray  # where each server's classes start in `members`
    entries: np.ndarray  # the classes that have arrivals
    leaves: np.ndarray  # the class that loses a job when each clock fires
    joins: np.ndarray  # and the class that gains one
    events: int
    fractional: bool
    varying: bool
    bounded: bool  # whether any buffer is finite
    smoothing: float  # β of direct smoothing, or 0 for the true dynamics
    tolerance: float  # within which events are simultaneous, or 0 if none can be


class State(NamedTuple):
    """Rows of lanes, for each class unless it says otherwise."""

    time: Rows  # one row
    fired: Rows  # one row: the clock that ran out
    key: Rows  # one row: the bits that seed the servers' picks
    clocks: Rows
    picks: Rows  # for each server, the class that it chose
    scores: Rows
    shares: Rows
    speeds: Rows  # how fast the work on the first job goes down
    queues: Rows
    buffers: Rows
    areas: Rows
    lost: Rows
    moves: Rows


class Batch(NamedTuple):
    """Some replications, a row for each: what they start from, and what they add up to."""

    first: int
    lanes: int  # the replications in a group
    start: np.ndarray
    buffers: np.ndarray
    areas: np.ndarray  # the integral of each queue
    lost: np.ndarray
    final: np.ndarray
    halfway: np.ndarray  # the time, and the integral of all queues, after half of the events
    times: np.ndarray

    def width(self) -> Width:
        """Which of its two compiled forms a kernel is to take: a lone run needs no vectors."""
        return ONE if min(self.lanes, len(self.times)) == 1 else ALL


class Tape(NamedTuple):
    """The state before each event and after the last, group after group, by row, item and lane.

    Arrays with no rows are not recorded.
    """

    queues: Rows
    shares: Rows
    picks: Rows
    clocks: Rows
    events: Rows


@kernel
def advance(
    model: Model,
    program: Program,
    draws: Draws,
    arrays: State,
    batch: Batch,
    recorded: Tape,
    memories: np.ndarray,
    progress: np.ndarray,
    budget: int,
    width: Width,
) -> int:
    """Go on with the batch for at most `budget` events in each lane."""
    short_loops()
    state, tape = rows(arrays, width), rows(recorded, width)
    run, half = progress[0], (model.events + 1) // 2
    while budget > 0 and run.group * batch.lanes < len(batch.times):
        first, top = run.group * batch.lanes, run.group * (model.events + 1)
        lanes = min(len(width), batch.lanes, len(batch.times) - first)
        if run.event == 0:
            _begin(model, draws, state, batch, first, lanes)
        stop = min(half if run.event < half else model.events, run.event + budget)
        budget -= stop - run.event
        for event in range(run.event, stop):
            memory = memories[: (top + event + 1) * program.memory]
            time = state.time[0, 0]
            seen = state.queues, lanes, time, program.constants, memory, state.scores
            call_scores(program.scores, seen)
            status = _decide(model, program.form, state, event, lanes)
            if status == DONE:
                status = _fire(model, draws, state, tape, top + event, lanes)
            if status != DONE:
                run.event = event
                return status
        run.event = stop
        if stop in (half, model.events):
            _take_stock(state, batch, first, lanes, stop == half)
        if stop == model.events:
            _record(model, state, tape, top + stop)
            run.group, run.event = run.group + 1, 0
    return DONE


@inline
def _begin(model: Model, draws: Draws, state: State, batch: Batch, first: int, lanes: int) -> None:
    short_loops()
    n = len(state.scores)
    state.time[0] = 0
    for j in range(n):
        state.queues[j], state.areas[j], state.lost[j] = batch.start[j], 0, 0
    state.buffers[n] = np.inf
    for lane in range(lanes):
        key = restart(draws, lane, batch.first + first + lane)
        state.key[0, lane] = np.uint64(key).view(np.float64)
        for j in range(n):
            state.buffers[j, lane] = batch.buffers[first + lane, j]
        for clock in range(2 * n):
            state.clocks[clock, lane] = take(draws, lane, clock)
            if model.varying:
                _vary(draws, state, lane, clock)


@inline
def _decide(model: Model, form: int, state: State, event: int, lanes: int) -> int:
    """Turn the scores into speeds."""
    short_loops()
    flaws: Lanes = 0.0
    for server in range(len(state.picks)):
        first, stop = model.firsts[server], model.firsts[server + 1]
        if form == GREEDY:
            state.picks[server] = pick = _best(model, state, first, stop)
            for place in range(first, stop):
                j = model.members[place]
                state.speeds[j] = state.shares[j] = where(pick == j, 1, 0)
            continue
        flaws += _softmax(model, form, state, first, stop)
        if model.fractional:
            for place in range(first, stop):
                j = model.members[place]
                state.speeds[j] = where(state.queues[j] > OCCUPIED, state.shares[j], 0)
        else:
            bits = splitmix(as_words(state.key[0]), event * len(state.picks) + server)
            _pick_at_random(model, state, server, as_floats(bits >> 12 | _ONE) - 1)
    return DONE if in_all(flaws == 0, lanes) else BAD_SCORES


@inline
def _best(model: Model, state: State, first: int, stop: int) -> Lanes:
    short_loops()
    bar, pick = -np.inf, len(state.scores)
    for place in range(first, stop):
        j = model.members[place]
        score = where(state.queues[j] > OCCUPIED, state.scores[j], -np.inf)
        above = max(score * (1 + EQUAL_SCORES), score * (1 - EQUAL_SCORES))
        bar, pick = where(score > bar, above, bar), where(score > bar, j, pick)
    return pick


@inline
def _softmax(model: Model, form: int, state: State, first: int, stop: int) -> Lanes:
    """Set one server's shares. Returns 0, or NaN where a score is not finite."""
    short_loops()
    foreign = len(state.scores) - np.int64(stop - first) if form == AS_PRINTED else 0
    least = OCCUPIED if form == WORK_CONSERVING else -np.inf
    top, flaws = 0.0 if foreign else -1e300, 0.0
    for place in range(first, stop):
        j = model.members[place]
        state.shares[j] = score = where(state.queues[j] > least, state.scores[j], -np.inf)
        top, flaws = max(top, score), flaws + state.scores[j] * 0
    total = foreign * exp(0 - top) if foreign else 0.0
    for place in range(first, stop):
        j = model.members[place]
        state.shares[j] = share = exp(state.shares[j] - top)
        total += share
    scale = 1 / max(total, 1.0)
    for place in range(first, stop):
        state.shares[model.members[place]] *= scale
    return flaws


@inline
def _pick_at_random(model: Model, state: State, server: int, chance: Lanes) -> None:
    short_loops()
    pick = len(state.scores)
    for place in range(model.firsts[server], model.firsts[server + 1]):
        j = model.members[place]
        chosen = (chance >= 0) & (chance < state.shares[j])
        pick, chance = where(chosen, j, pick), chance - state.shares[j]
        state.speeds[j] = where(chosen & (state.queues[j] > OCCUPIED), 1, 0)
    state.picks[server] = pick


@inline
def _fire(model: Model, draws: Draws, state: State, tape: Tape, row: int, lanes: int) -> int:
    """Move each lane to its next event, and carry that out."""
    short_loops()
    n, queues = len(state.scores), state.queues
    _record(model, state, tape, row)
    step, fired = _earliest(model, state)
    if not in_all(step >= 0, lanes):
        for lane in range(lanes):
            if in_lane(step, lane) < 0:
                return int(in_lane(fired, lane))
    if model.tolerance:
        fired = _gather(model, state, step)
    if len(tape.events):
        tape.events[row, STEP], tape.events[row, FIRED], tape.events[row, BLOCKED] = step, fired, n
    if model.smoothing:
        _weigh_moves(model, state, step)
    _pass_time(model, state, step)
    if model.smoothing:
        for j in range(n):
            queues[j] = max(queues[j] + state.moves[j], 0)
    state.fired[0] = fired
    if not (model.smoothing or model.bounded or model.varying):  # the usual case, and a quick one
        for lane in range(lanes):
            own = np.uint32(state.fired[0, lane])
            queues[model.leaves[own], lane] -= 1
            queues[model.joins[own], lane] += 1
            state.clocks[own, lane] = take(draws, lane, own)
        return DONE
    for lane in range(lanes):
        clock = np.uint32(state.fired[0, lane])
        leaves, joins, admitted = model.leaves[clock], model.joins[clock], True
        if not model.smoothing:
            queues[leaves, lane] -= 1
            admitted = queues[joins, lane] < state.buffers[joins, lane]
            queues[joins, lane] += admitted
            state.lost[joins, lane] += not admitted
            if len(tape.events) and not admitted:
                tape.events[row, BLOCKED, lane] = joins
        state.clocks[clock, lane] = take(draws, lane, clock)
        if model.varying:
            _vary(draws, state, lane, clock)
            if joins < n and admitted and queues[joins, lane] == 1:
                _vary(draws, state, lane, n + joins)
    return DONE


@inline
def _due(model: Model, state: State, j: int) -> Lanes:
    """When the class's first job would be done."""
    work, speed = state.clocks[len(state.scores) + j], state.speeds[j]
    if model.fractional:
        work = work / speed
    return where(speed > 0, work, np.inf)


@inline
def _earliest(model: Model, state: State) -> tuple[Lanes, Lanes]:
    short_loops()
    step, fired = np.inf, model.entries[0]
    for j in model.entries:
        step, fired = min(step, state.clocks[j]), where(state.clocks[j] < step, j, fired)
    for j in model.members:
        due = _due(model, state, j)
        step, fired = min(step, due), where(due < step, len(state.scores) + j, fired)
    return step, fired


@inline
def _gather(model: Model, state: State, step: Lanes) -> Lanes:
    """Make the clocks that only rounding holds apart run out together. Returns the first."""
    short_loops()
    n, fired = len(state.scores), 0.0
    reach = step + model.tolerance + min(DRIFT * (state.time[0] + step), WIDEST * model.tolerance)
    for j in model.members[::-1]:
        later = _due(model, state, j) > reach
        state.clocks[n + j] = where(later, state.clocks[n + j], step * state.speeds[j])
        fired = where(later, fired, n + j)
    for j in model.entries[::-1]:
        later = state.clocks[j] > reach
        state.clocks[j], fired = where(later, state.clocks[j], step), where(later, fired, j)
    return fired


@inline
def _pass_time(model: Model, state: State, step: Lanes) -> None:
    short_loops()
    n = len(state.scores)
    state.time[0] += step
    for j in model.entries:
        state.clocks[j] -= step
    for j in range(n):
        left, speed = state.clocks[n + j], state.speeds[j]
        state.clocks[n + j] = where(speed > 0, max(left - step * speed, 0), left)
        state.areas[j] += state.queues[j] * step


@inline
def _weigh_moves(model: Model, state: State, step: Lanes) -> None:
    """Direct smoothing: every running clock moves its softmin weight of a job."""
    short_loops()
    n, moves, total = len(state.scores), state.moves, 0.0
    for j in range(n):
        moves[j] = 0
    for clock in range(2 * n):
        due = state.clocks[clock] if clock < n else _due(model, state, clock - n)
        weight = exp(model.smoothing * (step - due))
        total += weight
        moves[model.leaves[clock]] -= weight
        moves[model.joins[clock]] += weight
    for j in range(n):
        moves[j] /= total


@inline
def _vary(draws: Draws, state: State, lane: int, clock: Word) -> None:
    stream, now = draws.streams[number(draws, lane, clock)], state.time[0, lane]
    state.clocks[clock, lane] = retimed(stream, draws.values, now, bool(clock < len(state.scores)))


@inline
def _record(model: Model, state: State, tape: Tape, row: int) -> None:
    short_loops()
    n = len(state.scores)
    if len(tape.queues):
        for j in range(n):
            tape.queues[row, j], tape.shares[row, j] = state.queues[j], state.shares[j]
    if len(tape.picks):
        for server in range(len(state.picks)):
            tape.picks[row, server] = state.picks[server]
    if len(tape.clocks):
        for clock in range(2 * n):
            tape.clocks[row, clock] = state.clocks[clock]


@inline
def _take_stock(state: State, batch: Batch, first: int, lanes: int, halfway: bool) -> None:
    short_loops()
    for lane in range(lanes):
        at, total = first + lane, 0.0
        for j in range(len(state.scores)):
            batch.areas[at, j], batch.lost[at, j] = state.areas[j, lane], state.lost[j, lane]
            batch.final[at, j] = state.queues[j, lane]
            total += batch.areas[at, j]
        batch.times[at] = state.time[0, lane]
        if halfway:
            batch.halfway[at, 0], batch.halfway[at, 1] = batch.times[at], total
