"""The long runs of Figures 8 and 1. The staged test is tried on made-up gradients."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from qcore import multiclass as mc
from qcore.multiclass.exact import criss_cross_gradient
from qcore.papers.che import contest, quality
from qcore.papers.che.spot_checks import checked, verify_checked

STAGES = 6, 10, 16, 25, 40, 64, 100
TRUTH = np.eye(6)[0]


def setting(rng):
    """PATHWISE's samples and 100 batches, with cosines that vary about as they do in the figure."""
    pathwise = TRUTH + rng.lognormal(-2.1, 1) * rng.normal(size=6)
    pathwise = pathwise + rng.lognormal(-2.3, 0.5) * rng.normal(size=(100, 6))
    noise = rng.lognormal(-0.2, 0.8) * rng.lognormal(0, 0.6, size=6) * rng.normal(size=(100, 6))
    residual = 0.1 * (noise + noise.std(axis=0) * rng.normal(size=(100, 6)))
    return pathwise, TRUTH + np.stack([noise, residual], axis=1)


def staged(pathwise, batches, stages=STAGES, exact=None):
    starts = 0, *stages
    return contest.decide(
        pathwise, lambda stage, count: batches[starts[stage] :][:count], stages, exact
    )


def as_in_the_paper(pathwise, batches):
    ours, theirs = (one[:, 0] / np.linalg.norm(one, axis=1) for one in (pathwise, batches[:, 0]))
    return stats.ttest_ind(ours, theirs, equal_var=False).statistic > stats.norm.ppf(0.99)


@pytest.fixture(scope="module")
def settings():
    rng = np.random.default_rng(1)
    return [setting(rng) for _ in range(600)]


def test_with_every_batch_and_the_exact_gradient_it_is_welchs_test(settings):
    calls = [staged(*one, stages=[100], exact=TRUTH) for one in settings[:60]]
    assert [call.wins for call in calls] == [as_in_the_paper(*one) for one in settings[:60]]
    assert 0 < sum(call.wins for call in calls) < 60


@pytest.mark.parametrize(("stages", "widest"), [(STAGES, 7), ([6], 100)])
def test_the_interval_covers_the_share_that_the_whole_test_gives(settings, stages, widest):
    share = 100 * np.mean([as_in_the_paper(*one) for one in settings])
    calls = [staged(*one, stages) for one in settings]
    picks = np.random.default_rng(2).integers(len(calls), size=(200, 300))
    values, widths = np.transpose([contest.percent_won([calls[at] for at in row]) for row in picks])
    assert np.mean(abs(values - share) <= widths) >= 0.95
    assert widths.mean() < widest


def test_stopping_early_saves_most_batches_and_changes_few_calls(settings):
    calls = [staged(*one) for one in settings]
    assert np.mean([call.batches for call in calls]) < 35
    pairs = zip(calls, settings, strict=True)
    assert np.mean([call.wins != as_in_the_paper(*one) for call, one in pairs]) < 0.015


def test_a_batch_is_not_judged_against_itself():
    rng = np.random.default_rng(3)
    noise = rng.normal(size=(100, 6, 1, 6)).repeat(2, axis=2)
    calls = [staged(np.ones((100, 6)), batches, [6]) for batches in noise]
    assert abs(np.mean([call.reinforce for call in calls])) < 0.1  # it would be 0.4


def test_a_call_that_is_cut_short_while_open_counts_in_full():
    def call(batches, risk):
        return contest.Call(1, 0, error=0, batches=batches, wins=True, risk=risk)

    sure = contest.percent_won([call(6, 0)] * 100)[1]
    assert sure == pytest.approx(100 * (1 - stats.binomtest(100, 100).proportion_ci().low))
    for batches, added in (6, 10), (100, 2):
        calls = [call(6, 0)] * 90 + [call(batches, 0.2)] * 10
        assert contest.percent_won(calls)[1] == pytest.approx(sure + added)


@pytest.mark.parametrize("function", [criss_cross_gradient, mc.pathwise, mc.reinforce])
def test_a_spot_check_fails_the_gradient_of_another_policy(function):
    network, (policy, other) = mc.criss_cross(), quality.policies("MaxPressure", 3, 2, seed=1)
    sizes = {"events": 30}
    if function is not criss_cross_gradient:
        sizes |= {"replications": 50, "seed": 1}
    result = checked(function, network, policy, **sizes)
    assert all(verify_checked(result, function, network, policy, **sizes).values())
    assert not any(verify_checked(result, function, network, other, **sizes).values())


@pytest.mark.parametrize("field", ["pathwise", "reinforce"])
def test_a_spot_check_fails_edited_cosines(field):
    call = quality.measure, mc.criss_cross(), quality.policies("MaxPressure", 3, 2, seed=1)
    sizes = {"truth": "exact", "events": 30, "baseline": 50, "seed": 1}
    sizes |= {"batches": [1, 10, 1000], "trajectories": 10_000}
    result = checked(*call, **sizes)
    assert all(verify_checked(result, *call, **sizes).values())
    edited = replace(result, **{field: getattr(result, field) + 0.001})
    assert not all(verify_checked(edited, *call, **sizes).values())
