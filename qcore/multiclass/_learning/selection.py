"""What PATHWISE training and PPO have in common."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from qcore._base import checks
from qcore.estimates import Estimate, stack
from qcore.multiclass._learning.neural import Neural
from qcore.multiclass._measures.performance import averages
from qcore.multiclass._measures.totals import run
from qcore.multiclass._model.network import Network
from qcore.streams import stream

_REPLICATIONS = 4


@dataclass(frozen=True)
class Training:
    """A trained policy, and how it came about. Judge it on a seed of your own.

    Parameters
    ----------
    policy : Neural
        The checkpoint with the lowest validation cost.
    costs : ndarray, shape (episodes,)
        The cost in a unit of time on each episode's own trajectories.
    gradient_norms : ndarray, shape (episodes,)
        Each episode's, before clipping. A gradient that is not finite was not applied.
    checkpoints : ndarray of int
        The numbers of episodes after which the policy was validated.
    validation : Estimate, shape (checkpoints,)
        The checkpoints' costs, on common random numbers that training never saw.
    kept : ndarray, shape (kept, parameters)
        The `theta` of the checkpoints that `Recipe.kept` asked for, the cheapest first.
    """

    policy: Neural
    costs: np.ndarray
    gradient_norms: np.ndarray
    checkpoints: np.ndarray
    validation: Estimate
    kept: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))


class Sizes(Protocol):
    """The counts that every recipe has."""

    @property
    def episodes(self) -> int: ...
    @property
    def checkpoints(self) -> int: ...
    @property
    def validation_events(self) -> int: ...


def check_sizes(recipe: Sizes) -> None:
    """Check the counts that every recipe has."""
    limits = {"episodes": 1e6, "events": 1e8, "checkpoints": 1e4, "validation_events": 1e10}
    for name, most in limits.items():
        count = checks.integer(name, getattr(recipe, name), at_least=1, at_most=most)
        checks.freeze(recipe, **{name: count})


class Selection:
    """Validates the policy at evenly spaced episodes, and keeps the best."""

    def __init__(self, network: Network, recipe: Sizes, seed: int, kept: int = 0) -> None:
        marks = np.linspace(0, recipe.episodes, recipe.checkpoints + 1)[1:]
        self.due = np.unique(np.ceil(marks)).astype(int)
        self._network, self._seed = network, stream(seed, "validation")
        self._events = max(1, recipe.validation_events // _REPLICATIONS)
        self._costs: list[Estimate] = []
        self._kept = kept
        self._ranking: list[tuple[float, Neural]] = []

    def offer(self, policy: Neural) -> None:
        totals = run(self._network, policy, self._events, _REPLICATIONS, self._seed)
        cost = averages(self._network, totals).cost
        self._costs.append(cost)
        entries = [(cost.value, policy), *self._ranking]  # so that the later of two equals wins
        self._ranking = sorted(entries, key=lambda entry: entry[0])[: max(self._kept, 1)]

    def result(self, costs: np.ndarray, norms: np.ndarray) -> Training:
        policies = [policy for _, policy in self._ranking]
        kept = np.array([policy.theta for policy in policies])[: self._kept]
        return Training(policies[0], costs, norms, self.due, stack(self._costs), kept)


class Adam:
    """Kingma and Ba's optimiser."""

    def __init__(self, momenta: tuple[float, float] = (0.9, 0.999)) -> None:
        self._momenta, self._steps = momenta, 0
        self._mean: np.ndarray | float = 0.0
        self._square: np.ndarray | float = 0.0

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """What to subtract from the parameters, times the step size."""
        (first, second), self._steps = self._momenta, self._steps + 1
        self._mean = first * self._mean + (1 - first) * gradient
        self._square = second * self._square + (1 - second) * gradient * gradient
        spread = np.sqrt(self._square / (1 - second**self._steps))
        return self._mean / (1 - first**self._steps) / (spread + 1e-8)
