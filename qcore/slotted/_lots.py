"""Random bits in bulk, and the 32-bit lots by which packets and batches choose their paths."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from qcore._jit import inline, kernel
from qcore._random import Generator

_LANES = 16


def draw_lots(count: int, rng: Generator) -> np.ndarray:
    """A lot for each choice to be made, and some more, since `count_below` reads ahead."""
    words = np.empty((count + _LANES + 1) // 2, np.uint64)
    _fill(draw_key(rng), words)
    return words.view(np.uint32)


def draw_key(rng: Generator) -> np.uint64:
    """A start for `bits`, to be used for one block."""
    return np.uint64(rng.bit_generator.random_raw())


@inline
def bits(key: np.uint64, place: int) -> np.uint64:
    """Output number `place` of Steele, Lea and Flood's SplitMix64.

    It carries no state from one output to the next, so a loop over it is vectorised, and runs
    several times as fast as one that calls numpy's generators.
    """
    word = key + np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _fill(key: np.uint64, words: np.ndarray) -> None:
    for place in range(len(words)):
        words[place] = bits(key, place)


@inline
def count_below(lots: np.ndarray, first: int, count: int, edge: float) -> int:
    """How many of `count` lots, from `first` on, fall in the lowest fraction `edge`."""
    if edge >= 1:
        return count
    limit, below = np.uint32(edge * 2.0**32), 0
    while count > _LANES:
        below += _compare(lots, first, limit, _LANES)
        first, count = first + _LANES, count - _LANES
    return below + _compare(lots, first, limit, count)


def _compare_lanes(typing: Any, lots: Any, first: Any, limit: Any, count: Any) -> Any:
    """`(lots[first : first + count] < limit).sum()`, for a count of at most _LANES.

    The compiler does not vectorise so short a loop, which then takes half of a slot's time.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start, bound, wanted = arguments
        lanes, word = ir.VectorType(ir.IntType(32), _LANES), ir.IntType(64)
        place = builder.gep(context.make_array(lots)(context, builder, array).data, [start])
        loaded = builder.load(builder.bitcast(place, lanes.as_pointer()), align=4)
        bounds = builder.insert_element(lanes(None), bound, word(0))
        bounds = builder.shuffle_vector(bounds, bounds, lanes(None))
        lower = builder.bitcast(builder.icmp_unsigned("<", loaded, bounds), ir.IntType(_LANES))
        kept = builder.sub(builder.shl(word(1), wanted), word(1))
        return builder.ctpop(builder.and_(builder.zext(lower, word), kept))

    return numba.int64(lots, numba.int64, numba.uint32, numba.int64), generate


_compare: Any = intrinsic(_compare_lanes)
