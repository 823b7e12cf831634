"""Packets a second on the six nodes and 19 pairs of Cassandras et al., beside SimPy.

Both keep to one routing. Ours also estimates every link's marginal delay, and the peer does not.
"""

import random
from collections.abc import Iterator
from typing import Any

import numpy as np
import simpy

from benchmarks._timing import Comparison, agree, timed
from qcore import packet
from qcore.distributions import Uniform
from qcore.estimates import Estimate
from qcore.papers import cassandras


def compare() -> Iterator[Comparison]:
    network, routing, policy = cassandras.network(5), cassandras.start(5), packet.Gallager(0, 5000)
    run, seconds = timed(
        lambda: packet.adapt(
            network, policy, iterations=100, replications=10, seed=1, start=routing
        )
    )
    ours, delay = 5e6 / seconds, run.delay(1)
    theirs, seconds = timed(lambda: in_simpy(network, routing, 100_000), repeats=1)
    agree("the delay", (delay.value, delay.ci95), (theirs.value, theirs.ci95))
    yield Comparison("SimPy", ours, 100_000 / seconds)


def in_simpy(network: packet.Network, routing: np.ndarray, packets: int) -> Estimate:
    """The delay of packets of 1024 or 128 bits, in 19 batches after a warm-up as long as one."""
    world, rng = simpy.Environment(), random.Random(1)
    links = [
        (simpy.Resource(world), head, speed)
        for head, speed in zip(network.links[:, 1].tolist(), network.speeds.tolist(), strict=True)
    ]
    choices: dict[tuple[int, int], tuple[list, list]] = {}
    for destination, link in np.argwhere(routing).tolist():
        options, weights = choices.setdefault((int(network.links[link, 0]), destination), ([], []))
        options.append(links[link])
        weights.append(float(routing[destination, link]))
    delays = []

    def travel(node: int, destination: int) -> Iterator[Any]:
        born, bits = world.now, 1024 if rng.random() < 0.8 else 128
        while node != destination:
            ((line, node, speed),) = rng.choices(*choices[node, destination])
            with line.request() as turn:
                yield turn
                yield world.timeout(bits / speed)
        delays.append(world.now - born)

    def births(pair: tuple[int, int], gap: Any) -> Iterator[Any]:
        even = isinstance(gap, Uniform)
        while True:
            yield world.timeout(
                rng.uniform(gap.low, gap.high) if even else rng.expovariate(1 / gap.mean)
            )
            world.process(travel(*pair))  # type: ignore[arg-type]

    for pair, gap in network.gaps.items():
        world.process(births(pair, gap))  # type: ignore[arg-type]
    world.run(packets / network.total_rate)
    return Estimate(np.array([batch.mean() for batch in np.array_split(delays, 20)[1:]]))
