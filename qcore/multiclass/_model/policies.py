"""Scheduling policies. Each gives every class a score, from which its server chooses.

An index policy serves the non-empty class with the highest score. A soft policy spreads each
server by a softmax of the scores, in one of three forms:

- "work_conserving": over the server's own non-empty classes.
- "plain": over all of its own classes. A share of an empty class is wasted.
- "as_printed": over all classes of the network, as in eq. (9) of Che, Dong and Namkoong. Other
  servers' classes score 0, and their shares are wasted too.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qcore._base import checks
from qcore._base.jit import kernel
from qcore._simd.calls import address
from qcore._simd.hints import short_loops
from qcore._simd.lanes import where
from qcore._simd.rows import Rows
from qcore.multiclass._model.network import Listed, Network
from qcore.multiclass._model.program import FIRST_COME, FORMS, GREEDY, SCORES, VJP, Program


class Policy(ABC):
    """A rule that tells each server what to work on, from the lengths of the queues.

    This is the base of all policies, and takes no arguments. For one of your own, use `Custom`.
    """

    _period: ClassVar[int] = 0  # events between calls of `_reviewer`, if it has any
    _static: ClassVar[bool] = False  # whether the scores never change

    @abstractmethod
    def _program(self, network: Network, learning: bool) -> Program:
        """The compiled functions and their constants. `learning` asks for the derivative too."""

    def _reviewer(self, network: Network, program: Program) -> Callable[[np.ndarray, float], None]:
        """A function of the queues and the time that revises the program's constants."""
        raise NotImplementedError

    def _work(self) -> int:
        """About how many multiplications the scores take, beyond a few for each class."""
        return 0


class SoftPolicy(Policy):
    """A policy with parameters `theta`, and a derivative by them."""

    theta: np.ndarray
    form: str

    def _collect(self, program: Program, d_parameters: np.ndarray) -> None:
        """Add what the backward pass has kept back. Only a policy with memory may keep any."""

    def _check(self) -> None:
        checks.choice("form", self.form, FORMS)
        limits = {"at_least": -1e30, "at_most": 1e30}
        checks.freeze(self, theta=checks.array("theta", self.theta, (None,), **limits))


# The constants of these kernels are μ, θ, and the next class (-1 for none), one after another.
# Each branch of a random route then adds three: its class, the class that it joins, and its chance.
@kernel
def _priority(
    queues: Rows, lanes: int, time: float, constants: np.ndarray, memory: np.ndarray, out: Rows
) -> None:
    short_loops()
    n = len(out)
    for j in range(n):
        out[j] = constants[j] * constants[n + j]


@kernel
def _priority_vjp(
    queues: Listed,
    lanes: int,
    constants: np.ndarray,
    memory: np.ndarray,
    d_scores: Rows,
    d_queues: Rows,
    d_theta: Rows,
) -> None:
    short_loops()
    for j in range(len(d_scores)):
        d_theta[j] += d_scores[j] * constants[j]


@kernel
def _weight(
    queues: Rows, lanes: int, time: float, constants: np.ndarray, memory: np.ndarray, out: Rows
) -> None:
    short_loops()
    n = len(out)
    for j in range(n):
        out[j] = constants[j] * constants[n + j] * queues[j]


@kernel
def _weight_vjp(
    queues: Listed,
    lanes: int,
    constants: np.ndarray,
    memory: np.ndarray,
    d_scores: Rows,
    d_queues: Rows,
    d_theta: Rows,
) -> None:
    short_loops()
    n = len(d_scores)
    for j in range(n):
        d_theta[j] += d_scores[j] * constants[j] * queues[j]
        d_queues[j] += d_scores[j] * constants[j] * constants[n + j]


@kernel
def _pressure(
    queues: Rows, lanes: int, time: float, constants: np.ndarray, memory: np.ndarray, out: Rows
) -> None:
    short_loops()
    n = len(out)
    for j in range(n):
        to = int(constants[2 * n + j])
        ahead = constants[n + to] * queues[to] if to >= 0 else 0.0
        out[j] = constants[j] * (constants[n + j] * queues[j] - ahead)
    for at in range(3 * n, len(constants), 3):
        j, to = int(constants[at]), int(constants[at + 1])
        out[j] -= constants[j] * constants[at + 2] * constants[n + to] * queues[to]
    for j in range(n):  # what rounding leaves of two equal terms is no pressure
        noise = 1e-12 * abs(constants[j] * constants[n + j]) * queues[j]
        out[j] = where(max(out[j], 0.0 - out[j]) > noise, out[j], 0.0)


