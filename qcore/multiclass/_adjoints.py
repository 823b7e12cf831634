"""Backward passes over a tape. Names that start with d_ are derivatives of the total cost."""

from typing import Any, NamedTuple

import numpy as np

from qcore._jit import inline, kernel, select
from qcore.multiclass._calls import Program, call_pull
from qcore.multiclass._events import OCCUPIED, Model, Tape
from qcore.multiclass._loops import decay, short_loops


class Smoothing(NamedTuple):
    """β, and which of the rules that `gradients.pathwise` lists are in force."""

    beta: float
    fixed_workloads: bool
    empty_queues: bool
    fixed_draws: bool
    served_when_empty: bool
    mean_rates: bool
    entropy: float = 0.0  # a reward for the entropy of the shares, in cost per unit of time


class Adjoints(NamedTuple):
    """What a backward pass carries from one event to the one before, and its scratch space."""

    queues: np.ndarray
    clocks: np.ndarray
    upcoming: np.ndarray  # the draw that next renews each clock
    due: np.ndarray
    weights: np.ndarray
    moves: np.ndarray
    scores: np.ndarray
    ignored: np.ndarray


class Totals(NamedTuple):
    """A row for each replication, but for `actions`, which has one for each event or none."""

    parameters: np.ndarray
    log_rates: np.ndarray
    buffers: np.ndarray
    actions: np.ndarray


@kernel
def pathwise(
    model: Model,
    program: Program,
    tape: Tape,
    costs: np.ndarray,
    rules: Smoothing,
    d: Adjoints,
    totals: Totals,
    start: int,
    stop: int,
) -> None:
    """Go back over the rows from `stop` to `start`. `costs` has the rows h, b and μ."""
    short_loops()
    n = len(d.scores)
    for signed in range(stop - 1, start - 1, -1):
        at, event = divmod(signed, model.events + 1)
        if event == model.events:
            for j in range(n):
                d.queues[j] = d.clocks[j] = d.clocks[n + j] = d.upcoming[j] = d.upcoming[n + j] = 0
            continue
        row = np.uint32(signed)
        queues, shares = tape.queues[row], tape.shares[row]
        step, blocked = tape.steps[row], tape.blocked[row]

        # The queue update: x' = min(relu(x + De), L), and the overflow is charged.
        if blocked < n:
            totals.buffers[at, blocked] += d.queues[blocked] - costs[1, blocked]
        if rules.empty_queues:
            for j in range(n):
                d.queues[j] = select(tape.queues[row + 1, j] > 0, d.queues[j], 0.0)
        if blocked < n:
            d.queues[blocked] = costs[1, blocked]
        for clock in range(2 * n):
            d.moves[clock] = d.queues[model.joins[clock]] - d.queues[model.leaves[clock]]

        # Either way, `d.scores` gets the derivatives by the logarithms of the shares.
        if rules.mean_rates:
            for j in range(n):
                served = select(queues[j] > OCCUPIED, shares[j] * costs[2, j] * step, 0.0)
                d.scores[j] = served * d.moves[n + j]
        else:
            _through_clocks(tape, row, costs[0], rules, d)
        for j in range(n):
            totals.log_rates[at, j] += d.scores[j]
            waits = queues[j] > OCCUPIED or not rules.served_when_empty
            d.queues[j] += select(waits, costs[0, j] * step, 0.0)
        if rules.served_when_empty:
            _serve_empty(model, queues, shares, costs, step, d.queues)
        if len(totals.actions):
            for j in range(n):
                totals.actions[row, j] = d.scores[j] / shares[j] if shares[j] else 0.0
        if rules.entropy:
            for j in range(n):
                if 0 < shares[j] < 1:
                    d.scores[j] += rules.entropy * step * shares[j] * np.log(shares[j])
        if program.pull:
            _through_softmax(model, shares, d.scores)
            memory, d_parameters = tape.memory[row if program.memory else 0], totals.parameters[at]
            arguments = queues, program.constants, memory, d.scores, d.queues[:n], d_parameters
            call_pull(program.pull, arguments)


