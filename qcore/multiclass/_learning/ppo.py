"""Proximal policy optimisation, as Appendix A of Che, Dong and Namkoong sets it up."""

import math
import os
import time
from dataclasses import replace

import numpy as np

from qcore._base import checks
from qcore.multiclass._engine.engine import MAX_BYTES
from qcore.multiclass._learning.losses import Critic, Surrogate
from qcore.multiclass._learning.neural import Neural
from qcore.multiclass._learning.ppo_recipe import PPORecipe
from qcore.multiclass._learning.resuming import State
from qcore.multiclass._learning.rollouts import Rollouts, discounted, roll_out
from qcore.multiclass._learning.selection import Adam, Training, learn
from qcore.multiclass._model.network import Network, check_simple
from qcore.multiclass._model.policies import SoftMaxWeight
from qcore.streams import stream


def train_ppo(
    network: Network,
    recipe: PPORecipe | None = None,
    *,
    seed: int,
    checkpoint: str | os.PathLike[str] | None = None,
    until: int | None = None,
) -> Training:
    """Learn a scheduler by proximal policy optimisation (PPO), which needs no model.

    A value network, the critic, learns the cost ahead of each state. Its errors say which choices
    did better than expected, and the policy moves towards those, but only so far in each episode.

    Parameters
    ----------
    network : Network
        The classes, their servers and their costs.
    recipe : PPORecipe, optional
        The sizes and settings. By default, the paper's.
    seed : int
        The seed of the first weights, the episodes and the validation.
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
    FloatingPointError
        If the policy's gradient is not finite.
    """
    began, n = time.process_time(), check_simple(network, "PPO").classes
    recipe = PPORecipe() if recipe is None else checks.instance("recipe", recipe, PPORecipe)
    samples = recipe.actors * (recipe.events + 1)
    checks.integer("actors × events", samples, at_most=MAX_BYTES // (12 * n + 100))
    learner = Learner(network, recipe, seed)
    return learn(
        learner, network, recipe, seed=seed, checkpoint=checkpoint, until=until, began=began
    )


class Learner:
    """The policy and its critic, and what one episode's trajectories do to them."""

    def __init__(self, network: Network, recipe: PPORecipe, seed: int) -> None:
        n, m = network.classes, len(set(network.servers.tolist()))
        hidden = 10 * n, round(10 * math.sqrt(n * m)), 10 * m
        policy = Neural.random(n, seed=seed, hidden=hidden, form=recipe.form, activation="tanh")
        self._network, self._recipe, self._seed, self._adam = network, recipe, seed, Adam()
        self._deviation: float | None = None
        rng = np.random.default_rng(stream(seed, "batches"))

        # One pilot run fixes the units of the observations and of the values.
        teacher = SoftMaxWeight(network.holding_costs / network.service_rates.mean())
        pilot = roll_out(network, teacher if recipe.cloning else policy, recipe.events, 1, seed)
        seen = pilot.queues[pilot.pairs[0]]
        self.policy = replace(policy, shift=seen.mean(0), scale=1 / np.maximum(seen.std(0), 1))
        unit = discounted(pilot.costs, recipe.discount).std() or 1.0
        widths = hidden if recipe.wide_critic else (10 * n, round(10 * math.sqrt(n)), 10)
        self.critic = Critic(self.policy, widths, unit, rng)
        if recipe.cloning:
            self._clone(pilot, rng)

    def step(self, episode: int) -> tuple[float, float]:
        """Simulate an episode and learn from it. Returns its cost and the last gradient's norm."""
        recipe, own = self._recipe, stream(self._seed, "training", episode)
        rollouts = roll_out(self._network, self.policy, recipe.events, recipe.actors, own)
        return rollouts.average, self.update(rollouts, progress=(episode + 0.5) / recipe.episodes)

    def state(self) -> State:
        # The units are saved too, since another processor's pilot run may give others.
        policy = {name: getattr(self.policy, name) for name in ("theta", "shift", "scale")}
        parts = {"policy": policy, "critic": self.critic.state(), "adam": self._adam.state()}
        return {"deviation": self._deviation or 0.0, **parts}

    def restore(self, state: State) -> None:
        self.policy = replace(self.policy, **state["policy"])
        self._deviation = state["deviation"] or None
        self.critic.restore(state["critic"], self.policy)
        self._adam.restore(state["adam"])

    def update(self, rollouts: Rollouts, progress: float) -> float:
        """Learn from the present policy's trajectories. Returns the last gradient's norm."""
        recipe = self._recipe
        values = self.critic.values(rollouts.queues)[rollouts.pairs]
        td_errors = rollouts.costs + recipe.discount * values[:, 1:] - values[:, :-1]
        goes_on = (
            np.asarray(rollouts.queues.any(axis=1))[rollouts.pairs[:, 1:]]
            if recipe.stop_when_empty
            else 1
        )
        advantages = discounted(td_errors, recipe.discount * recipe.gae_lambda * goes_on)
        self.critic.fit(
            rollouts,
            advantages + values[:, :-1],
            passes=recipe.updates,
            batch=recipe.value_batch,
            step_size=recipe._step_size(recipe.value_step, progress),
        )
        if self._deviation is None or not recipe.scale_once:
            self._deviation = advantages.std() or 1.0
        surrogate = Surrogate(
            self._network,
            self.policy,
            rollouts,
            (advantages - advantages.mean()) / self._deviation,
            clip=recipe._clip(progress),
            kl_penalty=recipe.kl_penalty,
        )
        for _ in range(recipe.updates):
            gradient, divergence = surrogate.gradient(self.policy.theta)
            if not np.isfinite(norm := np.sqrt(np.square(gradient).sum())):
                raise FloatingPointError(f"PPO's gradient is not finite, {progress:.0%} of the way")
            if divergence > (recipe.kl_limit or np.inf):
                break
            if norm > (most := recipe.gradient_clip or np.inf):
                gradient *= most / norm
            step = recipe._step_size(recipe.policy_step, progress) * self._adam.direction(gradient)
            self.policy = replace(self.policy, theta=self.policy.theta - step)
        return norm

    def _clone(self, shown: Rollouts, rng: np.random.Generator) -> None:
        """Make the picks that were shown likely."""
        adam, size = Adam(), self._recipe.cloning_batch
        for _ in range(self._recipe.cloning_steps):
            # At its first step, and with every advantage −1, PPO's loss is minus the likelihood.
            drawn = shown._replace(pairs=rng.choice(shown.pairs[0, :-1], (1, size + 1)))
            loss = Surrogate(
                self._network, self.policy, drawn, -np.ones(size), clip=1, kl_penalty=0
            )
            direction = adam.direction(loss.gradient(self.policy.theta)[0])
            self.policy = replace(
                self.policy, theta=self.policy.theta - self._recipe.policy_step * direction
            )
