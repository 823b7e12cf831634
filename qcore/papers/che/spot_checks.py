"""The long jobs of Figure 1, and how `qcore verify` repeats the start of each."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qcore.multiclass import Network, pathwise, reinforce
from qcore.multiclass.exact import criss_cross_gradient
from qcore.papers.che import quality
from qcore.streams import stream

_REPEATED = 8  # trajectories of a single estimator


def checked(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call a function that has no companion of its own, so that `verify_checked` serves."""
    return function(*args, **kwargs)


def verify_checked(
    result: Any, function: Callable[..., Any], /, *args: Any, **kwargs: Any
) -> dict[str, bool]:
    """Whether a result begins with the numbers that the same seed gives now."""
    if function is quality.measure:
        return _first_policy(result, *args, **kwargs)
    if function is criss_cross_gradient:
        return {"the exact gradient": np.allclose(result.theta, function(*args, **kwargs).theta)}
    again = function(*args, **kwargs | {"replications": min(_REPEATED, kwargs["replications"])})
    old, new = (getattr(one, "theta", one).samples for one in (result, again))
    return {"the first gradients": np.allclose(old[: len(new)], new)}


def _first_policy(
    result: quality.Quality,
    network: Network,
    policies: Sequence[quality.SoftPolicy],
    *,
    events: int,
    batches: Sequence[int],
    baseline: int,
    seed: int,
    **_: Any,
) -> dict[str, bool]:
    """The first policy's PATHWISE cosines, and its first REINFORCE cosine of each batch size."""
    policy, own, largest = policies[0], stream(seed, 0), max(batches)
    truth = criss_cross_gradient(network, policy, events=events).theta
    count = result.pathwise.shape[-1]
    ours = pathwise(
        network, policy, events=events, replications=count, seed=stream(own, "pathwise")
    )
    pool = reinforce(
        network,
        policy,
        events=events,
        replications=largest,
        discount=quality._DISCOUNT,
        baseline=baseline,
        seed=own,
    ).samples
    theirs = []
    for batch in batches:  # a stored cosine is the mean over as many batches as fit in the largest
        groups = min(largest // batch, count)
        means = pool[: groups * batch].reshape(groups, batch, -1).mean(axis=1)
        theirs.append(quality.cosine(means, truth).mean())
    cosines = quality.cosine(ours.theta.samples, truth)
    return {
        "PATHWISE's cosines": np.allclose(result.pathwise[0, 0], cosines, atol=1e-6),
        "REINFORCE's cosines": np.allclose(result.reinforce[0, :, 0], theirs, atol=1e-6),
    }
