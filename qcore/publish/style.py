"""One look for every figure."""

import string
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, FixedLocator, LogFormatterSciNotation, NullFormatter
from numpy.typing import ArrayLike

from qcore._base.text import has_scripts
from qcore.publish._claims import Numbers, split

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
PALETTE = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
INK, GREY, FAINT = "#222222", "#777777", "#C8C8C8"
WINE = "#882255"  # from Paul Tol's palette, for a figure that needs one more

WIDTH = 4.75  # inches: the text of a LaTeX `article`, so that a figure prints at its own size
SMALLEST = 7  # points. No letter of a figure is smaller.
_SCRIPT = 0.7  # the size of a subscript, an exponent or a fraction's parts, over that of its line

_STYLE = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": plt.cycler(color=PALETTE),
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}


class _RepeatableLayout(ConstrainedLayoutEngine):
    """The solver's last digit differs from run to run, and can change a pixel. So round it off."""

    def execute(self, fig: Figure) -> None:
        super().execute(fig)
        for panel in filter(Axes.get_in_layout, fig.axes):
            left, bottom, width, height = np.round(panel.get_position(original=True).bounds, 10)
            panel.set_position((left, bottom, width, height))
            panel.set_in_layout(True)  # which `set_position` turns off


def panels(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float = 2.5,
    width: float | None = None,
    **options: Any,
) -> tuple[Figure, Any]:
    """A figure as wide as a journal's column for one column of panels, and `WIDTH` for more.

    `height` is that of a row, in inches. Other options go to `plt.subplots`.
    """
    plt.style.use(["default", _STYLE])  # "default" keeps the user's matplotlibrc out
    width = width or (3.5 if columns == 1 else WIDTH)
    if not options.keys() & {"layout", "constrained_layout", "tight_layout"}:
        options["layout"] = _RepeatableLayout()
    return plt.subplots(rows, columns, figsize=(width, height * rows), **options)


def titles(axes: Axes | Sequence[Axes] | np.ndarray, *texts: str) -> None:
    """Title the panels (a), (b), and so on."""
    for letter, panel, text in zip(
        string.ascii_lowercase, np.array(axes).flat, texts, strict=False
    ):
        panel.set_title(f"({letter}) {text}")


def legend(figure: Figure, columns: int = 4) -> None:
    """One legend above all panels, with each label once."""
    handles = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=columns)


def band(axes: Axes, x: ArrayLike, estimate: Numbers, **options: Any) -> None:
    """A curve within its 95% band."""
    value, width = split(estimate)
    (line,) = axes.plot(x, value, **options)
    axes.fill_between(x, value - width, value + width, color=line.get_color(), alpha=0.2, lw=0)


def points(axes: Axes, x: ArrayLike, estimate: Numbers, **options: Any) -> None:
    """Markers with their 95% intervals. An infinite interval has no bar."""
    value, width = split(estimate)
    defaults: dict[str, Any] = {"marker": "o", "linestyle": "none", "elinewidth": 0.8, "zorder": 3}
    axes.errorbar(x, value, np.where(np.isfinite(width), width, np.nan), **defaults | options)


def reference(axes: Axes, level: float, label: str | None = None, **options: Any) -> None:
    """A horizontal line for an exact value or a bound."""
    defaults: dict[str, Any] = {"color": INK, "linestyle": "--", "lw": 0.8}
    axes.axhline(level, label=label, **defaults | options)


def load_axis(axes: Axes, ticks: Sequence[float]) -> None:
    """A horizontal axis of loads, on the logit scale, where heavy traffic has room."""
    axes.set_xscale("logit")
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(r"Load $\rho$")


def log_axis(axes: Axes, linear_below: float = 0) -> None:
    """A logarithmic vertical axis with plain numbers. `linear_below` lets it reach zero."""
    if linear_below:
        axes.set_yscale("symlog", linthresh=linear_below, linscale=0.5)
        axes.set_ylim(bottom=-0.2 * linear_below)
    else:
        axes.set_yscale("log")
    _plain_ticks(axes.yaxis, linear_below)


def _tidy(figure: Figure) -> None:
    """Give logarithmic axes plain numbers, and enlarge whatever text is under `SMALLEST`."""
    for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
        low, high = sorted(axis.get_view_interval())
        untouched = type(axis.get_major_formatter()) is LogFormatterSciNotation
        if untouched and 1e-3 < low < high < min(1e5, 300 * low):
            _plain_ticks(axis)
        elif untouched:
            axis.set_major_formatter(_without_exponent)
            axis.set_minor_formatter(NullFormatter())
    figure.draw_without_rendering()  # which writes the labels of the ticks
    for text in figure.findobj(Text):
        least = SMALLEST / _SCRIPT if has_scripts(text.get_text()) else SMALLEST
        text.set_fontsize(max(float(text.get_fontsize()), least))


def _without_exponent(tick: float, _: float) -> str:
    """A power of ten as 0.001 or 1e−6."""
    is_plain = 1e-3 <= abs(tick) <= 1e3 or not tick
    return f"{tick:g}".replace("-", "−") if is_plain else _scientific(tick)


def _scientific(number: float) -> str:
    """As 2.5e−6, since a raised exponent would be too small to print."""
    mantissa, exponent = f"{number:.2e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}".replace("-", "−")


def _plain_ticks(axis: Axis, linear_below: float = 0) -> None:
    """Label a logarithmic axis 1, 2, 5, 10, where matplotlib would write 2 × 10⁰."""
    bottom, top = sorted(axis.get_view_interval())
    low = linear_below or bottom
    for digits in (1,), (1, 2, 5), (1, 1.5, 2, 3, 4, 5, 7):  # the fewest that give enough ticks
        ticks = np.outer(10.0 ** np.arange(-12, 13), digits).ravel()
        if len(ticks := ticks[(0.999 * low <= ticks) & (ticks <= top)]) >= 4:
            break
    shown = [0, *ticks] if linear_below else list(ticks)
    axis.set_major_locator(FixedLocator(shown) if len(shown) > 1 else AutoLocator())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
