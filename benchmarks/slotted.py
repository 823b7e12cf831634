"""Slots a second on Fu and Modiano's links and paths at load 12, beside a plain Python loop."""

import math
import random
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks._timing import Comparison, agree, timed
from qcore import slotted
from qcore.distributions import Constant, Discrete, Poisson
from qcore.estimates import Estimate

LOAD, SPLIT, SLOTS = 12, [0.39, 0.38, 0.23], 50_000
SERVICES = [Constant(5), Poisson(5), Discrete([0, 40], [7 / 8, 1 / 8])]


def compare() -> Iterator[Comparison]:
    for name, hops in ("links", 1), ("paths", 4):
        network = slotted.parallel(Constant(LOAD), SERVICES, hops=hops)
        simulate = partial(slotted.simulate, network, slotted.Static(SPLIT), SLOTS, seed=1)
        run, our_seconds = timed(partial(simulate, replications=100))
        runs = [timed(partial(in_python, hops, seed), repeats=1) for seed in range(8)]
        delays, seconds = np.transpose(runs)
        ours, theirs = run.delay.mean(), Estimate(delays)
        agree("the delay", (ours.value, ours.ci95), (theirs.value, theirs.ci95))
        yield Comparison(f"Python ({name})", 100 * SLOTS / our_seconds, SLOTS / seconds.min())


def in_python(hops: int, seed: int) -> float:
    """The mean delay of one run, in which each packet draws its path."""
    rng, floor = random.Random(seed), math.exp(-5)

    def poisson() -> int:
        count, product = 0, rng.random()
        while product > floor:
            count += 1
            product *= rng.random()
        return count

    services = [lambda: 5, poisson, lambda: 40 if rng.random() < 1 / 8 else 0]
    queues, area = [[0] * hops for _ in services], 0
    for _ in range(SLOTS):
        choices = rng.choices(range(3), SPLIT, k=LOAD)
        for path, (queue, service) in enumerate(zip(queues, services, strict=True)):
            moving = choices.count(path)
            for hop in range(hops):
                ready = queue[hop] + moving
                moving = min(ready, service())
                queue[hop] = ready - moving
                area += queue[hop]
    return area / SLOTS / LOAD
