"""Training on general networks, against optima that value iteration finds."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from qcore import multiclass as mc
from qcore.distributions import Exponential
from qcore.multiclass._gradients.marginal import marginal_gradient
from qcore.multiclass._jobs.engine import JobEngine

RECIPE = mc.Recipe(episodes=80, events=10_000, validation_events=100_000)
JUDGE = {"events": 400_000, "replications": 12, "seed": 2}
RULES = mc.FCFS(), mc.CMu(), mc.MaxWeight(), mc.MaxPressure()


def least_cost(network):
    """The optimum over policies that never idle, for exponential times and no preemption.

    A state is the jobs of each class and those in service. Buffers keep the chain finite.
    """
    n, eye, routing = network.classes, np.eye(network.classes, dtype=int), network.routing
    owned = np.equal.outer(np.unique(network.servers), network.servers).astype(int)
    impatience = np.array([1 / law.mean if law else 0 for law in network.patience])
    sizes = np.array(network.pool_sizes)
    seatings = np.array([*itertools.product(*(range(sizes[k] + 1) for k in network.servers))])

    def full_seatings(jobs):
        busy = np.minimum(owned @ jobs, sizes)
        return seatings[(seatings <= jobs).all(1) & (seatings @ owned.T == busy).all(1)]

    queues = [*itertools.product(*(range(size + 1) for size in network.buffers))]
    seated = {jobs: [*map(tuple, full_seatings(jobs).tolist())] for jobs in queues}
    states = {state: at for at, state in enumerate((x, s) for x in queues for s in seated[x])}
    decisions, moves, costs = {}, [], np.zeros(len(states))
    for (jobs, serving), at in states.items():
        x, s = np.array(jobs), np.array(serving)
        events = [(network.arrival_rates[j], x + eye[j], s) for j in range(n)]
        events += [(impatience[j] * (x - s)[j], x - eye[j], s) for j in range(n)]
        for j in np.flatnonzero(s):
            rate = s[j] * network.service_rates[j]
            events += [(rate * routing[j, k], x - eye[j] + eye[k], s - eye[j]) for k in range(n)]
            events.append((rate * (1 - routing[j].sum()), x - eye[j], s - eye[j]))
        for rate, after, held in events:
            if rate:
                key = tuple(np.minimum(after, network.buffers).tolist()), tuple(held.tolist())
                moves.append((rate, at, decisions.setdefault(key, len(decisions))))
        costs[at] = network.holding_costs @ x + network.abandonment_costs @ (impatience * (x - s))
    options = [
        [states[x, s] for s in seated[x] if all(a >= b for a, b in zip(s, held, strict=True))]
        for x, held in decisions
    ]
    most = max(map(len, options))
    options = np.array([(some * most)[:most] for some in options])
    rates, origins, targets = zip(*moves, strict=True)
    matrix = sparse.csr_array((rates, (origins, targets)))
    total, values = matrix.sum(axis=1), np.zeros(len(states))
    while np.ptp(gain := costs + matrix @ values[options].min(axis=1) - total * values) > 1e-3:
        values += gain / total.max() / 1.05
    return gain.mean()


def network(rates, means, servers, **options):
    gaps = [Exponential(1 / rate) if rate else None for rate in rates]
    return mc.Network(gaps, [*map(Exponential, means)], servers, preemptive=False, **options)


def test_value_iteration_gives_cobhams_cost_for_the_cmu_rule():
    one = network([4, 2], [0.1, 0.1], [0, 0], holding_costs=[3, 1], buffers=25)
    assert least_cost(one) == pytest.approx(3 * 4 * 0.2 + 2 * 0.35, abs=2e-3)


CASES = {
    "a pool with impatience": network(
        [1.6, 1.3],
        [1, 1.3],
        [0, 0],
        pool_sizes=3,
        patience=[Exponential(0.5), Exponential(6)],
        holding_costs=[1.5, 1],
        abandonment_costs=[0.5, 1],
        buffers=[12, 30],
    ),
    "criss-cross with a pool and a random route": network(
        [0.9, 0, 0.7],
        [1, 1.05, 1],
        [0, 1, 0],
        next_class=[{1: 0.85}, None, None],
        pool_sizes=[2, 1],
        buffers=18,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_learned_policy_nears_the_optimum_and_beats_the_rules(name):
    one, optimum = CASES[name], least_cost(CASES[name])
    learned = mc.average_cost(one, mc.train(one, RECIPE, seed=1).policy, **JUDGE)
    assert -2 * learned.ci95 < learned.value - optimum < 0.01 * optimum + learned.ci95
    for rule in RULES:
        saved = mc.average_cost(one, rule, **JUDGE) - learned
        assert saved.value > saved.ci95


def test_training_on_a_general_network_resumes_to_the_same_bytes(tmp_path):
    one = CASES["a pool with impatience"]
    recipe = replace(RECIPE, episodes=6, events=500, checkpoints=3, validation_events=2000)
    mc.train(one, recipe, seed=1, checkpoint=tmp_path / "run.npz", until=3)
    resumed = mc.train(one, recipe, seed=1, checkpoint=tmp_path / "run.npz")
    assert resumed.policy.theta.tobytes() == mc.train(one, recipe, seed=1).policy.theta.tobytes()


def test_a_policy_that_may_idle_is_refused_by_name():
    plain = mc.Neural.random(2, seed=1, hidden=[4], form="plain")
    with pytest.raises(ValueError, match=r"a pool of servers.*only a work-conserving"):
        mc.train(CASES["a pool with impatience"], RECIPE, seed=1, policy=plain)


def test_the_gradient_is_finite_when_jobs_hardly_wait():
    patience = [Exponential(1e-4), None, Exponential(3)]
    hasty = replace(mc.criss_cross(), preemptive=False, abandonment_costs=2, patience=patience)
    recipe = replace(RECIPE, episodes=3, checkpoints=1, validation_events=1000)
    assert mc.train(hasty, recipe, seed=1).gradient_norms.max() < 1e3


def test_the_gradient_is_near_the_true_one_where_impatience_drives_the_cost():
    patience, theta = [Exponential(0.5), Exponential(1)], np.array([0.3, 0.0])
    one = network([0.8, 0.7], [1, 1], [0, 0], patience=patience, abandonment_costs=[4, 0])
    one, step = replace(one, preemptive=True), np.array([0.4, 0])
    costs = [mc.average_cost(one, mc.SoftPriority(theta + at), **JUDGE) for at in (step, -step)]
    engine = JobEngine(one, mc.SoftPriority(theta), path=400_000)
    engine.begin(seed=1, replication=0)
    engine.run_to(400_000)
    gradient = marginal_gradient(one, engine.policy, engine.path, entropy=0.0) / engine.totals()[0]
    assert gradient[0] == pytest.approx((costs[0] - costs[1]).value / 0.8, rel=0.15)
