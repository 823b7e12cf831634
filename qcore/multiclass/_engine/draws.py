"""A stream of draws for each clock, so that every policy meets the same jobs.

Draw k of a stream depends on the seed, the replication, the clock and k, and on nothing else.
All that the engine does with a seed is here: `reseed` takes it, `restart` derives a key for each
clock of a replication from it, and `take` draws by that key.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qcore import streams
from qcore._base.jit import inline, kernel
from qcore._base.random import Word, splitmix
from qcore._simd.lanes import LANES
from qcore._simd.sfc64 import generator_at
from qcore.distributions import _draw
from qcore.multiclass._engine.ties import DRIFT
from qcore.multiclass._model.sources import ORDERS, Source, Trace, Varying

EXHAUSTED = -np.inf  # a clock past the end of its trace: it fires first, and is caught then
_BLOCK = 32
_RECORDED, _CYCLED, _RESAMPLED, _LAW, _NEVER = range(5)


# `start` to `stop` in `values` is a law or a trace; `stop` to `end` are (time, factor) pairs.
_STREAM = np.dtype(
    [(name, "u8") for name in ("kind", "start", "stop", "end", "key", "taken")] + [("last", "f8")]
)

Record = Any  # an entry of a structured array, whose fields a kernel reads as attributes


class Draws(NamedTuple):
    streams: np.ndarray  # by clock, and within that by lane
    values: np.ndarray
    blocks: np.ndarray  # each stream's draws at hand
    seed: np.ndarray  # one word
    words: np.ndarray  # the state of the one generator at which the streams take turns


def prepare(sources: Sequence[Source | None]) -> Draws:
    """A stream for each source, in each lane."""
    records, pieces, size = np.zeros(len(sources), _STREAM), [], 0
    for index, source in enumerate(sources):
        profile = np.empty(0)
        if isinstance(source, Varying):
            profile = np.column_stack([source.times, source.factors]).ravel()
            source = source.source
        if isinstance(source, Trace):
            kind, values = ORDERS.index(source.order), source.values
        else:
            kind, values = (_NEVER, np.empty(0)) if source is None else (_LAW, source._law())
        stop = size + len(values)
        records[index] = kind, size, stop, stop + len(profile), 0, 0, 0
        size = stop + len(profile)
        pieces += [values, profile]
    blocks = np.empty(LANES * len(sources) * _BLOCK)
    seed = np.zeros(1, np.uint64)
    return Draws(
        records.repeat(LANES), np.concatenate(pieces), blocks, seed, np.zeros(4, np.uint64)
    )


def reseed(draws: Draws, seed: int) -> None:
    """Set the seed of the replications that are started from now on."""
    draws.seed[0] = streams.stream(seed, "multiclass")


@inline
def restart(draws: Draws, lane: int, replication: int) -> np.uint64:
    """Start a replication's streams in a lane. Returns one more key, for the servers' picks."""
    key, clocks = splitmix(draws.seed[0], replication), len(draws.streams) // LANES
    for clock in range(clocks):
        stream = draws.streams[number(draws, lane, clock)]
        stream.key, stream.taken = splitmix(key, clock), 0
    return splitmix(key, clocks)


@inline
def uniform(key: Word, index: Word) -> float:
    return np.int64(splitmix(key, index) >> np.uint64(11)) * 2.0**-53


@inline
def number(draws: Draws, lane: int, clock: Word) -> np.uint64:
    """The number of a clock's stream. It is unsigned, so that numba tests no index for a wrap."""
    return np.uint64(clock) * np.uint64(LANES) + np.uint64(lane)


@inline
def take(draws: Draws, lane: int, clock: Word) -> float:
    """The next draw of a clock's stream."""
    own = number(draws, lane, clock)
    stream, first = draws.streams[own], own * np.uint64(_BLOCK)
    place = stream.taken % np.uint64(_BLOCK)
    if place == 0:
        _refill(stream, draws.values, draws.blocks[first:], draws.words)
    stream.taken += np.uint64(1)
    stream.last = draws.blocks[first + place]
    return stream.last


@kernel
def _refill(stream: Record, values: np.ndarray, block: np.ndarray, words: np.ndarray) -> None:
    own, taken = values[stream.start : stream.stop], np.int64(stream.taken)
    if stream.kind == _LAW:
        for word in range(4):
            words[word] = splitmix(stream.key, taken + word)
        for place in range(_BLOCK):
            block[place] = _draw(own, generator_at(words))
        return
    for place in range(_BLOCK):
        at = taken + place
        if stream.kind == _NEVER:
            block[place] = np.inf
        elif stream.kind == _RECORDED:
            block[place] = own[at] if at < len(own) else EXHAUSTED
        elif stream.kind == _CYCLED:
            block[place] = own[(int(uniform(stream.key, 0) * len(own)) + at) % len(own)]
        else:
            block[place] = own[int(uniform(stream.key, at) * len(own))]


@kernel
def retimed(stream: Record, values: np.ndarray, now: float, arrival: bool) -> float:
    """The stream's last draw, at the rate that varies from `now` on."""
    if stream.last == EXHAUSTED:
        return EXHAUSTED
    profile, left = values[stream.stop : stream.end], stream.last
    piece, beyond = 0, len(profile) // 2
    while piece < beyond:
        middle = (piece + beyond) // 2
        if profile[2 * middle] <= now * (1 + DRIFT):
            piece = middle + 1
        else:
            beyond = middle
    factor, time = profile[2 * piece - 1] if piece else 1.0, now
    while arrival and 2 * piece < len(profile):
        if left < factor * (profile[2 * piece] * (1 - DRIFT) - time):
            break
        left = max(left - factor * (profile[2 * piece] - time), 0.0)
        time, factor = profile[2 * piece], profile[2 * piece + 1]
        piece += 1
    return time - now + left / factor
