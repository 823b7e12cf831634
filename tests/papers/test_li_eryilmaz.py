"""The bounds and shared runs of Li and Eryilmaz's notebooks."""

from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

from qcore.distributions import Constant
from qcore.estimates import Estimate
from qcore.papers import li_eryilmaz as paper
from qcore.publish import routing
from qcore.slotted import exact, parallel


@pytest.mark.parametrize("rate", [1, 4, 9])
def test_constant_traffic_attains_the_lower_bound(rate):
    network = parallel(Constant(rate), [Constant(3), Constant(2)], [0.3, 0.1])
    best = exact.best_split(network, "fluid", "drop_rate")
    assert best.drop_rate == pytest.approx(paper.least_drop_rate(network), abs=1e-5)


def test_proposition_2_matches_a_sum_by_hand():
    # With ε = λ = 1, ν = 2 and p = 1/2, the four terms of eq. (19) are 2, 5, 128 and 128.
    assert paper.queue_error_bound(1, 10, 1, 2, 0.5) == pytest.approx((2 + 5 + 128 + 128) / 10)


def test_proposition_3_asks_for_billions_of_failures():
    network = paper.queues(1, [3, 3], [0.2, 0.2])
    assert 2.5e9 < paper.drop_error_bound(0.001, 1, network, None) / 0.05 < 3.5e9


def test_jsq_is_only_simulated_where_its_chain_is_too_large():
    result = paper.compare([paper.queues(4, [3] * 6, 0.3)], [0], 5000, 4, seed=1)
    assert np.isnan(result.exact[0]).tolist() == [False, False, True]
    assert result.simulated.value[0, :2] == pytest.approx(result.exact[0, :2], rel=0.05)


@pytest.mark.parametrize(("constant", "ratios"), [([0, 0], {}), ([0, 2], {2: 3})])
def test_drop_rates_have_ratios_only_where_the_constant_split_drops_something(constant, ratios):
    drops = dict(zip(paper.POLICIES, np.array([constant, [1, 4], [5, 6]], float), strict=True))
    recorded = {}

    def record(numbers, *, policy, method, arrival_rate, **_):
        if (policy, method) == ("JSQ", "simulated, relative"):
            recorded.update(zip(arrival_rate, numbers.value, strict=True))

    routing.draw_drop_rates(
        SimpleNamespace(record=record),
        Figure().subplots(2),
        rates=[1, 2],
        simulated={policy: Estimate([one, one]) for policy, one in drops.items()},
        dense=np.array([1.0, 2.0]),
        exact=drops,
        bound=np.zeros(2),
        panel="",
    )
    assert recorded == ratios
