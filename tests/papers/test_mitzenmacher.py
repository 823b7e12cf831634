"""Against an independent simulator's values, with their 95% half-widths."""

import csv
import math

import pytest

from qcore import packet
from qcore.papers import mitzenmacher as paper

LOADS = [0.2, 0.5, 0.8, 0.9, 0.95, 0.99]
DELAYS = {
    5: [(3.405, 0.003), (4.0, 0.004), (6.007, 0.018), (8.489, 0.036), (11.73, 0.05), (18.88, 0.07)],
    10: [(6.866, 0.008), (7.671, 0.01), (10.56, 0.04), (14.54, 0.08), (21.09, 0.2), (63.7, 1.8)],
    15: [(10.24, 0.01), (11.15, 0.01), (14.51, 0.05), (19.21, 0.1), (26.85, 0.24), (66.4, 1.3)],
    20: [(13.61, 0.02), (14.57, 0.02), (18.19, 0.06), (23.38, 0.12), (31.88, 0.3), (81.8, 1.8)],
}


def assert_agrees(value, ci95, size, load):
    known, width = DELAYS[size][LOADS.index(load)]
    assert abs(value - known) < 2 * math.hypot(ci95, width)


@pytest.mark.parametrize(("size", "load"), [(5, 0.2), (5, 0.9), (10, 0.8), (15, 0.5)])
def test_simulated_delays_agree(size, load):
    network = paper.table_array(size, load)
    delay = packet.simulate(network, 2e7 / network.link_rates.sum(), seed=7).delay
    assert delay.ci95 < 0.01 * delay.value
    assert_agrees(delay.value, delay.ci95, size, load)


def test_the_committed_table_is_sharp_and_agrees(root):
    with (root / "figures/mitzenmacher/table1_delay.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["quantity"] == "all packets"]
    assert len(rows) == 24
    for row in rows:
        value, ci95, load = float(row["value"]), float(row["ci95"]), float(row["load"])
        assert ci95 < value * (0.005 if load <= 0.9 else 0.03)
        assert_agrees(value, ci95, int(row["size"]), load)
