"""Policy gradient with PATHWISE: Algorithm 1 of Che, Dong and Namkoong."""

import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qcore._base import checks
from qcore.multiclass._engine.engine import MAX_EVENTS, Engine
from qcore.multiclass._gradients.pathwise import RULES, backward, check_smoothing
from qcore.multiclass._learning.neural import Neural
from qcore.multiclass._learning.resuming import State
from qcore.multiclass._learning.selection import Adam, Training, check_sizes, learn
from qcore.multiclass._model.network import Network
from qcore.streams import stream


@dataclass(frozen=True)
class Recipe:
    """How `train` learns: by Adam, with one trajectory for each step.

    The defaults are ours. `Recipe.published()` gives the paper's.

    Parameters
    ----------
    episodes : int
        The number of trajectories, and so of steps.
    events : int
        The length of each (N). The loss is the total cost over this number.
    beta : float
        The softmin's inverse temperature (β), in 1/time. A larger one has less bias and more
        variance.
    rules : collection of str
        Where the gradient flows: see `pathwise`.
    step_size : float
        Adam's learning rate.
    momenta : (float, float)
        The weights of the past in Adam's averages of the gradient and of its square.
    clip : float
        The largest norm of a gradient. A longer one is shortened to it.
    hidden : sequence of int
        The widths of the hidden layers of a new `Neural` policy.
    inputs : {"linear", "log"}
        Whether that policy is fed the queues x, or log(1 + x).
    carry_over : bool
        Whether an episode starts from the queues that the last one left, or from empty.
    entropy : float
        A reward for undecided shares, in mean holding costs, which fades to nothing. It keeps the
        softmax from settling on a static priority before it has learned more.
    averaging : float
        The weight of the past in the moving average of the iterates that is validated. 0 takes the
        last iterate.
    checkpoints : int or sequence of int
        How many times, at even intervals, the policy is validated, or after which numbers of
        episodes. 0 in a list is the untrained policy. The best one is kept.
    validation_events : int
        The events of each validation.
    kept : int
        How many of the best checkpoints `Training.kept` holds, to choose among them in another way.

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind. The message names it.

    Examples
    --------
    >>> from qcore import multiclass
    >>> multiclass.Recipe.published(episodes=10).hidden
    (128, 128, 128)
    """

    episodes: int = 250
    events: int = 20_000
    beta: float = 1.0
    rules: Sequence[str] = ("served_when_empty", "mean_rates")
    step_size: float = 0.01
    momenta: tuple[float, float] = (0.9, 0.99)
    clip: float = 1.0
    hidden: Sequence[int] = (64,)
    inputs: str = "log"
    carry_over: bool = True
    entropy: float = 1.0
    averaging: float = 0.95
    checkpoints: int | Sequence[int] = 5
    validation_events: int = 400_000
    kept: int = 0

    def __post_init__(self) -> None:
        check_sizes(self)
        checks.integer("episodes × events", self.episodes * self.events, at_most=MAX_EVENTS)
        checks.instance("carry_over", self.carry_over, bool)
        Neural.random(1, seed=0, hidden=self.hidden, inputs=self.inputs)
        checks.freeze(
            self,
            beta=check_smoothing(self.beta, self.rules).beta,
            rules=tuple(sorted(self.rules)),
            step_size=checks.number("step_size", self.step_size, above=0, at_most=1e6),
            momenta=tuple(
                checks.array("momenta", self.momenta, (2,), at_least=0, below=1).tolist()
            ),
            clip=checks.number("clip", self.clip, above=0, at_most=1e100),
            hidden=tuple(map(int, self.hidden)),
            entropy=checks.number("entropy", self.entropy, at_least=0, at_most=1e6),
            averaging=checks.number("averaging", self.averaging, at_least=0, at_most=1),
        )

    @classmethod
    def published(cls, **changes: Any) -> "Recipe":
        """The settings of the paper's Appendix A. They see as many events as the defaults do.

        Parameters
        ----------
        **changes
            Fields that are to differ from the paper's.

        Returns
        -------
        Recipe
        """
        printed = cls(
            episodes=100,
            events=50_000,
            beta=10,
            rules=RULES,
            step_size=5e-4,
            momenta=(0.8, 0.9),
            hidden=(128, 128, 128),
            inputs="linear",
            carry_over=False,
            entropy=0,
            averaging=0,
            checkpoints=20,
            validation_events=200_000,
        )
        return replace(printed, **changes)


