"""What can happen to a job: it joins a class, is taken up or put aside, and leaves."""

import numpy as np

from qcore._base.jit import inline
from qcore.multiclass._engine.draws import number, retimed, take
from qcore.multiclass._jobs.calendar import book, cancel, margin
from qcore.multiclass._jobs.state import NONE, SERVED, WAITING, Notes, Sources, State

# A key in the calendar is a rank, and below it the job's order. With n classes the ranks are j for
# an arrival, n for a log's, from n + 1 on for the ends of services, and 2n + 1 for abandonment.
RANK = 48


@inline
def schedule(state: State, job: int, delay: float, rank: int) -> None:
    """Book a job's next event. The delay is −∞ if a trace has run out, so that it comes first."""
    time = state.run[0].now + (0.0 if 0 < delay <= margin(state) else delay)
    book(state, job, time, rank << RANK | state.jobs[job].order)


@inline
def enter(state: State, sources: Sources, j: int, work: float) -> None:
    """A job comes from outside. Its work is drawn if it is NaN."""
    run, kind = state.run[0], state.classes[j]
    if kind.jobs >= kind.buffer:
        kind.lost += 1
        return
    job = run.free
    new = state.jobs[job]
    run.free, new.entry, new.entered, new.place = new.after, j, run.now, NONE
    join(state, sources, job, j, work)


@inline
def join(state: State, sources: Sources, job: int, j: int, work: float) -> None:
    run, kind, own, ring = state.run[0], state.classes[j], state.jobs[job], state.jobs[j]
    own.kind, own.order, own.waited, run.joined = j, run.joined, 0.0, run.joined + 1
    own.varies = kind.varies if np.isnan(work) else 0
    own.work = take(sources.times, 0, len(state.classes) + j) if np.isnan(work) else work
    own.patience = take(sources.whims, 0, j) if kind.impatient else np.inf
    own.before, own.after = ring.before, j
    state.jobs[ring.before].after = job
    ring.before = job
    if kind.cursor == j:
        kind.cursor = job
    _count(state, j, 1)
    _wait(state, job)


@inline
def take_up(state: State, sources: Sources, j: int) -> None:
    """A server starts, or resumes, the first of the class's waiting jobs."""
    kind, now = state.classes[j], state.run[0].now
    job, server = kind.cursor, state.servers[kind.server]
    own = state.jobs[job]
    if own.varies:  # by the factor from when the job reached the head of its queue
        stream = sources.times.streams[number(sources.times, 0, len(state.classes) + j)]
        stream.last, own.varies = own.work, 0
        own.work = retimed(stream, sources.times.values, max(own.since, kind.vacated), False)
    own.status, own.waited = SERVED, own.waited + (now - own.since)
    kind.cursor, kind.serving = own.after, kind.serving + 1
    server.busy, server.waiting = server.busy + 1, server.waiting - 1
    schedule(state, job, own.work, kind.rank)


@inline
def put_aside(state: State, j: int) -> None:
    """A server interrupts the last to have joined of the class's jobs in service."""
    kind = state.classes[j]
    kind.cursor = job = state.jobs[kind.cursor].before
    own = state.jobs[job]
    own.work = state.calendar[own.place].time - state.run[0].now
    kind.serving -= 1
    state.servers[kind.server].busy -= 1
    _wait(state, job)


@inline
def leave(state: State, sources: Sources, notes: Notes, job: int) -> None:
    """A job's service ends, or its patience. It goes on to another class, or out of the network."""
    run, own = state.run[0], state.jobs[job]
    j, to = own.kind, NONE
    kind = state.classes[j]
    server = state.servers[kind.server]
    if own.status == SERVED:
        kind.serving, server.busy = kind.serving - 1, server.busy - 1
        to = _route(state, sources, j)
    else:
        kind.abandoned, server.waiting = kind.abandoned + 1, server.waiting - 1
        own.waited += run.now - own.since
        if kind.cursor == job:
            kind.cursor = own.after
    state.jobs[own.before].after, state.jobs[own.after].before = own.after, own.before
    kind.vacated = run.now
    _count(state, j, -1)
    _note(state, notes, j, own.waited)
    if to != NONE:
        ahead = state.classes[to]
        if ahead.jobs < ahead.buffer:
            logged = ahead.row < ahead.row_stop
            join(state, sources, job, to, sources.services[ahead.row] if logged else np.nan)
            ahead.row += logged
            return
        ahead.lost += 1
    cancel(state, job)
    _note(state, notes, len(state.classes) + own.entry, run.now - own.entered)
    own.after, run.free = run.free, job


@inline
def _wait(state: State, job: int) -> None:
    own = state.jobs[job]
    own.status, own.since = WAITING, state.run[0].now
    state.servers[state.classes[own.kind].server].waiting += 1
    if own.patience < np.inf:
        schedule(state, job, max(own.patience - own.waited, 0.0), 2 * len(state.classes) + 1)
    else:
        cancel(state, job)


@inline
def _route(state: State, sources: Sources, j: int) -> int:
    kind = state.classes[j]
    is_random = kind.branch < kind.branch_stop and sources.chances[kind.branch] < 1
    chance = take(sources.whims, 0, len(state.classes) + j) if is_random else 0.0
    for branch in range(kind.branch, kind.branch_stop):
        if chance < sources.chances[branch]:
            return sources.targets[branch]
    return NONE


@inline
def _count(state: State, j: int, change: int) -> None:
    """Change a class's number of jobs, which gives its server something to think about."""
    run, kind = state.run[0], state.classes[j]
    kind.area += kind.jobs * (run.now - kind.changed)
    kind.changed, kind.jobs = run.now, kind.jobs + change
    state.queues[j, 0] = kind.jobs
    if not state.servers[kind.server].pending:
        state.servers[kind.server].pending = 1
        state.pending[run.pending], run.pending = kind.server, run.pending + 1


@inline
def _note(state: State, notes: Notes, series: int, delay: float) -> None:
    if len(notes.series):
        run = state.run[0]
        notes.series[run.noted], notes.delays[run.noted] = series, delay
        run.noted += 1