@kernel
def _pressure_vjp(
    queues: Listed,
    lanes: int,
    constants: np.ndarray,
    memory: np.ndarray,
    d_scores: Rows,
    d_queues: Rows,
    d_theta: Rows,
) -> None:
    short_loops()
    n = len(d_scores)
    for j in range(n):
        to, d_pressure = int(constants[2 * n + j]), d_scores[j] * constants[j]
        d_theta[j] += d_pressure * queues[j]
        d_queues[j] += d_pressure * constants[n + j]
        if to >= 0:
            d_theta[to] -= d_pressure * queues[to]
            d_queues[to] -= d_pressure * constants[n + to]


@kernel
def _threshold(
    queues: Rows, lanes: int, time: float, constants: np.ndarray, memory: np.ndarray, out: Rows
) -> None:
    out[0], out[1], out[2] = constants[0] - queues[1], 0.0, 0.0


def _constants(network: Network, theta: np.ndarray) -> np.ndarray:
    if len(theta) != network.classes:
        raise ValueError(f"The policy is for {len(theta)} classes, not {network.classes}")
    following = [to if isinstance(to, int) else -1 for to in network.next_class]
    branches = [
        (j, *branch)
        for j, to in enumerate(network.next_class)
        if isinstance(to, dict)
        for branch in to.items()
    ]
    return np.concatenate([network.service_rates, theta, following, *branches])


@dataclass(frozen=True)
class FCFS(Policy):
    """First come, first served: a server takes the job that has waited longest for it.

    The wait counts from when the job joined its present class. No job is ever interrupted.

    Examples
    --------
    >>> from qcore import multiclass
    >>> network = multiclass.single_server([0.25, 0.25], service_rates=1)
    >>> run = multiclass.delays(network, multiclass.FCFS(), events=200_000, replications=8, seed=1)
    >>> run.wait.value.round(1).tolist()  # both classes wait alike
    [1.0, 1.0]
    """

    _static = True

    def _program(self, network: Network, learning: bool) -> Program:
        return Program(FIRST_COME, 0, np.empty(0))


@dataclass(frozen=True)
class CMu(Policy):
    """The cμ rule: a server takes its non-empty class with the greatest h μ.

    Here h is a class's holding cost and μ its service rate. On one server no policy costs less.

    Examples
    --------
    >>> from qcore import multiclass
    >>> network = multiclass.single_server([0.1, 0.1], service_rates=[1, 4])
    >>> path = multiclass.sample_path(network, multiclass.CMu(), events=1, seed=1, start=[5, 1])
    >>> path.shares[0].tolist()  # the quicker class goes first
    [0.0, 1.0]
    """

    _static = True

    def _program(self, network: Network, learning: bool) -> Program:
        constants = _constants(network, network.holding_costs)
        return Program(GREEDY, address(_priority, SCORES), constants)


@dataclass(frozen=True)
class MaxWeight(Policy):
    """A server takes its non-empty class with the greatest h μ x.

    Here h is a class's holding cost, μ its service rate and x its queue, so long queues gain
    priority.
    """

    def _program(self, network: Network, learning: bool) -> Program:
        return Program(GREEDY, address(_weight, SCORES), _constants(network, network.holding_costs))


@dataclass(frozen=True)
class MaxPressure(Policy):
    """A server takes its non-empty class with the greatest pressure, μ (h x − h′ x′).

    Here h is a class's holding cost, μ its service rate and x its queue. A prime marks the class
    that the job joins next, or the mean over a random route. No server idles, even if all of its
    pressures are negative.
    """

    def _program(self, network: Network, learning: bool) -> Program:
        constants = _constants(network, network.holding_costs)
        return Program(GREEDY, address(_pressure, SCORES), constants)


