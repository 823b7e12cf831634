"""Eight replications run side by side. None may notice its neighbours."""

from dataclasses import replace

import numba
import numpy as np
import pytest

from qcore import multiclass
from qcore.distributions import Exponential
from qcore.multiclass._engine import Engine
from qcore.multiclass._gradients import _backward, _smoothing
from qcore.multiclass._lanes import decay, in_lane, where

SURGE = multiclass.Varying(Exponential(3.0), times=[20, 60], factors=[2, 1])
SIX = multiclass.reentrant(6)
NETWORKS = [
    multiclass.reentrant(6, noise="hyperexponential"),
    replace(SIX, buffers=2, overflow_costs=50, arrivals=[SURGE, *SIX.arrivals[1:]]),
]
POLICIES = [
    multiclass.MaxPressure(),
    multiclass.SoftMaxWeight(np.arange(1, 7), "as_printed"),
    multiclass.SoftMaxPressure(np.arange(1, 7)),
    multiclass.Neural.random(6, seed=1, hidden=[128, 70]),
    multiclass.Neural.random(6, seed=2, hidden=[40], activation="tanh", inputs="log"),
]


def test_decay_is_the_exponential_function():
    xs = -np.geomspace(1e-9, 599, 2000)
    ours = numba.njit(lambda x: in_lane(decay(where(True, x, 0)), 3))
    np.testing.assert_allclose([ours(x) for x in xs], np.exp(xs), rtol=2e-13)
    assert (ours(0.0), ours(-601.0), ours(-np.inf)) == (1, 0, 0)


@pytest.mark.parametrize("actions", ["sampled", "fractional"])
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("network", NETWORKS)
def test_a_replication_is_the_same_alone_and_in_any_lane(network, policy, actions):
    together = Engine(network, policy, 400, actions).run(11, seed=1)
    for index in range(11):
        alone = Engine(network, policy, 400, actions).run(1, seed=1, first=index)
        for name in "areas", "lost", "final", "halfway", "times":
            assert np.array_equal(getattr(alone, name)[0], getattr(together, name)[index])


@pytest.mark.parametrize("rules", [(), ("fixed_workloads",), ("served_when_empty", "mean_rates")])
@pytest.mark.parametrize("policy", POLICIES[1:4])
def test_so_is_its_gradient(policy, rules):
    network = NETWORKS[1]
    together = multiclass.pathwise(network, policy, events=90, replications=19, seed=1, rules=rules)
    for index in 0, 7, 8, 18:
        engine = Engine(network, policy, 90, "fractional", None, "everything", learning=True)
        alone = _backward(engine, engine.run(1, 1, index), _smoothing(1, rules))
        assert np.array_equal(alone.parameters[0], together.theta.samples[index])
        assert np.array_equal(alone.buffers[0], together.buffers.samples[index])
