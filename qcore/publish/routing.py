"""The colours of the slotted engine's routing policies, and drawings of their results."""

from collections.abc import Mapping, Sequence
from functools import partial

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
    "Pattern search, as printed": style.RED,
    "Pattern search, common numbers": style.PURPLE,
}


def look(policy: str) -> dict[str, str]:
    """The label, colour and line of the curve of `policy`. Our stronger JSQ is dotted."""
    line = ":" if policy == "JSQ, packet by packet" else "-"
    return {"label": policy, "color": COLOURS[policy], "linestyle": line}


def draw_drop_rates(
    item: Item,
    axes: Sequence[Axes],
    *,
    rates: Sequence[float],
    simulated: Mapping[str, Estimate],
    dense: np.ndarray,
    exact: Mapping[str, np.ndarray],
    bound: np.ndarray,
    panel: str,
) -> None:
    """Draw three policies' drop rates against the arrival rate, and record them under `panel`.

    The points are `simulated` at `rates`. The `exact` curves and the `bound` are at `dense`. The
    second of the two `axes` divides each policy's by the exact drop rate of the first policy.
    """
    absolute, relative = axes
    unit = next(iter(exact.values()))
    unit = np.where(unit > 0, unit, np.nan)
    unit_at_points = unit[np.isin(dense, rates)]
    divisible = np.isfinite(unit_at_points)
    # The second policy is dashed and hollow, so that the first shows through where they tie.
    shapes = [("-", "o", 3, None), ("--", "s", 5.5, "none"), ("-", "^", 3.5, None)]
    for policy, (line, marker, size, fill) in zip(simulated, shapes, strict=True):
        colour, record = COLOURS[policy], partial(item.record, panel=panel, policy=policy)
        views = [(absolute, "", exact[policy], np.array(rates), simulated[policy])]
        if divisible.any():  # a split may drop nothing, if a queue never fails
            ratios = simulated[policy][divisible] / unit_at_points[divisible]
            at = np.array(rates)[divisible]
            views.append((relative, ", relative", exact[policy] / unit, at, ratios))
        for place, scope, curve, at, points in views:
            place.plot(dense, curve, line, color=colour, lw=1)
            style.points(
                place, at, points, color=colour, marker=marker, ms=size, mfc=fill, label=policy
            )
            known = np.isfinite(curve)
            record(points, method=f"simulated{scope}", arrival_rate=at.tolist())
            record(curve[known], method=f"exact{scope}", arrival_rate=dense[known])
    absolute.plot(dense, bound, ":", color=style.INK, lw=1, label="Lower bound")
    item.record(bound, panel=panel, policy="Lower bound", method="exact", arrival_rate=dense)
    absolute.set_ylabel("Drop rate (packets a slot)")
    log_axis(absolute, linear_below=0.01 if bound.min() <= 0 else 0)
    relative.set(xlabel="Arrival rate (packets a slot)", ylabel="Ratio of drop rates")
    if relative.get_ylim()[1] > 4:
        log_axis(relative)
