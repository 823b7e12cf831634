"""How the servers choose among their classes, by the policy's scores."""

import numpy as np

from qcore._base.jit import inline
from qcore._base.random import splitmix
from qcore.multiclass._engine.draws import Record, uniform
from qcore.multiclass._engine.ties import EQUAL_SCORES
from qcore.multiclass._jobs.moves import RANK, put_aside, take_up
from qcore.multiclass._jobs.state import NONE, Sources, State
from qcore.multiclass._model.program import (
    AS_PRINTED,
    FIRST_COME,
    GREEDY,
    PLAIN,
    WORK_CONSERVING,
    Program,
    call_scores,
)


@inline
def choose(state: State, program: Program, sources: Sources) -> None:
    """Let the pending servers choose. Those that may choose otherwise next time stay pending."""
    run, kept = state.run[0], 0
    idles = program.form in (PLAIN, AS_PRINTED)
    first = state.calendar[0]
    is_now = run.entries > 0 and first.time == run.now
    if is_now and first.key >> RANK <= 2 * len(state.classes) and not run.prompt:
        return  # until every job of this instant has come or gone
    for index in range(run.pending):
        number = state.pending[index]
        server = state.servers[number]
        if server.preemptive:
            if server.waiting or idles:
                _reassign(state, program, sources, number)
            server.pending = (server.waiting > 0 and not run.static) or (
                idles and server.waiting + server.busy > 0
            )
        else:
            if server.waiting and server.busy < server.size:
                _reassign(state, program, sources, number)
            server.pending = server.waiting > 0 and server.busy < server.size
        if server.pending:
            state.pending[kept], kept = number, kept + 1
    run.pending = kept


@inline
def _reassign(state: State, program: Program, sources: Sources, number: int) -> None:
    """Work out how many jobs of each class are to be in service, and make it so."""
    server = state.servers[number]
    members = state.members[server.first : server.stop]
    idles = program.form in (PLAIN, AS_PRINTED)
    room_for_all = server.busy + server.waiting <= server.size and not idles
    for j in members:
        kind = state.classes[j]
        kind.target = kind.jobs if room_for_all else 0 if server.preemptive else kind.serving
    if not room_for_all:
        free = server.size if server.preemptive else server.size - server.busy
        if program.form == FIRST_COME:
            for _ in range(free):
                take_up(state, sources, _longest_waiting(state, members))
            return
        _score(state, program)
        if program.form == GREEDY:
            _give_to_the_best(state, members, free)
        else:
            _give_by_chance(state, program.form, members, free, number)
    for j in members:
        kind = state.classes[j]
        while kind.serving > kind.target:
            put_aside(state, j)
        while kind.serving < kind.target:
            take_up(state, sources, j)


@inline
def _score(state: State, program: Program) -> None:
    """Ask the policy, at most once an event, and only once if its scores never change."""
    run = state.run[0]
    if run.scored == NONE or (run.scored != run.event and not run.static):
        seen = state.queues, 1, run.now, program.constants, program.constants[:0], state.scores
        call_scores(program.scores, seen)
        run.scored = run.event
        for j in range(len(state.classes)):
            run.flawed |= not np.isfinite(state.scores[j, 0])


@inline
def _longest_waiting(state: State, members: np.ndarray) -> int:
    best, least = NONE, state.run[0].joined
    for j in members:
        job = state.classes[j].cursor
        if job != j and state.jobs[job].order < least:
            best, least = j, state.jobs[job].order
    return best


@inline
def _give_to_the_best(state: State, members: np.ndarray, free: int) -> None:
    while free:
        best, bar = NONE, -np.inf
        for j in members:
            score = state.scores[j, 0]
            if _is_open(state.classes[j]) and (score > bar or best == NONE):
                best, bar = j, score + EQUAL_SCORES * abs(score)
        kind = state.classes[best]
        given = min(free, kind.jobs - kind.target)
        kind.target, free = kind.target + given, free - given


@inline
def _give_by_chance(state: State, form: int, members: np.ndarray, free: int, number: int) -> None:
    """Each free server draws a class by the softmax, and idles if that has no job left for it."""
    run = state.run[0]
    key, index, total = np.uint64(run.choices_key), run.event * len(state.servers) + number, 0.0
    for _ in range(free):
        total = total or _weigh(state, form, members)
        chance, key = uniform(key, index) * total, splitmix(key, index)
        for j in members:
            kind = state.classes[j]
            chance -= kind.weight
            if chance < 0:
                kind.target += _is_open(kind)
                if form == WORK_CONSERVING and not _is_open(kind):
                    total = 0.0
                break


@inline
def _weigh(state: State, form: int, members: np.ndarray) -> float:
    """Set the classes' weights in the softmax. Returns the total, with other servers' classes."""
    foreign = len(state.classes) - len(members) if form == AS_PRINTED else 0
    top = 0.0 if foreign else -np.inf
    for j in members:
        kind = state.classes[j]
        kind.weight = state.scores[j, 0] if form != WORK_CONSERVING or _is_open(kind) else -np.inf
        top = max(top, kind.weight)
    total = foreign * np.exp(-top) if foreign else 0.0
    for j in members:
        state.classes[j].weight = np.exp(state.classes[j].weight - top)
        total += state.classes[j].weight
    return total


@inline
def _is_open(kind: Record) -> bool:
    """Whether a class has a job that is not yet given a server."""
    return kind.target < kind.jobs
