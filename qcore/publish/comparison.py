"""The table, the figure and the verdict of schedulers that ran on one network."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcore._base.text import literal
from qcore.estimates import Estimate, stack
from qcore.multiclass import Delays, Network
from qcore.publish import scheduling, style, tables
from qcore.publish._item import Item

TRAINED = "Trained"
MODEL, REPLAY, LATER = "Model", "Replay", "Replay, later part"
_COLOURS = {
    "FCFS": scheduling.look("fcfs")["color"],
    "cμ": scheduling.look("cmu")["color"],
    "MaxWeight": scheduling.look("maxweight")["color"],
    "MaxPressure": scheduling.look("maxpressure")["color"],
    TRAINED: scheduling.look("pathwise_ours")["color"],
}
_MARKERS = {MODEL: "o", REPLAY: "D", LATER: "s"}
_SHOWN = 8  # classes in a figure


@dataclass(frozen=True)
class Summary:
    """What is shown of a run. It is small enough to store, which a long log's delays are not."""

    cost: Estimate
    queues: Estimate
    losses: Estimate
    abandonments: Estimate
    wait: Estimate
    sojourn: Estimate
    wait_percentiles: Estimate  # shape (percentiles, classes)
    sojourn_percentiles: Estimate
    unstable: bool


def summarize(run: Delays, percentiles: Sequence[float]) -> Summary:
    """A run's means, and these percentiles of its delays."""
    return Summary(
        cost=run.cost,
        queues=run.queues,
        losses=run.losses,
        abandonments=run.abandonments,
        wait=run.wait,
        sojourn=run.sojourn,
        wait_percentiles=stack(run.wait_quantile(one / 100) for one in percentiles),
        sojourn_percentiles=stack(run.sojourn_quantile(one / 100) for one in percentiles),
        unstable=run.unstable,
    )


