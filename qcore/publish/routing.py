"""The colours of the slotted engine's routing policies, and drawings of their results."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcore.estimates import Estimate
from qcore.publish import Item, style
from qcore.publish.style import log_axis

COLOURS = {
    "Uniform": style.GREY,
    "JSQ": style.GREEN,
    "JSQ, packet by packet": style.GREEN,
    "Universal Max-Weight": style.SKY,
    "Backpressure": style.ORANGE,
    "Gradient Sampling, as printed": style.RED,
    "Gradient Sampling, tuned": style.PURPLE,
    "Gradient Sampling, small step": style.INK,
    "Pathwise": style.BLUE,
    "Best constant split": style.BLUE,
    "Best randomized split": style.ORANGE,
    "Pattern search, as printed": style.RED,
    "Pattern search, common numbers": style.PURPLE,
}
# Hollow markers show a curve even where it lies on another.
_MARKERS = {"Uniform": "s", "JSQ, packet by packet": "o"}


def look(policy: str) -> dict[str, Any]:
    """The label, colour, line and markers of the curve of `policy`. Our stronger JSQ is dotted."""
    line = ":" if policy == "JSQ, packet by packet" else "-"
    found: dict[str, Any] = {"label": policy, "color": COLOURS[policy], "linestyle": line}
    if policy in _MARKERS:
        found |= {"marker": _MARKERS[policy], "markevery": (12, 25), "zorder": 3}
        found |= {"ms": 3, "mfc": "white", "mew": 0.8}
    return found


def draw_by_load(
    times: np.ndarray,
    delays: Mapping[float, Mapping[str, Estimate]],
    best: Mapping[float, float],
    best_label: str,
) -> Figure:
    """A panel for each load, with each policy's delay at `times`, and a line at the `best` one."""
    figure, (axes,) = style.panels(1, len(delays), height=2.9, width=style.WIDTH, squeeze=False)
    for panel, (load, by_policy) in zip(axes, delays.items(), strict=True):
        for policy, delay in by_policy.items():
            width = 1.6 if "Sampling" in policy else 1  # the learners stand out
            style.band(panel, times / 1000, delay, lw=width, **look(policy))
        style.reference(panel, best[load], best_label, zorder=1)
        log_axis(panel, linear_below=0.1 if best[load] < 0.01 else 0)
        panel.set_xlim(0, times[-1] / 1000)
        panel.grid(axis="y", color="#EBEBEB", lw=0.5)
        panel.set_axisbelow(True)
        panel.tick_params(axis="y", which="minor", left=False)
    axes[0].set_ylabel("Mean delay so far (slots)")
    axes[len(axes) // 2].set_xlabel("Time (thousands of slots)")
    style.titles(axes, *(f"Load {load:g}" for load in delays))
    handles = dict(zip(*reversed(axes[0].get_legend_handles_labels()), strict=True))
    order = sorted(handles, key=lambda name: ("Sampling" not in name, "JSQ" not in name))
    figure.legend(
        [handles[name] for name in order],
        order,
        loc="outside upper center",
        ncols=3,
        columnspacing=1.1,
        handletextpad=0.5,
    )
    return figure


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
