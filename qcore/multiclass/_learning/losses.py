"""PPO's two losses and their gradients: the critic's squared error, and the policy's surrogate."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcore._base.jit import inline, kernel
from qcore._simd.hints import prefetch
from qcore._simd.products import Address, load_float, store_float
from qcore.multiclass._learning import perceptron
from qcore.multiclass._learning.neural import Neural
from qcore.multiclass._learning.perceptron import BLOCK, DELTAS, ROW, UNITS, Table, outputs, row_of
from qcore.multiclass._learning.resuming import State
from qcore.multiclass._learning.rollouts import Rollouts
from qcore.multiclass._learning.selection import Adam
from qcore.multiclass._model.network import Network, by_server

_CHUNK = 4096  # rows whose gradients are summed in single precision, and between returns to Python


def _chunks(count: int, size: int = _CHUNK) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))


@inline
def _forward(table: Table, queues: np.ndarray, rows: np.ndarray, first: int) -> int:
    """Pass a block of the listed rows of `queues` through the perceptron, and count them."""
    count = min(BLOCK, len(rows) - first)
    for row in range(count):
        ahead = rows[min(first + row + 8, len(rows) - 1)] * queues.shape[1]
        prefetch(queues, ahead)
        prefetch(queues, ahead + queues.shape[1] - 1)
        perceptron.feed(table, row_of(table, UNITS, row), queues[rows[first + row]])
    perceptron.forward(table, row_of(table, UNITS, 0), count)
    return count


@inline
def _backward(table: Table, count: int) -> None:
    """Add the gradient of a block, whose outputs' deltas have been written."""
    units = row_of(table, UNITS, 0)
    perceptron.backward(table, units, row_of(table, DELTAS, 0), count, np.int64(1))
    perceptron.accumulate(table, units, table[ROW], (2 << count - 1) - 1)


class Critic:
    """The value network, which sees what the policy sees and counts in units of `unit`."""

    def __init__(
        self, policy: Neural, hidden: Sequence[int], unit: float, rng: np.random.Generator
    ) -> None:
        self.sizes, self.unit = (policy.sizes[0], *hidden, 1), unit
        self.theta = perceptron.random_parameters(self.sizes, rng)
        self._table = perceptron.build(self.sizes, policy.shift, policy.scale, tanh=True)
        self._rng, self._adam = rng, Adam()

    def values(self, queues: np.ndarray) -> np.ndarray:
        """The cost ahead of each row of `queues`."""
        perceptron.set_parameters(self._table, self.theta)
        rows, found = np.arange(len(queues), dtype=np.int32), np.empty(len(queues))
        for part in _chunks(len(rows)):
            _values(self._table, queues, rows[part], found[part])
        return self.unit * found

    def fit(
        self, rollouts: Rollouts, returns: np.ndarray, *, passes: int, batch: int, step_size: float
    ) -> None:
        """Lower half the mean squared error against each event's return, in shuffled batches."""
        order = self._rng.permutation(returns.size)
        rows, targets = rollouts.pairs[:, :-1].ravel()[order], returns.ravel()[order] / self.unit
        for _ in range(passes):
            for part in _chunks(len(order), batch):
                perceptron.set_parameters(self._table, self.theta)
                _squared_error(self._table, rollouts.queues, rows[part], targets[part])
                perceptron.collect(self._table, gradient := np.zeros(len(self.theta)))
                self.theta -= step_size * self._adam.direction(gradient)

    def state(self) -> State:
        """All that `fit` changes, and the unit."""
        rng = json.dumps(self._rng.bit_generator.state)
        return {"theta": self.theta, "unit": self.unit, "rng": rng, "adam": self._adam.state()}

    def restore(self, state: State, policy: Neural) -> None:
        """Go back to a `state`, in which the critic saw what `policy` sees."""
        self.theta, self.unit = state["theta"], state["unit"]
        self._table = perceptron.build(self.sizes, policy.shift, policy.scale, tanh=True)
        self._rng.bit_generator.state = json.loads(state["rng"])
        self._adam.restore(state["adam"])


@kernel
def _values(table: Table, queues: np.ndarray, rows: np.ndarray, found: np.ndarray) -> None:
    for first in range(0, len(rows), BLOCK):
        for row in range(_forward(table, queues, rows, first)):
            found[first + row] = load_float(outputs(table, row_of(table, UNITS, row)))


@kernel
def _squared_error(table: Table, queues: np.ndarray, rows: np.ndarray, targets: np.ndarray) -> None:
    for first in range(0, len(rows), BLOCK):
        count = _forward(table, queues, rows, first)
        for row in range(count):
            error = load_float(outputs(table, row_of(table, UNITS, row))) - targets[first + row]
            store_float(outputs(table, row_of(table, DELTAS, row)), error / len(rows))
        _backward(table, count)


