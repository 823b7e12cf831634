"""The settings of PATHWISE training."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qcore._base import checks
from qcore.multiclass._engine.engine import MAX_EVENTS
from qcore.multiclass._gradients.pathwise import RULES, check_smoothing
from qcore.multiclass._learning.neural import Neural
from qcore.multiclass._learning.selection import check_sizes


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
        Where the gradient flows: see `pathwise`. A general network has one gradient, which takes
        neither these nor `beta`.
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
