"""Delay against time, for a network that learns its routing."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from qcore.estimates import Estimate, stack
from qcore.packet import Adaptation
from qcore.publish import Item, style

LEGEND = "Thin lines are one run; thick lines and bands are means over runs, with 95% intervals."
APART = "Above are means over runs, with 95% bands. Below is one run of each."


def panels(*, means: int, singles: int, unit: str) -> tuple[Figure, list[Axes], list[Axes]]:
    """A row of panels for `means`, and under it so many `singles`, for one run each.

    The single runs share their scales, so that their noise can be compared. Delays are in `unit`.
    """
    columns = min(singles, 3)
    rows = math.ceil(singles / columns)
    figure, whole = style.panels(height=min(2.9 + 1.15 * rows, 6), width=style.WIDTH)
    whole.remove()
    grid = figure.add_gridspec(1 + rows, means * columns, height_ratios=[2.2] + [1] * rows)
    above = [figure.add_subplot(grid[0, at * columns : (at + 1) * columns]) for at in range(means)]
    below: list[Axes] = []
    for row, column in (divmod(at, columns) for at in range(singles)):
        first = below[0] if below else None
        place = grid[1 + row, column * means : (column + 1) * means]
        panel = figure.add_subplot(place, sharex=first, sharey=first)
        is_lowest = len(below) + columns >= singles
        panel.set_xlabel("Iteration" if is_lowest else "")
        panel.set_ylabel("" if column else f"Delay ({unit})")
        panel.tick_params(labelleft=not column, labelbottom=is_lowest)
        below.append(panel)
    above[0].set_ylabel(f"Mean delay ({unit})")
    return figure, above, below


def draw(
    item: Item,
    axes: Axes,
    run: Adaptation,
    label: str,
    colour: ColorType,
    *,
    single: Axes | None = None,
    linestyle: str = "-",
    time_unit: float = 1,
    points: int = 50,
    **keys: Any,
) -> None:
    """Draw the first run, and the mean of all at so many `points`. Record both under `keys`.

    A noisy run would bury the mean, so it can go to a panel of its own, `single`, by iteration.
    If any run exploded, there is no mean: the first such run is drawn, and labelled unstable.
    """
    shown = run.unstable.argmax()
    (kept,) = np.isfinite(run.delays[shown]).nonzero()
    times, delays = run.times[shown, kept] / time_unit, run.delays[shown, kept]
    for quantity, values in ("delay", delays), ("time", times):
        path = Estimate(values[None])
        item.record(path, **keys, curve="one run", quantity=quantity, iteration=kept + 1)
    if single is not None:
        single.plot(kept + 1, delays, color=colour, lw=0.5)
        single.set_title(label, fontsize=8)
    if run.unstable.any():
        axes.plot(
            times, delays, color=colour, marker="x", markevery=[-1], label=f"{label}, unstable"
        )
        return
    if single is None:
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
    style.band(axes, when.value, mean, color=colour, linestyle=linestyle, label=label)


def step_label(step_size: float) -> str:
    """A step size as a caption shows it."""
    mantissa, exponent = f"{step_size:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g}\times"
    return rf"$\eta={factor}10^{{{int(exponent)}}}$"


def step_name(step_size: float) -> str:
    """A step size as a legend shows it."""
    return f"Step {style._scientific(step_size)}"
