"""Against an independent simulator's values."""

from dataclasses import replace

import pytest

from qcore import packet
from qcore.papers import cassandras as paper


@pytest.mark.parametrize(
    ("network", "known"),
    [
        (replace(paper.network(1), keep_lengths=True), 28.14),
        (paper.network(2), 18.072),
        (paper.network(3), 15.57),
        (paper.network(4), 51.99),
    ],
)
def test_the_best_fixed_routing_has_the_known_delay(network, known):
    assert paper.best_delay(network, 30_000, seed=1).value == pytest.approx(known, rel=0.007)


def test_a_scan_tells_a_stable_step_from_an_unstable_one():
    policies = [packet.Gallager(step, 2000) for step in (1e-3, 1e-2)]
    delays = paper.step_scan(paper.network(2), policies, iterations=40, replications=2, seed=1)
    assert delays.value[0] == pytest.approx(18.07, rel=0.02)
    assert delays.value[1] > 25


@pytest.mark.parametrize("reading", paper.READINGS)
def test_only_the_printed_reading_moves_as_the_algorithm_does(reading):
    size = {"iterations": 4, "replications": 1, "seed": 1, "start": paper.start(2)}
    policies = packet.Gallager(1e-5, 500), paper.Reading(1e-5, 500, reading=reading)
    plain, other = (packet.adapt(paper.network(2), one, **size).routings for one in policies)
    assert (plain == other).all() == (reading == "printed")
