"""The stationary law of a few parallel queues under JSQ, from their joint Markov chain."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from qcore.slotted._walks import Law, OutOfReach, lattice

_MAX_STATES = 300_000
_MAX_LENGTH = 1000
_EDGE = 1e-9  # the probability that the longest queues kept may have


def shortest_queue(
    arrivals: Law, services: list[Law], failures: np.ndarray, reading: str, ties: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each queue's mean length, and its share of the arrivals.

    Queues are cut off at a length that grows until they hardly ever come near it.
    """
    laws = [arrivals, *services]
    step, _ = lattice(np.concatenate([[reading == "packet"], *(law.values for law in laws)]))
    arrivals, *services = (Law(np.round(v / step).astype(int), w) for v, w in laws)
    unit = round(1 / step) if reading == "packet" else 0
    length = max(16, 2 * int(arrivals.values[arrivals.weights > _EDGE].max(initial=0)))
    while length <= _MAX_LENGTH and length ** len(services) <= _MAX_STATES:
        chain = _Chain(length, arrivals, services, failures, unit, ties)
        law = chain.stationary()
        before, after = chain.marginals(law), chain.marginals(chain.arrive(law))
        if after[:, -2:].sum() < _EDGE:
            joined = (after - before) @ np.arange(length)
            return step * (before @ np.arange(length)), joined / joined.sum()
        length += length // 2
    raise OutOfReach


class _Chain:
    """A law is an array with an axis for each queue, so each step acts on one axis at a time."""

    def __init__(
        self,
        length: int,
        arrivals: Law,
        services: list[Law],
        failures: np.ndarray,
        unit: int,
        ties: str,
    ) -> None:
        self._shape, self._arrivals, self._unit = (length,) * len(services), arrivals, unit
        lengths = np.indices(self._shape)
        shortest = lengths == lengths.min(axis=0)
        if ties == "first":
            shortest &= shortest.cumsum(axis=0) == 1
        self._choices = shortest / shortest.sum(axis=0)
        self._joining = _moves(length, Law(np.array([unit]), np.ones(1)) if unit else arrivals)
        self._leaving = []
        for (values, weights), failure in zip(services, failures, strict=True):
            self._leaving.append((1 - failure) * _moves(length, Law(-values, weights)))
            self._leaving[-1][:, 0] += failure

    def arrive(self, law: np.ndarray) -> np.ndarray:
        if not self._unit:
            return self._join(law)
        mixed = np.zeros_like(law)
        for weight in np.bincount(self._arrivals.values // self._unit, self._arrivals.weights):
            mixed, law = mixed + weight * law, self._join(law)
        return mixed

    def stationary(self) -> np.ndarray:
        start = np.zeros(np.prod(self._shape))
        start[0] = 1

        def balance(flat: np.ndarray) -> np.ndarray:
            law = self.arrive(flat.reshape(self._shape))
            for axis, moves in enumerate(self._leaving):
                law = _along(law, moves, axis)
            return flat - law.ravel() + start * flat.sum()  # the last term makes the sum 1

        system = LinearOperator((len(start), len(start)), balance, dtype=float)
        law, unfinished = gmres(system, start, rtol=1e-12, restart=60, maxiter=20)
        if unfinished:
            raise OutOfReach
        return law.reshape(self._shape)

    def marginals(self, law: np.ndarray) -> np.ndarray:
        return np.array(
            [np.moveaxis(law, axis, 0).reshape(len(law), -1).sum(1) for axis in range(law.ndim)]
        )

    def _join(self, law: np.ndarray) -> np.ndarray:
        parts = [_along(law * choice, self._joining, at) for at, choice in enumerate(self._choices)]
        return np.sum(parts, axis=0)


def _moves(length: int, change: Law) -> np.ndarray:
    """The transition matrix of a queue that changes by a draw, and stops at both ends."""
    matrix, rows = np.zeros((length, length)), np.arange(length)
    for value, weight in zip(*change, strict=True):
        matrix[rows, (rows + value).clip(0, length - 1)] += weight
    return matrix


def _along(law: np.ndarray, moves: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(np.tensordot(law, moves, (axis, 0)), -1, axis)
