"""The event loop of one replication."""

import numpy as np

from qcore._base.jit import inline, kernel
from qcore._simd.rows import ONE, rows
from qcore.multiclass._engine.draws import number, restart, retimed, take
from qcore.multiclass._engine.events import BAD_SCORES, DONE
from qcore.multiclass._jobs.calendar import book, cancel, margin, move_on
from qcore.multiclass._jobs.choices import choose
from qcore.multiclass._jobs.moves import RANK, enter, leave, schedule
from qcore.multiclass._jobs.state import NONE, Notes, Sources, State
from qcore.multiclass._model.program import Program

DRAINED = -3  # no event is left. As in the other engine, a status from 0 on is a spent trace.


@kernel
def begin(
    arrays: State, sources: Sources, replication: int, start: np.ndarray, drawn: np.ndarray
) -> None:
    """Put in the jobs of `start`, and book the first arrivals: the log's, and those `drawn`."""
    state = rows(arrays, ONE)
    state.run[0].choices_key = restart(sources.times, 0, replication)
    restart(sources.whims, 0, replication)
    for j in range(len(start)):
        for _ in range(start[j]):
            enter(state, sources, j, np.nan)
    for j in drawn:
        _book_arrival(state, sources, j)
    _book_row(state, sources)


@kernel
def advance(arrays: State, program: Program, sources: Sources, notes: Notes, stop: int) -> int:
    """Go on up to event `stop`, or until there is no room for another job or another note."""
    state = rows(arrays, ONE)
    run, n = state.run[0], len(state.classes)
    while run.event < stop and run.free != NONE and run.noted <= max(len(notes.series) - 2, 0):
        choose(state, program, sources)
        if run.flawed or not run.entries:
            return BAD_SCORES if run.flawed else DRAINED
        first = state.calendar[0]
        if first.time < 0:
            return first.job if first.job < n else n + state.jobs[first.job].kind
        if len(notes.path):
            row = notes.path[run.event]
            row[0] = first.time - run.now
            for j in range(n):
                row[1 + j], row[1 + n + j] = state.classes[j].jobs, state.classes[j].serving
        if first.time > run.now:
            move_on(state)
        job = first.job
        if job > n:
            leave(state, sources, notes, job)
        else:
            j, work = job, np.nan
            if job == n:
                j, work, run.row = sources.classes[run.row], sources.services[run.row], run.row + 1
                _book_row(state, sources)
            else:
                _book_arrival(state, sources, j)
            enter(state, sources, j, work)
        run.event += 1
    return DONE


@inline
def _book_arrival(state: State, sources: Sources, j: int) -> None:
    run, stream = state.run[0], sources.times.streams[number(sources.times, 0, j)]
    gap = take(sources.times, 0, j)
    if stream.end > stream.stop:
        gap = retimed(stream, sources.times.values, run.now, True)
    if run.now + gap <= run.closing + margin(state):
        schedule(state, j, gap, j)
    else:
        cancel(state, j)


@inline
def _book_row(state: State, sources: Sources) -> None:
    run, n = state.run[0], len(state.classes)
    if run.row < len(sources.arrivals):
        time = sources.arrivals[run.row]
        book(state, n, time if time > run.now + margin(state) else run.now, n << RANK)
    else:
        cancel(state, n)
