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


def test_example_2_turns_unstable_near_the_known_step():
    size = {"iterations": 40, "replications": 2, "halvings": 4, "seed": 1}
    limit = paper.step_limit(paper.network(2), packet.Gallager(1e-4, 5000), **size)
    assert 10**limit.value == pytest.approx(4e-3, rel=0.3)


@pytest.mark.parametrize("reading", paper.READINGS)
def test_only_the_printed_reading_moves_as_the_algorithm_does(reading):
    size = {"iterations": 4, "replications": 1, "seed": 1, "start": paper.start(2)}
    policies = packet.Gallager(1e-5, 500), paper.Reading(1e-5, 500, reading=reading)
    plain, other = (packet.adapt(paper.network(2), one, **size).routings for one in policies)
    assert (plain == other).all() == (reading == "printed")
