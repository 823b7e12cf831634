"""Every argument of the multi-class API, given every kind of bad value."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

from qcore import multiclass as mc
from qcore.distributions import Exponential
from qcore.multiclass import exact
from tests.test_bad_input import fault_of, has_nan, interrupted_after, spoilt

ONE, NETWORK, SOFT = Exponential(1), mc.criss_cross(0.1), mc.SoftMaxWeight([1, 1, 1])
PATH = {"network": NETWORK, "policy": SOFT, "events": 20, "seed": 1, "start": [1, 0, 2]}
SMALL = {"episodes": 1, "events": 20, "checkpoints": 1, "validation_events": 20}
CALLS = {
    mc.Trace: {"values": [1, 2], "order": "cycled"},
    mc.Varying: {"source": ONE, "times": [1, 2], "factors": [3, 1]},
    mc.Network: {
        "arrivals": [ONE, None],
        "services": [ONE, ONE],
        "servers": [0, 0],
        "next_class": [1, None],
        "holding_costs": [1, 2],
        "buffers": [2, None],
        "overflow_costs": [1, 2],
        "pool_sizes": [2],
        "preemptive": [False],
        "patience": [ONE, None],
        "abandonment_costs": [1, 2],
    },
    mc.Log: {"classes": [0, 2], "arrivals": [0, 1], "services": [1, 1]},
    mc.single_server: {"arrival_rates": [1, 1], "service_rates": [3, 4]},
    mc.criss_cross: {},
    mc.reentrant: {},
    mc.Priority: {"order": [0, 1, 2]},
    mc.Threshold: {"level": 1},
    mc.SoftMaxPressure: {"theta": [1, 1, 1]},
    mc.Fluid: {"step": 5, "horizon": 20},
    mc.Lookup: {"first": [[[1, 0]]]},
    mc.Neural: {"sizes": [3, 3], "theta": [1] * 12, "shift": [0] * 3, "scale": [1] * 3},
    mc.Neural.random: {"classes": 3, "seed": 1, "hidden": [4]},
    mc.Recipe: SMALL | {"hidden": [4], "momenta": [0.9, 0.9], "rules": ["mean_rates"]},
    mc.PPORecipe: SMALL | {"actors": 1},
    mc.simulate: PATH | {"replications": 2},
    mc.delays: {"network": NETWORK, "policy": SOFT, "events": 20, "replications": 2, "seed": 1},
    mc.replay: {"network": NETWORK, "policy": SOFT, "log": mc.Log([0, 2], [0, 0], [1, 1])},
    mc.sample_path: PATH,
    mc.pathwise: PATH,
    mc.action_gradients: PATH,
    mc.reinforce: PATH,
    mc.spsa: PATH,
    mc.train: {"network": NETWORK, "recipe": mc.Recipe(**SMALL), "seed": 1},
    mc.train_ppo: {"network": NETWORK, "recipe": mc.PPORecipe(**SMALL), "seed": 1},
    mc.optimal_criss_cross: {"network": NETWORK},
    exact.priority_cost: {"network": mc.single_server([1, 1], 3), "order": [0, 1]},
    exact.buffer_cost: {"network": replace(mc.single_server(1, 3), buffers=2)},
    exact.criss_cross_gradient: {"network": NETWORK, "policy": SOFT, "events": 5},
}


def call(function, **changes):
    return function(**CALLS[function] | changes)


def use(made):
    """The result of simulating what was made, or else the thing itself."""
    match made:
        case mc.Trace() | mc.Varying():
            return use(mc.Network([made], [made], [0]))
        case mc.Network():
            return call(mc.simulate, network=made, policy=mc.MaxPressure(), start=None)
        case mc.Log():
            return call(mc.replay, log=made)
        case mc.Policy():
            return call(mc.simulate, policy=made)
        case mc.Recipe():
            return call(mc.train, recipe=made)
        case mc.PPORecipe():
            return call(mc.train_ppo, recipe=made)
    return made


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("function", CALLS, ids=lambda function: function.__name__)
def test_bad_values_end_in_an_answer_or_a_clear_error(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # any text is a good name for a checkpoint

    def gives_nan(**changes):
        return has_nan(use(call(function, **changes)))

    assert not gives_nan()
    faults = []
    for name, parameter in inspect.signature(function).parameters.items():
        for bad in spoilt(CALLS[function].get(name)):
            if parameter.kind is parameter.VAR_KEYWORD or (name == "recipe" and bad is None):
                continue
            if fault := fault_of(gives_nan, name, bad, seconds=20):
                faults.append(fault)
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("function", "endless"),
    [
        (mc.simulate, {"events": 1e11}),
        (mc.delays, {"events": 1e9}),
        (mc.pathwise, {"events": 1e6, "replications": 1e5}),
        (mc.train, {"recipe": mc.Recipe.published(episodes=1e6)}),
        (mc.optimal_criss_cross, {"network": mc.criss_cross(0.93)}),
    ],
    ids=["simulate", "delays", "pathwise", "train", "optimal_criss_cross"],
)
def test_ctrl_c_stops_a_long_run(function, endless):
    call(function)
    with pytest.raises(KeyboardInterrupt), interrupted_after(0.2):
        call(function, **endless)


def test_scores_that_overflow_are_reported():
    policy = mc.Neural([3, 1, 3], np.full(10, 1e30))
    with pytest.raises(FloatingPointError, match="score that is not finite"):
        call(mc.simulate, policy=policy)