@dataclass(frozen=True)
class Comparison:
    """`runs` holds each policy's summary under MODEL, and with a log under REPLAY and LATER."""

    runs: Mapping[str, Mapping[str, Summary]]
    network: Network
    classes: Sequence[str]
    time_unit: str
    percentiles: Sequence[float]

    def best(self, source: str) -> str:
        """The cheapest of the policies that are not trained."""
        rules = [name for name in self.runs[source] if name != TRAINED]
        return min(rules, key=lambda n: (self._grows(source, n), self.runs[source][n].cost.value))

    def verdict(self) -> str:
        """Whether the trained policy wins. A log's later part, which it never saw, has the say."""
        if np.bincount(self.network.servers).max() == 1:
            return (
                "No server has more than one class, so there is nothing to choose or to learn: "
                "the trained policy does not win, and all five are the same."
            )
        source = LATER if LATER in self.runs else MODEL
        wins, evidence = self._outcome(source)
        said = f"The trained policy {'wins' if wins else 'does not win'}"
        if source == MODEL:
            unjudged = " No later part of the log could judge it." if REPLAY in self.runs else ""
            return f"{said} in the model: {evidence}.{unjudged}"
        return (
            f"{said} on the later part of the log: {evidence}. That is one stretch of history, and "
            f"a small difference may not recur. In the fitted model, {self._outcome(MODEL)[1]}."
        )

    def table(self, item: Item) -> pd.DataFrame:
        """Every quantity under every policy, with replays below the model. `item` records it."""
        policies, cells = list(self.runs[MODEL]), []
        for group in zip(*map(self._rows, self.runs), strict=True):
            for source, (quantity, estimates) in zip(self.runs, group, strict=True):
                steady = [one for name, one in estimates.items() if not self._grows(source, name)]
                sizes = [abs(one.value) for one in steady or estimates.values()]
                digits = int(np.clip(3 - np.floor(np.log10(max(sizes, default=0) or 1)), 0, 9))
                numbers = (_cell(estimates.get(name), digits) for name in policies)
                cells.append([literal(quantity), source, *numbers])
                for name, one in estimates.items():
                    item.record(
                        one, quantity=quantity, name=self._label(name, source), source=source
                    )
        table = pd.DataFrame(cells, columns=["Quantity", "From", *map(self._label, policies)])
        return table if len(self.runs) > 1 else table.drop(columns="From")

    def figure(self) -> Figure:
        """The paired costs, and by class the queues and the last percentile of the wait."""
        top = self.percentiles[-1]
        shown = np.sort(np.argsort(-self.runs[MODEL][TRAINED].queues.value, kind="stable")[:_SHOWN])
        heights = 1.3, 0.7 + 0.35 * len(shown)  # inches, of the two rows of panels
        figure, grid = style.panels(
            2, 2, height=(sum(heights) + 1.2) / 2, gridspec_kw={"height_ratios": heights}
        )
        for axes in grid[0]:
            axes.remove()
        queues, waits = grid[1]
        costs = figure.add_subplot(queues.get_gridspec()[0, :])
        self._draw_costs(costs)
        for source in (source for source in (MODEL, REPLAY) if source in self.runs):
            for place, (name, run) in enumerate(self.runs[source].items()):
                at = np.arange(len(shown)) + 0.16 * (place - 2)
                for axes, found in (queues, run.queues), (waits, run.wait_percentiles[-1]):
                    self._draw_one(axes, at, found[shown], name, source)
        labels = [literal(fill(self.classes[j], 18, max_lines=3, placeholder="…")) for j in shown]
        queues.set_yticks(range(len(shown)), labels)
        waits.set_yticks(range(len(shown)), [""] * len(shown))
        queues.set(xlabel="Mean number of jobs present")
        waits.set(xlabel=f"Wait ({self.time_unit})")
        for axes in queues, waits:
            axes.invert_yaxis()
            if any(self._grows(MODEL, name) for name in self.runs[MODEL]):
                axes.set_xscale("log")
        which = "Queues" if len(shown) == len(self.classes) else "The longest queues"
        style.titles(
            [costs, queues, waits],
            "Cost above the best untrained policy",
            which,
            f"{_ordinal(top)} percentile of the wait",
        )
        style.legend(figure, columns=3)
        return figure

    def _grows(self, source: str, name: str) -> bool:
        return source == MODEL and self.runs[MODEL][name].unstable

    def _label(self, name: str, source: str = MODEL) -> str:
        return f"{name} (queues grow)" if self._grows(source, name) else name

    def _excess(self, source: str) -> dict[str, Estimate]:
        least = self.runs[source][self.best(source)].cost
        return {name: run.cost - least for name, run in self.runs[source].items()}

    def _outcome(self, source: str) -> tuple[bool, str]:
        best, excess = self.best(source), self._excess(source)[TRAINED]
        if self._grows(source, TRAINED):
            return False, "its queues keep growing"
        if self._grows(source, best):
            return True, "it is the only policy whose queues settle"
        least = self.runs[source][best].cost.value
        if abs(excess.value) <= max(excess.ci95, 1e-9 * least):
            return False, f"its cost cannot be told from that of {best}, the best other policy"
        share = excess * (100 / least) if least else excess
        size = f"{abs(share.value):.3g}" + (f" ± {share.ci95:.2g}" if share.ci95 > 1e-9 else "")
        return excess.value < 0, (
            f"it costs {size}{'%' if least else ''} {'less' if excess.value < 0 else 'more'} than "
            f"{best}, the best other policy"
        )

    def _rows(self, source: str) -> Iterator[tuple[str, dict[str, Estimate]]]:
        runs, unit = self.runs[source], self.time_unit.removesuffix("s")
        yield f"Cost per {unit}", {name: run.cost for name, run in runs.items()}
        yield f"Cost above {self.best(source)}", self._excess(source)
        columns = {name: dict(self._quantities(run)) for name, run in runs.items()}
        for quantity in columns[TRAINED]:
            known = ((name, column[quantity]) for name, column in columns.items())
            yield quantity, {name: one for name, one in known if one is not None}

    def _quantities(self, run: Summary) -> Iterator[tuple[str, Estimate | None]]:
        """Each row's label and number. A class that no job reached has no wait."""
        units, unit = self.time_unit, self.time_unit.removesuffix("s")
        for at, name in enumerate(self.classes):
            yield f"Jobs in {name}", run.queues[at]
            if self.network.buffers[at] is not None:
                yield f"Lost from {name}, per {unit}", run.losses[at]
            if self.network.patience[at] is not None:
                yield f"Abandoning {name}, per {unit}", run.abandonments[at]
            seen = run.queues.value[at] or run.wait.value[at]
            yield f"Wait in {name}, mean ({units})", run.wait[at] if seen else None
            for place, one in enumerate(self.percentiles):
                wait = run.wait_percentiles[place, at] if seen else None
                yield f"Wait in {name}, {_ordinal(one)} percentile ({units})", wait
        yield f"Time in the network, mean ({units})", run.sojourn
        top, longest = self.percentiles[-1], run.sojourn_percentiles[-1]
        yield f"Time in the network, {_ordinal(top)} percentile ({units})", longest

    def _draw_costs(self, axes: Axes) -> None:
        policies = list(self.runs[MODEL])
        for offset, source in enumerate(self.runs):
            for place, (name, excess) in enumerate(self._excess(source).items()):
                if not self._grows(source, name):
                    at = place + 0.22 * (offset - (len(self.runs) - 1) / 2)
                    look = {"marker": _MARKERS[source], "color": _COLOURS[name]}
                    style.points(axes, at, excess, mfc=None if source == MODEL else "white", **look)
            if len(self.runs) > 1:
                filling = style.INK if source == MODEL else "white"
                axes.plot([], _MARKERS[source], color=style.INK, mfc=filling, label=source)
        style.reference(axes, 0)
        axes.set_xticks(range(len(policies)), policies)
        unit = self.time_unit.removesuffix("s")
        axes.set(xlim=(-0.5, len(policies) - 0.5), ylabel=f"Cost per {unit}")

    def _draw_one(
        self, axes: Axes, at: np.ndarray, found: Estimate, name: str, source: str
    ) -> None:
        if source == MODEL:
            look: dict[str, Any] = {"color": _COLOURS[name], "label": self._label(name)}
            axes.barh(at, found.value, 0.145, xerr=found.ci95, error_kw={"lw": 0.6}, **look)
        else:
            axes.plot(
                found.value, at, _MARKERS[source], color=style.INK, mfc="white", ms=3, mew=0.7
            )


def _cell(number: Estimate | None, digits: int) -> str:
    """A number with its interval, unless that is only the rounding of equal samples."""
    exact = number is not None and number.ci95 <= 1e-12 * abs(number.value)
    return tables.cell(number.value if number and exact else number, digits)


def _ordinal(number: float) -> str:
    ending = "th" if number // 10 == 1 else {1.0: "st", 2.0: "nd", 3.0: "rd"}.get(number % 10, "th")
    return f"{number:g}{ending}"
