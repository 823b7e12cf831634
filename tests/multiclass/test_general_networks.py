"""The job-by-job engine against closed forms, Markov chains, Ciw and the eight-lane engine."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcore import multiclass as mc
from qcore.distributions import Constant, Discrete, Exponential, Gamma, Lognormal

LONG = {"events": 400_000, "replications": 16, "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore:.*too few for this load")


def agrees(estimate, value, sharp=0.04):
    width = 2 * estimate.ci95
    return np.all(abs(estimate.value - value) <= width) and np.all(width <= sharp * np.abs(value))


def markovian(rates, service_rates, servers, **options):
    gaps = [Exponential(1 / rate) if rate else None for rate in rates]
    return mc.Network(gaps, [Exponential(1 / rate) for rate in service_rates], servers, **options)


def erlang_b(servers, traffic):
    terms = [traffic**k / math.factorial(k) for k in range(servers + 1)]
    return terms[-1] / sum(terms)


def erlang_c(servers, traffic):
    lost = erlang_b(servers, traffic)
    return lost / (1 - traffic / servers * (1 - lost))


def test_a_pool_matches_erlangs_delay_formula():
    run = mc.delays(markovian([0.2], [0.1], [0], pool_sizes=3), mc.FCFS(), **LONG)
    assert agrees(run.queues, 2.88889)
    assert agrees(run.wait, 4.44444)
    assert agrees(run.wait_quantile(0.95), 21.848)
    assert run.wait_quantile(0.5).samples.max() == 0  # most jobs do not wait


def test_the_sojourn_time_in_mm1_is_exponential():
    run = mc.delays(mc.single_server(0.8, 1), mc.FCFS(), **LONG)
    assert agrees(run.sojourn, 5)
    for q, exact in (0.5, 3.466), (0.95, 14.979), (0.99, 23.026):
        assert agrees(run.sojourn_quantile(q), exact, sharp=0.06)


@pytest.mark.parametrize(
    ("preemptive", "jobs"), [(False, [0.93333, 3.06667]), (True, [0.66667, 3.33333])]
)
def test_priority_with_and_without_preemption(preemptive, jobs):
    network = replace(mc.single_server([4, 4], 10), preemptive=preemptive)
    assert agrees(mc.delays(network, mc.Priority([0, 1]), **LONG).queues, jobs)


def test_priority_without_preemption_matches_cobham_for_any_law():
    rates, laws = np.array([0.3, 0.1, 0.2]), [Constant(1), Lognormal(2, 6), Gamma(1, 0.5)]
    network = mc.Network([Exponential(1 / r) for r in rates], laws, [0] * 3, preemptive=False)
    residual = rates @ [law.variance + law.mean**2 for law in laws] / 2
    free = 1 - np.cumsum([0, *rates * [law.mean for law in laws]])
    assert agrees(mc.delays(network, mc.CMu(), **LONG).wait[[0]], residual / free[1])
    assert agrees(
        mc.delays(network, mc.Priority([0, 1, 2]), **LONG).wait, residual / free[:-1] / free[1:]
    )
    assert agrees(mc.delays(network, mc.FCFS(), **LONG).wait, residual / free[-1])


def test_priority_in_a_pool():
    network = markovian([1.5, 1.5], [1, 1], [0, 0], pool_sizes=4)
    first = 1.5 + erlang_c(4, 1.5) * 1.5 / 2.5  # with preemption, it sees no other class
    both = 3 + erlang_c(4, 3) * 3
    assert agrees(mc.simulate(network, mc.Priority([0, 1]), **LONG).queues, [first, both - first])
    waits = mc.delays(replace(network, preemptive=False), mc.Priority([0, 1]), **LONG).wait
    assert agrees(waits, erlang_c(4, 3) / 4 / np.array([0.625, 0.625 * 0.25]), sharp=0.06)


@pytest.mark.parametrize(
    ("network", "jobs"),
    [
        (
            markovian(
                [8, 0, 6, 0],
                [14, 9, 17, 7],
                range(4),
                next_class=[{1: 0.2, 2: 0.56, 3: 0.24}, {0: 1}, None, None],
            ),
            [2.5, 0.28571, 2.14815, 0.52174],
        ),
        (
            markovian(
                [0.3, 0.2, 0],
                [1, 0.4, 0.5],
                range(3),
                next_class=[{1: 0.3, 2: 0.7}, 2, None],
                pool_sizes=[1, 2, 2],
            ),
            [0.42857, 0.83468, 1.33333],
        ),
        (markovian([0.3], [1], [0], next_class=[{0: 0.5}]), [1.5]),
    ],
)
def test_random_routes_match_jacksons_theorem(network, jobs):
    run = mc.delays(network, mc.MaxPressure(), **LONG)
    assert agrees(run.queues, jobs)
    assert agrees(run.sojourn, sum(jobs) / network.arrival_rates.sum())


def test_abandonment_matches_the_birth_and_death_chain():
    network = markovian([2], [1], [0], patience=Exponential(2), abandonment_costs=10)
    run = mc.delays(network, mc.FCFS(), **LONG)
    assert agrees(run.queues, 3.07463, sharp=0.01)
    assert agrees(run.abandonments / 2, 0.53731, sharp=0.01)
    assert agrees(run.wait, 0.53731 / 0.5, sharp=0.01)  # of all jobs, served or not
    assert agrees(run.cost, 3.07463 + 20 * 0.53731, sharp=0.01)
    assert not run.unstable


def test_an_interrupted_job_can_lose_patience():
    # Jobs leave at rate 1, served or waiting, so each class is an infinite-server queue.
    network = markovian([0.7, 2], [1, 1], [0, 0], patience=Exponential(1))
    assert agrees(mc.simulate(network, mc.Priority([0, 1]), **LONG).queues, [0.7, 2], sharp=0.01)


def test_a_fixed_patience_matches_barrers_formula():
    rate, limit = 0.9, 2
    waiting = rate * math.exp(-(1 - rate) * limit)
    run = mc.delays(markovian([rate], [1], [0], patience=Constant(limit)), mc.FCFS(), **LONG)
    assert agrees(run.abandonments / rate, (1 - rate) * waiting / (1 - rate * waiting))
    assert run.wait_quantile(0.99).value == pytest.approx(limit, rel=0.008)


@pytest.mark.parametrize("limit", [{"buffers": 5}, {"patience": Constant(0)}])
def test_a_pool_with_no_waiting_matches_erlangs_loss_formula_for_any_law(limit):
    network = mc.Network([Exponential(0.25)], [Lognormal(1, 3)], [0], pool_sizes=5, **limit)
    run = mc.simulate(network, mc.CMu(), **LONG)
    assert agrees((run.losses + run.abandonments) / 4, erlang_b(5, 4), sharp=0.02)


def test_last_buffer_first_matches_dai_and_gluzman():
    network = replace(mc.reentrant(6), preemptive=False)
    cost = mc.average_cost(network, mc.Priority(range(5, -1, -1)), **LONG | {"replications": 48})
    assert agrees(cost, 15.749, sharp=0.05)  # with preemption it is 14.2


@pytest.mark.parametrize("preemptive", [False, True])
def test_each_job_waits_as_long_as_in_ciw(preemptive):
    ciw = pytest.importorskip("ciw")
    rng = np.random.default_rng(1)
    gaps, works = rng.exponential(1, (2, 400)), rng.gamma(2, 0.65, (2, 400))
    laws = [[ciw.dists.Sequential([*row, 1e9])] for row in (*gaps, *works)]
    theirs = ciw.Simulation(
        ciw.create_network(
            arrival_distributions={"a": laws[0], "b": laws[1]},
            service_distributions={"a": laws[2], "b": laws[3]},
            number_of_servers=[3],
            priority_classes=({"a": 0, "b": 1}, ["resume" if preemptive else False]),
        )
    )
    theirs.simulate_until_max_time(1e6)
    log = mc.Log(np.repeat([0, 1], 400), gaps.cumsum(axis=1).ravel(), works.ravel())
    network = markovian([1, 1], [1, 1], [0, 0], pool_sizes=3, preemptive=preemptive)
    ours = mc.replay(network, mc.Priority([0, 1]), log)
    # Ciw interrupts the job that last resumed, and we the last to have come, so only "a" compares.
    for first, name in enumerate("a" if preemptive else "ab"):
        records = [one for one in theirs.get_all_records() if one.customer_class == name]
        waits = [one.waiting_time for one in records]
        assert len(waits) == 400
        assert ours.wait.value[first] == pytest.approx(np.mean(waits))
        assert ours.wait_quantile(0.9).value[first] == pytest.approx(np.sort(waits)[359])


SHOP = mc.Network(
    arrivals=[mc.Varying(Exponential(2.5), [50, 300], [2, 1]), None, Discrete([2, 7], [0.5, 0.5])],
    services=[
        mc.Varying(Lognormal(1, 2), [100, 400], [0.5, 1.2]),
        mc.Trace([1.2, 0.4, 3.1], "cycled"),
        Constant(0.8),
    ],
    servers=[2, 0, 2],
    next_class=[1, 2, None],
    holding_costs=[1, 2, 3],
    buffers=[4, 3, None],
    overflow_costs=10,
)
POLICIES = [
    mc.CMu(),
    mc.MaxWeight(),
    mc.MaxPressure(),
    mc.IdlingMaxPressure(),
    mc.Priority([2, 0, 1]),
    mc.SoftPriority([1, 2, 1], "plain"),
    mc.SoftMaxWeight([1, 1, 0.5], "as_printed"),
    mc.SoftMaxPressure([1, 0.5, 1]),
    mc.Neural.random(3, seed=1, hidden=[8]),
    mc.Fluid(step=2, horizon=40),
]
ON_CRISS_CROSS = [mc.Threshold(2), mc.Lookup(np.eye(4, dtype=bool)[:, :, None].repeat(2, axis=2))]


@pytest.mark.parametrize(
    ("network", "policy"),
    [(SHOP, policy) for policy in POLICIES] + [(mc.criss_cross(), one) for one in ON_CRISS_CROSS],
)
@pytest.mark.parametrize("warm_up", [0, 700])
def test_both_engines_follow_the_same_path(network, policy, warm_up):
    sizes = {"events": 1500, "replications": 3, "seed": 4, "warm_up": warm_up}
    lanes, jobs = mc.simulate(network, policy, **sizes), mc.delays(network, policy, **sizes)
    for name in "cost", "queues", "losses", "growth":
        assert getattr(jobs, name).samples == pytest.approx(getattr(lanes, name).samples)


def test_both_engines_start_from_the_same_jobs():
    sizes = {"events": 500, "replications": 2, "seed": 1, "start": [300, 4, 9]}
    idle = mc.Network([*SHOP.arrivals], SHOP.services, [2, 0, 2], pool_sizes=[1, 5, 1])
    lanes = mc.simulate(replace(idle, pool_sizes=1), mc.MaxWeight(), **sizes)
    assert mc.simulate(idle, mc.MaxWeight(), **sizes).cost.value == pytest.approx(lanes.cost.value)


@pytest.mark.parametrize("policy", [one for one in POLICIES if one != mc.IdlingMaxPressure()])
def test_every_policy_serves_a_general_network(policy):
    # With like services at one pool, no policy that never idles changes the number of jobs.
    network = markovian([1, 0.5, 0.3], [1] * 3, [0] * 3, pool_sizes=3, preemptive=False)
    sizes = {"events": 40_000, "replications": 8, "seed": 1}
    total, least = mc.simulate(network, policy, **sizes).queues.sum(), 1.8 + erlang_c(3, 1.8) * 1.5
    if getattr(policy, "form", "work_conserving") == "work_conserving":
        assert agrees(total, least, sharp=0.1)
    else:
        assert total.value - total.ci95 > least


def test_maxpressure_weighs_a_random_route_by_its_chances():
    def first_served(chance):
        network = mc.Network(
            [Constant(1e6), None, None],
            [Constant(1), Constant(1e3), Constant(1)],
            [0, 1, 0],
            [{1: chance}, None, None],
        )
        sizes = {"events": 1, "replications": 1, "seed": 1, "start": [5, 10, 2]}
        return mc.simulate(network, mc.MaxPressure(), **sizes | {"warm_up": 1}).queues.value[2]

    assert first_served(0.25) == 2  # 5 − 2.5 beats 2
    assert first_served(0.35) == 1


@pytest.mark.parametrize("unit", [1, 1 / 60, 1 / 3, 0.7, 1e-7, 3600])
@pytest.mark.parametrize("policy", [mc.CMu(), mc.FCFS()])
def test_an_arrival_comes_before_a_service_that_ends_with_it_in_any_unit(unit, policy):
    gap, service = (Constant(float(f"{time * unit:.15g}")) for time in (6, 18))
    press = mc.Network([gap], [service], [0], buffers=1)
    run = mc.simulate(press, policy, events=10**6, replications=2, seed=1)
    assert run.losses.value * gap.value == pytest.approx(0.75, abs=1e-5)


@pytest.mark.parametrize("preemptive", [True, False])
@pytest.mark.parametrize("policy", [mc.CMu(), mc.MaxWeight(), mc.MaxPressure()])
def test_the_unit_of_time_changes_no_tie_of_events_or_scores(preemptive, policy):
    def queues(tenths):
        gaps = [Discrete([4 / tenths, 11 / tenths], [0.5, 0.5]), None, Constant(7 / tenths)]
        services = [Constant(time / tenths) for time in (1, 6, 3)]
        network = mc.Network(gaps, services, [0, 1, 0], [1, None, None], holding_costs=[1, 1, 3])
        network = replace(network, buffers=[2, 2, 2], preemptive=preemptive)
        return mc.simulate(network, policy, events=100_000, replications=2, seed=1).queues.samples

    assert queues(10) == pytest.approx(queues(1))


def test_a_warm_up_is_left_out():
    network = replace(mc.single_server(0.5, 1), pool_sizes=1)
    for one in network, replace(network, preemptive=False):
        sizes = {"events": 20_000, "replications": 32, "seed": 1, "start": [1000]}
        assert mc.average_cost(one, mc.CMu(), **sizes).value > 20
        assert agrees(mc.average_cost(one, mc.CMu(), **sizes, warm_up=5000), 1, sharp=0.06)


def test_a_large_pool_that_has_not_filled_is_warned_of():
    network = markovian([500], [1], [0], pool_sizes=1000)
    with pytest.warns(RuntimeWarning, match="too few"):
        mc.simulate(network, mc.FCFS(), events=5000, replications=4, seed=1)


def test_overload_is_warned_of_with_pools_and_loops():
    network = markovian([1.1], [1], [0], pool_sizes=2, next_class=[{0: 0.5}])
    assert network.loads == pytest.approx([1.1])
    with pytest.warns(RuntimeWarning, match="load of 1 or more"):
        assert mc.delays(network, mc.FCFS(), events=10_000, replications=2, seed=1).unstable


def test_the_intervals_of_a_percentile_cover_the_truth():
    def error(seed):
        sizes = {"events": 2000, "replications": 10, "seed": seed}
        found = mc.delays(mc.single_server(0.5, 1), mc.FCFS(), **sizes).sojourn_quantile(0.95)
        return abs(found.value - 2 * math.log(20)) / found.ci95

    errors = np.array([error(seed) for seed in range(300)])
    assert 0.92 <= np.mean(errors < 1) <= 0.99


def test_the_memory_for_delays_does_not_grow_with_the_horizon():
    def peak(events):
        tracemalloc.start()
        mc.delays(mc.single_server(0.8, 1), mc.FCFS(), events=events, replications=2, seed=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1000)
    assert peak(5 * 10**6) < 1.5 * peak(10**5)  # as the rarer bins fill


@st.composite
def general_networks(draw):
    n = draw(st.integers(1, 5))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    laws = [Exponential, Constant, lambda mean: Gamma(mean, mean**2 / 3)]
    servers = np.unique(rng.integers(3, size=n), return_inverse=True)[1]
    network = mc.Network(
        arrivals=[laws[rng.integers(3)](rng.integers(2, 9) / 2) for _ in range(n)],
        services=[laws[rng.integers(3)](rng.integers(1, 9) / 4) for _ in range(n)],
        servers=servers,
        next_class=[dict(enumerate(0.6 * rng.dirichlet(np.ones(n)))) for _ in range(n)],
        buffers=[rng.integers(1, 8) for _ in range(n)],
        pool_sizes=rng.integers(1, 4, size=servers.max() + 1),
        preemptive=rng.random(servers.max() + 1) < 0.5,
        patience=[laws[rng.integers(3)](3) if rng.random() < 0.5 else None for _ in range(n)],
    )
    policies = [mc.FCFS(), mc.MaxWeight(), mc.MaxPressure(), mc.SoftPriority(rng.random(n))]
    return network, draw(st.sampled_from(policies))


@given(general_networks())
@pytest.mark.filterwarnings("ignore:No job left")
def test_littles_law_holds_to_rounding_in_a_replay(case):
    network, policy = case
    rng, n = np.random.default_rng(1), network.classes
    log = mc.Log(np.arange(300) % n, rng.integers(0, 200, 300) / 2, rng.integers(0, 9, 300) / 4)
    roomy = replace(network, buffers=None, patience=None, next_class=None)
    run = mc.replay(roomy, policy, log, replications=1)
    # The areas under the queues are the waits and the work, so no job and no work went missing.
    areas = np.bincount(log.classes) * run.wait.value + np.bincount(log.classes, log.services)
    assert run.queues.value / run.queues.value.sum() == pytest.approx(areas / areas.sum())
    assert 300 * run.sojourn.value == pytest.approx(areas.sum())


@given(general_networks())
@pytest.mark.filterwarnings("ignore:No job left")
def test_jobs_are_conserved_and_obey_littles_law_in_the_long_run(case):
    network, policy = case
    run = mc.delays(network, policy, events=30_000, replications=4, seed=1)
    lost, left, routing = run.losses.value, run.abandonments.value, network.routing
    served = np.linalg.solve(
        np.eye(network.classes) - routing.T, network.arrival_rates - lost - left
    )
    scale = network.arrival_rates.sum()
    assert served.min() > -0.03 * scale
    busy = np.bincount(network.servers, run.queues.value - (served + left) * run.wait.value)
    assert np.all(busy <= np.array(network.pool_sizes) + 0.02 * run.queues.value.sum())
    # Only jobs that abandon after an interruption have had service and not finished it.
    if isinstance(policy, mc.FCFS) or not any(network.preemptive):
        work = np.bincount(network.servers, served / network.service_rates)
        assert busy == pytest.approx(work, abs=0.04 * run.queues.value.sum())


@given(st.integers(0, 1000), st.booleans())
def test_no_policy_changes_when_a_single_server_runs_out_of_work(seed, preemptive):
    rng = np.random.default_rng(seed)
    log = mc.Log(np.arange(60) % 3, rng.uniform(0, 60, 60), rng.exponential(1, 60))
    network = markovian([1] * 3, [1, 2, 3], [0] * 3, preemptive=preemptive)
    end = 0
    for arrival, work in sorted(zip(log.arrivals, log.services, strict=True)):
        end = max(end, arrival) + work
    for policy in mc.FCFS(), mc.CMu(), mc.MaxWeight(), mc.SoftMaxWeight([1, 1, 1]):
        run = mc.replay(network, policy, log, replications=1)
        span = 60 * run.sojourn.value / run.queues.value.sum()
        assert span == pytest.approx(end - log.arrivals.min())


def test_a_copy_of_a_simple_network_may_change_its_servers_and_classes():
    shared = replace(mc.criss_cross(0.2), servers=[0, 0, 0])
    assert shared.loads.shape == (1,)
    one = replace(
        shared,
        arrivals=[Constant(2)],
        services=[Constant(1)],
        servers=[0],
        next_class=None,
        holding_costs=1,
        buffers=None,
        overflow_costs=0,
    )
    assert one.loads == [0.5]


POOL = markovian([1, 0, 1], [2, 1, 2], [0, 1, 0], next_class=[1, None, None], pool_sizes=[1, 2])
SHORT = {"events": 10, "seed": 1}
SOFT = mc.SoftPriority([1, 1, 1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: replace(POOL, servers=[[0, 1], 1, 0]), "cannot share a class"),
        (lambda: replace(POOL, pool_sizes=[2]), "1 entries, for 2 servers"),
        (lambda: replace(POOL, pool_sizes=0), r"pool_sizes\[0\]"),
        (lambda: replace(POOL, preemptive="no"), r"preemptive\[0\]"),
        (lambda: replace(POOL, patience=[3, None, None]), r"patience\[0\]"),
        (lambda: replace(POOL, next_class=[{1: 0.7, 2: 0.4}, None, None]), "sum to 1.1"),
        (lambda: replace(POOL, next_class=[{3: 0.7}, None, None]), "at most 2"),
        (lambda: replace(POOL, next_class=[{0: 0.3, 1: 0.7}, 0, None]), "never leave"),
        (lambda: replace(POOL, next_class=[{1: 0.5}, None, None]).route(0), "random"),
        (lambda: mc.pathwise(POOL, SOFT, **SHORT), "a pool of servers"),
        (lambda: mc.reinforce(POOL, SOFT, **SHORT, replications=2), "a pool of servers"),
        (lambda: mc.sample_path(POOL, SOFT, **SHORT), "a pool of servers"),
        (lambda: mc.sample_path(mc.criss_cross(), mc.FCFS(), **SHORT), "order of the jobs"),
        (lambda: mc.train_ppo(POOL, seed=1), "which PPO cannot"),
        (lambda: mc.optimal_criss_cross(POOL), "a pool of servers"),
        (
            lambda: mc.exact.priority_cost(replace(mc.single_server(1, 2), preemptive=False), [0]),
            "without preemption",
        ),
        (
            lambda: mc.exact.buffer_cost(markovian([1], [1], [0], buffers=3, patience=Constant(1))),
            "abandonment",
        ),
        (
            lambda: mc.simulate(POOL, SOFT, **SHORT, replications=1, actions="fractional"),
            "whole job",
        ),
        (lambda: mc.simulate(POOL, SOFT, **SHORT, replications=1, warm_up=-1), "warm_up"),
        (
            lambda: mc.simulate(
                replace(POOL, next_class=[{1: 0.5}, None, None]),
                mc.IdlingMaxPressure(),
                **SHORT,
                replications=1,
            ),
            "fixed routes only",
        ),
        (
            lambda: mc.replay(POOL, SOFT, mc.Log([0, 2], [0, 1], [1, 1])).wait_quantile(95),
            "such as 0.95",
        ),
        (
            lambda: mc.delays(
                mc.Network([Constant(2)], [mc.Trace([1, 1])], [0]),
                mc.FCFS(),
                **SHORT,
                replications=1,
            ),
            "service times of class 0 ran out",
        ),
        (
            lambda: mc.delays(
                mc.Network([mc.Trace([2, 2])], [Constant(1)], [0]),
                mc.FCFS(),
                **SHORT,
                replications=1,
            ),
            "arrivals of class 0 ran out",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_a_percentile_from_too_few_jobs_is_warned_of():
    network = mc.single_server([0.5, 1e-4], 1)
    run = mc.delays(network, mc.FCFS(), events=20_000, replications=8, seed=1)
    with pytest.warns(RuntimeWarning, match=r"Only \d+ jobs of class 1"):
        run.wait_quantile(0.95)
