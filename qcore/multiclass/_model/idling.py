"""A MaxPressure that may choose an empty class, and so may leave its server idle."""

from dataclasses import dataclass

import numpy as np

from qcore._base.jit import kernel
from qcore._simd.calls import address
from qcore._simd.hints import short_loops
from qcore._simd.lanes import where
from qcore._simd.rows import Rows
from qcore.multiclass._model.network import Network, by_server
from qcore.multiclass._model.policies import Policy
from qcore.multiclass._model.program import PLAIN, SCORES, Program

_NEVER = -1e4  # a score whose share of a softmax is exactly zero


@dataclass(frozen=True)
class IdlingMaxPressure(Policy):
    """The variant of `MaxPressure` that gives the costs in Che, Dong and Namkoong's tables.

    A server takes the class with the greatest pressure among all of its classes, empty ones too.
    If that class is empty, it draws one of its classes with equal chances, and idles until the next
    event if that one is empty as well. So it wastes time, and costs more than `MaxPressure`.

    Examples
    --------
    >>> from qcore import multiclass
    >>> network, policy = multiclass.criss_cross(), multiclass.IdlingMaxPressure()
    >>> path = multiclass.sample_path(
    ...     network, policy, events=1, seed=1, start=[1, 5, 0], actions="fractional"
    ... )
    >>> path.shares[0].tolist()  # class 0 has a negative pressure, and class 2 is empty
    [0.5, 1.0, 0.5]
    """

    def _program(self, network: Network, learning: bool) -> Program:
        if any(isinstance(to, dict) for to in network.next_class):
            raise ValueError(
                "IdlingMaxPressure copies a rule that is defined for fixed routes only, and this "
                "network has random ones. Use MaxPressure."
            )
        following = [-1 if to is None else to for to in network.next_class]
        members, firsts = by_server(network)
        parts = network.service_rates, network.holding_costs, following, members, firsts[1:]
        return Program(PLAIN, address(_one_or_all, SCORES), np.concatenate(parts, dtype=float))


@kernel
def _one_or_all(
    queues: Rows, lanes: int, time: float, constants: np.ndarray, memory: np.ndarray, out: Rows
) -> None:
    """Scores whose softmax gives a server to its best class, or to all if that one is empty.

    The constants are μ, h, the next classes, the classes by server, and where each server's end.
    """
    short_loops()
    n, first = len(out), 0
    for server in range(len(constants) - 4 * n):
        stop = int(constants[4 * n + server])
        best, pick, waiting = -np.inf, 0.0, 0.0
        for place in range(first, stop):
            j = int(constants[3 * n + place])
            to = int(constants[2 * n + j])
            ahead = constants[n + to] * queues[to] if to >= 0 else 0.0
            pressure = constants[j] * (constants[n + j] * queues[j] - ahead)
            pick = where(pressure > best, place, pick)
            waiting = where(pressure > best, queues[j], waiting)
            best = max(best, pressure)
        for place in range(first, stop):
            chosen = where(pick == place, 0.0, _NEVER)
            out[int(constants[3 * n + place])] = where(waiting > 0, chosen, 0.0)
        first = stop
