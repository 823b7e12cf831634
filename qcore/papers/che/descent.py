"""The two small optimisations of Section 5: priorities, and buffers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qcore._base import checks
from qcore.estimates import Estimate
from qcore.multiclass import Network, Policy, SoftPriority, average_cost, pathwise, reinforce, spsa
from qcore.streams import stream

# Only readers' copies of the released Figure 9 use `METHODS` and `learn_priorities`. The notebook
# has its own descent.
METHODS = ("pathwise", "pathwise_authors", "reinforce")


def learn_priorities(
    networks: Sequence[Network],
    method: str,
    step_sizes: Sequence[float],
    *,
    steps: int,
    runs: int,
    events: int,
    seed: int,
) -> np.ndarray:
    """The averaged iterate of normalised descent on eq. (12), by run, network and step size.

    "pathwise_authors" carries the queues from one step to the next, and has β = 10⁵.
    """
    checks.choice("method", method, METHODS)
    averages = np.zeros((runs, len(networks), len(step_sizes), networks[0].classes))
    for run, place, size in np.ndindex(averages.shape[:-1]):
        network, scores, start = networks[place], np.zeros(averages.shape[-1]), None
        for step in range(steps):
            policy = SoftPriority(scores / network.service_rates)
            own = stream(seed, run, step)
            if method == "reinforce":
                by_theta = reinforce(
                    network,
                    policy,
                    events=events,
                    seed=own,
                    replications=100,
                    discount=0.999,
                    baseline=20,
                )
            else:
                beta = 1 if method == "pathwise" else 1e5
                found = pathwise(network, policy, events=events, seed=own, beta=beta, start=start)
                by_theta = found.theta
                start = None if method == "pathwise" else found.final_queues.value
            gradient = by_theta.value / network.service_rates
            scores = scores - step_sizes[size] * gradient / (np.hypot.reduce(gradient) or 1)
            averages[run, place, size] += scores / steps
    return averages


@dataclass(frozen=True)
class Descent:
    """The buffers by run, iteration and class, and the long-run cost of each run's last ones."""

    buffers: np.ndarray
    cost: Estimate


def tune_buffers(
    network: Network,
    policy: Policy,
    *,
    batch: int | None,
    iterations: int,
    runs: int,
    events: int,
    seed: int,
    beta: float = 1.0,
    carry_over: bool = False,
) -> Descent:
    """Sign descent, eq. (16), from the network's buffers: by PATHWISE, or SPSA with a `batch`.

    With `carry_over`, PATHWISE starts each trajectory from the queues that the last one left.
    """
    buffers, costs = np.zeros((runs, iterations + 1, network.classes), int), []
    for run, path in enumerate(buffers):
        path[0], queues = network.buffers, np.zeros(network.classes)
        for step in range(iterations):
            now, own = replace(network, buffers=path[step]), stream(seed, run, step)
            if batch is None:
                start = np.minimum(queues, path[step]) if carry_over else None
                found = pathwise(now, policy, events=events, seed=own, beta=beta, start=start)
                gradient, queues = found.buffers, found.final_queues.value
            else:
                gradient = spsa(
                    now, policy, events=events, seed=own, replications=batch, by="buffers"
                )
            path[step + 1] = np.maximum(path[step] - np.sign(gradient.value), 0)
        last, fresh = replace(network, buffers=path[-1]), stream(seed, "judge", run)
        length = min(10 * events, 10_000)
        cost = average_cost(last, policy, events=length, replications=100, seed=fresh)
        costs.append(cost.value)
    return Descent(buffers, Estimate(np.array(costs)))


def buffer_costs(
    network: Network, policy: Policy, largest: int, *, events: int, seed: int
) -> Estimate:
    """The long-run cost of two classes, for every pair of buffers up to `largest`."""
    costs = np.zeros((10, largest + 1, largest + 1))
    for sizes in np.ndindex(costs.shape[1:]):
        changed = replace(network, buffers=sizes)
        costs[:, *sizes] = average_cost(
            changed, policy, events=events, replications=10, seed=seed
        ).samples
    return Estimate(costs)
