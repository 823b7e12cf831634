"""Networks full of simultaneous events and equal scores, against a simulator in exact fractions."""

import random
from fractions import Fraction

import numpy as np
import pytest

from qcore import multiclass as mc
from qcore.distributions import Constant
from tests.multiclass import plain_jobs

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# A unit of time, a unit of cost, and the time at which a log starts.
UNITS = [(1, 1, 0), (0.1, 1, 1.7e9), (1 / 60, 0.1, 0), (1e-30 / 7, 1, 0)]
EVENTS = 80


def random_model(rng, general):
    n, shortest = rng.randint(1, 4), rng.randint(0, 1)
    servers = [rng.randrange(3) for _ in range(n)]

    def times(least, most):
        return [rng.randint(least, most) for _ in range(rng.choice([0, 0, 2]))] + [
            rng.randint(1, most)
        ]

    return plain_jobs.Model(
        gaps=[times(1, 9) if j == 0 or rng.random() < 0.6 else None for j in range(n)],
        services=[times(shortest, 4) for _ in range(n)],
        servers=servers,
        next_class=[rng.choice([None, *range(j + 1, n)]) for j in range(n)],
        buffers=[rng.choice([None, None, 0, 1, 2, 3, 4]) for _ in range(n)],
        patience=[rng.choice([None, None, 0, 1, 3]) if general else None for _ in range(n)],
        pool_sizes=[rng.choice([1, 1, 2, 3]) if general else 1 for _ in range(max(servers) + 1)],
        preemptive=[rng.random() < 0.5 or not general for _ in range(max(servers) + 1)],
    )


def exact_scores(policy, model, costs):
    rates = [Fraction(len(times), sum(times)) for times in model.services]

    def scores(queues):
        weights = [h * (1 if policy == mc.CMu() else x) for h, x in zip(costs, queues, strict=True)]
        ahead = [
            to is not None and policy == mc.MaxPressure() and weights[to] for to in model.next_class
        ]
        return [mu * (own - on) for mu, own, on in zip(rates, weights, ahead, strict=True)]

    return None if policy == mc.FCFS() else scores


def in_units(model, costs, unit):
    def source(times):
        return times and mc.Trace(np.tile(times, 100) * unit)

    return mc.Network(
        [*map(source, model.gaps)],
        [*map(source, model.services)],
        *(model.servers, model.next_class, costs, model.buffers),
        pool_sizes=model.pool_sizes,
        preemptive=model.preemptive,
        patience=[None if time is None else Constant(time * unit) for time in model.patience],
    )


@pytest.mark.parametrize("kind", ["simple", "general", "log"])
def test_both_engines_follow_the_documented_order_in_any_unit(kind):
    for seed in range(120):
        rng = random.Random(seed)
        model = random_model(rng, general=kind != "simple")
        classes = range(len(model.servers))
        costs = [rng.randint(1, 3) for _ in classes]
        policy = rng.choice([mc.FCFS(), mc.CMu(), mc.MaxWeight(), mc.MaxPressure()])
        rows = [(rng.randint(0, 40), rng.choice(classes), rng.randint(0, 5)) for _ in range(25)]
        length = {"log": rows} if kind == "log" else {"events": EVENTS}
        exact = plain_jobs.run(model, exact_scores(policy, model, costs), **length)
        sums = exact.areas, exact.lost, exact.abandoned
        rates = np.array([[one[j] / exact.time for j in classes] for one in sums], float)
        waits = [np.mean([float(w) for k, w in exact.waits if k == j] or [0]) for j in classes]
        for unit, money, origin in UNITS:
            network = in_units(model, money * np.array(costs), unit)
            if kind == "log":
                arrivals, kinds, works = np.transpose(rows)
                log = mc.Log(kinds, origin + unit * arrivals, unit * works)
                runs = [mc.replay(network, policy, log, replications=1)]
            else:
                sizes = {"events": EVENTS, "replications": 1, "seed": 1, "warm_up": 0}
                runs = [measure(network, policy, **sizes) for measure in (mc.delays, mc.simulate)]
            assert runs[0].wait.value / unit == pytest.approx(waits, abs=1e-4), seed
            for run in runs:
                found = run.queues.value, unit * run.losses.value, unit * run.abandonments.value
                assert np.array(found) == pytest.approx(rates, abs=1e-4), seed


@pytest.mark.parametrize("factors", [[0.6, 1], [0, 1]])
def test_a_rate_changes_before_an_event_of_that_instant_in_any_unit(factors):
    def queue(unit):
        gaps = mc.Varying(Constant(unit), [8 * unit, 12 * unit], factors)
        service = mc.Varying(Constant(unit / 2), [8 * unit], [0.6])
        network = mc.Network([gaps], [service], [0])
        return mc.simulate(network, mc.CMu(), events=30, replications=1, seed=1).queues.value

    for unit in 0.1, 0.7, 1 / 3:
        assert queue(unit) == pytest.approx(queue(1))


def test_the_tolerance_never_swallows_a_service():
    rare = mc.Network([Constant(1e6)], [Constant(0.01)], [0], preemptive=False)
    run = mc.simulate(rare, mc.CMu(), events=100_000, replications=1, seed=1)
    assert run.queues.value * 1e8 == pytest.approx(1, rel=1e-2)
