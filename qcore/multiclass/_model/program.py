"""How the simulator calls a policy: by address, so that it is compiled once for all policies.

A policy has two compiled functions:

    scores(queues, lanes, time, constants, memory, out)
    vjp(queues, lanes, constants, memory, d_scores, d_queues, d_parameters)

The queues, the scores and the derivatives are `Rows`, of which the first `lanes` lanes are in use.
`out` and `d_scores` have a row for each class, and the others may have more. `time` is the first
lane's: a policy that needs it, or that has memory, is run in one lane.

`vjp`, the vector-Jacobian product, adds the transposed Jacobians, times `d_scores`, to its last
two arguments. `memory` has `Program.memory` numbers for each event up to the present one,
which `scores` fills for `vjp`.
"""

from typing import NamedTuple

import numba
import numpy as np

from qcore._simd.calls import caller
from qcore._simd.rows import RowsType

FORMS = ("work_conserving", "plain", "as_printed")
WORK_CONSERVING, PLAIN, AS_PRINTED, GREEDY, FIRST_COME = range(5)

_VECTOR, _ROWS = numba.float64[::1], RowsType(2)
SCORES = numba.void(_ROWS, numba.intp, numba.float64, _VECTOR, _VECTOR, _ROWS)
VJP = numba.void(_ROWS, numba.intp, _VECTOR, _VECTOR, _ROWS, _ROWS, _ROWS)


class Program(NamedTuple):
    """A policy, made ready for one network."""

    form: int
    scores: int
    constants: np.ndarray
    vjp: int = 0  # none: the policy has no derivative
    memory: int = 0


call_scores, call_vjp = caller(SCORES), caller(VJP)
