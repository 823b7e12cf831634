"""The layout that Tables 1 to 5 share: each published row above ours."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qcore.estimates import Estimate
from qcore.papers.che import tables
from qcore.papers.che.tables import Row
from qcore.publish import Item, scheduling
from qcore.publish.tables import cell

_STANDARD = ("cmu", "maxweight", "maxpressure", "fluid")
_LEARNED = {"pathwise": "% improve", "pathwise_ours": "%, our recipe"}
_HEADINGS = {name: label for name, (label, _) in scheduling.LOOKS.items()} | {
    "ppo_dg": "PPO-DG",
    "pathwise_ours": "Our recipe",
}
WORDS = _HEADINGS | {"cmu": "the c-mu rule", "fluid": "the fluid policy"}  # within a claim


class Comparison:
    """The results of `tables.jobs` for one table, beside what that table prints.

    Attributes:
        runs: how each policy did, by (row, policy).
        costs: the costs of the runs that were stable. A smoke run is too short to tell.
        printed: each row's published cells, which are none if the paper has no such row.
    """

    def __init__(
        self, table: int, rows: Sequence[Row], results: Mapping[tuple[Row, str], Any], scale: str
    ) -> None:
        self._table, self._results, self._scale = table, results, scale
        self._policies = {name for _, name in results}
        self.runs = {key: tables.performance(result) for key, result in results.items()}
        self.costs = {
            key: run.cost for key, run in self.runs.items() if not run.unstable or scale == "smoke"
        }
        self.printed = {row: tables.published(table, row) for row in rows}

    def improvement(self, row: Row, name: str) -> Estimate | None:
        """The percentage saved over the best standard policy, if all four of them were run."""
        if not {name, *_STANDARD} <= self._policies:
            return None
        rivals = [self.costs[row, one] for one in _STANDARD if (row, one) in self.costs]
        savings = (tables.saving(self.runs[row, name].cost, rival) for rival in rivals)
        return min(savings, key=lambda saved: float(saved.value), default=None)

    def recomputed(self, row: Row) -> float:
        """PATHWISE's improvement, from the printed costs."""
        costs = {name: float(value) for name, (value, _) in self.printed[row].items()}
        return 100 * (1 - costs["pathwise"] / min(costs[one] for one in _STANDARD))

    def cells(self, item: Item) -> pd.DataFrame:
        """The table, ready to print. Each of its numbers is recorded in `item`."""
        by = "noise" if self._table == 1 else "classes"
        shown = self._policies | ({"ppo_dg"} if self._table <= 2 else set())
        columns = [name for name in (*_STANDARD, "ppo_dg", "ppo", *_LEARNED) if name in shown]
        lines = []
        for row, printed in self.printed.items():
            pairs = {
                by.title(): (str(row), "" if printed else str(row)),
                " ": ("published", "ours"),
            }
            for name in columns:
                pairs[_HEADINGS[name]] = self._cost(item, row, name, {by: row, "policy": name})
            for name, heading in _LEARNED.items():
                if name in shown:
                    pairs[heading] = self._saving(item, row, name, {by: row, "policy": name})
            theirs, ours = zip(*pairs.values(), strict=True)
            both = [dict(zip(pairs, line, strict=True)) for line in (theirs, ours)]
            lines += both if printed else both[1:]
        return pd.DataFrame(lines)

    def footnotes(self) -> str:
        """The sentences that end the caption."""
        starred = any(tables.reduced(name, self._scale) for name in self._policies)
        skipped = sum(
            np.count_nonzero(~np.isfinite(result.training.gradient_norms))
            for (_, name), result in self._results.items()
            if name in _LEARNED
        )
        stars = " A star marks a reduced run." * starred
        return stars + f" {skipped} gradients were not finite, and were skipped." * bool(skipped)

    def _cost(self, item: Item, row: Row, name: str, keys: dict[str, Row]) -> tuple[str, str]:
        theirs = ours = cell(None)
        if name in self.printed[row]:
            value, width = self.printed[row][name]
            theirs = f"{value} ± {width}"
            item.record(value, **keys, quantity="published cost")
            item.record(width, **keys, quantity="published half-width")
        if (row, name) in self.costs:
            ours = cell(self.costs[row, name], 1) + "*" * tables.reduced(name, self._scale)
            item.record(self.costs[row, name], **keys, quantity="cost")
        elif (row, name) in self.runs:
            ours = "unstable"
            item.record(self.runs[row, name].growth, **keys, quantity="growth of an unstable run")
        return theirs, ours

    def _saving(self, item: Item, row: Row, name: str, keys: dict[str, Row]) -> tuple[str, str]:
        theirs, saved = cell(None), self.improvement(row, name)
        if saved is not None:
            item.record(saved, **keys, quantity="percent improvement")
        if name in self.printed[row]:
            stated, recomputed = self.printed[row]["improve"][0], self.recomputed(row)
            theirs = f"{stated} ({recomputed:.1f})"
            item.record(stated, **keys, quantity="published improvement")
            item.record(recomputed, **keys, quantity="improvement from the published costs")
        return theirs, cell(saved, 1)
