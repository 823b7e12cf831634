"""The names and colours of schedulers, plots that list them, and drawings of their networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, Rectangle

from qcore.multiclass import Network
from qcore.publish import diagrams, style
from qcore.publish._claims import Numbers, split

LOOKS = {
    "fcfs": ("FCFS", style.WINE),
    "cmu": (r"$c\mu$", style.GREY),
    "maxweight": ("MaxWeight", style.ORANGE),
    "maxpressure": ("MaxPressure", style.PURPLE),
    "idling": ("MaxPressure, idling", style.PURPLE),
    "fluid": ("Fluid", style.SKY),
    "ppo": ("PPO-WC", style.RED),
    "ppo_qgym": ("PPO-WC, QGym's recipe", style.INK),
    "pathwise": ("PATHWISE", style.BLUE),
    "pathwise_ours": ("PATHWISE, our recipe", style.GREEN),
    "reinforce": ("REINFORCE", style.RED),
    "spsa": ("SPSA", style.ORANGE),
}
# How a published number is drawn, so that it is never taken for one of ours.
PUBLISHED: dict[str, Any] = {
    "marker": "D",
    "linestyle": "none",
    "color": style.INK,
    "mfc": "white",
    "mew": 0.7,
    "markersize": 3,
    "zorder": 4,
    "label": "Published",
}
_PITCH, _BUFFER, _SLOTS = 3.4, 1.5, 5


def look(name: str) -> dict[str, str]:
    """A method's `label` and `color`, as matplotlib takes them."""
    return dict(zip(("label", "color"), LOOKS[name], strict=True))


def rows(axes: Axes, names: Sequence[str]) -> None:
    """Give each name a row, from the top down, and shade every other row to lead the eye."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    for row in range(0, len(names), 2):
        axes.axhspan(row - 0.5, row + 0.5, color=style.FAINT, alpha=0.2, lw=0, zorder=0)


def dot(axes: Axes, estimate: Numbers, row: float, **options: Any) -> None:
    """One number in a row, with its 95% interval. An infinite interval has no bar."""
    value, width = split(estimate)
    defaults: dict[str, Any] = {"marker": "o", "markersize": 3.2, "mew": 0.7, "elinewidth": 0.8}
    axes.errorbar(value, row, xerr=width if np.isfinite(width) else None, **defaults | options)


def draw(
    axes: Axes,
    network: Network,
    *,
    queues: Sequence[float] = (),
    served: Sequence[float] = (),
    rates: Sequence[str] = (),
    arrivals: Sequence[str] = (),
) -> None:
    """Servers from left to right, each behind its classes' buffers, which are numbered from 1.

    `queues` fills the buffers, and `served` marks the jobs in service. `rates` and `arrivals`
    are labels, one for each class.
    """
    _, columns = np.unique(network.servers, return_inverse=True)
    rows = -np.array([np.sum(columns[:j] == column) for j, column in enumerate(columns)])
    lefts = _PITCH * columns
    line: dict[str, Any] = {"color": style.INK, "linewidth": 0.8}
    for column in set(columns):
        low = rows[columns == column].min()
        corner, look = (_PITCH * column + _BUFFER + 0.32, low - 0.08), line | {"fill": False}
        axes.add_patch(FancyBboxPatch(corner, 0.16, 0.16 - low, "round,pad=0.3", **look))
    returns = 0
    for j, (x, y, to) in enumerate(zip(lefts, rows, network.next_class, strict=True)):
        axes.plot([x, x + _BUFFER, x + _BUFFER, x], y + np.array([-1, -1, 1, 1]) / 4, **line)
        axes.text(x, y + 0.29, f"{j + 1}", fontsize=7, color=style.GREY, va="bottom")
        for slot in range(min(_SLOTS, int(queues[j])) if len(queues) else 3):
            busy = len(served) and served[j] and slot == 0
            fill = style.GREEN if busy else style.SKY if len(queues) else "white"
            corner = x + _BUFFER - 0.27 * (slot + 1), y - 0.25
            axes.add_patch(Rectangle(corner, 0.27, 0.5, fc=fill, ec=style.INK, lw=0.5))
        if len(rates):
            axes.text(x + _BUFFER + 0.4, y, rates[j], ha="center", va="center", fontsize=8)
        if network.arrivals[j] is not None:
            diagrams.arrow(axes, (x - 1.3, y), (x, y), gap=0)
            if len(arrivals):
                axes.text(x - 1.4, y, arrivals[j], ha="right", va="center", fontsize=8)
        out = x + _BUFFER + 0.8
        if to is None:
            diagrams.arrow(axes, (out, y), (out + 1.0, y), gap=0)
        elif lefts[to] > x:
            diagrams.arrow(axes, (out, y), (lefts[to], rows[to]), gap=0)
        else:
            returns += 1
            reach, top, colour = (
                0.1 + 0.25 * returns,
                0.55 + 0.25 * returns,
                style.PALETTE[returns - 1],
            )
            back = lefts[to] - 0.15 - reach
            across = [out, out + reach, out + reach, back, back]
            axes.plot(across, [y, y, top, top, rows[to]], color=colour, linewidth=0.8)
            diagrams.arrow(axes, (back, rows[to]), (lefts[to], rows[to]), colour=colour, gap=0)
    top = 0.7 + 0.25 * returns
    axes.set(
        xlim=(-2.1, lefts.max() + _BUFFER + 1.9), ylim=(rows.min() - 0.55, top), aspect="equal"
    )
    axes.axis("off")
