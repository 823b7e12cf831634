"""Policy gradient with PATHWISE: Algorithm 1 of Che, Dong and Namkoong."""

import os
import time
import warnings
from dataclasses import replace

import numpy as np

from qcore._base import checks
from qcore.multiclass._learning.episodes import Episodes
from qcore.multiclass._learning.neural import Neural
from qcore.multiclass._learning.recipe import Recipe
from qcore.multiclass._learning.resuming import State
from qcore.multiclass._learning.selection import Adam, Training, learn
from qcore.multiclass._model.network import Network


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

    A general network is simulated job by job, in training and in validation. Its gradient is ours:
    along each true path, it follows the cost of one more job at mean rates.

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
