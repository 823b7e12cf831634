"""The events that lie ahead, in a binary heap. A job has at most one, and knows its place.

Events that fall together are taken in the order of their keys.
"""

from qcore._base.jit import inline, kernel
from qcore.multiclass._engine.draws import Record
from qcore.multiclass._engine.ties import DRIFT, WIDEST
from qcore.multiclass._jobs.state import NONE, State


@inline
def book(state: State, job: int, time: float, key: int) -> None:
    """Give a job its next event, in the place of any that it had."""
    run, place = state.run[0], state.jobs[job].place
    run.entries += place == NONE
    _settle(state, run.entries - 1 if place == NONE else place, job, time, key)


@inline
def cancel(state: State, job: int) -> None:
    run, place = state.run[0], state.jobs[job].place
    if place != NONE:
        state.jobs[job].place, run.entries = NONE, run.entries - 1
        last = state.calendar[run.entries]
        if place < run.entries:
            _settle(state, place, last.job, last.time, last.key)


@inline
def move_on(state: State) -> None:
    """Set the clock to the first event, and with it those that only rounding holds apart."""
    run, heap = state.run[0], state.calendar
    run.now = heap[0].time
    reach = run.now + margin(state)
    if (
        run.tolerance
        and run.entries > 1
        and min(heap[1].time, heap[min(2, run.entries - 1)].time) <= reach
    ):
        _gather(state, reach)


@inline
def margin(state: State) -> float:
    """How close two times must be to count as one."""
    run = state.run[0]
    return run.tolerance + min(DRIFT * run.now, WIDEST * run.tolerance)


@kernel
def _gather(state: State, reach: float) -> None:
    run, heap = state.run[0], state.calendar
    count = run.entries
    while run.entries and heap[0].time <= reach:  # as in heapsort, they pile up behind the heap
        job, key = heap[0].job, heap[0].key
        cancel(state, job)
        heap[run.entries].job, heap[run.entries].key = job, key
    while run.entries < count:
        book(state, heap[run.entries].job, run.now, heap[run.entries].key)


@inline
def _settle(state: State, place: int, job: int, time: float, key: int) -> None:
    """Fill the hole at `place`, by moving it up or down to where the new entry belongs."""
    heap, count = state.calendar, state.run[0].entries
    while place > 0 and not _comes_first(heap[(place - 1) >> 1], time, key):
        place = _fill(state, place, (place - 1) >> 1)
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count:
            child += _comes_first(heap[child + 1], heap[child].time, heap[child].key)
        if not _comes_first(heap[child], time, key):
            break
        place = _fill(state, place, child)
    heap[place].time, heap[place].key, heap[place].job = time, key, job
    state.jobs[job].place = place


@inline
def _comes_first(entry: Record, time: float, key: int) -> bool:
    return (entry.time < time) | ((entry.time == time) & (entry.key < key))


@inline
def _fill(state: State, hole: int, place: int) -> int:
    state.calendar[hole] = state.calendar[place]
    state.jobs[state.calendar[hole].job].place = hole
    return place
