"""Drawings of networks, from the same links that are simulated."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Rectangle
from numpy.typing import ArrayLike

from qcore.publish import style


def nodes(
    axes: Axes,
    positions: ArrayLike,
    names: Sequence[str] = (),
    size: float = 14,
    fill: str = "white",
) -> None:
    """Circles `size` points across, on a bare panel with equal scales."""
    x, y = np.transpose(positions)
    axes.scatter(x, y, s=size**2, facecolor=fill, edgecolor=style.INK, linewidth=0.8, zorder=3)
    for name, across, up in zip(names, x, y, strict=False):
        axes.text(across, up, name, ha="center", va="center_baseline", fontsize=8, zorder=4)
    axes.set_aspect("equal")
    axes.margins(0.08)
    axes.axis("off")


def arrow(
    axes: Axes,
    start: ArrayLike,
    end: ArrayLike,
    label: str = "",
    *,
    colour: str = style.INK,
    width: float = 0.8,
    shift: float = 0.0,
    gap: float = 9,
    both_ways: bool = False,
) -> None:
    """An arrow that stops `gap` points short of both ends, with its label on its left.

    `shift` moves it to its left, in data units, which parts the two links of a duplex pair.
    """
    start, end = np.asarray(start, dtype=float), np.asarray(end, dtype=float)
    left = (end - start)[::-1] * [-1, 1] / np.linalg.norm(end - start)
    start, end = start + shift * left, end + shift * left
    shape = {"arrowstyle": "<|-|>" if both_ways else "-|>", "mutation_scale": 5 + 2 * width}
    look = {"color": colour, "linewidth": width, "shrinkA": gap, "shrinkB": gap}
    axes.annotate("", tuple(end), tuple(start), arrowprops=shape | look, annotation_clip=False)
    if label:
        axes.annotate(
            label,
            tuple((start + end) / 2),
            tuple(2 * left),
            textcoords="offset points",
            ha=("right", "center", "left")[round(left[0]) + 1],
            va=("top", "center", "bottom")[round(left[1]) + 1],
            color=colour,
            fontsize=8,
        )


def queue(axes: Axes, x: float, y: float, server: str, colour: str = style.INK) -> None:
    """A buffer and its server, which reach from x − 1 to x + 1."""
    for left in -0.8, -0.55, -0.3, -0.05:
        axes.add_patch(Rectangle((x + left, y - 0.3), 0.25, 0.6, fill=False, ec=colour, lw=0.8))
    for side in -0.3, 0.3:
        axes.plot([x - 1, x - 0.8], [y + side] * 2, color=colour, lw=0.8)
    axes.add_patch(Circle((x + 0.6, y), 0.4, fill=False, ec=colour, lw=0.8))
    axes.text(x + 0.6, y, server, ha="center", va="center_baseline", fontsize=8, color=colour)
