"""The colours of the slotted engine's routing policies, and the axis of their delays."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from qcore.publish import style

COLOURS = {
    "Uniform": style.ORANGE,
    "JSQ": style.GREEN,
    "Universal Max-Weight": style.SKY,
    "Backpressure": style.GREY,
    "Gradient Sampling, as printed": style.RED,
    "Gradient Sampling, tuned": style.BLUE,
    "Pathwise": style.PURPLE,
    "Best constant split": style.BLUE,
    "Best randomized split": style.ORANGE,
}


def log_axis(axes: Axes, linear_below: float = 0) -> None:
    """A logarithmic vertical axis with plain numbers. `linear_below` lets it reach zero."""
    if linear_below:
        axes.set_yscale("symlog", linthresh=linear_below, linscale=0.5)
        axes.set_ylim(bottom=-0.2 * linear_below)
    else:
        axes.set_yscale("log")
    bottom, top = axes.get_ylim()
    low = linear_below or bottom
    for digits in (1,), (1, 2, 5), (1, 1.5, 2, 3, 4, 5, 7):  # the fewest that give enough ticks
        ticks = np.outer(10.0 ** np.arange(-12, 13), digits).ravel()
        if len(ticks := ticks[(0.999 * low <= ticks) & (ticks <= top)]) >= 4:
            break
    axes.set_yticks([0, *ticks] if linear_below else ticks)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
