"""How time and memory grow at ten times the horizon, and at ten times the network."""

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks._timing import timed
from qcore import multiclass, packet, slotted
from qcore.distributions import Exponential, Poisson

Case = Callable[[int, int], Callable[[], object]]  # of the factors on the horizon and the network


def _array(longer: int, larger: int) -> Callable[[], object]:
    network = packet.array(5 if larger == 1 else 15, load=0.8)  # 80 links, or 840
    return lambda: packet.simulate(network, 100_000 * longer, seed=1)


def _links(longer: int, larger: int) -> Callable[[], object]:
    network = slotted.parallel(Poisson(12 * larger), [Poisson(5)] * 3 * larger)
    return lambda: slotted.simulate(network, slotted.JSQ(), 50_000 * longer, seed=1, replications=8)


def _schedule(longer: int, larger: int) -> Callable[[], object]:
    network, policy = multiclass.reentrant(6 * larger), multiclass.MaxWeight()
    events = 500_000 * longer
    return lambda: multiclass.simulate(network, policy, events=events, replications=8, seed=1)


def _pools(longer: int, servers: int, classes: int) -> Callable[[], object]:
    """Two pools in line, at a load of 0.9, each with half of the classes."""
    half = classes // 2
    network = multiclass.Network(
        arrivals=[Exponential(half / (0.9 * servers))] * half + [None] * half,
        services=[Exponential(1)] * classes,
        servers=[0] * half + [1] * half,
        next_class=[{half + j: 0.9} for j in range(half)] + [None] * half,
        pool_sizes=servers,
        preemptive=False,
    )
    policy, events = multiclass.Priority(range(classes)), 500_000 * longer
    return lambda: multiclass.delays(network, policy, events=events, replications=4, seed=1)


def _pathwise(longer: int, larger: int) -> Callable[[], object]:
    network = multiclass.reentrant(6 * larger)
    policy = multiclass.SoftMaxWeight(np.ones(network.classes), "as_printed")
    return lambda: multiclass.pathwise(network, policy, events=100_000 * longer, seed=1)


def _train(longer: int, larger: int) -> Callable[[], object]:
    network = multiclass.reentrant(6 * larger)
    sizes = {"episodes": 2, "events": 20_000 * longer, "checkpoints": 1, "validation_events": 400}
    return lambda: multiclass.train(network, multiclass.Recipe.published(**sizes), seed=1)


_CASES: dict[str, Case] = {
    "packet.simulate": _array,
    "slotted.simulate": _links,
    "multiclass.simulate": _schedule,
    "multiclass.delays, by servers": lambda longer, larger: _pools(longer, 5 * larger, 6),
    "multiclass.delays, by classes": lambda longer, larger: _pools(longer, 5, 6 * larger),
    "multiclass.pathwise": _pathwise,
    "multiclass.train": _train,
}


def table() -> Iterator[str]:
    """The lines of a Markdown table: seconds of processor time, and the most memory allocated."""
    yield "| Call | As it is | Ten times the horizon | Ten times the network |"
    yield "|---|--:|--:|--:|"
    for name, case in _CASES.items():
        cells = [_measure(case(*factors)) for factors in ((1, 1), (10, 1), (1, 10))]
        call, comma, which = name.partition(",")
        yield f"| `{call}`{comma}{which} | {' | '.join(cells)} |"


def _measure(work: Callable[[], object]) -> str:
    _, seconds = timed(work)
    tracemalloc.start()
    work()
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return f"{seconds:.2f} s, {most / 1e6:,.1f} MB"
