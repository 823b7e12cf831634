"""Events a second on criss-cross under the cμ rule, beside Ciw."""

from collections.abc import Iterator
from typing import Any

import ciw
import numpy as np

from benchmarks._timing import Comparison, agree, timed
from qcore import multiclass

MEANS = [1 / 0.9, 1 / 0.9, 0.5, 1, 0.5]  # of the two gaps and the three services
YARDSTICK = "Ciw on criss-cross, without gradients"


def compare() -> Iterator[Comparison]:
    check()
    network, policy = multiclass.criss_cross(), multiclass.CMu()
    _, seconds = timed(
        lambda: multiclass.average_cost(network, policy, events=200_000, replications=50, seed=1)
    )
    yield Comparison("Ciw", 1e7 / seconds, ciw_rate())


def ciw_rate() -> float:
    """Ciw's arrivals and completed services in a second."""
    ciw.seed(1)
    laws = [ciw.dists.Exponential(1 / mean) for mean in MEANS]
    run, seconds = timed(lambda: in_ciw(laws, 8000))
    return (run.nodes[0].number_of_individuals + len(services(run))) / seconds


def check() -> None:
    """On the same jobs, both simulators must finish every service at the same time."""
    draws = np.random.default_rng(1).exponential(np.c_[MEANS], (5, 3000))
    first, third, *works = map(multiclass.Trace, draws)
    network = multiclass.Network([first, None, third], works, [0, 1, 0], [1, None, None])
    path = multiclass.sample_path(network, multiclass.Priority([0, 1, 2]), events=10_000, seed=0)
    run = in_ciw([ciw.dists.Sequential(row.tolist()) for row in draws], path.times[-1] + 1e-6)
    theirs = sum(record.exit_date for record in services(run))
    agree("the sum of the finishing times", (path.times[1:][path.fired >= 3].sum(), 0), (theirs, 0))


def in_ciw(laws: list[Any], horizon: float) -> Any:
    first, third, *works = laws
    network = ciw.create_network(
        arrival_distributions={"through": [first, None], "out": [third, None]},
        service_distributions={"through": works[:2], "out": [works[2], works[1]]},
        routing={"through": [[0.0, 1.0], [0.0, 0.0]], "out": [[0.0, 0.0], [0.0, 0.0]]},
        number_of_servers=[1, 1],
        priority_classes=({"through": 0, "out": 1}, ["resume", False]),
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_time(horizon)
    return run


def services(run: Any) -> list[Any]:
    return run.get_all_records(only=["service"])