def train(
    network: Network,
    recipe: Recipe | None = None,
    *,
    seed: int,
    policy: Neural | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    until: int | None = None,
) -> Training:
    """Learn a scheduler by descent with `pathwise`: Algorithm 1 of Che, Dong and Namkoong.

    Parameters
    ----------
    network : Network
        The classes, their servers and their costs.
    recipe : Recipe, optional
        The sizes and settings. By default, `Recipe()`.
    seed : int
        The seed of the first weights, the episodes and the validation.
    policy : Neural, optional
        The policy to start from. By default, a new work-conserving one.
    checkpoint : str or Path, optional
        A file in which the whole state is saved, between episodes, once a minute and at the end. If
        it exists, training goes on from it, to the same result as if it had never stopped.
    until : int, optional
        Stop after this many of the recipe's episodes, which must reach its first checkpoint.

    Returns
    -------
    Training

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind, or a recorded `Trace` runs out. Also if
        the `checkpoint` file is damaged or of another run, in which case it is left as it is.

    Warns
    -----
    RuntimeWarning
        If a gradient was not finite. Its episode is skipped.

    Examples
    --------
    >>> from qcore import multiclass
    >>> recipe = multiclass.Recipe(episodes=10, events=1000, checkpoints=2, validation_events=4000)
    >>> multiclass.train(multiclass.criss_cross(0.5), recipe, seed=1).checkpoints.tolist()
    [5, 10]
    """
    began, classes = time.process_time(), checks.instance("network", network, Network).classes
    recipe = Recipe() if recipe is None else checks.instance("recipe", recipe, Recipe)
    if policy is None:
        policy = Neural.random(classes, seed=seed, hidden=recipe.hidden, inputs=recipe.inputs)
    episodes = Episodes(network, checks.instance("policy", policy, Neural), recipe, seed)
    training = learn(
        Descent(episodes, policy, recipe),
        network,
        recipe,
        seed=seed,
        checkpoint=checkpoint,
        until=until,
        began=began,
        first=policy,
    )
    if skipped := int((~np.isfinite(norms := training.gradient_norms)).sum()):
        message = f"The gradient was not finite in {skipped} of {len(norms)} episodes"
        warnings.warn(f"{message}, which were skipped", RuntimeWarning, stacklevel=2)
    return training


class Episodes:
    """Simulates one trajectory at a time, and differentiates its cost."""

    def __init__(self, network: Network, policy: Neural, recipe: Recipe, seed: int) -> None:
        self._engine = Engine(
            network, policy, recipe.events, actions="fractional", record="everything", learning=True
        )
        self._recipe, self._seed = recipe, stream(seed, "training")
        self._smoothing = check_smoothing(recipe.beta, recipe.rules)

    def run(self, policy: Neural, episode: int) -> tuple[float, np.ndarray]:
        """The episode's cost in a unit of time, and the gradient of its loss."""
        engine, recipe = self._engine, self._recipe
        engine.follow(policy)
        batch = engine.run(1, self._seed, first=episode)
        cost, fading = engine.average_costs(batch)[0], (1 - episode / recipe.episodes) ** 2
        entropy = recipe.entropy * engine.network.holding_costs.mean() * fading
        totals = backward(engine, batch, self._smoothing._replace(entropy=float(entropy)))
        if recipe.carry_over:
            engine.start = batch.final[0]
        return cost, totals.parameters[0] / recipe.events

    def state(self) -> State:
        return {"start": self._engine.start}

    def restore(self, state: State) -> None:
        self._engine.start = state["start"]


class Descent:
    """Adam on the clipped gradients of `episodes`. `policy` is the average of the iterates."""

    def __init__(self, episodes: Episodes, policy: Neural, recipe: Recipe) -> None:
        self._episodes, self._first, self._recipe = episodes, policy, recipe
        self._theta = self._average = policy.theta
        self._adam = Adam(recipe.momenta)

    @property
    def policy(self) -> Neural:
        return replace(self._first, theta=self._average)

    def step(self, episode: int) -> tuple[float, float]:
        recipe = self._recipe
        cost, gradient = self._episodes.run(replace(self._first, theta=self._theta), episode)
        if np.isfinite(norm := np.sqrt(np.square(gradient).sum())):
            clipped = gradient * (recipe.clip / max(norm, recipe.clip))
            self._theta = self._theta - recipe.step_size * self._adam.direction(clipped)
        past = min(recipe.averaging, episode / (episode + 1))
        self._average = past * self._average + (1 - past) * self._theta
        return cost, norm

    def state(self) -> State:
        parts = {"adam": self._adam.state(), "episodes": self._episodes.state()}
        return {"theta": self._theta, "average": self._average, **parts}

    def restore(self, state: State) -> None:
        self._theta, self._average = state["theta"], state["average"]
        self._adam.restore(state["adam"])
        self._episodes.restore(state["episodes"])
