"""Which claims Tables 1 to 5 make, on made-up costs, and which jobs."""

from types import SimpleNamespace

import numpy as np
import pytest

from qcore.estimates import Estimate
from qcore.papers.che import luck, tables
from qcore.papers.che.cells import Learned
from qcore.papers.che.comparison import IDLING, Comparison
from qcore.pipeline import _grid, _notebook
from qcore.publish import OneRun
from qcore.publish._claims import judge


def run(cost):
    return SimpleNamespace(cost=Estimate(cost + np.array([-0.01, 0, 0.01])), unstable=False)


def results(table, rows, scale, spread=None):
    """The printed costs, but for a usual MaxPressure that costs 30% less."""
    found = {}
    for row in rows:
        printed = {name: float(cost) for name, (cost, _) in tables.published(table, row).items()}
        for name in tables.POLICIES:
            cost = printed.get(name, 50)
            found[row, name] = run(0.7 * cost if name == "maxpressure" else cost)
            if name in tables.INDEX_POLICIES:
                found[row, name, "theirs"] = run(cost)
            elif name != "fluid":
                reported = None if tables.reduced(name, scale) else run(cost)
                found[row, name] = Learned(None, run(cost), reported)
    for row in luck.ROWS if spread else ():
        for place in range(3):
            cost = 40 * np.exp(spread * (place - 1))
            found["luck", "pathwise", *row, place] = Learned(None, run(cost))
    return found


def verdicts(table, rows, scale="standard", spread=None):
    """The verdicts that count for or against the paper, and those of their readings."""
    found = {}

    def claim(text, measured, *, basis="", readings=None, published_ci95=0, **rule):
        (relation,) = {"equals", "at_least", "at_most", "above"} & set(rule)
        if basis != "ours":
            found[text] = {
                name: judge(one, relation, rule[relation], published_ci95).verdict
                for name, one in ({"": measured} | (readings or {})).items()
            }

    comparison = Comparison(table, rows, results(table, rows, scale, spread), scale, one_run=OneRun)
    comparison.judge_costs(claim, "N")
    comparison.judge_improvements(claim, "N", least_saving=3)
    return found


def about(found, words):
    return [verdict for text, verdict in found.items() if words in text]


def test_ppo_is_judged_only_with_the_papers_data():
    assert not about(verdicts(2, [6, 18]), "PPO")
    assert len(about(verdicts(2, [6, 18], "full"), "PPO")) == 2


def test_a_row_that_the_paper_lacks_counts_neither_for_nor_against_it():
    assert not verdicts(3, [24], "full")
    assert "N, exponential: the cost of MaxWeight is as printed" in verdicts(
        1, ["exponential"], "full"
    )


def test_maxpressure_is_one_claim_for_each_cause():
    assert about(verdicts(3, [6, 9, 12]), "MaxPressure") == [
        {"": "not reproduced", IDLING: "reproduced"}
    ]
    assert len(about(verdicts(2, [9, 12, 15, 30]), "MaxPressure")) == 2


def test_most_of_table_2s_maxpressure_is_table_4s_cmu_digit_for_digit():
    copied = [
        row
        for row in range(6, 31, 3)
        if tables.published(2, row)["maxpressure"] == tables.published(4, row)["cmu"]
    ]
    assert copied == [6, 9, 12, 18, 21, 24, 27]


@pytest.mark.parametrize(
    ("spread", "verdict"), [(None, "inconclusive"), (0.1, "inconclusive"), (0.002, "reproduced")]
)
def test_one_training_run_passes_only_if_its_luck_is_known_and_small(spread, verdict):
    found = verdicts(5, [6, 9], spread=spread)
    assert [one[""] for one in about(found, "PATHWISE")] == [verdict] * 2


def test_the_spread_of_training_is_pooled_over_the_rows():
    found = luck.measure(results(5, [], "standard", 0.05), "pathwise")
    assert found == pytest.approx((0.05, 6))


@pytest.mark.parametrize("scale", ["standard", "full"])
@pytest.mark.parametrize("table", [1, 2, 3, 4, 5])
def test_a_tables_page_makes_the_jobs_that_other_notebooks_share(root, monkeypatch, table, scale):
    monkeypatch.chdir(root)
    (notebook,) = (one for one in _notebook.find()[0] if one.name.startswith(f"che/table{table}"))
    rows = ["exponential", "hyperexponential"] if table == 1 else [6, 21]
    policies = [*tables.POLICIES, "ppo_qgym"]
    values = {"noises": rows, "classes": rows, "policies": policies, "training_runs": 1}
    shared = tables.jobs(table, rows, policies, scale, 1)
    shared |= tables.other_readings(table, rows, policies, scale, 1)
    with _grid.made(_grid.order(notebook, values | {"scale": scale, "seed": 1})) as jobs:
        assert {at: job.key for at, job in jobs.items()} == {
            at: job.key for at, job in shared.items()
        }
