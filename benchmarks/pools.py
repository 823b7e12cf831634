"""Events a second with pools, random routes and priorities, waits included, beside Ciw."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import ciw
import numpy as np

from benchmarks._timing import Comparison, agree, timed
from qcore import multiclass
from qcore.distributions import Exponential
from qcore.estimates import Estimate

# Urgent and routine jobs pass through three pools, which finish each job that they begin.
POOLS = [4, 3, 2]
ARRIVAL_RATES = {"urgent": [1.0, 0.2, 0.0], "routine": [1.8, 0.0, 0.1]}
MEAN_SERVICES = {"urgent": [0.8, 1.2, 0.9], "routine": [1.1, 1.4, 1.0]}
ROUTING = [[0.0, 0.5, 0.2], [0.1, 0.0, 0.4], [0.1, 0.0, 0.0]]
WARM_UP, HORIZON = 100, 1500


def compare() -> Iterator[Comparison]:
    network, policy = ours(), multiclass.Priority(range(6))
    run, seconds = timed(
        lambda: multiclass.delays(
            network, policy, events=500_000, replications=8, seed=1, warm_up=0
        )
    )
    theirs = [timed(partial(in_ciw, seed), repeats=1) for seed in range(24)]
    waits = Estimate(np.array([mean_waits(one) for one, _ in theirs]))
    for name, part in ("urgent", slice(0, 3)), ("routine", slice(3, 6)):
        pairs = [(wait[part].sum().value, wait[part].sum().ci95) for wait in (run.wait, waits)]
        agree(f"the waits of {name} jobs", *pairs)
    yield Comparison("Ciw", 4e6 / seconds, max(events(one) / spent for one, spent in theirs))


def ours() -> multiclass.Network:
    """A class for each kind of job at each pool."""
    rates, means = (np.ravel(list(one.values())) for one in (ARRIVAL_RATES, MEAN_SERVICES))
    return multiclass.Network(
        arrivals=[Exponential(1 / rate) if rate else None for rate in rates],
        services=[Exponential(mean) for mean in means],
        servers=[0, 1, 2] * 2,
        next_class=[dict(enumerate(row, first)) for first in (0, 3) for row in ROUTING],
        pool_sizes=POOLS,
        preemptive=False,
    )


def in_ciw(seed: int) -> Any:
    law = ciw.dists.Exponential
    network = ciw.create_network(
        arrival_distributions={
            kind: [law(rate) if rate else None for rate in rates]
            for kind, rates in ARRIVAL_RATES.items()
        },
        service_distributions={
            kind: [law(1 / mean) for mean in means] for kind, means in MEAN_SERVICES.items()
        },
        routing=dict.fromkeys(ARRIVAL_RATES, ROUTING),
        number_of_servers=POOLS,
        priority_classes={"urgent": 0, "routine": 1},
    )
    ciw.seed(seed)
    run = ciw.Simulation(network)
    run.simulate_until_max_time(HORIZON)
    return run


def events(run: Any) -> int:
    """Arrivals from outside, and completed services."""
    return run.nodes[0].number_of_individuals + len(run.get_all_records())


def mean_waits(run: Any) -> list[float]:
    waits: dict[tuple[str, int], list[float]] = {}
    for record in run.get_all_records():
        if record.exit_date > WARM_UP:
            waits.setdefault((record.customer_class, record.node), []).append(record.waiting_time)
    return [float(np.mean(waits[kind, node])) for kind in ARRIVAL_RATES for node in (1, 2, 3)]
