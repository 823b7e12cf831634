"""A vector times a matrix in single precision, skipping the vector's zeros.

Half of a ReLU layer's outputs are zero, and the weights outgrow the fastest cache, so the rows
that are never read are the whole saving. numba keeps no array in registers; this does, in LLVM's
own vectors, which compile to whatever the processor has.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from qcore._jit import kernel

LANES = 32  # every length here is a multiple of it
_FUSE = ("contract",)


def _strip(width: int) -> Any:
    """`product`, for `width` columns of the matrix."""

    def typed(
        typing: Any, out: Any, first: Any, vector: Any, matrix: Any, column: Any, stride: Any
    ) -> Any:
        return numba.void(out, first, vector, matrix, numba.intp, numba.intp), generate

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, first, vector, matrix = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], arguments, strict=False)
        )
        column, stride = arguments[4:]
        row, chunk = (ir.VectorType(ir.FloatType(), size) for size in (width, LANES))
        word, index = ir.IntType(LANES), stride.type

        def at(array: Any, offset: Any, kind: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), kind.as_pointer())

        total = cgutils.alloca_once_value(builder, builder.load(at(first, column, row), align=4))
        left = cgutils.alloca_once(builder, word)
        with cgutils.for_range_slice(builder, index(0), vector.nitems, index(LANES)) as (base, _):
            values = builder.load(at(vector, base, chunk), align=4)
            nonzero = builder.fcmp_unordered("!=", values, ir.Constant(chunk, None))
            builder.store(builder.bitcast(nonzero, word), left)
            test, body, done = (builder.append_basic_block() for _ in range(3))
            builder.branch(test)
            builder.position_at_end(test)
            bits = builder.load(left)
            builder.cbranch(builder.icmp_unsigned("!=", bits, word(0)), body, done)
            builder.position_at_end(body)
            builder.store(builder.and_(bits, builder.sub(bits, word(1))), left)
            place = builder.add(base, builder.zext(builder.cttz(bits, cgutils.true_bit), index))
            factor = builder.load(builder.gep(vector.data, [place]))
            factors = builder.shuffle_vector(
                builder.insert_element(ir.Constant(row, None), factor, index(0)),
                ir.Constant(row, None),
                ir.Constant(ir.VectorType(ir.IntType(32), width), None),
            )
            start = builder.add(builder.mul(place, stride), column)
            term = builder.fmul(factors, builder.load(at(matrix, start, row), align=4), flags=_FUSE)
            builder.store(builder.fadd(builder.load(total), term, flags=_FUSE), total)
            builder.branch(test)
            builder.position_at_end(done)
        builder.store(builder.load(total), at(out, column, row), align=4)
        return context.get_dummy_value()

    return intrinsic(typed)


_wide, _middling, _narrow = _strip(4 * LANES), _strip(2 * LANES), _strip(LANES)


@kernel
def product(out: np.ndarray, first: np.ndarray, vector: np.ndarray, matrix: np.ndarray) -> None:
    """out = first + vector @ matrix, for a flat matrix whose rows are as long as `out`."""
    column, stride = 0, len(out)
    while stride - column >= 4 * LANES:
        _wide(out, first, vector, matrix, column, stride)
        column += 4 * LANES
    if stride - column >= 2 * LANES:
        _middling(out, first, vector, matrix, column, stride)
        column += 2 * LANES
    if stride > column:
        _narrow(out, first, vector, matrix, column, stride)


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for array[index] ahead of time. The index may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        word, byte = ir.IntType(32), cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        place = builder.bitcast(builder.gep(data, [arguments[1]]), byte)
        builder.call(function, [place, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


prefetch: Any = intrinsic(_prefetch)
