"""Figure 8's test of PATHWISE against REINFORCE, with no more batches than its outcome needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtri, stdtr

from qcore.papers.che.quality import NOISY, cosine

SAMPLES = 100  # of each estimator, in the paper's test
RISK = 0.005  # a call is settled once its chance of being wrong is below this


@dataclass(frozen=True)
class Call:
    """The outcome in one setting.

    Attributes:
        pathwise: PATHWISE's mean cosine with the true gradient.
        reinforce: REINFORCE's, over the first stage alone, so that stopping cannot bias it.
        error: the true gradient's standard error, relative to its norm.
        batches: how many were drawn.
        wins: whether PATHWISE's lead is enough for 99% confidence with `SAMPLES` of each.
        risk: the chance that the missing batches and an exact gradient would reverse that.
    """

    pathwise: float
    reinforce: float
    error: float
    batches: int
    wins: bool
    risk: float

    @property
    def is_settled(self) -> bool:
        return self.risk < RISK and self.error <= NOISY


def decide(
    pathwise: np.ndarray,
    draw: Callable[[int, int], np.ndarray],
    stages: Sequence[int],
    exact: np.ndarray | None = None,
) -> Call:
    """Draw batches up to each total in `stages`, and stop as soon as the call is settled.

    `pathwise` has one gradient in each row. `draw(stage, count)` gives so many new batches, in an
    array of shape (count, 2, parameters): the estimate to be judged, and an unbiased one. Without
    an `exact` gradient, the mean of the unbiased ones stands for it.
    """
    batches = np.empty((0, 2, pathwise.shape[1]))
    for stage, total in enumerate(stages):
        batches = np.concatenate([batches, draw(stage, total - len(batches))])
        call = _call(pathwise, batches, stages[0], exact)
        if call.is_settled:
            break
    return call


def percent_won(calls: Sequence[Call]) -> tuple[float, float]:
    """The percentage of wins, and the half-width of a 95% interval that allows for wrong calls.

    Each end of Clopper and Pearson's interval moves out by the calls that may be wrong in that
    direction. A call counts by its risk, or in full if it was left open short of `SAMPLES` batches.
    """
    wins = np.array([call.wins for call in calls])
    doubts = np.array(
        [call.risk if call.is_settled or call.batches >= SAMPLES else 1 for call in calls]
    )
    won, lost = wins.sum(), (~wins).sum()
    low = (betaincinv(won, lost + 1, 0.025) if won else 0) - np.mean(doubts * wins)
    high = (betaincinv(won + 1, lost, 0.975) if lost else 1) + np.mean(doubts * ~wins)
    return 100 * float(wins.mean()), 100 * float(max(wins.mean() - low, high - wins.mean()))


def _call(pathwise: np.ndarray, batches: np.ndarray, first: int, exact: np.ndarray | None) -> Call:
    judged, unbiased = batches[:SAMPLES, 0], batches[:, 1]
    count = len(unbiased)
    if exact is None:  # no batch is judged against a gradient that it helped to estimate
        truth, without = unbiased.mean(axis=0), (unbiased.sum(axis=0) - unbiased) / (count - 1)
        error = np.sqrt(unbiased.var(axis=0, ddof=1).sum() / count) / np.linalg.norm(truth)
    else:
        truth, without, error = exact, np.tile(exact, (count, 1)), 0.0
    ours, theirs = cosine(pathwise, truth), cosine(judged, without[:SAMPLES])
    margin = ndtri(0.99) * np.sqrt((ours.var(ddof=1) + theirs.var(ddof=1)) / SAMPLES)
    excess = ours.mean() - theirs.mean() - margin

    # The lead could still move with the missing batches, and with the truth (by the jackknife).
    missing = theirs.var(ddof=1) * (1 / len(judged) - 1 / SAMPLES)
    leads = [cosine(pathwise, one).mean() - cosine(judged, one).mean() for one in without]
    spread = np.sqrt(missing + (count - 1) * np.var(leads))
    return Call(
        pathwise=float(ours.mean()),
        reinforce=float(theirs[:first].mean()),
        error=float(error),
        batches=count,
        wins=bool(excess > 0),
        risk=float(stdtr(count - 1, -abs(excess) / spread)) if spread else 0.0,
    )