@dataclass(frozen=True, eq=False)
class Priority(Policy):
    """Static priority. It interrupts a less urgent job if the server is preemptive.

    Parameters
    ----------
    order : array_like of int, shape (classes,)
        Every class once, the most urgent first.

    Raises
    ------
    ValueError
        If a class is missing or listed twice.
    """

    order: Listed

    _static = True

    def __post_init__(self) -> None:
        count = len(checks.array("order", self.order, (None,)))
        order = checks.indices("order", self.order, (count,), count)
        if len(set(order.tolist())) < count:
            raise ValueError(f"order must list each class once, not {order}")
        checks.freeze(self, order=order)

    def _program(self, network: Network, learning: bool) -> Program:
        ranks = -np.argsort(self.order) / (
            network.service_rates if len(self.order) == network.classes else 1
        )
        return Program(GREEDY, address(_priority, SCORES), _constants(network, ranks))


@dataclass(frozen=True)
class Threshold(Policy):
    """Harrison and Wein's rule for criss-cross, which keeps server 1 from running dry.

    Parameters
    ----------
    level : int
        Class 0 goes before class 2 while class 1 holds at most so many jobs.

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind. The message names it.
    """

    level: int

    def __post_init__(self) -> None:
        checks.freeze(self, level=checks.integer("level", self.level))

    def _program(self, network: Network, learning: bool) -> Program:
        check_criss_cross(network)
        return Program(GREEDY, address(_threshold, SCORES), np.array([self.level + 0.5]))


def check_criss_cross(network: Network) -> None:
    servers = checks.instance("network", network, Network).servers
    if network.next_class != (1, None, None) or not servers[0] == servers[2] != servers[1]:
        raise ValueError(
            "This needs a criss-cross network: classes 0 and 2 share a server, and 0 feeds 1"
        )


@dataclass(frozen=True, eq=False)
class _Linear(SoftPolicy):
    theta: Listed
    form: str = "work_conserving"

    _kernels: ClassVar[tuple[Callable, Callable]]

    def __post_init__(self) -> None:
        self._check()

    def _program(self, network: Network, learning: bool) -> Program:
        scores, vjp = self._kernels
        return Program(
            FORMS.index(self.form),
            address(scores, SCORES),
            _constants(network, self.theta),
            address(vjp, VJP) if learning else 0,
        )


class SoftPriority(_Linear):
    """Shares by a softmax of θ μ: a priority rule that can be differentiated.

    This is the first policy of eq. (9) of Che, Dong and Namkoong. μ is a class's service rate.

    Parameters
    ----------
    theta : array_like, shape (classes,)
        The weight of each class (θ). With θ = h, and ever larger, the policy tends to cμ.
    form : {"work_conserving", "plain", "as_printed"}
        What a server's softmax runs over: its non-empty classes; all of its classes; or all classes
        of the network, where other servers' score 0. Shares that it cannot use are wasted.

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind. The message names it.

    Examples
    --------
    >>> from qcore import multiclass
    >>> network, even = multiclass.single_server([0.1, 0.1], 1), multiclass.SoftPriority([1, 1])
    >>> path = multiclass.sample_path(
    ...     network, even, events=1, seed=1, start=[3, 9], actions="fractional"
    ... )
    >>> path.shares[0].tolist()
    [0.5, 0.5]
    """

    _kernels = _priority, _priority_vjp


class SoftMaxWeight(_Linear):
    """Shares by a softmax of θ μ x: MaxWeight in a form that can be differentiated.

    This is in eq. (9) of Che, Dong and Namkoong. μ is a class's service rate, and x its queue.

    Parameters
    ----------
    theta : array_like, shape (classes,)
        The weight of each class (θ), which takes the place of its holding cost.
    form : {"work_conserving", "plain", "as_printed"}
        What a server's softmax runs over: its non-empty classes; all of its classes; or all classes
        of the network, where other servers' score 0. Shares that it cannot use are wasted.

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind. The message names it.
    """

    _kernels = _weight, _weight_vjp


class SoftMaxPressure(_Linear):
    """Shares by a softmax of μ (θ x − θ′ x′): a MaxPressure that can be differentiated.

    This is in eq. (9) of Che, Dong and Namkoong. μ is a class's service rate and x its queue, and a
    prime marks the class that the job joins next.

    Parameters
    ----------
    theta : array_like, shape (classes,)
        The weight of each class (θ), which takes the place of its holding cost.
    form : {"work_conserving", "plain", "as_printed"}
        What a server's softmax runs over: its non-empty classes; all of its classes; or all classes
        of the network, where other servers' score 0. Shares that it cannot use are wasted.

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind. The message names it.
    """

    _kernels = _pressure, _pressure_vjp
