"""The colours of the slotted engine's routing policies, and drawings of their results."""

from collections.abc import Mapping, Sequence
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
