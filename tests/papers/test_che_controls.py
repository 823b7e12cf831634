"""Controls: each notebook's own claims must fail when its estimator or learner is spoilt."""

import json
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from qcore import multiclass as mc
from qcore.estimates import Estimate
from qcore.papers.che import descent, quality, tables
from qcore.papers.che.cells import Learned
from qcore.publish import Item

pytestmark = pytest.mark.filterwarnings("ignore:.*events are too few")


@pytest.fixture
def control(root, monkeypatch):
    """Run a notebook without its figure, and require that some of its claims fail.

    `swaps` edit its code, and `compute` stands for running a job. Smoke scale is the default.
    """
    plt.switch_backend("agg")
    monkeypatch.setattr(Item, "figure", lambda self, figure, *_, **__: plt.close(figure))
    monkeypatch.setattr(Item, "finish", lambda self: None)

    def run(name, must_fail, swaps=(), compute=call, **parameters):
        monkeypatch.setattr(Item, "run", lambda self, jobs: {k: compute(jobs[k]) for k in jobs})
        (path,) = root.glob(f"notebooks/che/{name}*.ipynb")
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        for old, new in swaps:
            assert any(old in cell for cell in code), old
            code = [cell.replace(old, new) for cell in code]
        parameters = {"scale": "smoke"} | parameters
        code[0] += "".join(f"\n{key} = {value!r}" for key, value in parameters.items())
        variables = {"In": []}
        for cell in code:
            variables["In"].append(cell)
            exec(cell, variables)
        claims = variables["item"]._claims
        for words in must_fail:
            found = [claim for text, claim in claims.items() if words in text]
            assert found, words
            for claim in found:
                assert (claim["verdict"], claim["holds_if"]) == ("not reproduced", ""), str(claim)
        return claims

    return run


def call(job, **changes):
    return job._function(*job._args, **job._kwargs | changes)


def blind(*arguments, **options):
    """PATHWISE, with every gradient erased."""
    found = mc.pathwise(*arguments, **options)
    return replace(found, theta=0 * found.theta, buffers=0 * found.buffers)


@pytest.mark.parametrize(
    ("name", "must_fail", "swaps", "parameters"),
    [
        (
            "fig01",
            ["beats 1000", "read off", "leads"],
            [("smoke=2,", "smoke=6,")],
            {"loads": [0.8, 0.99], "batches": [1000]},
        ),
        ("fig06", ["beats direct", "close to 1"], [("smoke=3,", "smoke=8,")], {"other_loads": []}),
        ("fig07", ["close to 1", "lower at beta = 10"], [], {"loads": [0.9]}),
        ("extra_work", ["less accurate"], [], {}),
    ],
)
def test_an_estimator_that_says_nothing_fails(
    control, monkeypatch, name, must_fail, swaps, parameters
):
    monkeypatch.setattr(quality, "pathwise", blind)
    control(name, must_fail, swaps, **parameters)


def test_the_rules_of_the_gradient_fail_an_estimator_that_points_uphill(control, monkeypatch):
    def uphill(*arguments, **options):
        found = mc.pathwise(*arguments, **options | {"rules": mc.Recipe().rules})
        return replace(found, theta=-found.theta)

    monkeypatch.setattr(quality, "pathwise", uphill)
    control(
        "extra_work",
        ["softmax, ", "eq. (9), ", "Section 3.2"],
        [("smoke=1,", "smoke=2,"), ("min(events, 30)", "200")],
        load=0.8,
    )


def test_figure_8_fails_a_biased_pathwise(control, monkeypatch):
    monkeypatch.setattr(mc, "pathwise", partial(mc.pathwise, rules=()))
    swaps = [
        ("min(events, 40)", "100"),
        ("min(batch, 50)", "50"),
        ("thetas = by", "thetas = 2 * by"),
        ("smoke=[3],", "smoke=[12, 100],"),
    ]
    control("fig08", ["higher mean", "within 10%", "99%", "colours"], swaps, loads=[0.9])


def test_figure_8_fails_a_reinforce_that_is_only_noise(control, monkeypatch):
    def noise(network, policy, *, seed, replications, discount, **_):
        shape = replications, len(discount), network.classes
        return Estimate(np.random.default_rng(seed).normal(size=shape))

    monkeypatch.setattr(mc, "reinforce", noise)
    control(
        "fig08",
        ["REINFORCE's mean"],
        [("thetas = by", "thetas = 4 * by")],
        classes=[6],
        loads=[0.9],
    )


