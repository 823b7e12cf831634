"""A slow job-by-job simulator in exact fractions, written from the documented rules alone.

At one instant, arrivals come first (by class, and then a log's rows in their order), then the ends
of services (by server, class and order of joining), then the servers' choices, and then
abandonments. In the simple model, servers choose after every event. Nothing is random.
"""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count, cycle

ARRIVAL, ROW, END, ABANDONMENT = range(4)


@dataclass
class Model:
    """Lists by class, except the last two, which are by server. None means that there is none."""

    gaps: list  # for each class, times that are played round and round
    services: list  # the same
    servers: list
    next_class: list
    buffers: list
    patience: list
    pool_sizes: list
    preemptive: list


@dataclass(eq=False)
class Job:
    kind: int
    order: int
    entered: Fraction
    work: Fraction
    waited: Fraction = Fraction(0)
    served: bool = False


@dataclass
class Result:
    time: Fraction = Fraction(0)
    areas: Counter = field(default_factory=Counter)
    lost: Counter = field(default_factory=Counter)
    abandoned: Counter = field(default_factory=Counter)
    waits: list = field(default_factory=list)  # of (class, wait)
    sojourns: list = field(default_factory=list)


def run(model, scores, events=None, log=()):
    """Run for so many events, or until none is left.

    `scores(queues)` gives each class's score, and None stands for first come, first served. `log`
    has rows of (arrival, class, service). With one, the model's own gaps are not used.
    """
    classes, out, jobs, orders = range(len(model.servers)), Result(), [], count()
    gaps = {j: cycle(model.gaps[j]) for j in classes if model.gaps[j] and not log}
    services = [cycle(times) for times in model.services]
    due = {j: next(times) for j, times in gaps.items()}
    rows = sorted(log, key=lambda row: row[0])
    rows = [(time - rows[0][0], j, work) for time, j, work in rows]

    patient = set(model.patience) == {None}
    prompt = not log and patient and max(model.pool_sizes) == 1 and all(model.preemptive)

    def queues():
        return [sum(job.kind == j for job in jobs) for j in classes]

    def join(j, entered, work=None):
        if model.buffers[j] is not None and queues()[j] >= model.buffers[j]:
            out.lost[j] += 1
            return False
        jobs.append(Job(j, next(orders), entered, next(services[j]) if work is None else work))
        return True

    def choose():
        score = scores and scores(queues())
        for server, size in enumerate(model.pool_sizes):
            own = [job for job in jobs if model.servers[job.kind] == server]
            own.sort(key=lambda job: (-score[job.kind], job.kind) if score else job.order)
            if not model.preemptive[server]:
                own.sort(key=lambda job: not job.served)
            for place, job in enumerate(own):
                job.served = place < size

    def first_event():
        ahead = [(time, ARRIVAL, j, j) for j, time in due.items()]
        ahead += [(row[0], ROW, 0, row) for row in rows[:1]]
        for job in jobs:
            if job.served:
                rank = model.servers[job.kind], job.kind, job.order
                ahead.append((out.time + job.work, END, rank, job))
            elif (patience := model.patience[job.kind]) is not None:
                ahead.append((out.time + patience - job.waited, ABANDONMENT, job.order, job))
        return min(ahead, key=lambda event: event[:3], default=None)

    for _ in count() if events is None else range(events):
        if prompt or (event := first_event()) is None or event[:2] > (out.time, END):
            choose()
        if (event := first_event()) is None:
            break
        time, what, _, subject = event
        step, out.time = time - out.time, time
        for job in jobs:
            out.areas[job.kind] += step
            job.work -= step * job.served
            job.waited += step * (not job.served)
        if what == ARRIVAL:
            due[subject] += next(gaps[subject])
            join(subject, time)
        elif what == ROW:
            _, j, work = rows.pop(0)
            join(j, time, work)
        else:
            jobs.remove(subject)
            out.waits.append((subject.kind, subject.waited))
            out.abandoned[subject.kind] += what == ABANDONMENT
            to = model.next_class[subject.kind] if what == END else None
            if to is None or not join(to, subject.entered):
                out.sojourns.append(time - subject.entered)
    return out
