"""Li and Eryilmaz's bounds on the drop rate, and on the error of its estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qcore import slotted
from qcore._base import checks
from qcore.distributions import Poisson
from qcore.estimates import Estimate, stack
from qcore.slotted import JSQ, Network, Static, exact
from qcore.streams import stream


def least_drop_rate(network: Network) -> float:
    """A bound on every policy's drop rate, from Lemma 1.

    A queue that is sent x a slot delivers at most (1 − p) min(x, μ), as it does with constant
    traffic. That is most when the queues are filled in the order of their reliability.
    """
    left, delivered = network.total_rate, 0.0
    for link in sorted(network.links, key=lambda link: link.failure_probability):
        taken = min(left, link.service.mean)
        left, delivered = left - taken, delivered + (1 - link.failure_probability) * taken
    return network.total_rate - delivered


def queue_error_bound(
    error: float, failures: float, rate: float, second_moment: float, chance: float
) -> float:
    """h_N(ε | λ, ν, p) of Proposition 2, eq. (19), with N = `failures`."""
    p, square = chance, rate * rate

    def first(size: float) -> float:
        return (1 - p) * ((p + size) ** 2 + (size < p) * (p - size) ** 2) / size**2

    def second(size: float) -> float:
        terms = [second_moment - 2 * square, 10 * square - 3 * second_moment]
        terms += [2 * second_moment - 14 * square, 6 * square]
        return float(np.polyval(terms, p)) / (size**2 * p**4)

    root = np.sqrt(error) / 2
    lengths = first(root) + first(error * p * p / (2 * rate * (1 - p)))
    return (lengths + second(error / (4 * p)) + second(root)) / failures


def drop_error_bound(error: float, failures: float, network: Network, split: ArrayLike) -> float:
    """The right side of eq. (20) in Proposition 3."""
    law, count = network.sources[0].arrivals, len(network.links)
    return sum(
        queue_error_bound(
            error / (count * link.failure_probability),
            failures,
            share * law.mean,
            share**2 * (law.variance + law.mean**2),
            link.failure_probability,
        )
        for link, share in zip(network.links, network.link_rates(split) / law.mean, strict=True)
        if share and 0 < link.failure_probability < 1  # the other queues add no error
    )


# Only readers' copies of released notebooks use what follows.

POLICIES = ("Best constant split", "Best randomized split", "JSQ")


def queues(
    arrival_rate: float, service_rates: ArrayLike, failure_probabilities: ArrayLike
) -> Network:
    """Parallel queues with Poisson arrivals and services."""
    rate = checks.number("the arrival rate", arrival_rate, above=0)
    rates = checks.array("service_rates", service_rates, (None,), above=0)
    return slotted.parallel(Poisson(rate), list(map(Poisson, rates)), failure_probabilities)


@dataclass(frozen=True)
class Comparison:
    """Drop rates [network, policy]. An exact one is NaN where JSQ's chain is too large."""

    exact: np.ndarray
    simulated: Estimate


def compare(
    networks: Sequence[Network], simulated: Sequence[int], slots: int, runs: int, seed: int
) -> Comparison:
    """POLICIES exactly on all networks, and by simulation on those numbered in `simulated`."""
    rates: list[list[float]] = []
    policies: list[list[slotted.Policy]] = []
    for network in networks:
        best = {way: exact.best_split(network, way, "drop_rate") for way in ("fluid", "batch")}
        policies.append([*(Static(one.split, way) for way, one in best.items()), JSQ("batch")])
        try:
            shortest = exact.solve(network, JSQ("batch")).drop_rate
        except exact.OutOfReach:
            shortest = np.nan
        rates.append([*(one.drop_rate for one in best.values()), shortest])
    drops = [
        steady([(networks[k], policy) for policy in policies[k]], slots, runs, seed).drop_rate
        for k in simulated
    ]
    return Comparison(np.array(rates), stack(drops))


@dataclass(frozen=True)
class Steady:
    """The mean total queue and the drop rate of each case."""

    queue: Estimate
    drop_rate: Estimate


def steady(
    cases: Sequence[tuple[Network, slotted.Policy]], slots: int, runs: int, seed: int
) -> Steady:
    """Long-run means on common random numbers, after a warm-up of a twentieth of the slots."""
    totals, drops = [], []
    for network, policy in cases:
        run = slotted.simulate(network, policy, slots, seed=seed, replications=runs, windows=20)
        totals.append(network.total_rate * run.delay[1:].mean())
        drops.append(run.drop_rate[1:].mean())
    return Steady(stack(totals), stack(drops))


def estimator_errors(
    network: Network, split: ArrayLike, failures: Sequence[int], runs: int, seed: int
) -> Estimate:
    """Samples of ĝ_N − g, for each N in `failures`."""
    estimates = [
        slotted.regenerative_drop_rate(
            network, split, count, seed=stream(seed, count), replications=runs
        )
        for count in failures
    ]
    return stack(estimates) - exact.solve(network, Static(split, "fluid")).drop_rate


@dataclass(frozen=True)
class Ending:
    """Where searches end: the exact drop rate on each network, and the split on the last."""

    drop_rate: Estimate
    split: Estimate


def search_each(networks: Sequence[Network], iterations: int, **options: Any) -> Ending:
    """Run `slotted.pattern_search` on each network, and score its last splits exactly."""
    rates = []
    for network in networks:
        ends = slotted.pattern_search(network, iterations, **options).split[-1]
        rates.append([exact.solve(network, Static(end, "fluid")).drop_rate for end in ends.samples])
    return Ending(Estimate(np.transpose(rates)), ends)
