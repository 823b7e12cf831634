"""What PATHWISE training and PPO have in common."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Protocol

import numpy as np

from qcore._base import checks
from qcore.estimates import Estimate, stack
from qcore.multiclass._learning.neural import Neural
from qcore.multiclass._learning.resuming import Checkpoint, State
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
        The `theta` of the checkpoints that the recipe's `kept` asked for, the cheapest first. Of
        two that cost the same, the later comes first.

    Attributes
    ----------
    seconds : ndarray, shape (checkpoints,)
        The processor time that training and validation had taken at each checkpoint. It differs
        from run to run, so it is not a field: a copy or a stored result has none.
    """

    policy: Neural
    costs: np.ndarray
    gradient_norms: np.ndarray
    checkpoints: np.ndarray
    validation: Estimate
    kept: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    seconds: ClassVar[np.ndarray] = np.empty(0)


class Sizes(Protocol):
    """The counts that every recipe has."""

    @property
    def episodes(self) -> int: ...
    @property
    def checkpoints(self) -> int | Sequence[int]: ...
    @property
    def validation_events(self) -> int: ...
    @property
    def kept(self) -> int: ...


def check_sizes(recipe: Sizes) -> None:
    """Check the counts that every recipe has."""
    for name, most in {"episodes": 1e6, "events": 1e8, "validation_events": 1e10}.items():
        count = checks.integer(name, getattr(recipe, name), at_least=1, at_most=most)
        checks.freeze(recipe, **{name: count})
    checks.freeze(recipe, kept=checks.integer("kept", recipe.kept, at_least=0, at_most=1000))
    marks = recipe.checkpoints
    if isinstance(marks, list | tuple | range) or getattr(marks, "ndim", 0) > 0:
        listed = checks.indices("checkpoints", marks, (None,), recipe.episodes + 1)
        checks.freeze(recipe, checkpoints=tuple(np.unique(listed).tolist()))
    else:
        count = checks.integer("checkpoints", marks, at_least=1, at_most=1e4)
        checks.freeze(recipe, checkpoints=count)


class Trainer(Protocol):
    """A method of learning, one episode at a time."""

    @property
    def policy(self) -> Neural:
        """The policy to validate now. Only its `theta` changes from episode to episode."""

    def step(self, episode: int) -> tuple[float, float]:
        """Simulate an episode and learn from it. Returns its cost and its gradient's norm."""

    def state(self) -> State:
        """All that the episodes so far have changed."""

    def restore(self, state: State) -> None:
        """Go back to a `state`."""


def learn(
    trainer: Trainer,
    network: Network,
    recipe: Sizes,
    *,
    seed: int,
    checkpoint: str | os.PathLike[str] | None,
    until: int | None,
    began: float,
    first: Neural | None = None,
) -> Training:
    """Run a trainer's episodes, validate, and save.

    `began` is the processor time before the trainer was made, and `first` the policy that the
    caller gave it to start from.
    """
    selection, last = Selection(network, recipe, seed), recipe.episodes
    if until is not None:
        last = checks.integer("until", until, at_most=last)
        if last < selection.due[0]:
            raise ValueError(
                f"until must reach the first checkpoint, {selection.due[0]}: not {last}"
            )
    costs, norms = np.zeros((2, last))
    done, seconds, file = 0, [], None

    def validate() -> None:
        if done in selection.due:
            selection.offer(trainer.policy)
            seconds.append(time.process_time() - began)

    def state() -> State:
        parts = {"trainer": trainer.state(), "selection": selection.state()}
        clock = {"seconds": seconds, "spent": time.process_time() - began}
        return {"costs": costs[:done], "norms": norms[:done], **parts, **clock}

    if checkpoint is not None:
        origin = {"network": network, "recipe": recipe, "seed": int(seed), "first policy": first}
        file = Checkpoint(checkpoint, origin)
    if file and (saved := file.load()):
        if (done := len(saved["costs"])) > last:
            raise ValueError(f"{file.path} is at episode {done}, which is beyond until={last}")
        costs[:done], norms[:done], seconds = saved["costs"], saved["norms"], [*saved["seconds"]]
        trainer.restore(saved["trainer"])
        selection.restore(saved["selection"], trainer.policy)
        began = time.process_time() - saved["spent"]
    else:
        validate()
        if file:  # a path that cannot be written fails now, and not after a minute
            file.save(state())
    while done < last:
        costs[done], norms[done] = trainer.step(done)
        done += 1
        validate()
        if file and (file.due or done == last):
            file.save(state())
    training = selection.result(costs, norms)
    checks.freeze(training, seconds=np.array(seconds))
    return training


class Selection:
    """Validates the policy after the episodes that are `due`, and keeps the best."""

    def __init__(self, network: Network, recipe: Sizes, seed: int) -> None:
        marks = np.array(recipe.checkpoints)
        if isinstance(recipe.checkpoints, int):
            marks = np.linspace(0, recipe.episodes, recipe.checkpoints + 1)[1:]
        self.due = np.unique(np.ceil(marks)).astype(int)
        self._network, self._seed = network, stream(seed, "validation")
        self._events = max(1, recipe.validation_events // _REPLICATIONS)
        self._costs: list[Estimate] = []
        self._kept = recipe.kept
        self._ranking: list[tuple[float, Neural]] = []

    def offer(self, policy: Neural) -> None:
        totals = run(self._network, policy, self._events, _REPLICATIONS, self._seed)
        cost = averages(self._network, totals).cost
        self._costs.append(cost)
        entries = [(cost.value, policy), *self._ranking]  # so that the later of two equals wins
        self._ranking = sorted(entries, key=lambda entry: entry[0])[: max(self._kept, 1)]

    def result(self, costs: np.ndarray, norms: np.ndarray) -> Training:
        policies, reached = [policy for _, policy in self._ranking], self.due[: len(self._costs)]
        kept = np.array([policy.theta for policy in policies])[: self._kept]
        return Training(policies[0], costs, norms, reached, stack(self._costs), kept)

    def state(self) -> State:
        return {
            "samples": [cost.samples for cost in self._costs],
            "costs": [cost for cost, _ in self._ranking],
            "thetas": [policy.theta for _, policy in self._ranking],
        }

    def restore(self, state: State, like: Neural) -> None:
        self._costs = [Estimate(samples) for samples in state["samples"]]
        policies = [replace(like, theta=theta) for theta in state["thetas"]]
        self._ranking = list(zip(state["costs"], policies, strict=True))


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

    def state(self) -> State:
        return {"steps": self._steps, "mean": self._mean, "square": self._square}

    def restore(self, state: State) -> None:
        self._steps, self._mean, self._square = state["steps"], state["mean"], state["square"]