class _Terms(NamedTuple):
    """What the surrogate needs besides the policy. The last four have an entry for each pair."""

    members: np.ndarray  # the classes, server by server
    firsts: np.ndarray  # where each server's classes start in `members`
    work_conserving: bool
    clip: float
    kl_penalty: float
    weights: np.ndarray  # scratch, for each class
    worse: np.ndarray  # the sum of the pair's positive advantages, over the number of events
    better: np.ndarray  # and of its negative ones
    visits: np.ndarray
    before: np.ndarray  # the logarithm of the picks' chance under the old policy, once known


class Surrogate:
    """PPO's clipped loss with its KL penalty, over all events of the rollouts of `policy`.

    An advantage is a cost here, so the loss is the mean of max(r A, clip(r) A), where r is the
    ratio of the picks' new chance to their old one. The divergence is estimated as r − 1 − log r.
    """

    def __init__(
        self,
        network: Network,
        policy: Neural,
        rollouts: Rollouts,
        advantages: np.ndarray,
        *,
        clip: float,
        kl_penalty: float,
    ) -> None:
        pairs, count = rollouts.pairs[:, :-1].ravel(), len(rollouts.queues)
        # Clipping treats the two signs apart, and is the same for all events of one pair.
        worse, better, visits = (
            np.bincount(pairs, weights, count) / len(pairs)
            for weights in (
                np.maximum(advantages, 0).ravel(),
                np.minimum(advantages, 0).ravel(),
                None,
            )
        )
        self._terms = _Terms(
            *by_server(network),
            work_conserving=policy.form == "work_conserving",
            clip=float(clip),
            kl_penalty=float(kl_penalty),
            weights=np.empty(network.classes),
            worse=worse,
            better=better,
            visits=visits,
            before=np.full(count, np.nan),
        )
        self._rollouts, self._rows = rollouts, np.flatnonzero(visits).astype(np.int32)
        self._table = perceptron.build(policy.sizes, policy.shift, policy.scale, tanh=True)

    def gradient(self, theta: np.ndarray) -> tuple[np.ndarray, float]:
        """The gradient and the divergence. The first call must be at the old policy's `theta`."""
        perceptron.set_parameters(self._table, theta)
        gradient, divergence = np.zeros(len(theta)), 0.0
        queues, picks = self._rollouts.queues, self._rollouts.picks
        for part in _chunks(len(self._rows)):
            divergence += _surrogate(self._table, self._terms, queues, picks, self._rows[part])
            perceptron.collect(self._table, gradient)
        return gradient, divergence


@kernel
def _surrogate(
    table: Table, terms: _Terms, queues: np.ndarray, picks: np.ndarray, rows: np.ndarray
) -> float:
    divergence = 0.0
    for first in range(0, len(rows), BLOCK):
        count = _forward(table, queues, rows, first)
        for row in range(count):
            pair, scores = rows[first + row], outputs(table, row_of(table, UNITS, row))
            now = _log_chance(terms, scores, queues[pair], picks[pair])
            if np.isnan(terms.before[pair]):
                terms.before[pair] = now
            log_ratio = min(now - terms.before[pair], 20)
            ratio = np.exp(log_ratio)
            unclipped = terms.worse[pair] * (ratio > 1 - terms.clip)
            unclipped += terms.better[pair] * (ratio < 1 + terms.clip)
            slope = ratio * unclipped + terms.kl_penalty * terms.visits[pair] * (ratio - 1)
            divergence += terms.visits[pair] * (ratio - 1 - log_ratio)
            deltas = outputs(table, row_of(table, DELTAS, row))
            for j in range(queues.shape[1]):
                delta = slope * terms.weights[j]  # a tiny one would sink into subnormal numbers
                store_float(deltas + 4 * j, 0.0 if abs(delta) < 1e-25 else delta)
        _backward(table, count)
    return divergence


@inline
def _log_chance(terms: _Terms, scores: Address, queues: np.ndarray, picks: np.ndarray) -> float:
    """The logarithm of the picks' chance. Its derivatives by the scores go to `terms.weights`."""
    found, slopes = 0.0, terms.weights
    for server in range(len(picks)):
        own = terms.members[terms.firsts[server] : terms.firsts[server + 1]]
        top, total = -np.inf, 0.0
        for j in own:
            allowed = queues[j] > 0 or not terms.work_conserving
            slopes[j] = load_float(scores + 4 * j) if allowed else -np.inf
            top = max(top, slopes[j])
        if picks[server] < len(slopes):  # it is not if the server had nothing to choose
            found += slopes[picks[server]] - top
        for j in own:
            slopes[j] = np.exp(np.float32(slopes[j] - top)) if slopes[j] != -np.inf else 0.0
            total += slopes[j]
        total = max(total, 1.0)
        found -= np.log(np.float32(total))
        for j in own:
            slopes[j] = (j == picks[server]) - slopes[j] * (1 / total)
    return found