def test_figures_2_and_6_tell_a_smoothed_path_from_the_true_one(control):
    swaps = [("beta=beta,", "beta=beta, direct=True,"), ("move = 0.1", "move = 0")]
    swaps += [("inspect.getsource(step)", '""')]
    control("fig02", ["the true one", "lowers the cost"], swaps, events=100)
    control("fig06", ["veer off"], [("smoothing=beta", "smoothing=None")], other_loads=[])


@pytest.mark.parametrize(
    "slip",
    [
        ("* (queues + moves[:, fired] > 0)", ""),
        (" - d_arrivals.sum()", ""),
        ("d_event - softmin @ d_event", "d_event"),
        ("softmax(-beta * due)", "softmax(-due)"),
        ("clocks - speeds * due[fired]", "clocks - (speeds > 0) * due[fired]"),
    ],
)
def test_the_gradient_by_hand_is_refused_after_a_slip(control, slip):
    with pytest.raises(AssertionError, match=r"^$"):  # the notebook's own, which has no message
        control("fig02", [], [slip], events=100)


def test_figure_10_refuses_a_descent_that_differs_from_the_one_on_its_page(control, monkeypatch):
    monkeypatch.setattr(descent, "pathwise", blind)
    with pytest.raises(AssertionError, match=r"^$"):
        control("fig10", [], arrival_rates=[0.99], iterations=5)


def test_theorem_1_and_its_corollary_fail_a_biased_estimator(control):
    swaps = [("return mean - truth", "return 0.99 * mean - truth")]
    control("fig07", ["limit of the bias", "Corollary 1", "falls faster"], swaps, loads=[0.9])
    one_sided = [("(mu + 1 / beta, mu - 1 / beta)", "(mu + 2 / beta, mu)")]
    control("fig07", ["best 1/h", "error of finite differences"], one_sided, loads=[0.9])


def test_theorem_2_fails_estimators_of_another_order(control):
    swaps = [("return spread * gaps * y", "return spread * y"), ("smoke=50", "smoke=500")]
    swaps += [("return (1 - gaps) / (gaps * ", "return (1 - gaps) / (gaps**2 * ")]
    swaps += [("for load in loads], axis=-1)", "for load in loads], axis=-1) / gaps")]
    control("extra_variance", ["exponent of 1 - load", "below REINFORCE's"], swaps)


@pytest.mark.parametrize(
    ("name", "must_fail", "swaps", "parameters"),
    [
        (
            "fig09",
            ["PATHWISE"],
            [("smoke=2,", "smoke=12,"), ("return found.theta", "return 0 * found.theta")],
            {"gaps": [1], "step_sizes": [0.1]},
        ),
        ("fig10", ["iterate"], [("np.sign(gradient)", "0")], {"arrival_rates": [0.99]}),
        (
            "fig11",
            ["PATHWISE costs less"],
            [("smoke=2,", "smoke=8,"), ("min(iterations, 4)", "15")],
            {"classes": [6], "batches": [10]},
        ),
    ],
)
def test_descent_with_learning_switched_off_fails(
    control, monkeypatch, name, must_fail, swaps, parameters
):
    monkeypatch.setattr(descent, "pathwise", blind)
    control(name, must_fail, swaps, **parameters)


def test_figure_12_fails_ppo_that_does_not_learn_and_each_softmax_in_the_others_place(control):
    swaps = [('"checkpoints": 25', '"checkpoints": 1, "policy_step": 0, "last_step": 0')]
    swaps += [("cloning=True", "cloning=False"), ("min(events, 2000)", "10_000")]
    swaps += [("new_conserving, new_plain =", "new_plain, new_conserving =")]
    control("fig12", ["beats the c-mu", "An untrained"], swaps, episodes=1, training_runs=6)


def untrained(network, recipe, *, seed):
    """What a network with small random weights amounts to, at a tenth of the work."""
    policy, nothing = mc.SoftPriority(np.zeros(network.classes)), np.zeros(1)
    return mc.Training(policy, nothing, nothing, nothing, Estimate(nothing))