@inline
def _through_clocks(tape: Tape, row: Any, holding: Any, rules: Smoothing, d: Adjoints) -> None:
    """The choice of the event, as a softmin of the times when clocks are due, and the true step."""
    short_loops()
    n, queues, shares = len(d.scores), tape.queues[row], tape.shares[row]
    step, fired = tape.steps[row], tape.fired[row]
    total = mean = d_step = 0.0
    for j in range(n):
        d.due[j] = tape.clocks[row, j]
        served = (queues[j] > OCCUPIED) & (shares[j] > 0)
        d.due[n + j] = select(served, tape.clocks[row, n + j] / shares[j], np.inf)
        d_step += holding[j] * queues[j]
    if not rules.fixed_draws:
        d.upcoming[fired] = max(tape.clocks[row + 1, fired], 0.0)
        for clock in range(2 * n):
            d.moves[clock] += d.clocks[clock] * d.upcoming[clock]
    for clock in range(2 * n):
        weight = d.weights[clock] = decay(rules.beta * (step - d.due[clock]))
        total += weight
        mean += weight * d.moves[clock]
    mean, scale = mean / total, -rules.beta / total

    d.clocks[fired] = 0  # it starts afresh
    for j in range(n):
        d_step -= d.clocks[j]
        if not rules.fixed_workloads and d.due[n + j] < np.inf:
            d_step -= d.clocks[n + j] * shares[j]
    for j in range(n):
        d.clocks[j] += scale * d.weights[j] * (d.moves[j] - mean) + (fired == j) * d_step
        d_due = scale * d.weights[n + j] * (d.moves[n + j] - mean) + (fired == n + j) * d_step
        served = d.due[n + j] < np.inf
        d.scores[j] = select(served, -d_due * d.due[n + j], 0.0)
        if not rules.fixed_workloads and served:
            d.scores[j] -= d.clocks[n + j] * step * shares[j]
            d.clocks[n + j] += d_due / shares[j]


@inline
def _serve_empty(model: Model, queues: Any, shares: Any, costs: Any, step: float, d: Any) -> None:
    """One more job in an empty queue would be served, with time taken from the server's others."""
    short_loops()
    n, holding, rates = len(queues), costs[0], costs[2]
    for server in range(len(model.firsts) - 2, -1, -1):
        first, stop, worth = model.firsts[server], model.firsts[server + 1], 0.0
        for place in range(first, stop):
            j = model.members[place]
            gain = shares[j] * rates[j] * (d[j] - d[model.joins[n + j]])
            worth += select(queues[j] > OCCUPIED, gain, 0.0)
        for place in range(first, stop):
            j = model.members[place]
            served = select(queues[j] > OCCUPIED, 0.0, 1 - decay(-rates[j] * step))
            d[j] += served * (d[model.joins[n + j]] + (holding[j] + worth) / rates[j] - d[j])


@inline
def _through_softmax(model: Model, shares: np.ndarray, d: np.ndarray) -> None:
    """Turn derivatives by the logarithms of the shares into derivatives by the scores."""
    short_loops()
    for server in range(len(model.firsts) - 1):
        total = 0.0
        for place in range(model.firsts[server], model.firsts[server + 1]):
            total += d[model.members[place]]
        for place in range(model.firsts[server], model.firsts[server + 1]):
            d[model.members[place]] -= shares[model.members[place]] * total


@kernel
def returns(model: Model, tape: Tape, costs: np.ndarray, discount: float, out: np.ndarray) -> None:
    """The discounted cost from each event on. `out` has a row for each replication."""
    short_loops()
    n = tape.queues.shape[1]
    for at in range(len(out)):
        ahead = 0.0
        for event in range(model.events - 1, -1, -1):
            row, level = np.uint32(at * (model.events + 1) + event), 0.0
            for j in range(n):
                level += costs[0, j] * tape.queues[row, j]
            ahead = discount * ahead + (level * tape.steps[row] + costs[1, tape.blocked[row]])
            out[at, event] = ahead


@kernel
def reinforce(
    model: Model,
    program: Program,
    tape: Tape,
    ahead: np.ndarray,
    baseline: np.ndarray,
    d: Adjoints,
    totals: Totals,
    start: int,
    stop: int,
) -> None:
    """Add up the score function, weighted by the cost `ahead` less a baseline, if it has rows.

    The baseline's row for each event weighs the features 1, x and x Σx.
    """
    short_loops()
    n = len(d.scores)
    for signed in range(start, stop):
        at, event = divmod(signed, model.events + 1)
        if event == model.events:
            continue
        row = np.uint32(signed)
        queues, weight = tape.queues[row], ahead[at, event]
        if len(baseline):
            terms, jobs, linear, square = baseline[event], 0.0, 0.0, 0.0
            for j in range(n):
                jobs += queues[j]
                linear += terms[1 + j] * queues[j]
                square += terms[1 + n + j] * queues[j]
            weight -= terms[0] + linear + jobs * square
        for j in range(n):
            d.moves[j] = -weight * tape.shares[row, j]
        for server in range(tape.picks.shape[1]):
            d.moves[tape.picks[row, server]] += weight
        memory, d_parameters = tape.memory[row if program.memory else 0], totals.parameters[at]
        arguments = queues, program.constants, memory, d.moves[:n], d.ignored, d_parameters
        call_pull(program.pull, arguments)
