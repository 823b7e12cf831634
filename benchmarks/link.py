"""Customers a second in an M/M/1 queue at load 0.8, beside cimba.

Ours also estimates dR/dτ by perturbation analysis, which the peer does not.
"""

from collections.abc import Iterator

import cimba
import numpy as np
from cimba import inputs

from benchmarks._timing import Comparison, agree, timed
from qcore import packet
from qcore.distributions import Exponential
from qcore.estimates import Estimate

GAP, SERVICE, REPLICATIONS = 10.0, 8.0, 20


class Queue(cimba.Model):
    gap: cimba.Input[float] = inputs.dist.exponential(mean=GAP)
    service: cimba.Input[float] = inputs.dist.exponential(mean=SERVICE)
    line: cimba.Container
    waiting: cimba.Output[float]

    @cimba.process
    def source(self) -> None:
        while True:
            cimba.hold(self.gap.next())
            self.line.put(1)

    @cimba.process
    def link(self) -> None:
        while True:
            self.line.get(1)
            cimba.hold(self.service.next())

    @cimba.on_end
    def report(self) -> None:
        self.waiting = self.line.mean_level()


def compare() -> Iterator[Comparison]:
    laws = Exponential(GAP), Exponential(SERVICE)
    run, seconds = timed(
        lambda: packet.sensitivity(
            *laws, packets=10_000, intervals=100, replications=REPLICATIONS, seed=1
        )
    )
    ours, response = REPLICATIONS * 1e6 / seconds, run.response.mean()

    model, customers = Queue(), 100_000
    window = cimba.Window(warmup=0, duration=customers * GAP)
    experiment = cimba.Experiment(model, replications=REPLICATIONS, window=window, seed=1)
    results, seconds = timed(lambda: experiment.run(workers=1))
    theirs = Estimate(np.ravel(results[model].waiting.values)) * GAP + SERVICE  # Little's law
    agree("the response time", (response.value, response.ci95), (theirs.value, theirs.ci95))
    yield Comparison("cimba", ours, REPLICATIONS * customers / seconds)
