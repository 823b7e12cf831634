from dataclasses import replace

import numpy as np
import pytest

from qcore import multiclass as mc
from qcore.distributions import Constant, Exponential

NAN = np.nan
TWO = replace(mc.single_server([0.1, 0.1], 1), preemptive=False)


@pytest.mark.parametrize("coarse", [False, True])
def test_one_fcfs_server_follows_lindleys_recursion(coarse):
    rng = np.random.default_rng(1)
    arrivals, works = 1e6 + rng.exponential(1, 5000).cumsum(), rng.lognormal(-0.7, 1, 5000)
    arrivals = np.floor(arrivals / 5) * 5 if coarse else arrivals  # rows that tie keep their order
    classes, waits = rng.integers(2, size=5000), [0.0]
    for gap, work in zip(np.diff(arrivals), works[:-1], strict=True):
        waits.append(max(waits[-1] + work - gap, 0))
    stays = waits + works
    run = mc.replay(TWO, mc.FCFS(), mc.Log(classes, arrivals, works))
    span = arrivals[-1] + stays[-1] - arrivals[0]
    assert run.queues.value == pytest.approx(np.bincount(classes, stays) / span)
    assert run.wait.value == pytest.approx(np.bincount(classes, waits) / np.bincount(classes))
    for q in 0, 0.5, 0.95, 1:
        exact = np.quantile(stays, q, method="inverted_cdf")
        assert run.sojourn_quantile(q).value == pytest.approx(exact)
    ones = np.quantile(stays[classes == 1], 0.9, method="inverted_cdf")
    assert run.sojourn_quantile(0.9, first=1).value == pytest.approx(ones)
    assert run.cost.ci95 == pytest.approx(0, abs=1e-12) == run.sojourn_quantile(0.5).ci95


def test_a_job_keeps_its_own_service_time_whatever_the_order_of_rows():
    log = mc.Log([1, 0, 0], arrivals=[1, 2, 0], services=[10, 1, 4])
    assert mc.replay(TWO, mc.FCFS(), log).wait.value.tolist() == [6, 3]
    assert mc.replay(TWO, mc.Priority([0, 1]), log).wait.value.tolist() == [1, 4]


def test_a_server_without_preemption_chooses_once_all_jobs_of_the_instant_are_there():
    log = mc.Log([1, 0, 1, 0], arrivals=[0, 0, 0.05, 0.3], services=[0.2, 0.1, 1, 1])
    waits = mc.replay(TWO, mc.Priority([0, 1]), log).wait.value
    assert waits == pytest.approx([0, (0.1 + 1.25) / 2])


def test_a_job_whose_patience_ends_as_a_server_comes_free_is_served():
    network = replace(TWO, patience=Constant(0.3))
    log = mc.Log([0, 0, 1], arrivals=[0, 0, 0], services=[0.1, 0.2, 1])
    assert not mc.replay(network, mc.FCFS(), log).abandonments.value.any()
    late = replace(log, services=[0.1, 0.2001, 1])
    assert mc.replay(network, mc.FCFS(), late).abandonments.value[1] > 0


def test_a_pool_interrupts_the_last_job_to_have_come():
    network = replace(TWO, preemptive=True, pool_sizes=2)
    run = mc.replay(network, mc.Priority([0, 1]), mc.Log([1, 1, 0], [0, 1, 2], [10, 3, 2]))
    assert [run.sojourn_quantile(q, first=1).value for q in (0, 1)] == [5, 10]


def test_jobs_from_another_class_take_its_rows_in_order_and_then_draws():
    tandem = mc.Network([Exponential(9), None], [Constant(1), Constant(7)], [0, 1], [1, None])
    log = mc.Log([0, 1, 0, 1, 0], [0, NAN, 100, NAN, 200], [2, 3, NAN, 5, 4])
    run = mc.replay(tandem, mc.CMu(), log)
    assert [run.sojourn_quantile(q).value for q in (0, 0.5, 1)] == [2 + 3, 1 + 5, 4 + 7]


def test_a_class_that_is_not_in_the_log_arrives_only_while_the_log_lasts():
    network = mc.Network([Exponential(9), Constant(10)], [Constant(1), Constant(2)], [0, 1])
    run = mc.replay(network, mc.CMu(), mc.Log([0, 0], [500, 600], [1, 900]))
    assert run.queues.value == pytest.approx([0.901, 10 * 2 / 1000])


def test_only_what_is_drawn_gives_an_interval():
    rng = np.random.default_rng(1)
    log = mc.Log(np.arange(500) % 2, rng.uniform(0, 500, 500), rng.exponential(0.9, 500))
    fixed, soft = (mc.replay(TWO, one, log) for one in (mc.CMu(), mc.SoftPriority([1, 1])))
    impatient = mc.replay(replace(TWO, patience=Exponential(3)), mc.CMu(), log)
    assert fixed.wait.ci95.max() < 1e-12
    assert min(soft.wait.ci95.min(), impatient.wait_quantile(0.9).ci95.min()) > 1e-3
    assert (soft.wait - fixed.wait).value[0] > 0  # and they pair


def test_a_class_with_no_jobs_is_warned_of():
    with pytest.warns(RuntimeWarning, match=r"unknown, and given as 0: \[1\]"):
        run = mc.replay(replace(TWO, arrivals=[Constant(1), None]), mc.CMu(), mc.Log([0], [0], [1]))
    with pytest.raises(ValueError, match="No job that entered"):
        run.sojourn_quantile(0.5, first=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mc.Log([0, 0], [0], [1, 1]), "arrivals must have shape"),
        (lambda: mc.Log([0], [0], [-1]), r"services\[0\]"),
        (lambda: mc.Log([0], [np.inf], [1]), r"arrivals\[0\]"),
        (lambda: mc.Log([0], np.array(["2025-03-07"], "M8[s]"), [1]), "not dates"),
        (lambda: mc.replay(TWO, mc.CMu(), None), "no log"),
        (lambda: mc.replay(TWO, mc.CMu(), mc.Log([2], [0], [1])), "has class 2"),
        (lambda: mc.replay(TWO, mc.CMu(), mc.Log([0], [NAN], [1])), "no arrival times"),
        (lambda: mc.replay(TWO, mc.IdlingMaxPressure(), mc.Log([0], [0], [1])), "may idle"),
    ],
)
def test_a_log_that_cannot_be_replayed_is_refused(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_a_job_that_ends_as_an_urgent_one_arrives_is_not_interrupted():
    log = mc.Log([1, 0], arrivals=[0, 1], services=[1, 100])
    assert not mc.replay(replace(TWO, preemptive=True), mc.Priority([0, 1]), log).wait.value.any()
