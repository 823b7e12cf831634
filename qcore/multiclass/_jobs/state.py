"""The arrays that the job-by-job engine works on. Its kernels read their fields as attributes."""

from typing import NamedTuple

import numpy as np

from qcore._simd.rows import Rows
from qcore.multiclass._engine.draws import Draws


def _record(small: str, large: str = "", real: str = "") -> np.dtype:
    """Indices are small and unsigned, so that numba tests none of them for a wrap."""
    kinds = {"u4": small, "i8": large, "f8": real}
    return np.dtype([(name, kind) for kind in kinds for name in kinds[kind].split()], align=True)


NONE = 2**32 - 1
WAITING, SERVED = range(2)

# With n classes, job j < n is no job: it closes the ring of class j's jobs, and stands for the
# class's next arrival in the calendar. Job n stands for the next row of a log.
JOB = _record(
    # `entry` is the class in which it entered, `order` counts the jobs that joined a class before
    # it, `before` and `after` are its neighbours in the ring, and `place` is that in the calendar.
    # `varies` says that its work is yet to be scaled by a rate that varies.
    "kind entry before after place status varies",
    "order",
    # What is left of its work and its patience, and when its status last changed.
    "work patience since waited entered",
)
CLASS = _record(
    # The jobs in service come first in the ring, and `cursor` is the first after them. `rank`
    # orders the ends of services that fall together. `branch` and `row` run up to their `_stop`
    # through the class's routes and through the logged services of the jobs that it is sent.
    "server rank cursor jobs serving target impatient varies branch branch_stop row row_stop",
    "buffer lost abandoned",
    # The integral of `jobs` up to `changed`, and when a job last left the class.
    "area changed vacated weight",
)
SERVER = _record("first stop size preemptive busy waiting pending")
ENTRY = _record("job", "key", "time")
RUN = _record(
    # `prompt` servers choose after every event, even if others of that instant are yet to come.
    "entries free pending row noted prompt static flawed",
    "event scored joined choices_key",
    "now tolerance closing",
)


class Sources(NamedTuple):
    """Where the times and the routes come from."""

    times: Draws  # for each class the gaps, and then for each the services
    whims: Draws  # for each class the patience, and then for each the chances that pick a route
    targets: np.ndarray  # of the branches of all routes
    chances: np.ndarray  # the chance of a branch, with those of its class before it
    classes: np.ndarray  # a log's rows: the jobs from outside by time, and then the rest by class
    arrivals: np.ndarray  # of the jobs from outside
    services: np.ndarray


class State(NamedTuple):
    run: np.ndarray  # one record
    jobs: np.ndarray
    classes: np.ndarray
    servers: np.ndarray
    members: np.ndarray  # the classes, server by server
    pending: np.ndarray  # the servers that may have a choice to make
    calendar: np.ndarray  # a binary heap
    queues: Rows  # as the policy sees them, in one lane
    scores: Rows


class Notes(NamedTuple):
    """What a run writes down. Arrays with no rows are not recorded."""

    series: np.ndarray  # j for a wait in class j, and n + j for a sojourn that began in class j
    delays: np.ndarray
    path: np.ndarray  # for each event: the time to it, each class's jobs, and those in service
