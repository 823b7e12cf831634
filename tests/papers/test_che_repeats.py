"""The long jobs on every row, their checks, and the three items' verdicts on made-up results."""

import json
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from qcore import multiclass as mc
from qcore.papers.che import efficiency, repeats, rows
from qcore.papers.che.rows import Row
from qcore.pipeline.store import Job
from qcore.publish import Item
from qcore.publish._intervals import split
from qcore.streams import stream

pytestmark = pytest.mark.filterwarnings("ignore:.*events are too few")

NETWORK = mc.criss_cross()
RECIPE = mc.Recipe(episodes=4, events=1000, checkpoints=4, validation_events=2000, kept=3)
SIZES = {
    "fresh": {"events": 3000, "replications": 12},
    "theirs": {"events": 1000, "replications": 12},
}
HEAT = {"events": 500, "replications": 8}


def trained(seed):
    return Job(repeats.train_and_judge, NETWORK, RECIPE, seed=seed, heat=HEAT, **SIZES).result()


def failures(run):
    found = repeats.verify_train_and_judge(run, NETWORK, RECIPE, seed=1, heat=HEAT, **SIZES)
    return [check for check, p in found.items() if p < 1e-5]


def test_the_tables_have_32_rows():
    every = rows.of_tables()
    assert (len(every), len({*map(str, every)})) == (32, 32)
    assert (sum(row.is_large for row in every), sum(row.is_bursty for row in every)) == (14, 13)
    with pytest.raises(ValueError, match="Tables 1 to 5"):
        rows.of_tables([6])


def test_the_kept_half_precision_policy_is_the_one_that_was_judged():
    run = trained(1)
    assert run.policy["theta"].dtype == np.float16
    for protocol, sizes in SIZES.items():
        for policy, costs in (mc.Neural(**run.policy), run.costs), (mc.CMu(), run.cmu):
            again = mc.average_cost(NETWORK, policy, seed=stream(1, protocol), **sizes)
            assert again.samples.tolist() == costs[protocol].tolist()


def test_verify_passes_a_true_result_and_fails_a_changed_one():
    run, other = trained(1), trained(2)
    assert not failures(run)
    assert not failures(replace(run, rounding="another machine's"))
    for changes in (
        {"policy": other.policy},
        {"costs": run.costs | {"theirs": run.costs["theirs"] * 0.999}},
        {"policy": other.policy, "rounding": "another machine's"},
        {"cmu": run.cmu | {"fresh": run.cmu["fresh"] * 1.001}},
        {"episode_costs": other.episode_costs},
    ):
        assert failures(replace(run, **changes)), list(changes)


@pytest.mark.parametrize("policy", [mc.MaxWeight(), mc.Fluid(period=1000, stretch=3)])
def test_verify_fails_a_changed_cost_of_a_rule(policy):
    call = (NETWORK, {"rule": policy}), {"seed": 1, "fresh": SIZES["fresh"]}
    costs = repeats.rule_costs(*call[0], **call[1])
    assert set(repeats.verify_rule_costs(costs, *call[0], **call[1]).values()) == {1}
    costs["rule"]["fresh"] = 1.001 * costs["rule"]["fresh"]
    assert set(repeats.verify_rule_costs(costs, *call[0], **call[1]).values()) == {0}


