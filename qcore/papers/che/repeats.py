"""Long jobs for every row of Tables 1 to 5, and the checks that `qcore verify` makes of them.

There are hundreds, and all are kept. So a result holds only costs, and a policy in half precision.
They are kept with this module's fingerprint, so it holds nothing else.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from qcore.multiclass import CMu, Network, Neural, Policy, Recipe, Training, train
from qcore.papers.che.cells import from_empty, learn
from qcore.papers.che.efficiency import _rounding
from qcore.streams import stream

Sizes = dict[str, int]  # the `events` and `replications` of an evaluation
Costs = dict[str, np.ndarray]  # of each replication, by protocol

_REPEATED = 2  # replications that a check simulates again, under each protocol
_EPISODES = 2  # that a check trains again, on criss-cross


@dataclass(frozen=True)
class Judged:
    """One training run, and its policy's costs beside the cμ rule's on the same jobs."""

    costs: Costs
    cmu: Costs
    validation: float  # the least, on runs that are not among those of `costs`
    episode_costs: np.ndarray  # the first few
    rounding: str  # tells whether another machine does the same arithmetic
    policy: dict[str, Any]  # the arguments of its `Neural`


def train_and_judge(
    network: Network,
    recipe: Recipe,
    *,
    seed: int,
    fresh: Sizes,
    theirs: Sizes,
    heat: Sizes | None = None,
) -> Judged:
    """Train by PATHWISE, and simulate the policy under the protocols "fresh" and "theirs".

    With `heat`, the checkpoint is chosen on that part of the runs of `theirs`, as the paper chooses
    on the runs that it reports. The weights are rounded first, so what is kept is what was judged.
    """
    sizes = _seeded(seed, fresh=fresh, theirs=theirs)
    run = learn(
        _train_and_round,
        network,
        recipe,
        heat=heat and sizes["theirs"] | heat,
        report=sizes["theirs"],
        **sizes["fresh"],
    )
    assert run.reported
    policy = run.training.policy
    return Judged(
        costs={"fresh": run.performance.cost.samples, "theirs": run.reported.cost.samples},
        cmu={protocol: _costs(network, CMu(), own) for protocol, own in sizes.items()},
        validation=float(run.training.validation.value.min()),
        episode_costs=run.training.costs[:_EPISODES],
        rounding=_rounding(network, recipe),
        policy=asdict(policy) | {"theta": policy.theta.astype(np.float16)},
    )


def verify_train_and_judge(
    result: Judged,
    network: Network,
    recipe: Recipe,
    *,
    seed: int,
    fresh: Sizes,
    theirs: Sizes,
    heat: Sizes | None = None,
) -> dict[str, float]:
    """Simulate the kept policy's first runs again, and on criss-cross its first episodes."""
    alike = result.rounding == _rounding(network, recipe)
    sizes = _seeded(seed, fresh=fresh, theirs=theirs)
    policy, cmu = (
        np.concatenate([_repeats(network, one, sizes[key], costs[key], _REPEATED) for key in sizes])
        for one, costs in ((Neural(**result.policy), result.costs), (CMu(), result.cmu))
    )
    found = {
        # Another rounding may change a choice, and with it the rest of that replication.
        "the policy repeats its first runs": float(policy.all() if alike else policy.any()),
        "the c-mu rule repeats its first runs": float(cmu.all()),
    }
    if network.classes == 3:
        unvalidated = replace(recipe, checkpoints=[0], validation_events=4, kept=0)
        own_seed, until = stream(sizes["fresh"]["seed"], "learning"), len(result.episode_costs)
        costs = train(network, unvalidated, seed=own_seed, until=until).costs
        close = np.allclose(costs, result.episode_costs, rtol=1e-6 if alike else 0.5, atol=0)
        found["the first episodes repeat"] = float(close)
    return found


def rule_costs(
    network: Network, rules: dict[str, Policy], *, seed: int, **sizes: Sizes
) -> dict[str, Costs]:
    """The costs of policies that learn nothing, by name and then by protocol, on the same jobs."""
    seeded = _seeded(seed, **sizes)
    return {
        name: {protocol: _costs(network, rule, own) for protocol, own in seeded.items()}
        for name, rule in rules.items()
    }


def verify_rule_costs(
    result: dict[str, Costs],
    network: Network,
    rules: dict[str, Policy],
    *,
    seed: int,
    **sizes: Sizes,
) -> dict[str, float]:
    """Simulate the first run again. The fluid policy takes seconds for each."""
    return {
        f"{name} repeats its first run ({protocol})": float(
            _repeats(network, rule, own, result[name][protocol], 1).all()
        )
        for name, rule in rules.items()
        for protocol, own in _seeded(seed, **sizes).items()
    }


def _train_and_round(network: Network, recipe: Recipe, *, seed: int) -> Training:
    def rounded(weights: np.ndarray) -> np.ndarray:
        return weights.astype(np.float16).astype(float)

    training = train(network, recipe, seed=seed)
    policy = replace(training.policy, theta=rounded(training.policy.theta))
    return replace(training, policy=policy, kept=rounded(training.kept))


def _seeded(seed: int, **sizes: Sizes) -> dict[str, dict[str, Any]]:
    return {protocol: own | {"seed": stream(seed, protocol)} for protocol, own in sizes.items()}


def _costs(network: Network, policy: Policy, sizes: Sizes) -> np.ndarray:
    return from_empty(network, policy, **sizes).cost.samples


def _repeats(
    network: Network, policy: Policy, sizes: Sizes, recorded: np.ndarray, count: int
) -> np.ndarray:
    """For each of the first few replications, whether it gives the recorded cost again."""
    again = _costs(network, policy, sizes | {"replications": count})
    return np.isclose(again, recorded[:count], rtol=1e-6, atol=0)
