"""A multilayer perceptron inside the event loop: its memory layout and its kernels.

All that the kernels need lies in one buffer: a header, a record for each layer with the places
of its arrays, and those arrays in single precision, padded with zeros to multiples of 32.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qcore._jit import inline, kernel, select
from qcore.multiclass._draws import scramble
from qcore.multiclass._sparse import LANES, prefetch, product

Layers = Sequence[tuple[np.ndarray, np.ndarray]]

# The header's entries, and then each layer's.
_DEPTH, _TANH, _LOG, _SHIFT, _SCALE, _UNITS, _ZEROS, _LAST, _PENDING, _CACHE, _SLOTS = range(11)
_INS, _OUTS, _UNIT, _WEIGHTS, _BIASES, _TRANSPOSED, _D_WEIGHTS, _D_BIASES, _INPUTS, _DELTAS = range(
    10
)
_RECORD = 16
_LOGS = np.log1p(np.arange(256))
_CACHED_CLASSES = 14  # with more, a state is hardly ever met twice
_SLOT = 16  # a state's hash in two places, and its scores
_SKEW = 16  # keeps a column of the kept inputs from falling into one set of the cache


def pack(
    layers: Layers, tanh: bool, log: bool, shift: np.ndarray, scale: np.ndarray, learning: bool
) -> tuple[np.ndarray, int]:
    """The buffer, and how many of its numbers each event must remember for the backward pass."""
    table = np.zeros((1 + len(layers), _RECORD), np.int32)
    header, size, units = table[0], table.size, 0

    def place(count: int) -> int:
        nonlocal size
        size += count
        return size - count

    for record, (weights, _) in zip(table[1:], layers, strict=True):
        ins, outs = (-(-length // LANES) * LANES for length in weights.shape)
        record[:_TRANSPOSED] = ins, outs, units, place(ins * outs), place(outs)
        if learning:
            counts = ins * outs, ins * outs, outs, LANES * (ins + _SKEW), LANES * outs
            record[_TRANSPOSED : _DELTAS + 1] = [place(count) for count in counts]
        units += ins
    widest, ends = table[1:, :_UNIT].max(), table[1, _INS]
    slots = 2**17 if len(shift) <= _CACHED_CLASSES and not learning else 0
    header[:_PENDING] = len(layers), tanh, log, *map(place, (ends, ends, units, widest, ends))
    header[_CACHE], header[_SLOTS] = place(slots * _SLOT), slots

    raw = np.zeros(size // 2 + 8)
    buffer = raw[-raw.ctypes.data % 64 // 8 :][: size // 2]  # rows start where cache lines do
    buffer.view(np.int32)[: table.size] = table.ravel()
    floats = buffer.view(np.float32)
    for field, values in (_SHIFT, shift), (_SCALE, scale):
        floats[header[field] :][: len(values)] = values
    for record, (weights, biases) in zip(table[1:], layers, strict=True):
        ins, outs = weights.shape
        _matrix(floats, record[_WEIGHTS], record[_INS], record[_OUTS])[:ins, :outs] = weights
        floats[record[_BIASES] :][:outs] = biases
        if learning:
            flipped = _matrix(floats, record[_TRANSPOSED], record[_OUTS], record[_INS])
            flipped[:outs, :ins] = weights.T
    return buffer, int(units // 2 * learning)


def collect(buffer: np.ndarray, into: Layers) -> None:
    """Move the gradient that `pull` has gathered into arrays shaped like the layers."""
    floats, table = buffer.view(np.float32), buffer.view(np.int32)
    _flush(floats, table)
    for layer, (weights, biases) in enumerate(into, 1):
        record, (ins, outs) = table[layer * _RECORD :], weights.shape
        gathered = _matrix(floats, record[_D_WEIGHTS], record[_INS], record[_OUTS])
        weights += gathered[:ins, :outs]
        biases += floats[record[_D_BIASES] :][:outs]
        floats[record[_D_WEIGHTS] : record[_INPUTS]] = 0


def _matrix(floats: np.ndarray, start: int, rows: int, columns: int) -> np.ndarray:
    return floats[start : start + rows * columns].reshape(rows, columns)


@inline
def _span(start: Any, count: Any) -> slice:
    return slice(np.uint32(start), np.uint32(start + count))


@inline
def _log1p(jobs: float) -> float:
    whole = np.uint8(min(jobs, 255))
    return _LOGS[whole] if whole == jobs else np.log1p(jobs)


@inline
def _tanh(x: Any) -> Any:
    """To a few millionths, from exp(2x) as a short series squared five times, which vectorises."""
    one, y = np.float32(1), min(abs(x), np.float32(9)) * np.float32(1 / 16)
    rest = np.float32(1 / 6) + y * (np.float32(1 / 24) + y * np.float32(1 / 120))
    grown = y + y * y * (np.float32(1 / 2) + y * rest)  # exp(y) - 1
    for _ in range(5):
        grown *= grown + np.float32(2)
    return np.copysign(grown / (grown + one + one), x)


@kernel
def scores(queues: Any, time: float, buffer: Any, memory: Any, out: Any) -> None:
    floats, table, n = buffer.view(np.float32), buffer.view(np.int32), len(queues)
    key, slot = np.uint64(0), 0
    if table[_SLOTS]:
        for j in range(n):
            key += scramble(np.float64(queues[j]).view(np.uint64), j)
        slot = table[_CACHE] + _SLOT * np.int64(key & np.uint64(table[_SLOTS] - 1))
        if buffer.view(np.uint64)[slot // 2] == key:
            for j in range(n):
                out[j] = floats[slot + 2 + j]
            return

    for line in range(0, len(memory), 8):  # the next event's, which follows this one's
        prefetch(memory, len(memory) + line)
    units = memory.view(np.float32) if len(memory) else floats[table[_UNITS] :]
    shift, scale = floats[_span(table[_SHIFT], n)], floats[_span(table[_SCALE], n)]
    values = units[_span(0, table[_RECORD + _INS])]
    for j in range(len(values)):
        values[j] = 0
    for j in range(n):
        values[j] = ((_log1p(queues[j]) if table[_LOG] else queues[j]) - shift[j]) * scale[j]
    for layer in range(1, table[_DEPTH] + 1):
        record, inputs = table[layer * _RECORD :], values
        ins, outs = record[_INS], record[_OUTS]
        hidden = layer < table[_DEPTH]
        values = (
            units[_span(record[_UNIT] + ins, outs)] if hidden else floats[_span(table[_LAST], outs)]
        )
        product(values, floats[record[_BIASES] :], inputs, floats[record[_WEIGHTS] :])
        if hidden and table[_TANH]:
            for unit in range(len(values)):
                values[unit] = _tanh(values[unit])
        elif hidden:
            for unit in range(len(values)):
                values[unit] = select(values[unit] < 0, np.float32(0), values[unit])
    for j in range(n):
        out[j] = values[j]
    if table[_SLOTS]:
        buffer.view(np.uint64)[slot // 2] = key
        for j in range(n):
            floats[slot + 2 + j] = values[j]


@kernel
def pull(queues: Any, buffer: Any, memory: Any, d: Any, d_queues: Any, unused: Any) -> None:
    """Backpropagation. The weights' gradient waits until 32 events can be added in one product."""
    floats, table, n = buffer.view(np.float32), buffer.view(np.int32), len(queues)
    units, pending, record = (
        memory.view(np.float32),
        table[_PENDING],
        table[table[_DEPTH] * _RECORD :],
    )
    delta, alive = floats[_span(record[_DELTAS] + pending * record[_OUTS], record[_OUTS])], False
    for j in range(n):
        matters = not abs(d[j]) < 1e-20  # less would sink into slow, subnormal numbers
        delta[j], alive = d[j] * matters, alive | matters
    for line in range(0, len(memory), 8):
        prefetch(memory, line - len(memory))
    if not alive:
        return
    for layer in range(table[_DEPTH], 0, -1):
        record, outgoing = table[layer * _RECORD :], delta
        ins = record[_INS]
        d_biases = floats[_span(record[_D_BIASES], len(outgoing))]
        for unit in range(len(outgoing)):
            d_biases[unit] += outgoing[unit]
        inputs = units[_span(record[_UNIT], ins)]
        kept = floats[_span(record[_INPUTS] + pending * (ins + _SKEW), ins)]
        for unit in range(len(inputs)):
            kept[unit] = inputs[unit]
        start = (
            table[(layer - 1) * _RECORD + _DELTAS] + pending * ins if layer > 1 else table[_LAST]
        )
        delta = floats[_span(start, ins)]
        product(delta, floats[table[_ZEROS] :], outgoing, floats[record[_TRANSPOSED] :])
        if layer > 1 and table[_TANH]:
            for unit in range(len(delta)):
                delta[unit] *= np.float32(1) - inputs[unit] * inputs[unit]
        elif layer > 1:
            for unit in range(len(delta)):
                delta[unit] = select(inputs[unit] > 0, delta[unit], np.float32(0))
    for j in range(n):
        d_queues[j] += delta[j] * floats[table[_SCALE] + j] / (1 + queues[j] * table[_LOG])
    table[_PENDING] += 1
    if table[_PENDING] == LANES:
        _flush(floats, table)


@kernel
def _flush(floats: np.ndarray, table: np.ndarray) -> None:
    column, pending = floats[_span(table[_LAST], LANES)], table[_PENDING]
    for layer in range(1, table[_DEPTH] + 1):
        record = table[layer * _RECORD :]
        ins, outs, stride = record[_INS], record[_OUTS], record[_INS] + _SKEW
        kept, deltas = floats[record[_INPUTS] :], floats[record[_DELTAS] :]
        for place in range(pending * stride, LANES * stride):
            kept[place] = 0
        for unit in range(ins):
            used = False
            for event in range(LANES):
                value = column[event] = kept[np.uint32(event * stride + unit)]
                used |= value != 0
            if used:
                row = floats[_span(record[_D_WEIGHTS] + unit * outs, outs)]
                product(row, row, column, deltas)
    table[_PENDING] = 0
