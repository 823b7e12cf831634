"""The settings of PPO."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qcore._base import checks
from qcore.multiclass._learning.selection import check_sizes

_LIMITS = {
    **dict.fromkeys(["discount", "gae_lambda", "warm_up"], 1.0),
    **dict.fromkeys(["clip", "kl_penalty", "policy_step", "value_step", "last_step"], 1e6),
}


@dataclass(frozen=True)
class PPORecipe:
    """How `train_ppo` learns. The defaults are PPO-WC, from Appendix A of Che, Dong and Namkoong.

    Parameters
    ----------
    episodes : int
        The rounds of simulating and then updating.
    events : int
        The length of each trajectory, which starts from an empty network.
    actors : int
        The trajectories in each episode.
    form : {"work_conserving", "plain"}
        Whether a server's softmax runs over its non-empty classes, or over all of them.
    cloning : bool
        Whether the policy first learns to imitate a soft MaxWeight (behaviour cloning).
    checkpoints : int or sequence of int
        How many times, at even intervals, the policy is validated, or after which numbers of
        episodes. 0 in a list is the untrained policy. The best one is kept.
    validation_events : int
        The events of each validation.
    discount : float
        The factor by which a cost counts less for each event that it lies ahead (γ).
    gae_lambda : float
        The λ of generalised advantage estimation. 0 trusts the value network, and 1 the trajectory.
    clip : float
        How far the ratio of a choice's new chance to its old one may leave 1 and still gain (ε).
    kl_penalty : float
        The weight in the loss of the Kullback–Leibler divergence from the old policy.
    policy_step, value_step : float
        Adam's greatest learning rates, for the policy and for the value network.
    last_step : float
        The learning rate to which both fall along a cosine.
    warm_up : float
        The fraction of the episodes in which the learning rates first rise from 0.
    updates : int
        In each episode, the policy's steps on all of the data, and the value network's passes over
        it.
    value_batch : int
        The events behind each step of the value network.
    cloning_steps, cloning_batch : int
        The steps of behaviour cloning, and the events behind each.
    last_clip : float, optional
        The value to which `clip` falls, along a straight line. By default it stays as it is.
    kl_limit : float, optional
        An episode's updates of the policy stop once its divergence from the old one is above this.
    gradient_clip : float, optional
        The largest norm of a gradient of the policy. A longer one is shortened to it.
    wide_critic : bool
        Whether the value network's hidden layers are as wide as the policy's.
    stop_when_empty : bool
        Whether an advantage adds up no TD error beyond a state in which the network is empty.
    scale_once : bool
        Whether the first episode's deviation scales all advantages, or each episode's its own.
    kept : int
        How many of the best checkpoints `Training.kept` holds, to choose among them in another way.

    Raises
    ------
    ValueError, TypeError
        If an argument is out of range or of the wrong kind. The message names it.

    Examples
    --------
    >>> from qcore import multiclass
    >>> recipe = multiclass.PPORecipe()
    >>> recipe.episodes * recipe.actors * recipe.events
    250000000
    """

    episodes: int = 100
    events: int = 50_000
    actors: int = 50
    form: str = "work_conserving"
    cloning: bool = False
    checkpoints: int | Sequence[int] = 20
    validation_events: int = 200_000
    discount: float = 0.998
    gae_lambda: float = 0.99
    clip: float = 0.2
    kl_penalty: float = 0.03
    policy_step: float = 9e-4
    value_step: float = 3e-4
    last_step: float = 1e-5
    warm_up: float = 0.03
    updates: int = 3
    value_batch: int = 2500
    cloning_steps: int = 500
    cloning_batch: int = 1024
    last_clip: float | None = None
    kl_limit: float | None = None
    gradient_clip: float | None = None
    wide_critic: bool = False
    stop_when_empty: bool = False
    scale_once: bool = False
    kept: int = 0

    def __post_init__(self) -> None:
        check_sizes(self)
        checks.freeze(self, actors=checks.integer("actors", self.actors, at_least=1))
        checks.choice("form", self.form, ["work_conserving", "plain"])
        for name in "cloning", "wide_critic", "stop_when_empty", "scale_once":
            checks.instance(name, getattr(self, name), bool)
        for name in "last_clip", "kl_limit", "gradient_clip":
            if (limit := getattr(self, name)) is not None:
                checks.freeze(self, **{name: checks.number(name, limit, above=0, at_most=1e6)})
        for name in "updates", "value_batch", "cloning_steps", "cloning_batch":
            count = checks.integer(name, getattr(self, name), at_least=1, at_most=1e7)
            checks.freeze(self, **{name: count})
        for name, most in _LIMITS.items():
            value = checks.number(name, getattr(self, name), at_least=0, at_most=most)
            checks.freeze(self, **{name: value})

    @classmethod
    def qgym(cls, **changes: Any) -> "PPORecipe":
        """The settings of QGym, the authors' benchmark, where they differ from the paper's text.

        Parameters
        ----------
        **changes
            Fields that are to differ from QGym's.

        Returns
        -------
        PPORecipe
        """
        theirs = cls(
            kl_penalty=0,
            kl_limit=0.045,
            last_clip=0.01,
            gradient_clip=1,
            wide_critic=True,
            stop_when_empty=True,
            scale_once=True,
        )
        return replace(theirs, **changes)

    def _step_size(self, peak: float, progress: float) -> float:
        """A learning rate, when that fraction of the episodes is done."""
        if progress < self.warm_up:
            return peak * progress / self.warm_up
        left = (1 + math.cos(math.pi * (progress - self.warm_up) / (1 - self.warm_up))) / 2
        return self.last_step + (peak - self.last_step) * left

    def _clip(self, progress: float) -> float:
        return self.clip + progress * ((self.last_clip or self.clip) - self.clip)
