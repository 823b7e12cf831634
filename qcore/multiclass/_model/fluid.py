"""The fluid policy: follow the best plan for a deterministic model, and plan again and again."""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from qcore._base import checks, linear
from qcore._base.jit import kernel
from qcore._simd.calls import address
from qcore._simd.rows import Rows
from qcore.multiclass._model.network import Network
from qcore.multiclass._model.policies import Policy
from qcore.multiclass._model.program import SCORES, WORK_CONSERVING, Program

_MAX_VARIABLES = 10**5
_QUICK_VARIABLES = 2000  # so few are solved at once, and listening for Ctrl-C would triple the time
_UNPLANNED = 1e-6  # the weight of a class that the plan leaves out, so that no server idles


@dataclass(frozen=True)
class Fluid(Policy):
    """Follow the cheapest plan for a deterministic fluid, and plan again every so many events.

    The fluid has the network's mean rates and holding costs, and neither buffers nor abandonment.
    A linear program finds the shares that drain it cheapest, and each server spreads itself over
    its non-empty classes in proportion to them. The defaults are those of Che, Dong and Namkoong's
    code.

    Parameters
    ----------
    step : float
        The length of the plan's first interval (Δt), in the network's unit of time.
    horizon : float
        The time that the plan covers (T).
    period : int
        The events between one plan and the next.
    stretch : float
        How much longer each interval is than the last. Above 1 it makes the program far smaller,
        and coarse only where the plan will never be followed.

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind. The message names it.
    """

    step: float = 10.0
    horizon: float = 10_000.0
    period: int = 200
    stretch: float = 1.0

    def __post_init__(self) -> None:
        step = checks.number("step", self.step, above=0)
        checks.freeze(
            self,
            step=step,
            horizon=checks.number("horizon", self.horizon, at_least=step, at_most=1e9 * step),
            period=checks.integer("period", self.period, at_least=1),
            stretch=checks.number("stretch", self.stretch, at_least=1, at_most=10),
        )
        checks.freeze(self, _period=self.period)

    def _lengths(self, classes: int) -> np.ndarray:
        ratio = self.horizon / self.step
        if self.stretch > 1:
            ratio = np.log1p(ratio * (self.stretch - 1)) / np.log(self.stretch)
        count = int(np.ceil(ratio - 1e-9))
        checks.integer("the plan's intervals × classes", count * classes, at_most=_MAX_VARIABLES)
        return self.step * self.stretch ** np.arange(count)

    def _program(self, network: Network, learning: bool) -> Program:
        rows = len(self._lengths(network.classes))
        constants = np.zeros(rows * (1 + network.classes))
        return Program(WORK_CONSERVING, address(_follow, SCORES), constants)

    def _reviewer(self, network: Network, program: Program) -> Callable[[np.ndarray, float], None]:
        planner = _Planner(network, self._lengths(network.classes))
        rows = program.constants.reshape(-1, 1 + network.classes)

        def review(queues: np.ndarray, time: float) -> None:
            rows[:, 0] = time + planner.lengths.cumsum()
            rows[:, 1:] = np.log(np.maximum(planner.shares(queues), _UNPLANNED))

        return review


@kernel
def _follow(
    queues: Rows, lanes: int, time: float, plan: np.ndarray, memory: np.ndarray, out: Rows
) -> None:
    """Each row of the plan is the end of an interval, and then its scores."""
    row, width = 0, 1 + len(out)
    while plan[row] <= time and row + width < len(plan):
        row += width
    for j in range(len(out)):
        out[j] = plan[row + 1 + j]


class _Planner:
    """The variables are the shares in each interval, and then the fluid at each interval's end."""

    def __init__(self, network: Network, lengths: np.ndarray) -> None:
        n, count, self.lengths = network.classes, len(lengths), lengths
        # A share is of a whole pool, which then works as one server with their joint speed.
        rates = network.service_rates * np.take(network.pool_sizes, network.servers)
        drain = (np.eye(n) - network.routing.T) * rates
        owns = np.unique(network.servers)[:, None] == network.servers
        change = sparse.kron(sparse.eye(count) - sparse.eye(count, k=-1), sparse.eye(n))
        capacity = sparse.kron(sparse.eye(count), owns.astype(float))
        blocks = [[sparse.kron(sparse.diags(lengths), drain), change], [capacity, None]]
        matrix = sparse.bmat(blocks, format="csr")
        matrix.eliminate_zeros()
        inflow, busy = np.outer(lengths, network.arrival_rates).ravel(), np.ones(capacity.shape[0])
        trapezoid = (lengths + np.append(lengths[1:], 0)) / 2
        costs = np.outer(trapezoid / lengths[0], network.holding_costs).ravel()

        self._inflow, self._solver = inflow[:n], linear.program()
        self._solver.setOptionValue("solver", "simplex")
        size = 2 * n * count
        self._solver.addVars(size, np.zeros(size), np.full(size, np.inf))
        self._solver.changeColsCost(len(costs), np.arange(len(costs), size), costs)
        limits = np.append(inflow, -np.inf * busy), np.append(inflow, busy)
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._solver.addRows(matrix.shape[0], *limits, *entries)

    def shares(self, queues: np.ndarray) -> np.ndarray:
        """The best plan from these queues. Only bounds change, so the last basis starts it warm."""
        for row, supply in enumerate(self._inflow + queues):
            self._solver.changeRowBounds(row, supply, supply)
        for _ in range(2):
            if self._solver.getNumCol() > _QUICK_VARIABLES:
                linear.run(self._solver)
            else:
                self._solver.run()
            if (status := self._solver.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                values = self._solver.getSolution().col_value
                return np.reshape(values[: len(values) // 2], (-1, len(queues)))
            self._solver.clearSolver()  # a worn basis can fail where a cold start does not
        raise ValueError(f"HiGHS could not solve the fluid program, at these scales: {status.name}")
