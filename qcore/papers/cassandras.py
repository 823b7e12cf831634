"""C. Cassandras, M. Abidi and D. Towsley, "Distributed Routing with On-line Marginal Delay
Estimation", COINS Technical Report 88-12 (1988).

The report counts nodes from 1, and so do the private tables here. The public ones count from 0, as
`packet.Network` does. Examples 1 to 3 are in seconds, and Examples 4 to 6 in milliseconds and bits.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from qcore import packet
from qcore._base import checks
from qcore._base.search import Pair, Shares, descend
from qcore.distributions import Discrete, Distribution, Exponential, Uniform
from qcore.estimates import Estimate
from qcore.pipeline.scales import by_scale
from qcore.pipeline.store import Job
from qcore.streams import stream

NEAR = 1.10  # the report's conclusion is content with 5 to 10% over the least delay

# A hypothesis: the report's program took steps this many times as long as eq. (3) gives. It was
# fitted to the steps that the report calls stable and unstable, as extra_stability shows.
STEP_FACTOR = 40
LONGER_STEPS = f"steps are {STEP_FACTOR} times as long, a factor fitted to the stability limits"

_FOUR_LINKS = [(1, 2), (1, 3), (2, 3), (2, 4), (3, 4)]
FOUR_PLACES = [(0, 0), (1, 0.7), (1, -0.7), (2, 0)]

# Our reconstruction of Fig. 8: duplex links in kbit/s, which is bits in a millisecond.
_SIX_SPEEDS = {(1, 2): 72, (2, 3): 72, (2, 4): 9.6, (2, 6): 9.6}
_SIX_SPEEDS |= dict.fromkeys([(1, 3), (3, 4), (4, 5), (4, 6), (5, 6)], 56)
SIX_PLACES = [(0, 0), (1, 0.8), (1, -0.8), (2.6, -0.8), (3.6, 0), (2.6, 0.8)]
# The text gives the first six mean gaps. The other thirteen pairs are ours.
_PAIRS: dict[tuple[int, int], Distribution] = {
    (1, 3): Exponential(60),
    **dict.fromkeys([(1, 5), (1, 6), (3, 2), (3, 5), (4, 3)], Exponential(300)),
    **dict.fromkeys([(1, 2), (2, 1), (2, 5), (3, 6), (4, 6), (5, 2), (6, 3)], Exponential(90)),
    **dict.fromkeys([(1, 4), (5, 4), (2, 6), (4, 1), (5, 1), (6, 2)], Uniform(72, 108)),
}
SIX_NODE_SPEEDS = dict(
    sorted(
        (ends, speed)
        for (one, other), speed in _SIX_SPEEDS.items()
        for ends in [(one - 1, other - 1), (other - 1, one - 1)]
    )
)
NINETEEN_FLOWS = {(source - 1, to - 1): law for (source, to), law in _PAIRS.items()}


def network(example: int) -> packet.Network:
    """The network and traffic of an example. Example 6 has those of Example 5."""
    example = checks.integer("example", example, at_least=1, at_most=6)
    traffic: dict[tuple[int, int], Distribution] = {
        1: {(1, 4): Exponential(10)},
        2: {(1, 4): Exponential(10)},
        3: {(1, 4): Exponential(15), (2, 4): Exponential(15), (1, 3): Uniform(12, 18)},
        4: {(1, 5): Exponential(50)},
    }.get(example, _PAIRS)  # type: ignore[assignment]
    gaps = {(source - 1, to - 1): law for (source, to), law in traffic.items()}
    if example <= 3:
        return packet.Network(
            np.array(_FOUR_LINKS) - 1,
            service=Exponential(8) if example == 1 else Discrete([9, 0.9], [0.8, 0.2]),
            coordinates=FOUR_PLACES,
            gaps=gaps,
            keep_lengths=example > 1,
        )
    return packet.Network(
        list(SIX_NODE_SPEEDS),
        speeds=list(SIX_NODE_SPEEDS.values()),
        service=Discrete([1024, 128], [0.8, 0.2]),
        coordinates=SIX_PLACES,
        gaps=gaps,
        keep_lengths=True,
    )


def link(network: packet.Network, tail: int, head: int) -> int:
    """The number of the link that the report calls (tail, head)."""
    return network.links.tolist().index([tail - 1, head - 1])


def basis(example: int) -> str:
    """Example 2's arrival rate, Example 3's service law and the six-node network are ours."""
    return "as printed" if example == 1 else "reconstructed"


def start(example: int) -> np.ndarray:
    """A poor first routing. The report says only that it chose one arbitrarily.

    Examples 1 and 2 send 90% over (1, 2), and Example 3 splits evenly. With six nodes, each
    splits in proportion to speed among the links that lead nearer in an empty network.
    """
    from scipy.sparse.csgraph import shortest_path

    graph = network(example)
    if example <= 3:
        weights = np.ones((4, 5))
        weights[:, :2] = (0.9, 0.1) if example <= 2 else (0.5, 0.5)
    else:
        tails, heads = graph.links.T
        times = np.zeros((6, 6))
        times[heads, tails] = 1 / graph.speeds
        distance = shortest_path(times)  # [destination, node]
        weights = graph.speeds * (distance[:, heads] < distance[:, tails] - 1e-12)
    return packet.complete_routing(graph, weights)


def late_delay(run: packet.Adaptation) -> Estimate:
    """The mean delay in the last quarter of each run, however early an unstable one ended."""
    means = []
    for counts, delays in zip(run.delivered, run.delays, strict=True):
        end = np.isfinite(counts).sum()
        late = slice(3 * end // 4, end)
        means.append(np.nansum(counts[late] * delays[late]) / counts[late].sum())
    return Estimate(np.array(means))


def late_spread(run: packet.Adaptation) -> Estimate:
    """The standard deviation of an iteration's delay, in the last quarter of each run."""
    paths = [delays[np.isfinite(delays)] for delays in run.delays]
    return Estimate(np.array([path[3 * len(path) // 4 :].std() for path in paths]))


def early_gain(run: packet.Adaptation, best: float, start: int = 0) -> Estimate:
    """The share of the excess delay that ten iterations remove.

    Parameters
    ----------
    run : Adaptation
        Stable runs, which go on for more than ten iterations after `start`.
    best : float
        The least delay, over which the excess is taken.
    start : int, optional
        The iteration to begin with, counted from 0.

    Returns
    -------
    Estimate
        0 if nothing was learned, and 1 if all was.
    """
    first = run.delay(start, start + 1)
    return (first - run.delay(start + 10, start + 11)) / (first - best)


def routing_scatter(run: packet.Adaptation, network: packet.Network) -> Estimate:
    """How far noise has carried each run's last routing from the mean of all runs.

    Parameters
    ----------
    run : Adaptation
        Runs from one start, so that without learning the scatter is 0.
    network : Network
        Their network. Only the shares at each flow's source count, since those always see traffic.

    Returns
    -------
    Estimate
        The root mean square of the differences in those shares.
    """
    shares = run.routings[:, network.rates.T[:, network.links[:, 0]] > 0]
    return Estimate(np.sqrt(np.mean((shares - shares.mean(axis=0)) ** 2, axis=1)))


def best_delay(network: packet.Network, packets: int, *, seed: int) -> Estimate:
    """The delay of the best fixed routing that a search finds, which uses no marginal delays.

    From the M/M/1 optimum, it moves shares between the links of a node while that lowers the
    delay of one sample of so many `packets`, in ever smaller steps. Fresh packets then measure
    the winner, so its luck on the sample does not count.
    """
    fixed, shape = packet.Gallager(0, packets // 10, "mm1"), (network.nodes, len(network.links))

    def delay(shares: Shares, key: str, *, iterations: int, replications: int) -> Estimate:
        return packet.adapt(
            network,
            fixed,
            iterations=iterations,
            replications=replications,
            seed=stream(seed, key),
            start=np.reshape(shares, shape),
        ).delay(1)

    @cache
    def cost(shares: Shares) -> float:
        with warnings.catch_warnings():  # a routing that fills a link loses anyway
            warnings.filterwarnings("ignore", ".* this fixed routing", RuntimeWarning)
            try:
                return delay(shares, "search", iterations=11, replications=1).value
            except ValueError:  # the move made a loop, or a queue exploded
                return np.inf

    best = tuple(packet.jackson_optimum(network).routing.ravel())
    for step in (0.16, 0.08, 0.04, 0.02):
        for pair in _moves(network, np.reshape(best, shape)):
            best = descend(best, lambda before, after, _: cost(before) - cost(after), [pair], step)
    return delay(best, "measure", iterations=26, replications=20)


def _moves(network: packet.Network, routing: np.ndarray) -> list[Pair]:
    """Places in the flattened routing: pairs of links at a node that sees their traffic."""
    tails, heads = network.links.T
    reached, routed = network.rates.T > 0, np.eye(network.nodes, dtype=bool)
    for _ in range(network.nodes):
        for destination, used in np.argwhere(reached[:, tails] & (routing > 0)):
            reached[destination, heads[used]] = True
    for destination, used in np.argwhere(routing > 0):
        routed[destination, tails[used]] = True
    return [
        (destination * len(tails) + giver, destination * len(tails) + int(taker))
        for destination, giver in np.argwhere(reached[:, tails] & (routing > 0))
        for taker in np.flatnonzero((tails == tails[giver]) & routed[destination, heads])
        if taker != giver
    ]


READINGS = {
    "printed": "As printed",
    "no_traffic": "No division by $t$",
    "traffic_twice": "Division by $t^2$",
    "absolute": r"$\delta\tau$ taken as absolute",
    "cumulative": "Estimates never reset",
    "late": "Estimates one iteration late",
}


@dataclass(frozen=True)
class Reading(packet.Gallager):
    """The algorithm as a program might have had it: `reading` is one of `READINGS`."""

    reading: str = "printed"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("reading", self.reading, READINGS)

    def interpret(self, seen: packet.Observation, notes: dict) -> packet.Observation:
        """What the nodes would have worked with under this reading."""
        if self.reading == "no_traffic":
            return seen._replace(traffic=np.sign(seen.traffic))
        if self.reading == "traffic_twice":
            return seen._replace(traffic=seen.traffic**2)
        if self.reading == "absolute":  # eq. (11) then has one factor τ too many
            gaps = seen.sent.sum() / seen.traffic.sum() / np.maximum(seen.sent, 1)
            return seen._replace(
                marginals=seen.responses + gaps * (seen.marginals - seen.responses)
            )
        if self.reading == "cumulative":
            notes["sent"] = notes.get("sent", 0) + seen.sent
            notes["sum"] = notes.get("sum", 0) + seen.sent * seen.marginals
            return seen._replace(marginals=notes["sum"] / np.maximum(notes["sent"], 1))
        if self.reading == "late":
            seen, notes["last"] = notes.get("last", seen), seen
        return seen


# Only readers' copies of released notebooks use what follows.


def run_job(
    example: int,
    policy: packet.Gallager,
    iterations: int,
    replications: int,
    scale: str,
    seed: int,
    **options: object,
) -> Job:
    """Runs of an example, all on the same packets. `options` go to `packet.adapt`."""
    replications = by_scale(scale, smoke=2, standard=replications, full=20 * replications)
    if scale == "smoke" and "changes" not in options:
        iterations = min(iterations, max(8, 200_000 // policy.packets), 200)
    return Job(
        packet.adapt,
        network(example),
        policy,
        iterations=iterations,
        replications=replications,
        seed=stream(seed, "example", example),
        **{"start": start(example)} | options,
    )


def best_job(example: int, scale: str, seed: int, speeds: Mapping[int, float] | None = None) -> Job:
    """The search for an example's best fixed routing, with some links at other `speeds`."""
    graph = network(example)
    changed = np.array([(speeds or {}).get(index, own) for index, own in enumerate(graph.speeds)])
    links, left = graph.links[changed > 0], changed[changed > 0]
    graph = replace(graph, links=links, speeds=left, routes=None)  # type: ignore[arg-type]
    packets = by_scale(scale, smoke=4_000, standard=100_000, full=1_000_000)
    return Job(best_delay, graph, packets, seed=stream(seed, "best", example))


def step_limit(
    network: packet.Network,
    policy: packet.Gallager,
    *,
    iterations: int,
    replications: int,
    halvings: int,
    seed: int,
) -> Estimate:
    """log10 of the step at which the late delay first rises 10% above its lowest.

    In each replication the step grows from the policy's own, half a decade at a time and for eight
    decades at most, and then the last interval is halved. Runs start at the M/M/1 optimum, so
    that a small step is not blamed for being slow.
    """
    best = packet.jackson_optimum(network).routing

    def delay(power: float, replication: int) -> float:
        tried, own = replace(policy, step_size=10**power), stream(seed, replication)
        run = packet.adapt(
            network, tried, iterations=iterations, replications=1, seed=own, start=best
        )
        return late_delay(run).value

    limits = np.full(replications, np.log10(policy.step_size))
    for run in range(replications):
        lowest = delay(limits[run], run)
        for _ in range(16):
            if (found := delay(limits[run] + 0.5, run)) > NEAR * lowest:
                break
            limits[run], lowest = limits[run] + 0.5, min(lowest, found)
        for width in 0.25 / 2 ** np.arange(halvings):
            limits[run] += width * (delay(limits[run] + width, run) <= NEAR * lowest)
    return Estimate(limits + 0.25 / 2**halvings)
