"""Seeds for independent random streams."""

import numbers

import numpy as np

from qcore import _checks
from qcore._random import Generator
from qcore._source import digest


def stream(seed: int, *key: str | float) -> int:
    """The seed of the stream named `key`, which depends on nothing else that was run.

    Runs that are to share their random numbers take the same key. 2 and 2.0 are one key.
    """
    words = [repr(float(part)) if isinstance(part, numbers.Real) else str(part) for part in key]
    return int(digest(str(_checks.integer("seed", seed)), *words), 16)


def _generators(seed: int, count: int) -> list[Generator]:
    """Independent generators. The first few are the same whatever the count."""
    children = np.random.SeedSequence(_checks.integer("seed", seed)).spawn(count)
    return [Generator(child) for child in children]
