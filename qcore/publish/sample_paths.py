"""Delay against time, for a network that learns its routing."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qcore.estimates import Estimate, stack
from qcore.packet import Adaptation
from qcore.publish import Item, style

LEGEND = "Thin lines are one run; thick lines and bands are means over runs, with 95% intervals."


def draw(
    item: Item,
    axes: Axes,
    run: Adaptation,
    label: str,
    colour: str,
    *,
    time_unit: float = 1,
    points: int = 50,
    **keys: Any,
) -> None:
    """Draw the first run, and the mean of all at so many `points`. Record both under `keys`.

    If any run exploded, there is no mean: the first such run is drawn, and labelled unstable.
    """
    shown = run.unstable.argmax()
    (kept,) = np.isfinite(run.delays[shown]).nonzero()
    times, delays = run.times[shown, kept] / time_unit, run.delays[shown, kept]
    for quantity, values in ("delay", delays), ("time", times):
        single = Estimate(values[None])
        item.record(single, **keys, curve="one run", quantity=quantity, iteration=kept + 1)
    if run.unstable.any():
        axes.plot(
            times, delays, color=colour, marker="x", markevery=[-1], label=f"{label}, unstable"
        )
        return
    axes.plot(times, delays, color=colour, lw=0.4, alpha=0.45, zorder=1)
    # The blocks grow, since the delay changes fastest at first.
    edges = np.unique(np.ceil(np.linspace(0, 1, points + 1) ** 2 * run.times.shape[1]).astype(int))
    if points >= run.times.shape[1]:
        edges = np.arange(run.times.shape[1] + 1)
    blocks = [(a, b) for a, b in itertools.pairwise(edges) if run.delivered[:, a:b].sum(1).all()]
    mean = stack(run.delay(*block) for block in blocks)
    when = stack(Estimate(run.times[:, a:b]).mean() for a, b in blocks) / time_unit
    for quantity, estimate in ("delay", mean), ("time", when):
        item.record(
            estimate, **keys, curve="mean", quantity=quantity, iteration=np.array(blocks)[:, 1]
        )
    style.band(axes, when.value, mean, color=colour, label=label)


def step_label(step_size: float) -> str:
    """A step size as a legend shows it."""
    mantissa, exponent = f"{step_size:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g}\times"
    return rf"$\eta={factor}10^{{{int(exponent)}}}$"
