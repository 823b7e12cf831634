"""Timing a simulator, and checking that it gives the answer that its peer gives."""

import importlib
import math
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Comparison(NamedTuple):
    """Units of work (hops, events, slots) done in a second of processor time."""

    peer: str
    ours_per_second: float
    peer_per_second: float


def comparisons(name: str) -> list[Comparison]:
    """Run one benchmark."""
    return list(importlib.import_module(f"benchmarks.{name}").compare())


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[T, float]:
    """The result of `work`, and the least processor time that it took in some repeats.

    With more than one repeat, that leaves out the time to compile.
    """
    best = math.inf
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        best = min(best, time.process_time() - start)
    return result, best


def agree(what: str, ours: tuple[float, float], theirs: tuple[float, float]) -> None:
    """Stop unless two (value, 95% half-width) pairs are sharp, and within four standard errors."""
    allowed = 2 * math.hypot(ours[1], theirs[1])
    shown = f"ours is {ours[0]:.5g} ± {ours[1]:.2g}, the peer's {theirs[0]:.5g} ± {theirs[1]:.2g}"
    if not abs(ours[0] - theirs[0]) <= allowed + 1e-9 * abs(ours[0]):
        raise SystemExit(f"The simulators disagree on {what}: {shown}")
    if allowed > 0.25 * abs(ours[0]):
        raise SystemExit(f"The runs are too short to compare {what}: {shown}")
