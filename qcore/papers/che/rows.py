"""The 32 rows of Tables 1 to 5 as one list, for the items that span all the tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcore.estimates import Estimate
from qcore.multiclass import IdlingMaxPressure, Network
from qcore.papers.che import tables
from qcore.papers.che.repeats import Costs, rule_costs
from qcore.pipeline.scales import by_scale
from qcore.pipeline.store import Job
from qcore.streams import stream

# The rivals of a learned policy under each protocol.
RIVALS = {"fresh": ("cmu", "maxweight", "maxpressure"), "theirs": ("cmu", "maxweight", "idling")}


class Row(NamedTuple):
    """A row of a table. Its name is its noise in Table 1, and its number of classes elsewhere."""

    table: int
    name: int | str

    def __str__(self) -> str:
        noise = "hyper-exponential" if self.is_bursty else "exponential"
        if self.table == 1:
            return f"criss-cross, {noise}"
        return f"family {self.table // 2}, {noise}, {self.name} classes"

    @property
    def is_bursty(self) -> bool:
        """Whether its times are hyper-exponential."""
        return self.table in (3, 5) or self.name == "hyperexponential"

    @property
    def is_large(self) -> bool:
        """Whether it has 18 classes or more, where the left panel of Figure 14 begins."""
        return self.table > 1 and int(self.name) >= 18

    @property
    def network(self) -> Network:
        return tables.network(*self)

    @property
    def printed(self) -> dict[str, tuple[str, float]]:
        return tables.published(*self)

    def horizons(self, scale: str) -> dict[str, int]:
        """The events of one run, by protocol."""
        events = {"fresh": 200_000, "theirs": tables.horizon(*self)}
        return by_scale(scale, smoke=dict.fromkeys(events, 1000), standard=events, full=events)

    def rules(self, scale: str, seed: int) -> Job:
        """The job that simulates all `RIVALS` under both protocols."""
        count = by_scale(scale, smoke=4, standard=40, long=200, full=200)
        return Job(
            rule_costs,
            self.network,
            tables.INDEX_POLICIES | {"idling": IdlingMaxPressure()},
            seed=stream(seed, "rules", *self),
            **{
                key: {"events": n, "replications": count} for key, n in self.horizons(scale).items()
            },
        )


def of_tables(numbers: Sequence[int] = (1, 2, 3, 4, 5)) -> list[Row]:
    """The printed rows of some tables, in the paper's order."""
    if not numbers or not set(numbers) <= {1, 2, 3, 4, 5}:
        raise ValueError(f"The paper has Tables 1 to 5, not {list(numbers)}")
    names: list[int | str] = ["exponential", "hyperexponential", *range(6, 31, 3)]
    every = (Row(table, name) for table in sorted(set(numbers)) for name in names)
    return [row for row in every if row.printed]


def cmu_over_best(rules: dict[str, Costs], protocol: str) -> Estimate:
    """The cμ rule's cost over that of the best of the `RIVALS`."""
    best = min((rules[name][protocol] for name in RIVALS[protocol]), key=np.mean)
    return Estimate(rules["cmu"][protocol]) / Estimate(best)
