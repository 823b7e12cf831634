"""Hops a second on the 10 by 10 array at load 0.9, beside plain C and SimPy."""

import random
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import simpy

from benchmarks._timing import Comparison, agree, timed
from qcore import packet
from qcore.estimates import Estimate

SIZE, LOAD, HORIZON = 10, 0.9, 200_000


def compare() -> Iterator[Comparison]:
    network = packet.array(SIZE, load=LOAD)
    run, seconds = timed(lambda: packet.simulate(network, HORIZON, seed=1))
    hops = network.link_rates.sum()
    ours = hops * (HORIZON + 5 * packet.relaxation_time(network)) / seconds
    answer = run.delay.value, run.delay.ci95

    if compiler := shutil.which("cc"):
        delay, ci95, rate = in_c(compiler)
        agree("the delay", answer, (delay, ci95))
        yield Comparison("C", ours, rate)
    else:
        print("array: there is no C compiler (cc), so the C peer is left out")

    theirs, seconds = timed(lambda: in_simpy(SIZE, LOAD, 5000), repeats=1)
    agree("the delay", answer, (theirs.value, theirs.ci95))
    yield Comparison("SimPy", ours, hops * 5000 / seconds)


def in_c(compiler: str) -> tuple[float, float, float]:
    """The delay, its half-width, and the best rate of three runs."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = f"{folder}/array", Path(__file__).with_suffix(".c")
        subprocess.run([compiler, "-O3", "-march=native", source, "-lm", "-o", program], check=True)
        command = [program, str(SIZE), str(LOAD), str(HORIZON)]
        runs = [subprocess.check_output(command).split()[1::2] for _ in range(3)]
    return float(runs[0][0]), float(runs[0][1]), max(float(run[2]) for run in runs)


def in_simpy(size: int, load: float, horizon: float) -> Estimate:
    """The delay, in nine batches after a warm-up of a tenth of the horizon."""
    world, rng = simpy.Environment(), random.Random(1)
    links: dict[tuple[int, ...], simpy.Resource] = {}
    delays = []

    def travel(row: int, column: int, to_row: int, to_column: int) -> Iterator[Any]:
        born = world.now
        while (row, column) != (to_row, to_column):
            across = (to_column > column) - (to_column < column)
            down = 0 if across else (to_row > row) - (to_row < row)
            if (key := (row, column, down, across)) not in links:
                links[key] = simpy.Resource(world)
            with links[key].request() as turn:
                yield turn
                yield world.timeout(1)
            row, column = row + down, column + across
        delays.append(world.now - born)

    def births() -> Iterator[Any]:
        while True:
            yield world.timeout(rng.expovariate(4 * load * size))
            world.process(travel(*(rng.randrange(size) for _ in range(4))))  # type: ignore[arg-type]

    world.process(births())  # type: ignore[arg-type]
    world.run(horizon)
    return Estimate(np.array([batch.mean() for batch in np.array_split(delays, 10)[1:]]))
