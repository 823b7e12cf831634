"""What Tables 1 to 5 share: each published row above ours, and the claims about them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qcore.estimates import Estimate
from qcore.papers.che import luck, pairing, tables
from qcore.papers.che.cells import Learned
from qcore.papers.che.tables import Row

Cell = Callable[[Estimate | None, int], str]
Record = Callable[..., None]  # item.record
Claim = Callable[..., None]  # item.claim
Costs = dict[tuple[Row, str], Estimate]

HORIZON = "runs have the length that the authors' code gives them"
IDLING = "MaxPressure may idle, and runs have the length that the authors' code gives them"
SHORTER = f"MaxPressure may idle, and no run is longer than {tables.SHORT_HORIZON:,} events"
FRESH = "fresh runs of 200,000 events"
COPIED = range(6, 28, 3)  # the rows of Table 2 whose MaxPressure seems to come from Table 4

_STANDARD = (*tables.INDEX_POLICIES, "fluid")
_SAVINGS = {"pathwise": "% improve", "pathwise_ours": "%, our recipe"}
_HEADINGS = {
    "cmu": r"$c\mu$",
    "maxweight": "MaxWeight",
    "maxpressure": "MaxPressure",
    "fluid": "Fluid",
    "ppo_dg": "PPO-DG",
    "ppo": "PPO-WC",
    "ppo_qgym": "QGym's PPO",
    "pathwise": "PATHWISE",
    "pathwise_ours": "Our recipe",
}
_OTHER_RUNS = {
    "shorter": f"cost of the idling rule over {tables.SHORT_HORIZON} events",
    "often": f"cost with a plan every {tables.SHORT_PERIOD} events",
}
WORDS = _HEADINGS | {"cmu": "the c-mu rule", "fluid": "the fluid policy"}  # within a claim


def _without_interval(measured: Estimate, **_: object) -> Estimate:
    return Estimate(np.array([measured.value]))


class Comparison:
    """The results of one table's jobs, beside what that table prints.

    `results` are those of `tables.jobs`, and may include those of `tables.other_readings` and
    `luck.jobs`. `one_run` is `qcore.publish.OneRun`. Without it, or without the runs that measure
    luck, a claim about a learned policy is inconclusive.

    Attributes:
        runs: how each policy did on fresh runs, by (row, policy).
        fresh: the costs of those runs.
        costs: the costs of those that were stable. A smoke run is too short to tell.
        theirs: the costs under the authors' protocol, where MaxPressure is the one that idles.
        printed: each row's published cells, which are none if the paper has no such row.
    """

    def __init__(
        self,
        table: int,
        rows: Sequence[Row],
        results: Mapping[Any, Any],
        scale: str,
        *,
        one_run: Callable[..., Any] = _without_interval,
    ) -> None:
        self._table, self._results, self._scale, self._one_run = table, results, scale, one_run
        cells = {key: result for key, result in results.items() if len(key) == 2}
        self._policies = {name for _, name in cells}
        self.runs = {key: tables.performance(result) for key, result in cells.items()}
        self.fresh = _anchored({key: run.cost for key, run in self.runs.items()})
        self.costs = {
            key: cost
            for key, cost in self.fresh.items()
            if not self.runs[key].unstable or scale == "smoke"
        }
        reported = {key: run.reported for key, run in cells.items() if isinstance(run, Learned)}
        reported |= {key[:2]: run for key, run in results.items() if key[2:] == ("theirs",)}
        self.theirs = _anchored({key: run.cost for key, run in reported.items() if run})
        self.printed = {row: tables.published(table, row) for row in rows}

    def improvement(self, row: Row, name: str, *, theirs: bool = False) -> Estimate | None:
        """The percentage saved over the best index policy, if all three of them were run."""
        costs = self.theirs if theirs else self.fresh
        if not all((row, one) in costs for one in (name, *tables.INDEX_POLICIES)):
            return None
        best = min((costs[row, one] for one in tables.INDEX_POLICIES), key=lambda cost: cost.value)
        return 100 * (1 - pairing.ratio(costs[row, name], best))

    def recomputed(self, row: Row, rivals: Sequence[str] = _STANDARD) -> float:
        """PATHWISE's improvement over the best of its rivals, from the printed costs."""
        costs = {name: float(value) for name, (value, _) in self.printed[row].items()}
        return 100 * (1 - costs["pathwise"] / min(costs[one] for one in rivals))

    def cells(self, cell: Cell, record: Record) -> pd.DataFrame:
        """The table, with our numbers written by `cell`. Every number also goes to `record`."""
        by = "noise" if self._table == 1 else "classes"
        shown = self._policies | ({"ppo_dg"} if self._table <= 2 else set())
        lines = []
        for row, printed in self.printed.items():
            columns = {" ": ("published", "as theirs", "fresh")}
            for headings, texts in (_HEADINGS, self._cost), (_SAVINGS, self._saving):
                for name in filter(shown.__contains__, headings):
                    keep = partial(record, **{by: row, "policy": name})
                    columns[headings[name]] = texts(row, name, cell, keep)
            wanted = np.flatnonzero([bool(printed), bool(self.theirs), True])
            for place in wanted:
                label = {by.title(): str(row) if place == wanted[0] else ""}
                lines.append(label | {head: texts[place] for head, texts in columns.items()})
        return pd.DataFrame(lines)

    def footnotes(self) -> str:
        """The sentences that end the caption."""
        notes = []
        if self.theirs:
            notes.append(
                '"As theirs" has the horizons of the authors\' code, a MaxPressure that may idle, '
                'and checkpoints chosen on the runs that report them. "Fresh" has 200,000 events '
                "of other runs, and the usual MaxPressure."
            )
        if self._policies - set(_STANDARD):
            notes.append(
                "A learned policy is trained once, and its interval leaves out the luck of "
                "training."
            )
        for name, words in ("pathwise", "PATHWISE"), ("pathwise_ours", "our recipe"):
            if found := luck.measure(self._results, name):
                notes.append(f"For {words} that has a standard deviation of {found.spread:.1%}.")
        if any(tables.reduced(name, self._scale) for name in self._policies):
            notes.append("A star marks a reduced run.")
        skipped = sum(
            np.count_nonzero(~np.isfinite(self._results[key].training.gradient_norms))
            for key in self.runs
            if key[1] in tables.PATHWISE
        )
        if skipped:
            notes.append(f"{skipped} gradients were not finite, and were skipped.")
        return "".join(f" {note}" for note in notes)

    def judge_costs(
        self, claim: Claim, network: str, *, readings: Mapping[tuple, dict] | None = None
    ) -> None:
        """Claim each published cost. PPO's is judged only when it has had the paper's data.

        `readings` has further readings of single cells, by (row, policy).
        """
        known = [row for row, printed in self.printed.items() if printed]
        if not known:
            return
        for name in filter(self._policies.__contains__, ("cmu", "maxweight")):
            for row in known:
                others = {HORIZON: self.theirs[row, name]} if (row, name) in self.theirs else {}
                claim(
                    f"{network}, {self._label(row)}: the cost of {WORDS[name]} is as printed",
                    self.fresh[row, name],
                    **self._published([row], name),
                    readings=others | (readings or {}).get((row, name), {}),
                    basis="corrected",
                )
        if "maxpressure" in self._policies:
            self._judge_maxpressure(claim, network, known)
        if "fluid" in self._policies:
            # Our guess at the period makes the whole column, and a single cell's miss may be ours.
            fluid = partial(claim, reduced=tables.reduced("fluid", self._scale))
            self._judge_column(fluid, network, known, "fluid", {}, "reconstructed")
            fluid(
                f"{network}: with our period, the fluid policy has the printed cost in every row",
                [self.fresh[row, "fluid"] for row in known],
                **self._published(known, "fluid"),
                basis="ours",
            )
        for name in "pathwise", "ppo":
            if own := self._lucky_costs(self.theirs, name, known):
                found = {FRESH: self._lucky_costs(self.fresh, name, known)}
                if qgym := self._lucky_costs(self.theirs, f"{name}_qgym", known):
                    found["PPO follows QGym's code"] = qgym
                claim(
                    f"{network}: the cost of {WORDS[name]} is as printed in every row, "
                    "under their protocol",
                    own,
                    **self._published(known, name),
                    readings=found,
                    basis="corrected",
                    reduced=self._scale != "full",
                )

    def judge_improvements(self, claim: Claim, network: str, *, least_saving: float) -> None:
        """Claim what the learned policies save. The paper's claims are about its own rows alone."""
        every = list(self.printed)
        known = [row for row in every if self.printed[row]]

        def claim_all(text: str, rows: Sequence[Row], measured: list, **rule: Any) -> None:
            if measured:
                claim(f"{network}: {text}", measured, labels=[*map(self._label, rows)], **rule)

        def gaps(*rivals: str) -> list[float]:
            stated = {row: float(self.printed[row]["improve"][0]) for row in known}
            return [abs(stated[row] - self.recomputed(row, rivals)) for row in known]

        claim_all(
            "each printed improvement follows from its row, to the rounding of the costs (largest "
            "gap in points)",
            known,
            gaps(*_STANDARD),
            at_most=0.7,
            readings={"the improvement is over the c-mu rule, and not over the best": gaps("cmu")},
        )
        saves = f"saves at least {least_saving:g}% over the best index policy in every row"
        fresh = self._lucky_savings("pathwise", known, theirs=False)
        claim_all(
            f"PATHWISE {saves}, under their protocol (percent)",
            known,
            self._lucky_savings("pathwise", known, theirs=True),
            at_least=least_saving,
            threshold=False,
            readings={f"{FRESH}, and the usual MaxPressure": fresh},
            basis="corrected",
            reduced=self._scale != "full",
        )
        claim_all(
            "PPO-WC beats the best index policy in every row, under their protocol (percent saved)",
            known,
            self._lucky_savings("ppo", known, theirs=True),
            above=0,
            basis="corrected",
        )
        claim_all(
            f"our recipe {saves}, on fresh runs (percent)",
            every,
            self._lucky_savings("pathwise_ours", every, theirs=False),
            at_least=least_saving,
            basis="ours",
        )

    def _label(self, row: Row) -> str:
        return str(row) if self._table == 1 else f"{row} classes"

    def _published(self, rows: Sequence[Row], name: str) -> dict[str, Any]:
        values, widths = zip(*(self.printed[row][name] for row in rows), strict=True)
        return {"equals": values, "published_ci95": widths, "labels": [*map(self._label, rows)]}

    def _judge_maxpressure(self, claim: Claim, network: str, known: Sequence[Row]) -> None:
        """One rule makes the whole column, and so one claim. The copied rows are another."""
        name = "maxpressure"
        copied = [row for row in known if self._table == 2 and row in COPIED]
        shorter = {key[:2]: run.cost for key, run in self._results.items() if "shorter" in key}
        others = {IDLING: self.theirs} if self.theirs else {}
        others |= {SHORTER: self.theirs | shorter} if shorter else {}
        if copied:
            claim(
                f"{network}: the cost of MaxPressure is as printed in each row below 30 classes",
                [self.fresh[row, name] for row in copied],
                **self._published(copied, name),
                readings={
                    text: [costs[row, name] for row in copied] for text, costs in others.items()
                },
                basis="corrected",
            )
        if rest := [row for row in known if row not in copied]:
            self._judge_column(claim, network, rest, name, others, "corrected")

    def _judge_column(
        self,
        claim: Claim,
        network: str,
        rows: Sequence[Row],
        name: str,
        readings: Mapping[str, Costs],
        basis: str,
    ) -> None:
        values, widths = np.array([self.printed[row][name] for row in rows], dtype=float).T

        def over_printed(costs: Costs) -> Estimate:
            return pairing.mean([costs[row, name] / values[at] for at, row in enumerate(rows)])

        where = "averaged over the rows" if len(rows) > 1 else f"for {self._label(rows[0])}"
        claim(
            f"{network}: the cost of {WORDS[name]} over the printed one is 1, {where}",
            over_printed(self.fresh),
            equals=1,
            published_ci95=np.mean(widths / values),  # the printed rows may share a seed
            readings={text: over_printed(costs) for text, costs in readings.items()},
            basis=basis,
        )

    def _lucky_costs(self, costs: Costs, name: str, rows: Sequence[Row]) -> list:
        """The published cost is that of one training run too, so luck counts twice."""
        found = luck.measure(self._results, name)
        return [
            self._one_run(**luck.allow(cost, found, found, size=cost.value))
            for cost in (costs[row, name] for row in rows if (row, name) in costs)
        ]

    def _lucky_savings(self, name: str, rows: Sequence[Row], *, theirs: bool) -> list:
        found = luck.measure(self._results, name)
        return [
            self._one_run(**luck.allow(saved, found, size=100 - saved.value))
            for saved in (self.improvement(row, name, theirs=theirs) for row in rows)
            if saved is not None
        ]

    def _cost(self, row: Row, name: str, cell: Cell, record: Record) -> tuple[str, str, str]:
        published = theirs = fresh = cell(None, 1)
        if name in self.printed[row]:
            value, width = self.printed[row][name]
            published = f"{value} ± {width}"
            record(value, quantity="published cost")
            record(width, quantity="published half-width")
        star = "*" if tables.reduced(name, self._scale) else ""
        if (row, name) in self.theirs:
            is_short = name in tables.PATHWISE and self._scale != "full"
            theirs = cell(self.theirs[row, name], 1) + ("*" if is_short else star)
            record(self.theirs[row, name], quantity="cost under their protocol")
        if (row, name) in self.costs:
            fresh = cell(self.costs[row, name], 1) + star
            record(self.costs[row, name], quantity="cost")
        elif (row, name) in self.runs:
            fresh = "unstable"
            record(self.runs[row, name].growth, quantity="growth of an unstable run")
        for key, quantity in _OTHER_RUNS.items():
            if run := self._results.get((row, name, key)):
                record(run.cost, quantity=quantity)
        return published, theirs, fresh

    def _saving(self, row: Row, name: str, cell: Cell, record: Record) -> tuple[str, str, str]:
        published = cell(None, 1)
        theirs, fresh = (self.improvement(row, name, theirs=flag) for flag in (True, False))
        for saved, protocol in (theirs, " under their protocol"), (fresh, ""):
            if saved is not None:
                record(saved, quantity=f"percent improvement{protocol}")
        if name in self.printed[row]:
            stated, recomputed = self.printed[row]["improve"][0], self.recomputed(row)
            published = f"{stated} ({recomputed:.1f})"
            record(stated, quantity="published improvement")
            record(recomputed, quantity="improvement from the published costs")
        return published, cell(theirs, 1), cell(fresh, 1)


def _anchored(costs: Costs) -> Costs:
    """Each cost with the precision that it can borrow from the cμ rule's on its network."""
    return {
        (row, name): pairing.anchored(cost, costs.get((row, "cmu"), cost))
        for (row, name), cost in costs.items()
    }