@pytest.fixture
def page(root, monkeypatch):
    """Run a notebook at long scale, but for its drawing and records, on made-up results.

    Every index policy costs what the paper prints for the cμ rule. `cost(name, row)` is the mean
    cost of a learned one, about which a training run scatters by 2%.
    """
    plt.switch_backend("agg")
    monkeypatch.setattr(Item, "finish", lambda self: None)

    def run(name, cost):
        rng = np.random.default_rng(1)

        def made_up(key):
            kind, row = key[:2]
            cmu = float(row.printed["cmu"][0]) * rng.lognormal(
                0, 0.05, 200 if kind == "rules" else 20
            )
            both = {"fresh": cmu, "theirs": cmu}
            if kind == "rules":
                return dict.fromkeys(["cmu", "maxweight", "maxpressure", "idling"], both)
            own = cmu * cost(kind, row) / float(row.printed["cmu"][0]) * rng.lognormal(0, 0.02)
            if kind == "fluid":
                return {"fluid": {"fresh": own}}
            if name == "extra_ppo_fifty_actors":
                return efficiency.Run(*[None] * 4, own[None], cmu, None, "", None)
            return repeats.Judged(dict.fromkeys(both, own), both, rng.random(), None, "", {})

        monkeypatch.setattr(Item, "run", lambda self, jobs: {key: made_up(key) for key in jobs})
        notebook = json.loads((root / f"notebooks/che/{name}.ipynb").read_text(encoding="utf-8"))
        code = [
            "".join(cell["source"])
            for cell in notebook["cells"]
            if cell["cell_type"] == "code" and "hide-input" not in cell["metadata"].get("tags", [])
        ]
        code[0] += "\nscale = 'long'"
        variables = {"In": [], "made_up": made_up}
        for cell in code:
            variables["In"].append(cell)
            exec(cell, variables)
        return variables

    return run


def verdicts(variables, words):
    return {one["verdict"] for text, one in variables["item"]._claims.items() if words in text}


def printed(name, row):
    return float(row.printed[name.removesuffix("_ours")][0])


@pytest.mark.parametrize(("share", "verdict"), [(0.88, "reproduced"), (1.0, "not reproduced")])
def test_five_seeds_tell_a_saving_from_none(page, share, verdict):
    found = page("extra_five_seeds", lambda name, row: share * printed("cmu", row))
    assert verdicts(found, "(mean percent)") == {verdict}
    assert verdicts(found, "In every row") <= {verdict, "inconclusive"}


def test_the_interval_over_seeds_and_rows_has_its_level(page):
    found = page("extra_five_seeds", lambda name, row: 0.9 * printed("cmu", row))
    some, errors = [Row(2, 6), Row(2, 30), Row(5, 12)], []
    keys = [key for key in found["jobs"] if key[1] in some and key[0] != "pathwise_ours"]
    for _ in range(400):
        found["results"] |= {key: found["made_up"](key) for key in keys}
        value, width = split(found["saving"]("pathwise", some, "theirs"))
        errors.append(abs(value - 10) / width)
    assert 0.92 <= np.mean(np.less(errors, 1)) <= 0.98


def test_ppos_costs_and_orderings_fail_when_they_are_false(page):
    def as_claimed(name, row):
        return printed("ppo", row) * (0.8 if name == "pathwise" else 1)

    def reversed_(name, row):
        return printed("ppo", row) * (2 if name == "pathwise" else 1.4)

    true, false = (page("extra_ppo_fifty_actors", cost) for cost in (as_claimed, reversed_))
    assert verdicts(true, "50 times its data") == {"reproduced"}
    assert "not reproduced" not in verdicts(true, "has the printed cost")
    for words in "50 times its data", "has the printed cost", "beats the best index":
        assert verdicts(false, words) == {"not reproduced"}


def test_the_study_of_ppo_shares_its_runs_with_that_of_sample_efficiency(page, root):
    ours = {job.key for job in page("extra_ppo_fifty_actors", printed)["jobs"].values()}
    path = root / "notebooks/che/extra_sample_efficiency.ipynb"
    variables = {"In": []}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code" and "jobs" not in variables:
            variables["In"].append("".join(cell["source"]).replace('= "standard"', '= "long"'))
            exec(variables["In"][-1], variables)
    shared = [job.key for key, job in variables["jobs"].items() if key[0] in ("pathwise", 50)]
    assert len(shared) >= 20
    assert set(shared) <= ours


@pytest.mark.parametrize(("share", "verdict"), [(1, "reproduced"), (1.6, "not reproduced")])
def test_the_best_policies_and_the_fluid_one_are_judged_by_their_costs(page, share, verdict):
    def cost(name, row):
        return share * (printed("fluid", row) if name == "fluid" else 0.85 * printed("ppo", row))

    found = page("extra_best_policies", cost)
    assert verdicts(found, "") == {verdict}
    for row, winner in found["winners"].items():
        costs = [float(value) for name, (value, _) in row.printed.items() if name != "improve"]
        assert printed(winner, row) == min(costs)
