"""Tables 1 to 5: what they print, and the jobs behind ours.

A row is named by its noise in Table 1, and by its number of classes in the others.

Policies are judged under two protocols. The *fresh* one has the 200,000 events of the paper's text,
on random numbers that played no part in choosing a checkpoint. *Theirs* follows the authors' code:
each row has its own horizon, and a checkpoint is chosen on the runs that report it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from qcore._base import checks
from qcore.estimates import Estimate
from qcore.multiclass import (
    CMu,
    Fluid,
    IdlingMaxPressure,
    MaxPressure,
    MaxWeight,
    Network,
    Performance,
    PPORecipe,
    Recipe,
    criss_cross,
    reentrant,
    train,
    train_ppo,
)
from qcore.papers.che.cells import Learned, from_empty, learn
from qcore.pipeline.scales import by_scale
from qcore.pipeline.store import Job
from qcore.streams import stream

Row = int | str
_Recipe = TypeVar("_Recipe", Recipe, PPORecipe)

INDEX_POLICIES = {"cmu": CMu(), "maxweight": MaxWeight(), "maxpressure": MaxPressure()}
POLICIES = (*INDEX_POLICIES, "fluid", "ppo", "pathwise_ours", "pathwise")  # from quick to slow
PATHWISE, PPO = ("pathwise", "pathwise_ours"), ("ppo", "ppo_qgym")
SHORT_PERIOD = 50  # events between the fluid policy's plans, to show that the period matters
# Where the code's horizons exceed this in Tables 3 to 5, they give narrower intervals than printed.
SHORT_HORIZON = 100_000

_CHOICES = (*POLICIES, "ppo_qgym")
_EVENTS = 200_000
# Thousands of events for 6, 9, 12, ... classes, from the settings of QGym (arXiv:2410.06170).
_HORIZONS = {
    2: (10, 50, 80, 100, 200, 100, 300, 300, 400),
    3: (50, 80, 80, 150, 200, 200),
    4: (50, 80, 80, 100, 200, 200, 200, 200, 300),
    5: (50, 80, 80, 100, 200, 200),
}
_CRISS_CROSS_HORIZON = 50_000  # from QueueTorch

_PRINTED = {
    1: """
        exponential  17.9±0.3  17.8±0.3  19.0±0.3  18.2±2.7  15.4±0.1  15.4±0.2  15.2±0.4  17.8
        hyperexponential  28.4±0.5  28.3±0.8  28.1±0.8  27.1±4.7  -  24.0±0.7  22.5±0.7  20.4
    """,
    2: """
        6  17.4±0.4  17.5±0.4  18.8±0.5  16.8±4.3  14.1±0.2  13.6±0.4  14.9±0.5  14.3
        9  23.3±0.6  26.1±0.5  24.2±0.6  27.7±4.4  23.3±0.3  22.6±0.4  22.0±0.6  4.3
        12  33.0±0.8  34.0±1.0  35.1±0.9  40.6±4.8  32.2±0.6  29.7±0.4  30.7±0.7  7.0
        15  40.2±1.3  43.6±1.1  42.2±1.3  49.8±5.1  39.3±0.6  38.7±0.4  36.2±0.8  9.9
        18  48.5±1.0  51.0±1.4  52.4±1.6  54.5±4.2  51.4±1.0  47.5±0.5  45.7±0.7  5.7
        21  55.2±1.1  59.5±1.6  56.0±1.6  63.7±6.7  55.1±1.8  56.3±0.8  52.8±1.2  4.3
        24  64.9±1.4  69.4±1.6  66.6±2.2  74.0±6.7  -  65.8±0.6  60.2±0.9  6.2
        27  71.1±1.5  77.7±1.9  72.0±2.5  83.1±7.1  -  75.8±0.7  67.7±1.3  3.0
        30  87.7±2.5  84.5±2.1  106.8±2.5  93.6±8.0  -  83.1±0.7  77.8±1.3  7.9
    """,
    3: """
        6  37.8±1.3  39.2±1.2  43.8±1.8  43.6±7.5  29.9±0.7  32.2±1.4  6.9
        9  50.2±1.9  55.5±2.2  68.7±2.7  59.2±8.2  47.5±0.8  45.6±1.6  9.2
        12  70.0±2.5  72.3±2.8  89.4±3.6  75.6±15.3  64.4±1.2  61.1±2.5  12.7
        15  81.7±4.0  91.0±3.7  112.0±4.9  97.0±12.9  81.8±1.1  76.9±2.5  5.9
        18  101.1±4.7  103.9±3.9  126.7±6.2  111.2±14.4  99.8±1.5  91.5±2.5  9.4
        21  116.3±4.6  123.3±3.9  152.3±6.6  151.0±21.3  118.2±2.0  108.0±3.2  7.2
    """,
    4: """
        6  18.8±0.5  17.4±0.4  24.5±0.7  18.6±2.8  13.7±0.2  14.7±0.6  21.9
        9  24.2±0.6  25.8±0.7  31.5±1.0  26.7±3.7  22.1±0.3  21.6±0.6  10.7
        12  35.1±0.9  34.0±1.1  40.3±1.4  35.7±4.6  29.9±0.5  29.8±0.7  15.1
        15  44.8±1.3  43.8±1.5  50.1±1.6  44.0±5.3  38.0±0.5  36.2±1.0  19.2
        18  52.4±1.6  48.7±1.3  58.2±2.1  55.2±5.8  46.8±0.5  45.6±0.8  13.0
        21  56.0±1.6  57.5±1.8  71.3±2.9  62.2±7.5  55.5±0.6  51.4±1.1  8.2
        24  66.6±2.2  69.0±1.7  76.0±3.0  70.8±7.7  63.2±0.7  59.8±1.4  10.2
        27  72.0±2.5  75.9±2.1  84.9±3.2  82.9±9.6  70.3±0.9  68.4±1.6  5.0
        30  80.6±2.7  83.8±1.9  90.6±3.2  91.2±11.3  80.4±0.8  75.5±1.8  6.3
    """,
    5: """
        6  39.4±1.4  39.1±1.9  58.6±2.3  39.8±7.3  30.7±0.8  30.9±1.4  21.6
        9  52.4±2.1  58±2.7  67.1±3.0  55.5±9.4  45.7±0.8  43.4±1.4  17.2
        12  70.9±2.7  77.0±3.7  93.0±4.0  72.1±14.4  61.1±1.3  58.9±2.3  16.9
        15  81.5±2.7  90.5±3.9  109.0±5.4  84.2±18.1  78.0±1.7  73.8±3.6  9.4
        18  104.3±5.1  103.8±4.3  123.6±5.3  99.5±15.5  93.8±1.3  92.1±2.7  11.7
        21  116.6±6.0  117.9±5.1  135.6±6.0  118.9±16.6  110.5±1.6  104.2±2.9  10.6
    """,
}


def published(table: int, row: Row) -> dict[str, tuple[str, float]]:
    """A printed row, as (value, 95% half-width) by column. Empty if the table has no such row."""
    quoted = ["ppo_dg"] if table <= 2 else []
    columns = [*INDEX_POLICIES, "fluid", *quoted, "ppo", "pathwise", "improve"]
    for name, *cells in map(str.split, _PRINTED[table].strip().splitlines()):
        if name == str(row):
            parts = zip(columns, (cell.partition("±") for cell in cells), strict=True)
            return {
                column: (value, float(ci or 0)) for column, (value, _, ci) in parts if value != "-"
            }
    return {}


def network(table: int, row: Row) -> Network:
    """The network of one row."""
    if table == 1:
        return criss_cross(noise=str(row))
    noise = "hyperexponential" if table % 2 else "exponential"
    return reentrant(row, family=table // 2, noise=noise)  # type: ignore[arg-type]


def horizon(table: int, row: Row) -> int:
    """The events of one evaluation in the authors' code, or the text's for a row of your own."""
    if table == 1:
        return _CRISS_CROSS_HORIZON
    thousands = dict(zip(range(6, 31, 3), _HORIZONS[table], strict=False))
    return 1000 * thousands.get(int(row), _EVENTS // 1000)


def reduced(policy: str, scale: str) -> bool:
    """Whether a column's fresh runs have less than the paper's sizes."""
    return by_scale(scale, smoke=True, standard=policy in ("fluid", *PPO), full=False)


def in_order(policies: Sequence[str]) -> list[str]:
    """Each of the named policies once, from the quickest to the slowest."""
    return sorted({checks.choice("policy", one, _CHOICES) for one in policies}, key=_CHOICES.index)


@dataclass(frozen=True)
class Protocol:
    """How long, how often and on which random numbers each policy of one network is simulated.

    A network's policies meet the same jobs in the replications that they share. `horizon` is the
    length of a run under the authors' protocol.
    """

    network: Network
    scale: str
    seed: int
    horizon: int = _CRISS_CROSS_HORIZON

    def fresh(self, policy: str) -> dict[str, int]:
        """The events, the replications and the seed of a policy's fresh runs."""
        sizes = evaluation(self.network, self.scale, self.seed)
        if reduced(policy, self.scale):
            sizes["replications"] = min(sizes["replications"], 8)
        elif policy in INDEX_POLICIES:  # more than the paper's 100, since these cost little
            sizes["replications"] = 320
        return sizes

    def theirs(self, policy: str) -> dict[str, int]:
        """The same under the authors' protocol."""
        sizes = evaluation(self.network, self.scale, self.seed)
        if policy == "cmu":  # the others borrow its precision
            sizes["replications"] = by_scale(self.scale, smoke=4, standard=320, full=320)
        events = by_scale(self.scale, smoke=1000, standard=self.horizon, full=self.horizon)
        return sizes | {"events": events, "seed": stream(sizes["seed"], "their protocol")}

    def budgeted(self, policy: str, recipe: _Recipe) -> _Recipe:
        """A recipe with the data and the checkpoints that this scale can afford."""
        tiny = {"episodes": 2, "events": 500, "checkpoints": 2, "validation_events": 400}
        changes: dict[str, Any]
        if policy in PPO:
            events = min(50_000, 60_000 // self.network.classes)
            short = {"episodes": 40, "events": events, "actors": 1}
            short |= {"checkpoints": 2, "validation_events": 100_000}
            changes = by_scale(self.scale, smoke=tiny | {"actors": 1}, standard=short, full={})
        else:
            shortlist = {"checkpoints": 50, "validation_events": 100_000, "kept": 8}
            changes = by_scale(
                self.scale,
                smoke=tiny | {"kept": 2},
                standard=shortlist if policy == "pathwise" else {"kept": 5},
                full={"checkpoints": 100, "kept": 100},
            )
        return replace(recipe, **changes)

    def both(self, policy: str, run: int = 0) -> dict[str, Any]:
        """The arguments with which `learn` chooses a checkpoint, and judges it in both ways.

        A `run` above 0 trains again, and is judged only as far as is needed to compare the runs.
        """
        sizes = self.fresh(policy)
        heat = report = self.theirs(policy)
        if self.scale == "standard":
            # The paper simulates all 100 checkpoints in full, which takes 50 times the training.
            count = max(8, 640_000 // self.horizon)
            heat = report | {"events": min(self.horizon, 80_000), "replications": count}
            report = report | {"replications": max(32, count)}
        if run:
            sizes["replications"] = min(sizes["replications"], 16)
        is_reported = not run and not (policy in PPO and reduced(policy, self.scale))
        return {"run": run, "heat": heat, "report": report if is_reported else None, **sizes}

    def replanning(self) -> dict[str, int]:
        """The fewer and shorter runs of a fluid policy that plans at `SHORT_PERIOD`."""
        return self.fresh("fluid") | {
            "events": by_scale(self.scale, smoke=100, standard=50_000, full=_EVENTS),
            "replications": by_scale(self.scale, smoke=4, standard=8, full=100),
        }


def jobs(
    table: int, rows: Sequence[Row], policies: Sequence[str], scale: str, seed: int
) -> dict[tuple[Row, str], Job]:
    """The job of each cell, as a table's notebook makes it, for others that share its results."""
    return {
        (row, one): job(network(table, row), one, scale, seed, horizon(table, row))
        for one in in_order(policies)
        for row in rows
    }


def other_readings(
    table: int, rows: Sequence[Row], policies: Sequence[str], scale: str, seed: int
) -> dict[tuple, Job]:
    """The index policies under their protocol, where MaxPressure is the one that idles.

    On long rows that also runs for `SHORT_HORIZON`, and on Table 2's first row the fluid policy
    also plans at `SHORT_PERIOD`. A learned policy needs no second job.
    """
    found: dict[tuple, Job] = {}
    for row in rows:
        own = network(table, row)
        protocol = Protocol(own, scale, seed, horizon(table, row))
        for name, policy in (INDEX_POLICIES | {"maxpressure": IdlingMaxPressure()}).items():
            if name in policies:
                found[row, name, "theirs"] = Job(from_empty, own, policy, **protocol.theirs(name))
        sizes = protocol.theirs("maxpressure")
        if "maxpressure" in policies and table > 2 and sizes["events"] > SHORT_HORIZON:
            shorter = sizes | {"events": SHORT_HORIZON}
            found[row, "maxpressure", "shorter"] = Job(
                from_empty, own, IdlingMaxPressure(), **shorter
            )
        if (table, row) == (2, 6) and "fluid" in policies:
            often = replace(fluid(scale), period=SHORT_PERIOD)
            found[row, "fluid", "often"] = Job(from_empty, own, often, **protocol.replanning())
    return found


def job(
    network: Network,
    policy: str,
    scale: str,
    seed: int,
    horizon: int = _CRISS_CROSS_HORIZON,
    *,
    run: int = 0,
) -> Job:
    """One cell, on any network. `Protocol` explains `horizon` and `run`."""
    protocol = Protocol(network, scale, seed, horizon)
    rules = {**INDEX_POLICIES, "fluid": fluid(scale)}
    if policy in rules:
        return Job(from_empty, network, rules[policy], **protocol.fresh(policy))
    recipe: Recipe | PPORecipe
    if policy in PPO:
        recipe = protocol.budgeted(policy, PPORecipe() if policy == "ppo" else PPORecipe.qgym())
    else:
        recipe = protocol.budgeted(policy, Recipe.published() if policy == "pathwise" else Recipe())
    trainer = train_ppo if policy in PPO else train
    return Job(learn, trainer, network, recipe, **protocol.both(policy, run))


def fluid(scale: str) -> Fluid:
    """The fluid policy, whose linear program is coarser below full scale."""
    return by_scale(
        scale,
        smoke=Fluid(period=1000, stretch=3),
        standard=Fluid(stretch=1.4),
        full=Fluid(stretch=1.02),
    )


def evaluation(network: Network, scale: str, seed: int) -> dict[str, int]:
    """The sizes and the seed of a network's fresh runs."""
    variances = [source.variance for source in (*network.arrivals, *network.services) if source]  # type: ignore[union-attr]
    return {
        "events": by_scale(scale, smoke=2000, standard=_EVENTS, full=_EVENTS),
        "replications": by_scale(scale, smoke=4, standard=100, full=100),
        "seed": stream(seed, "tables", *variances),
    }


def performance(result: Performance | Learned) -> Performance:
    """How a cell's policy did, whether it was learned or not."""
    return result.performance if isinstance(result, Learned) else result


def saving(cost: Estimate, rival: Estimate) -> Estimate:
    """The percentage by which a cost is below a rival's, on the replications that both have."""
    count = min(len(cost.samples), len(rival.samples))
    return 100 * (1 - Estimate(cost.samples[:count]) / Estimate(rival.samples[:count]))
