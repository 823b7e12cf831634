"""The colours of the slotted engine's routing policies, and drawings of their results."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from qcore.estimates import Estimate
from qcore.publish import Item, style
from qcore.publish.style import log_axis

COLOURS = {
    "Uniform": style.ORANGE,
    "JSQ": style.GREEN,
    "JSQ, packet by packet": style.GREEN,
    "Universal Max-Weight": style.SKY,
    "Backpressure": style.GREY,
    "Gradient Sampling, as printed": style.RED,
    "Gradient Sampling, tuned": style.PURPLE,
    "Pathwise": style.BLUE,
    "Best constant split": style.BLUE,
    "Best randomized split": style.ORANGE,
}


def look(policy: str) -> dict[str, str]:
    """The label, colour and line of the curve of `policy`. Our stronger JSQ is dotted."""
    line = ":" if policy == "JSQ, packet by packet" else "-"
    return {"label": policy, "color": COLOURS[policy], "linestyle": line}


def draw_drop_rates(
    item: Item,
    axes: Axes,
    *,
    rates: Sequence[float],
    simulated: Mapping[str, Estimate],
    dense: np.ndarray,
    exact: Mapping[str, np.ndarray],
    bound: np.ndarray,
    panel: str,
) -> None:
    """Draw three policies' drop rates against the arrival rate, and record them under `panel`.

    The points are `simulated` at `rates`. The `exact` curves and the `bound` are at `dense`.
    """
    for policy, marker in zip(simulated, "os^", strict=True):
        colour, known = COLOURS[policy], np.isfinite(exact[policy])
        axes.plot(dense, exact[policy], color=colour, lw=1)
        style.points(axes, rates, simulated[policy], color=colour, marker=marker, label=policy)
        item.record(
            simulated[policy], panel=panel, policy=policy, method="simulated", arrival_rate=rates
        )
        item.record(
            exact[policy][known],
            panel=panel,
            policy=policy,
            method="exact",
            arrival_rate=dense[known],
        )
    axes.plot(dense, bound, "--", color=style.INK, lw=0.8, label="Lower bound")
    item.record(bound, panel=panel, policy="Lower bound", method="exact", arrival_rate=dense)
    axes.set(xlabel=r"Arrival rate $\lambda$ (packets a slot)", ylabel="Drop rate (packets a slot)")
    log_axis(axes, linear_below=0.01 if bound.min() <= 0 else 0)
