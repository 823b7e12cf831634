"""Exact answers, against values worked out independently and against a dense Markov chain."""

import numpy as np
import pytest
from scipy.stats import poisson

from qcore.distributions import Constant, Discrete, Exponential, Poisson
from qcore.slotted import JSQ, Pathwise, Static, exact, parallel

BURSTY = Discrete([0, 40], [7 / 8, 1 / 8])
TYPES = [Constant(5), Poisson(5), BURSTY]


@pytest.mark.parametrize("reading", ["packet", "batch", "fluid"])
@pytest.mark.parametrize(
    ("service", "means"),
    [
        (Poisson(5), [0.00703, 0.05566, 0.26931, 1.27479]),
        (BURSTY, [7.03961, 15.56581, 30.77664, 74.84166]),
    ],
)
def test_one_link_has_the_known_mean_queue(service, means, reading):
    networks = [parallel(Constant(rate), [service]) for rate in (1, 2, 3, 4)]
    found = [exact.solve(network, Static(reading=reading)).link_queues[0] for network in networks]
    assert found == pytest.approx(means, abs=6e-6)


@pytest.mark.parametrize(
    ("reading", "delays"),
    [
        ("packet", [0, 0.2572, 3.0837, 0.1367]),
        ("fluid", [0, 0.0337, 2.1028, 0.0672]),
        ("batch", [0, 1.7913, 7.9853, 0.9196]),
    ],
)
def test_best_splits_have_the_known_delays(reading, delays):
    networks = [parallel(Constant(load), TYPES) for load in (4, 8, 12)]
    networks.append(parallel(Constant(8), [Poisson(5)] * 3))
    found = [exact.best_split(network, reading).delay for network in networks]
    assert found == pytest.approx(delays, abs=6e-5)


def test_uniform_and_best_packet_splits_are_the_known_ones():
    networks = [parallel(Constant(load), TYPES) for load in (4, 8, 12)]
    uniform = [exact.solve(network, Static()).delay for network in networks]
    assert uniform == pytest.approx([2.4062, 3.1258, 6.5870], abs=6e-5)
    assert exact.best_split(networks[1]).split == pytest.approx([0.5391, 0.4609, 0], abs=6e-5)
    assert exact.best_split(networks[2]).split == pytest.approx([0.3932, 0.3780, 0.2289], abs=6e-5)


@pytest.mark.parametrize("reading", ["batch", "fluid"])
@pytest.mark.parametrize("rate", [1, 3, 4.5])
def test_constant_traffic_follows_lemma_1(rate, reading):
    solution = exact.solve(parallel(Constant(rate), [Constant(3)], 0.2), Static(reading=reading))
    assert solution.link_queues[0] == pytest.approx(0.8 / 0.2 * max(rate - 3, 0), abs=1e-9)


def test_a_fractional_share_matches_a_dense_chain():
    # In thirds of a packet, queue 1 gets A and serves 3 S.
    states, draws = np.arange(300), np.arange(30)
    moves = np.zeros((300, 300))
    for came, served in np.ndindex(30, 30):
        chance = poisson.pmf(draws[came], 4) * poisson.pmf(draws[served], 1.5)
        moves[states, (states + came - 3 * served).clip(0, 299)] += 0.85 * chance
    moves[:, 0] += 0.15
    law = np.linalg.matrix_power(moves, 512)[0]
    network = parallel(Poisson(4), [Poisson(1.5), Poisson(3)], [0.15, 0.1])
    solution = exact.solve(network, Static([1 / 3, 2 / 3], "fluid"))
    assert solution.link_queues[0] == pytest.approx(law @ states / 3, rel=1e-7)


def test_what_has_no_exact_answer_is_refused():
    with pytest.raises(ValueError, match="needs parallel links"):
        exact.solve(parallel(Constant(4), TYPES, hops=2), Static())
    with pytest.raises(ValueError, match="Constant, Discrete or Poisson"):
        exact.best_split(parallel(Constant(4), [Exponential(5)]))
    with pytest.raises(ValueError, match="Exact answers are for Static"):
        exact.solve(parallel(Constant(4), TYPES), Pathwise())
    with pytest.raises(ValueError, match="out of reach"):
        exact.solve(parallel(Constant(4), [Poisson(4.0000001)]), Static())
    with pytest.raises(ValueError, match="out of reach"):
        exact.solve(parallel(Poisson(4), [Poisson(5)] * 8), JSQ())
