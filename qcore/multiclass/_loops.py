"""Speed for kernels whose loops run over a handful of classes."""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from qcore._jit import inline, select

_POWERS = 2.0 ** (np.arange(256) / 256)
_UNIT = np.log(2) / 256
_ROUNDER = 1.5 * 2.0**52  # adding it leaves a number's nearest integer in the low bits


def _short_loops(typing: Any) -> Any:
    """Keep the calling function's loops as they are written.

    Unrolled and vectorised, a loop of three turns spends most of its time finding its way in.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return numba.void(), generate


short_loops: Any = intrinsic(_short_loops)


@inline
def decay(x: float) -> float:
    """exp(x) for x ≤ 0, to 13 digits and without a call. Below exp(-600) it is 0."""
    shifted = np.float64(x * (1 / _UNIT) + _ROUNDER)
    units, r = shifted.view(np.int64), x - (shifted - _ROUNDER) * _UNIT
    bits = np.float64(_POWERS[units & 255]).view(np.int64) + ((units >> 8) << 52)
    series = (1 + r) + r * r * (1 / 2 + r * (1 / 6))
    return select(x > -600, np.int64(bits).view(np.float64) * series, 0.0)
