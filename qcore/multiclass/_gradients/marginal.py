"""A gradient on general networks, from what one more job would cost along a true path.

The path comes from the job-by-job engine. Going back along it, we keep for each class the *marginal
cost* of one more job: it is held while its class has a queue, and may lose patience; when it is
served it moves on, and delays those that its server would have taken. All of that happens at mean
rates, as if times were exponential and service could be interrupted. A server should then lean to
the class in which a unit of its time removes the most marginal cost.

This carries the rules "served_when_empty" and "mean_rates" of `pathwise` over to pools, random
routes and abandonment. Like them it is ours, and biased.
"""

from typing import NamedTuple

import numpy as np

from qcore._base import checks
from qcore._base.jit import inline, kernel
from qcore._simd.rows import ONE, Rows, aligned, blank, rows
from qcore.multiclass._engine.engine import MAX_BYTES
from qcore.multiclass._model.network import Network, by_server
from qcore.multiclass._model.policies import SoftPolicy
from qcore.multiclass._model.program import Program, call_scores, call_vjp

_LEAST_PATIENCE = 0.1  # in mean services. With much less, the marginal costs would blow up.
_SLICE = 10**4  # events between returns to Python


class _Model(NamedTuple):
    """By class, unless it says otherwise."""

    members: np.ndarray  # the classes, server by server
    firsts: np.ndarray  # where each server's classes start in `members`
    pool_sizes: np.ndarray
    service_rates: np.ndarray
    impatience: np.ndarray  # the rate at which a waiting job leaves
    flows: np.ndarray
    buffers: np.ndarray
    holding_costs: np.ndarray
    abandonment_costs: np.ndarray
    overflow_costs: np.ndarray
    origins: np.ndarray  # by branch of a route, like the next two
    targets: np.ndarray
    chances: np.ndarray


class _Work(NamedTuple):
    marginal: np.ndarray
    onward: np.ndarray  # the marginal cost that a job has left after its service
    gains: np.ndarray  # what a server removes of it in a unit of time
    shares: np.ndarray
    queues: Rows
    scores: Rows
    d_scores: Rows
    d_queues: Rows
    d_theta: Rows


