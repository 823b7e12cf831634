"""Distributions of packet lengths, service times and gaps between arrivals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcore import _checks
from qcore._jit import inline

__all__ = ["Constant", "Discrete", "Distribution", "Exponential", "Uniform"]

_CONSTANT, _EXPONENTIAL, _UNIFORM, _DISCRETE = range(4)


class Distribution(ABC):
    """A law on the non-negative numbers, with a `mean` and a `variance`."""

    mean: float
    variance: float

    @abstractmethod
    def _law(self) -> np.ndarray:
        """The kind and the parameters in one row, as `_draw` reads them."""


@dataclass(frozen=True)
class Constant(Distribution):
    """Always `value`."""

    value: float

    def __post_init__(self) -> None:
        value = _checks.number("value", self.value, at_least=0)
        _checks.freeze(self, value=value, mean=value, variance=0.0)

    def _law(self) -> np.ndarray:
        return np.array([_CONSTANT, self.value])


@dataclass(frozen=True)
class Exponential(Distribution):
    """Exponential with the given mean."""

    mean: float

    def __post_init__(self) -> None:
        mean = _checks.number("mean", self.mean, above=0)
        _checks.freeze(self, mean=mean, variance=mean * mean)

    def _law(self) -> np.ndarray:
        return np.array([_EXPONENTIAL, self.mean])


@dataclass(frozen=True)
class Uniform(Distribution):
    """Uniform on the real numbers from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        low = _checks.number("low", self.low, at_least=0)
        high = _checks.number("high", self.high, above=low)
        variance = (high - low) * (high - low) / 12
        _checks.freeze(self, low=low, high=high, mean=(low + high) / 2, variance=variance)

    def _law(self) -> np.ndarray:
        return np.array([_UNIFORM, self.low, self.high - self.low])


@dataclass(frozen=True)
class Discrete(Distribution):
    """One of `values`, with the given probabilities."""

    values: Sequence[float]
    probabilities: Sequence[float]

    def __post_init__(self) -> None:
        values = _checks.array("values", self.values, (None,), at_least=0)
        weights = _checks.probabilities("probabilities", self.probabilities, len(values))
        mean = float(weights @ values)
        _checks.freeze(
            self,
            values=tuple(values.tolist()),
            probabilities=tuple(weights.tolist()),
            mean=mean,
            variance=float(weights @ (values - mean) ** 2),
        )

    def _law(self) -> np.ndarray:
        cumulative = np.append(np.cumsum(self.probabilities)[:-1], np.inf)
        return np.append(_DISCRETE, np.column_stack([cumulative, self.values]))


@inline
def _draw(law: np.ndarray, rng: np.random.Generator) -> float:
    kind = law[0]
    if kind == _CONSTANT:
        return law[1]
    if kind == _EXPONENTIAL:
        return law[1] * rng.standard_exponential()
    chance = rng.random()
    if kind == _UNIFORM:
        return law[1] + law[2] * chance
    at = 1
    while law[at] <= chance:
        at += 2
    return law[at + 1]
