"""Queues that fail: drop rates, the regenerative estimator, and pattern search."""

import numpy as np
import pytest

from qcore.distributions import Constant, Poisson
from qcore.slotted import (
    JSQ,
    Static,
    exact,
    parallel,
    pattern_search,
    regenerative_drop_rate,
    simulate,
)

# Of the best constant split, the best randomized split and JSQ, worked out independently.
DROP_RATES = {
    (0.01, 0.01, 1): [0.01076, 0.01170, 0.01150],
    (0.01, 0.01, 4): [0.05890, 0.09934, 0.06719],
    (0.01, 0.01, 6): [0.33421, 0.56363, 0.28409],
    (0.2, 0.2, 1): [0.21186, 0.22596, 0.22360],
    (0.2, 0.2, 4): [1.01948, 1.35165, 1.16140],
    (0.2, 0.2, 6): [1.98731, 2.67445, 2.15965],
    (0.2, 0.01, 1): [0.01198, 0.01198, 0.11864],
    (0.2, 0.01, 4): [0.36686, 0.51830, 0.65676],
    (0.2, 0.01, 6): [1.15742, 1.61375, 1.36821],
    (0.2, 0.1, 1): [0.11713, 0.11713, 0.16882],
    (0.2, 0.1, 4): [0.75912, 1.03812, 0.90143],
    (0.2, 0.1, 6): [1.63208, 2.26396, 1.76265],
}


@pytest.mark.parametrize(("case", "rates"), DROP_RATES.items())
def test_drop_rates_are_the_known_ones_exactly_and_by_simulation(case, rates):
    network = parallel(Poisson(case[2]), [Poisson(3)] * 2, case[:2])
    best = {way: exact.best_split(network, way, "drop_rate") for way in ("fluid", "batch")}
    solutions = [*best.values(), exact.solve(network, JSQ("batch"))]
    assert [solution.drop_rate for solution in solutions] == pytest.approx(rates, abs=1e-5)
    policies = [*(Static(solution.split, way) for way, solution in best.items()), JSQ("batch")]
    for policy, rate in zip(policies, rates, strict=True):
        drops = simulate(network, policy, 60_000, seed=1, replications=16).drop_rate[1:].mean()
        assert abs(drops.value - rate) < 2 * drops.ci95 < 0.1 * rate


@pytest.mark.parametrize(("ties", "lost"), [("first", 1), ("random", 0.5)])
def test_jsq_feeds_a_queue_that_always_fails_as_its_ties_say(ties, lost):
    network = parallel(Constant(1), [Constant(3)] * 2, [1, 0])
    assert exact.solve(network, JSQ("batch", ties)).drop_rate == pytest.approx(lost)
    drops = simulate(network, JSQ("batch", ties), 10_000, seed=2).drop_rate.mean()
    assert drops.value == pytest.approx(lost, abs=0.005)


def test_the_regenerative_estimator_is_centred_and_sharpens_as_the_root_of_n():
    network = parallel(Poisson(6), [Poisson(3), Poisson(2), Poisson(2)], [0.2, 0.05, 0])
    split = [0.45, 0.35, 0.2]
    few, many = (
        regenerative_drop_rate(network, split, count, seed=3, replications=200)
        for count in (100, 2500)
    )
    rate = exact.solve(network, Static(split, "fluid")).drop_rate
    assert abs(many.value - rate) < 2 * many.ci95 < 0.005 * rate
    assert few.ci95 / many.ci95 == pytest.approx(5, rel=0.25)


def test_the_estimator_stops_at_the_nth_failure():
    # The queue grows by 2 a slot, so a cycle of G slots averages G − 1, with E[G] = 4.
    network = parallel(Constant(3), [Constant(1)], 0.25)
    drops = regenerative_drop_rate(network, [1], 1, seed=4, replications=5000)
    assert abs(drops.value - 0.25 * (3 + 3)) < 2 * drops.ci95 < 0.06


@pytest.mark.parametrize("failures", [[0.2, 0.2], [0.5, 0.1, 0.15], [0.1, 0.6, 0.2, 0.15]])
def test_pattern_search_reaches_the_exact_optimum_even_on_a_face(failures):
    queues = len(failures)
    network = parallel(Poisson(1.5 * queues), [Poisson(3)] * queues, failures)
    search = pattern_search(
        network,
        40,
        seed=5,
        start=np.eye(queues)[0],
        failures=2000,
        more_failures=0,
        common_numbers=True,
        replications=2,
    )
    best = exact.best_split(network, "fluid", "drop_rate").split
    assert search.split.value[-1] == pytest.approx(best, abs=0.03)


@pytest.mark.parametrize("common", [False, True])
def test_a_search_either_moves_one_step_or_shrinks_it(common):
    network = parallel(Poisson(4), [Poisson(3), Poisson(3), Poisson(1.5)], [0.2, 0.3, 0])
    search = pattern_search(network, 30, seed=6, failures=20, common_numbers=common, replications=3)
    splits, steps = search.split.samples, search.step.samples
    moved = np.abs(np.diff(splits, axis=1)).sum(axis=2) / 2
    assert 0 < (moved > 0).mean() < 1
    assert moved[moved > 0] == pytest.approx(steps[:, :-1][moved > 0])
    assert steps[:, 1:] == pytest.approx(np.where(moved > 0, 1, 0.8) * steps[:, :-1])
    assert splits.sum(axis=2) == pytest.approx(1)
    assert splits.min() >= 0
    assert 4 * splits[..., 2].max() < 1.5  # the queue that never fails is never overloaded