def marginal_gradient(
    network: Network, policy: SoftPolicy, path: np.ndarray, entropy: float
) -> np.ndarray:
    """The derivative of a path's total cost by the parameters of a work-conserving policy.

    `path` is `JobEngine.path`, and `entropy` a reward for undecided shares, in cost per unit of
    time.
    """
    n, routing, program = network.classes, network.routing, policy._program(network, learning=True)
    origins, targets = np.nonzero(routing)
    patience = [law.mean if law else np.inf for law in network.patience]
    model = _Model(
        *by_server(network),
        pool_sizes=np.take(network.pool_sizes, network.servers),
        service_rates=network.service_rates,
        impatience=1 / np.maximum(patience, _LEAST_PATIENCE / network.service_rates),
        flows=network.flows,
        buffers=np.array([np.inf if size is None else size for size in network.buffers], float),
        holding_costs=network.holding_costs,
        abandonment_costs=network.abandonment_costs,
        overflow_costs=network.overflow_costs,
        origins=origins.copy(),
        targets=targets.copy(),
        chances=routing[origins, targets],
    )
    checks.integer("events", len(path), at_most=MAX_BYTES // (8 * (program.memory + n)))
    work = _Work(*np.zeros((4, n)), *blank(n, n, n, n, 0 if program.memory else len(policy.theta)))
    memories, scores = aligned(len(path) * program.memory, make=np.empty), np.empty((len(path), n))
    parts = [(start, min(start + _SLICE, len(path))) for start in range(0, len(path), _SLICE)]
    for start, stop in parts:
        _forward(program, work, path, memories, scores, start, stop)
    for start, stop in reversed(parts):
        _backward(model, program, work, path, memories, scores, entropy, start, stop)
    gradient = np.zeros(len(policy.theta))
    gradient[: len(work.d_theta)] = work.d_theta[:, 0]
    policy._collect(program, gradient)
    return gradient


@kernel
def _forward(
    program: Program,
    arrays: _Work,
    path: np.ndarray,
    memories: np.ndarray,
    scores: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """The policy's scores at each event, and what it must remember for its derivative."""
    work, n = rows(arrays, ONE), scores.shape[1]
    for event in range(start, stop):
        for j in range(n):
            work.queues[j, 0] = path[event, 1 + j]
        memory = memories[: (event + 1) * program.memory]
        call_scores(program.scores, (work.queues, 1, 0.0, program.constants, memory, work.scores))
        for j in range(n):
            scores[event, j] = work.scores[j, 0]


@kernel
def _backward(
    model: _Model,
    program: Program,
    arrays: _Work,
    path: np.ndarray,
    memories: np.ndarray,
    scores: np.ndarray,
    entropy: float,
    start: int,
    stop: int,
) -> None:
    work, n = rows(arrays, ONE), scores.shape[1]
    for event in range(stop - 1, start - 1, -1):
        step, jobs, serving = path[event, 0], path[event, 1 : 1 + n], path[event, 1 + n :]
        _weigh_services(model, work, jobs)
        for server in range(len(model.firsts) - 1):
            members = model.members[model.firsts[server] : model.firsts[server + 1]]
            _step_back(model, work, members, step, jobs, serving, scores[event], entropy)
        for j in range(n):
            work.queues[j, 0], work.d_queues[j, 0] = jobs[j], 0.0
        memory = memories[: (event + 1) * program.memory]
        derivatives = work.d_scores, work.d_queues, work.d_theta
        call_vjp(program.vjp, (work.queues, 1, program.constants, memory, *derivatives))
        for j in range(n):
            work.marginal[j] += work.d_queues[j, 0]


@inline
def _weigh_services(model: _Model, work: _Work, jobs: np.ndarray) -> None:
    work.onward[:] = 0
    for branch, to in enumerate(model.targets):
        cost = work.marginal[to] if jobs[to] < model.buffers[to] else model.overflow_costs[to]
        work.onward[model.origins[branch]] += model.chances[branch] * cost
    for j, marginal in enumerate(work.marginal):
        # A job in service cannot abandon, which may be a gain or a loss.
        kept = model.impatience[j] * (model.abandonment_costs[j] - marginal)
        work.gains[j] = model.service_rates[j] * (marginal - work.onward[j]) + kept


@inline
def _step_back(
    model: _Model,
    work: _Work,
    members: np.ndarray,
    step: float,
    jobs: np.ndarray,
    serving: np.ndarray,
    scores: np.ndarray,
    entropy: float,
) -> None:
    """Over one step at one server: the derivatives by its scores, and the marginal costs before."""
    size, busy, top = model.pool_sizes[members[0]], 0.0, -np.inf
    for j in members:
        # In a pool, the classes that contend are those with a job that waits.
        contends = jobs[j] > (serving[j] if size > 1 else 0)
        work.shares[j] = scores[j] if contends else -np.inf
        busy, top = busy + serving[j], max(top, work.shares[j])
    total = worth = doubt = 0.0
    for j in members:
        total += np.exp(work.shares[j] - top) if work.shares[j] > -np.inf else 0.0
    level = top + np.log(total)
    for j in members:
        if work.shares[j] > -np.inf:
            share = np.exp(scores[j] - level)
            worth, doubt = worth + share * work.gains[j], doubt - share * (scores[j] - level)
    for j in members:
        work.d_scores[j, 0] = served = 0.0
        if work.shares[j] > -np.inf:
            lean = size * (worth - work.gains[j]) + entropy * (scores[j] - level + doubt)
            work.d_scores[j, 0] = step * np.exp(scores[j] - level) * lean
        elif total or busy < size:
            served = 1.0
        # An implicit Euler step, which is stable however long it is.
        done, left = served * model.service_rates[j], (1 - served) * model.impatience[j]
        lost = model.flows[j] if jobs[j] >= model.buffers[j] else 0.0
        cost = model.holding_costs[j] + served * worth + done * work.onward[j]
        cost += left * model.abandonment_costs[j] + lost * model.overflow_costs[j]
        work.marginal[j] = (work.marginal[j] + step * cost) / (1 + step * (done + left + lost))