@pytest.fixture
def briefly(monkeypatch):
    """Untrained policies at the authors' horizons, with few replications and short fresh runs."""
    monkeypatch.setattr(tables, "train", untrained)
    monkeypatch.setattr(mc, "train", untrained)

    def compute(job):
        is_anchor = mc.CMu() in job._args and job._kwargs["events"] <= 50_000
        changes = {"replications": 48 if is_anchor else 8}
        if "report" in job._kwargs:
            report = job._kwargs["report"]
            changes["report"] = report and report | changes
        is_theirs = job._kwargs["seed"] != tables.evaluation(job._args[-2], "standard", 1)["seed"]
        return call(job, **changes | ({} if is_theirs else {"events": 60_000}))

    return compute


def test_the_tables_fail_untrained_policies(control, briefly):
    policies = ["cmu", "maxweight", "maxpressure", "pathwise", "pathwise_ours"]
    parameters = {"scale": "standard", "compute": briefly, "training_runs": 2}
    control("table4", ["cost of PATHWISE"], classes=[6], policies=policies, **parameters)
    control("table2", ["saves at least"], classes=[21], policies=policies, **parameters)
    costs = ["PATHWISE has the printed costs", "Our recipe"]
    claims = control("extra_training", costs, classes=[6, 18, 21], **parameters)
    # Under the authors' protocol no learning at all saves about 2%, too near 3% to be refuted here.
    savings = [claim for text, claim in claims.items() if "saves at least" in text]
    assert len(savings) == 2
    for claim in savings:
        assert claim["verdict"] != "reproduced", str(claim)
        assert claim["readings"][0]["verdict"] == "not reproduced", str(claim)


def test_figure_14_fails_a_pathwise_that_costs_more_than_ppo(control):
    def made_up(job):
        cost = 60 if mc.train in job._args else 50
        run = SimpleNamespace(cost=Estimate(cost + np.array([-1, 0, 1])), unstable=False)
        return Learned(None, run, run) if "report" in job._kwargs else run

    control("fig14", ["PPO-WC"], compute=made_up, scale="full")


def test_an_untrained_policy_is_not_near_the_optimum(control, monkeypatch):
    monkeypatch.setattr(tables, "train", untrained)
    monkeypatch.setattr(mc, "train", untrained)
    monkeypatch.setattr(tables, "POLICIES", tables.PATHWISE)
    swaps = [("network, optimum.policy, **long", "network, multiclass.CMu(), **long")]
    monkeypatch.setattr(
        tables, "evaluation", lambda *_: {"events": 20_000, "replications": 8, "seed": 1}
    )
    must_fail = ["PATHWISE with", "value iteration", "threshold rule"]
    control("extra_optimal", must_fail, swaps, arrival_rate=0.8, thresholds=[30], training_runs=2)


def test_the_surge_fails_untrained_policies_and_another_runs_log(control, monkeypatch):
    monkeypatch.setattr(mc, "train", untrained)
    monkeypatch.setattr(quality, "pathwise", blind)
    swaps = [("events=3 * events, seed=own", "events=3 * events, seed=seed")]
    swaps += [("by_scale(scale, smoke=5, standard=300, full=5000)", "30")]
    control("extra_nonstationary", ["close to 1", "recorded log gives", "learned from"], swaps)


def test_without_preemption_untrained_policies_fail_and_dai_and_gluzman_need_the_right_model(
    control, monkeypatch
):
    monkeypatch.setattr(tables, "train", untrained)
    monkeypatch.setattr(mc, "train", untrained)
    monkeypatch.setattr(
        tables, "evaluation", lambda *_: {"events": 20_000, "replications": 4, "seed": 1}
    )
    run = partial(control, "extra_without_preemption", networks=[[2, 6]], training_runs=2)
    longer = [("smoke=4000", "smoke=150_000")]
    claims = run(["keeps its gain", "beats the best index", "beats last buffer first"], longer)
    costs = [claim["measured"] for text, claim in claims.items() if "last buffer first on" in text]
    assert costs == pytest.approx([15.749, 25.257], rel=0.05)  # with preemption, 8 to 10% less
    run(["last buffer first on"], [*longer, ("preemptive=False", "preemptive=True")])
