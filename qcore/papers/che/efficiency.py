"""The jobs of `extra_sample_efficiency`, and the checks that `qcore verify` makes of them.

Their results take hours and are kept, with this module's fingerprint. So it holds nothing else.
"""

import warnings
from dataclasses import asdict, dataclass, replace
from hashlib import sha256
from typing import Any

import numpy as np
from scipy.stats import mannwhitneyu

from qcore.multiclass import (
    CMu,
    Network,
    Neural,
    Policy,
    PPORecipe,
    Recipe,
    Training,
    average_cost,
    train,
    train_ppo,
)
from qcore.pipeline.checkpoints import checkpoint_file
from qcore.streams import stream

_REPEATED = 2  # episodes that a check trains again. The second rests on the first one's update.
_CHEAP = 30  # the most actors × classes for which it does
_NEW_RUNS = 8


@dataclass(frozen=True)
class Run:
    """One training run. At each checkpoint, the *chosen* policy is the best validated so far."""

    training_events: np.ndarray  # up to each checkpoint, with PPO's pilot run
    validation_events: np.ndarray  # likewise
    seconds: np.ndarray  # of the processor, for both. Nothing else here varies between repeats.
    validation: np.ndarray  # each checkpoint's own cost, by which they are chosen
    costs: np.ndarray  # checkpoints × replications: the chosen policy's. A trial has the last row.
    cmu: np.ndarray  # the cμ rule's, on the same replications
    episode_costs: np.ndarray
    rounding: str  # tells whether another machine does the same arithmetic
    policy: dict[str, Any] | None  # the arguments of the last chosen `Neural`


def learning_curve(network: Network, recipe: Recipe | PPORecipe, *, seed: int, **sizes: int) -> Run:
    """Train, and simulate the policy that is chosen at each checkpoint on runs that chose nothing.

    `sizes` are the `events` and `replications` of those runs. Recipes with the same `seed` meet the
    same jobs in validation, and the same in those runs.
    """
    return _run(network, recipe, seed, sizes, whole=True)


def trial(network: Network, recipe: Recipe | PPORecipe, *, seed: int, **sizes: int) -> Run:
    """A run for tuning: only the last chosen policy is simulated, and it is not kept."""
    return _run(network, recipe, seed, sizes, whole=False)


def verify_learning_curve(
    result: Run, network: Network, recipe: Recipe | PPORecipe, *, seed: int, **sizes: int
) -> dict[str, float]:
    """Check the kept policy against its cost. The policies of earlier checkpoints are not kept."""
    alike = result.rounding == _rounding(network, recipe)
    policy, recorded = Neural(**result.policy or {}), result.costs[-1]
    again = _costs(network, policy, stream(seed, "fresh"), sizes)
    new = _costs(network, policy, stream(seed, "verify"), sizes | {"replications": _NEW_RUNS})
    # Another rounding changes a choice now and then, and with it the rest of that replication.
    repeated = np.isclose(again, recorded, rtol=1e-9, atol=0).mean() >= (1 if alike else 0.25)
    return {
        f"the policy repeats {'all' if alike else 'some'} of its recorded runs": float(repeated),
        "the policy costs as much on new runs": float(mannwhitneyu(new, recorded).pvalue),
        **verify_trial(result, network, recipe, seed=seed, **sizes),
    }


def verify_trial(
    result: Run, network: Network, recipe: Recipe | PPORecipe, *, seed: int, **sizes: int
) -> dict[str, float]:
    """Check the counts of events, the cμ rule's cost and, if that is cheap, the first episodes."""
    counted = (result.training_events, result.validation_events), _events(recipe)
    cmu = _costs(network, CMu(), stream(seed, "fresh"), sizes)
    passed = {
        "the events are those of the recipe": np.array_equal(*counted),
        "the c-mu rule repeats its runs": np.isclose(cmu, result.cmu, rtol=1e-6, atol=0).all(),
    }
    if getattr(recipe, "actors", 1) * network.classes <= _CHEAP:
        alike, until = (
            result.rounding == _rounding(network, recipe),
            min(_REPEATED, recipe.episodes),
        )
        unvalidated = replace(recipe, checkpoints=[0], validation_events=4)
        costs = _train(network, unvalidated, stream(seed, "learning"), until=until).costs
        # Another rounding leaves an episode its arrivals and its work, but not its choices.
        close = np.allclose(
            costs, result.episode_costs[:until], rtol=1e-6 if alike else 0.5, atol=0
        )
        passed[f"the first episodes repeat {'exactly' if alike else 'roughly'}"] = close
    return {check: float(holds) for check, holds in passed.items()}


def _run(
    network: Network, recipe: Recipe | PPORecipe, seed: int, sizes: dict[str, int], *, whole: bool
) -> Run:
    training_events, validation_events = _events(recipe)
    rounding = _rounding(network, recipe)  # first, so that loading the kernels is not timed
    every = replace(recipe, kept=len(training_events))
    training = _train(network, every, stream(seed, "learning"), checkpoint=checkpoint_file())
    validation = training.validation.value
    ranking = sorted(range(len(validation)), key=lambda place: (validation[place], -place))
    chosen = [next(one for one in ranking if one <= place) for place in range(len(ranking))]
    chosen = chosen if whole else chosen[-1:]
    costs = {
        place: _costs(network, replace(training.policy, theta=theta), stream(seed, "fresh"), sizes)
        for place, theta in zip(ranking, training.kept, strict=True)
        if place in chosen
    }
    # A policy is computed in single precision, so this loses nothing.
    policy = asdict(training.policy) | {"theta": training.policy.theta.astype(np.float32)}
    return Run(
        training_events=training_events,
        validation_events=validation_events,
        seconds=training.seconds,
        validation=validation,
        costs=np.array([costs[place] for place in chosen]),
        cmu=_costs(network, CMu(), stream(seed, "fresh"), sizes),
        episode_costs=training.costs,
        rounding=rounding,
        policy=policy if whole else None,
    )


def _events(recipe: Recipe | PPORecipe) -> tuple[np.ndarray, np.ndarray]:
    """The events of training and of validation, up to each checkpoint."""
    if isinstance(recipe.checkpoints, int):
        raise TypeError(f"The recipe must list its checkpoints' episodes, not {recipe.checkpoints}")
    paths = np.array(recipe.checkpoints)
    if isinstance(recipe, PPORecipe):
        paths = paths * recipe.actors + 1
    return paths * recipe.events, np.arange(1, len(paths) + 1) * recipe.validation_events


def _train(network: Network, recipe: Recipe | PPORecipe, seed: int, **options: Any) -> Training:
    if isinstance(recipe, PPORecipe):
        return train_ppo(network, recipe, seed=seed, **options)
    return train(network, recipe, seed=seed, **options)


def _costs(network: Network, policy: Policy, seed: int, sizes: dict[str, int]) -> np.ndarray:
    with warnings.catch_warnings():  # the paper's costs are over a given horizon, from empty
        warnings.filterwarnings("ignore", ".* events are too few", RuntimeWarning)
        return average_cost(network, policy, seed=seed, **sizes).samples  # type: ignore[arg-type]


def _rounding(network: Network, recipe: Recipe | PPORecipe) -> str:
    """A digest of a tiny training run, which every last digit of the arithmetic enters."""
    tiny = replace(recipe, episodes=2, events=200, checkpoints=1, validation_events=400)
    training = _train(network, tiny, 0)
    numbers = np.append(training.policy.theta, training.validation.samples)
    return sha256(numbers.tobytes()).hexdigest()[:16]
