"""Fu and Modiano's networks, and the experiments that their notebooks share."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, permutations
from typing import TypeVar

import numpy as np

from qcore import slotted
from qcore._base import checks
from qcore._base.search import Shares, descend
from qcore.distributions import Constant, Discrete, Distribution, Poisson
from qcore.estimates import Estimate, stack
from qcore.pipeline.scales import by_scale
from qcore.pipeline.store import Job
from qcore.slotted import GradientSampling, Link, Network, Policy, Source, Static, exact
from qcore.streams import stream

PRINTED, TUNED = "Gradient Sampling, as printed", "Gradient Sampling, tuned"
LINK_TYPES = {
    "deterministic": Constant(5),
    "Poisson": Poisson(5),
    "bursty": Discrete([0, 40], [7 / 8, 1 / 8]),
}
CITIES = {  # longitude, latitude
    "Seattle": (-122.3, 47.6),
    "Sunnyvale": (-122.0, 37.4),
    "Los Angeles": (-118.2, 34.1),
    "Denver": (-105.0, 39.7),
    "Kansas City": (-94.6, 39.1),
    "Houston": (-95.4, 29.8),
    "Indianapolis": (-86.2, 39.8),
    "Chicago": (-87.6, 41.9),
    "Atlanta": (-84.4, 33.7),
    "Washington": (-77.0, 38.9),
    "New York": (-74.0, 40.7),
}
_NORTH = ["Kansas City", "Indianapolis", "Chicago", "New York"]
_FROM_LOS_ANGELES = [
    ["Los Angeles", "Houston", *_NORTH],
    ["Los Angeles", "Houston", "Atlanta", "Washington", "New York"],
]
_FROM_SEATTLE = [
    ["Seattle", "Denver", *_NORTH],
    ["Seattle", "Sunnyvale", "Denver", *_NORTH],
    *(["Seattle", "Sunnyvale", *rest] for rest in _FROM_LOS_ANGELES),
]

Key = TypeVar("Key")


def links(load: float) -> Network:
    """Figure 1: a link of each type, and `load` packets in every slot."""
    return slotted.parallel(Constant(load), list(LINK_TYPES.values()))


def symmetric(load: float) -> Network:
    """The three Poisson links of Figure 3."""
    return slotted.parallel(Constant(load), [LINK_TYPES["Poisson"]] * 3)


def paths(load: float, hops: int = 4, one_hop_per_slot: bool = False) -> Network:
    """Figure 4: a path of each type."""
    services = list(LINK_TYPES.values())
    return slotted.parallel(Constant(load), services, hops=hops, one_hop_per_slot=one_hop_per_slot)


def abilene(link_rate: float = 60, one_hop_per_slot: bool = False) -> Network:
    """Our reconstruction of Figure 6, with Poisson service at one rate on every link."""
    ends = dict.fromkeys(pair for cities in _FROM_SEATTLE for pair in pairwise(cities))
    sources = [
        Source(Poisson(rate), [["-".join(pair) for pair in pairwise(way)] for way in ways])
        for rate, ways in ((30, _FROM_SEATTLE), (40, _FROM_LOS_ANGELES))
    ]
    return Network(
        [Link(*pair, Poisson(link_rate)) for pair in ends],
        sources,
        one_hop_per_slot=one_hop_per_slot,
    )


@dataclass(frozen=True)
class Curve:
    """The parts of a `slotted.Run` that the figures show."""

    times: np.ndarray
    delay: Estimate
    split: Estimate
    last_split: Estimate

    @property
    def running(self) -> Estimate:
        """The mean delay up to each time."""
        areas = self.delay.samples * np.diff(self.times, prepend=0)
        return Estimate(areas.cumsum(axis=1) / self.times)

    @property
    def whole(self) -> Estimate:
        """The mean delay over the whole run."""
        return self.running[-1]

    @property
    def late(self) -> Estimate:
        """The mean delay over the second half."""
        return self.delay[len(self.times) // 2 :].mean()


@dataclass(frozen=True)
class Tuned:
    """Gradient Sampling with the step `step_size` / i in episode i, and how it fared."""

    step_size: float
    dwell: int
    curve: Curve


@dataclass(frozen=True)
class Study:
    """The size and the seed of an experiment, whose jobs share random numbers."""

    slots: int
    runs: int
    seed: int

    @classmethod
    def at(cls, scale: str, slots: int, runs: int, seed: int) -> "Study":
        """A study of the given size at standard scale."""
        slots = checks.integer("slots", slots, at_least=1000)
        runs = checks.integer("runs", runs, at_least=2)
        size = by_scale(scale, smoke=(2000, 3), standard=(slots, runs), full=(slots, 10 * runs))
        return cls(*size, stream(seed, "fu_modiano"))

    @property
    def reduced(self) -> bool:
        """Whether the horizon is shorter than the paper's."""
        return self.slots < 100_000

    def fewer(self, factor: int) -> "Study":
        """The same, with fewer runs."""
        return replace(self, runs=max(2, self.runs // factor))

    def apart(self) -> "Study":
        """The same size on other seeds, for making choices."""
        return replace(self, seed=stream(self.seed, "choices"))

    # The methods below serve only readers' copies of released notebooks.

    def compare(self, cases: Mapping[str, tuple[Network, Policy]], windows: int = 100) -> Job:
        """Curves for networks that have equally many paths."""
        return Job(_compare_stacked, cases, self, windows)

    def printed(self, network: Network) -> Job:
        """Curves for the paper's policies."""
        return self.compare({name: (network, way) for name, way in policies(network).items()})

    def tuned(self, network: Network) -> Job:
        """The step and dwell of a fixed grid that do best on other seeds, and their curve."""
        candidates = [
            GradientSampling(step_size, dwell=dwell, step_decay=1)
            for step_size in (3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)
            for dwell in (15, 50, 200)
        ]
        return Job(tune, network, candidates, self)

    def best_static(self, network: Network) -> Job:
        """The curve of the split that a direct search finds best on other seeds."""
        return Job(search_best_split, network, self)


def delay_curve(network: Network, policy: Policy, study: Study, windows: int = 100) -> Curve:
    """Simulate a policy from empty queues, on the random numbers of `study`."""
    with warnings.catch_warnings():  # the paper plots the way from empty, settled or not
        warnings.filterwarnings("ignore", ".* too short", RuntimeWarning)
        run = slotted.simulate(
            network, policy, study.slots, seed=study.seed, replications=study.runs, windows=windows
        )
    return Curve(run.times, run.delay, run.split, run.last_split)


def compare(
    cases: Mapping[Key, tuple[Network, Policy]], study: Study, windows: int = 100
) -> dict[Key, Curve]:
    """The `delay_curve` of each network and policy, under the key of its case."""
    return {key: delay_curve(*case, study, windows) for key, case in cases.items()}


def tune(network: Network, candidates: Sequence[GradientSampling], study: Study) -> Tuned:
    """The candidate with the least delay on other seeds, and its curve on those of `study`."""
    trial = study.apart().fewer(3)
    best = min(candidates, key=lambda one: delay_curve(network, one, trial, windows=1).whole.value)
    return Tuned(best.step_size, best.dwell, delay_curve(network, best, study))


def search_best_split(network: Network, study: Study) -> Curve:
    """The curve of the static split that a direct search finds best on other seeds.

    It moves traffic between a source's paths in ever smaller amounts, on common random numbers.
    """
    trial = study.apart().fewer(8)
    owners = [number for number, source in enumerate(network.sources) for _ in source.paths]
    pairs = [(a, b) for a, b in permutations(range(len(owners)), 2) if owners[a] == owners[b]]

    @cache
    def delay(shares: Shares) -> float:
        if not network.carries(split := np.clip(shares, 0, 1)):
            return np.inf
        return delay_curve(network, Static(split), trial, windows=1).whole.value

    best = tuple(network.safe_split())
    for step in 0.32 / 2 ** np.arange(8):
        best = descend(best, lambda before, after, _: delay(before) - delay(after), pairs, step)
    return delay_curve(network, Static(np.clip(best, 0, 1)), study)


def exact_gap(network: Network) -> Callable[[np.ndarray], np.ndarray]:
    """The function D(r) − D(r*) of parallel links, which takes a split or rows of splits."""
    best = exact.best_split(network).link_queues.sum()
    costs = [_mean_queue(network.sources[0].arrivals, link) for link in network.links]
    return lambda splits: (
        sum(cost(shares) for cost, shares in zip(costs, splits.T, strict=True)) - best
    )


def _mean_queue(arrivals: Distribution, link: Link) -> Callable[[np.ndarray], np.ndarray]:
    """A link's mean queue by its share. Times the spare share it is smooth, and so interpolates."""
    from scipy.interpolate import CubicSpline  # slow to load

    full = link.service.mean / arrivals.mean
    alone = slotted.parallel(arrivals, [link.service, Constant(2 * arrivals.mean)])
    shares = np.linspace(0, min(1, 0.99 * full), 60)
    queues = [exact.solve(alone, Static([share, 1 - share])).link_queues[0] for share in shares]
    spline = CubicSpline(shares, queues * (full - shares))
    return lambda share: spline(share) / (full - share)


# All that follows serves only readers' copies of released notebooks.


def policies(network: Network, reading: str = "packet") -> dict[str, Policy]:
    """Those of Section V, all under one reading. An overloaded uniform split is left out."""
    found: dict[str, Policy] = {}
    if network.carries():
        found["Uniform"] = Static(reading=reading)
    if len(network.sources) == 1:
        found["JSQ"] = slotted.JSQ(reading)
    else:
        found["Universal Max-Weight"] = slotted.UniversalMaxWeight()
        found["Backpressure"] = slotted.Backpressure()
    return found | {PRINTED: GradientSampling(reading=reading)}


@dataclass(frozen=True)
class Curves:
    """Several curves, stacked so that they can be stored as one result."""

    names: np.ndarray
    stacked: Curve

    def by_name(self) -> dict[str, Curve]:
        """Each curve under the name of its case."""
        whole = self.stacked
        return {
            str(name): Curve(whole.times, whole.delay[at], whole.split[at], whole.last_split[at])
            for at, name in enumerate(self.names)
        }


def _compare_stacked(
    cases: Mapping[str, tuple[Network, Policy]], study: Study, windows: int
) -> Curves:
    curves = list(compare(cases, study, windows).values())
    names = "delay", "split", "last_split"
    fields = [stack(getattr(curve, name) for curve in curves) for name in names]
    return Curves(np.array(list(cases)), Curve(curves[0].times, *fields))


def regrets(
    network: Network, learners: Sequence[GradientSampling], horizons: Sequence[int], study: Study
) -> Estimate:
    """Σ D(r_t) − D(r*) of each learner up to its horizon, with the exact D of parallel links."""
    gap = exact_gap(network)

    def regret(learner: GradientSampling, horizon: int, run: int) -> float:
        count = -(-horizon // learner.dwell)  # each window then holds one split
        alone = Study(count * learner.dwell, 1, stream(study.seed, run))
        gaps = gap(delay_curve(network, learner, alone, windows=count).split.value)
        return gaps @ np.diff(np.minimum(learner.dwell * np.arange(count + 1), horizon))

    pairs = list(zip(learners, map(int, horizons), strict=True))
    return Estimate(np.array([[regret(*pair, run) for pair in pairs] for run in range(study.runs)]))
