"""Controls for Cassandras et al. and Mitzenmacher: a claim must fail when its subject is broken.

Each test runs a notebook's own cells on short runs, with something sabotaged.
"""

import json
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest

from qcore import packet
from qcore.distributions import Exponential, Hyperexponential
from qcore.estimates import Estimate
from qcore.packet import bounds
from qcore.papers import cassandras
from qcore.publish import Item

pytestmark = pytest.mark.filterwarnings("ignore:.* too short:RuntimeWarning")


def honestly(function, *args, **options):
    return function(*args, **options)


@pytest.fixture
def verdicts(root, monkeypatch):
    """Run a notebook with `call` in place of each job, and look up verdicts by a pattern."""

    def run(name, call=honestly, *, edit=("", ""), **parameters):
        def results(_, jobs):
            return {
                key: call(job._function, *job._args, **job._kwargs) for key, job in jobs.items()
            }

        monkeypatch.setattr(Item, "run", results)
        for output in "figure", "diagram", "table", "finish":
            monkeypatch.setattr(Item, output, lambda *_, **__: plt.close("all"))
        cells = json.loads((root / f"notebooks/{name}.ipynb").read_text("utf-8"))["cells"]
        first, *rest = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
        assert edit[0] in "".join(rest)
        namespace = {"In": [first]}
        exec(first, namespace)
        namespace |= parameters
        exec("\n".join(rest).replace(*edit), namespace)
        claims = namespace["item"]._claims

        def found(*patterns):
            texts = [[text for text in claims if fnmatchcase(text, one)] for one in patterns]
            assert all(texts), list(claims)
            return {claims[text]["verdict"] for some in texts for text in some}

        return found

    return run


FAILS = {"not reproduced"}


def learning_off(best):
    """Runs with a step of 0, beside a best delay that test_cassandras.py or the figures have."""

    def call(function, network, policy, **options):
        if function is cassandras.best_delay:
            return Estimate([best, best])
        frozen = replace(policy, step_size=0, packets=min(policy.packets, 1000))
        short = {"iterations": min(options["iterations"], 36), "replications": 4}
        return function(network, frozen, **options | short)

    return call


@pytest.mark.parametrize(
    ("name", "best", "parameters", "claims"),
    [
        ("fig03_example1_periods", None, {}, ["At every*", "With the longest*", "Node*", "Ten*"]),
        ("fig04_example2_steps", 18.07, {}, ["Small*", "A larger*", "From either*"]),
        ("fig05_example2_periods", 18.07, {"long_periods": [1000]}, ["*"]),
        ("fig06_example3_steps", 15.57, {}, ["*algorithm converges*", "Some step*"]),
        ("fig07_example3_periods", 15.57, {}, ["*"]),
        ("fig09_example4_unused_links", 51.99, {}, ["*"]),
        (
            "fig10_example4_failures",
            51.99,
            {"slowed_after": 5, "removed_after": 20, "restored_after": 25, "iterations": 36},
            ["Ten*", "The restored*", "After the repair*"],
        ),
        ("fig11_example5_steps", 47.41, {}, ["*algorithm converges*"]),
        ("fig12_example5_periods", 47.41, {"periods": [500, 1000]}, ["At every*", "The short*"]),
        ("fig13_example6_mm1", 47.41, {}, ["*"]),
    ],
)
def test_claims_about_the_routing_fail_without_learning(verdicts, name, best, parameters, claims):
    found = verdicts(f"cassandras/{name}", learning_off(best), **parameters)
    assert found(*claims) == FAILS
    if name.startswith("fig04"):  # a difference of pure noise can be neither shown nor refuted
        assert found("The delay falls fastest*") != {"reproduced"}


def test_the_delay_after_50_seconds_is_not_close_without_learning(verdicts):
    def call(function, network, policy, **options):
        if options.get("iterations") == 22 and policy.step_size == 1e-7:
            return function(network, replace(policy, step_size=0), **options | {"replications": 60})
        return learning_off(47.41)(function, network, policy, **options)

    assert verdicts("cassandras/fig12_example5_periods", call, periods=[500])("*50 s*") == FAILS


def test_no_example_needs_a_smaller_step_without_learning(verdicts, monkeypatch):
    adapt = packet.adapt
    monkeypatch.setattr(
        packet,
        "adapt",
        lambda net, policy, **size: adapt(net, replace(policy, step_size=0), **size),
    )

    @cache
    def limit(search, example):
        size = {"iterations": 2, "replications": 2, "halvings": 1, "seed": 1}
        policy = packet.Gallager(3e-6, 100)
        return search(cassandras.network(example), policy, **size)

    def call(search, network, *_, **__):
        return limit(search, 2 + (len(network.gaps) > 1))

    found = verdicts("cassandras/extra_stability", call)
    assert found("Example 3 needs*") == FAILS


def with_estimators(swaps, **size):
    def call(function, *laws, estimator, **options):
        return function(*laws, estimator=swaps.get(estimator, estimator), **options | size)

    return call


def test_estimators_that_are_biased_by_short_intervals_fail(verdicts):
    found = verdicts(
        "cassandras/fig01_estimators", with_estimators({}, packets=200, replications=8)
    )
    assert found("PA converges*", "IPA is consistent*") == FAILS


def test_a_noisy_estimator_fails_to_have_the_lowest_variance(verdicts):
    def call(function, *laws, estimator, **options):
        run = function(
            *laws, estimator=estimator, **options | {"packets": 2000, "replications": 30}
        )
        noise = np.random.default_rng(1).normal(0, 60, run.slope.samples.shape)
        return replace(run, slope=Estimate(run.slope.samples + noise)) if estimator == "pa" else run

    assert verdicts("cassandras/fig01_estimators", call)("PA has a lower variance*") == FAILS


def test_the_bound_of_ipa_fails_when_it_trades_places_with_pa(verdicts):
    size = {"packets": 1000, "replications": 8}
    swapped = with_estimators({"pa": "ipa", "ipa": "pa"}, **size)
    assert verdicts("cassandras/fig01_estimators", swapped)("IPA's perturbation*") == FAILS


def test_on_general_links_the_formula_fails_as_pa_and_pa_is_not_inaccurate(verdicts):
    swapped = with_estimators({"pa": "mm1", "mm1": "pa"}, intervals=2, replications=6)
    assert verdicts("cassandras/extra_general_links", swapped)("*") == FAILS


def on_links(**changes):
    """Short runs on other links than those for which the bounds were computed."""

    def call(function, network, time, **options):
        broken = replace(network, **{name: new(network) for name, new in changes.items()})
        if function is packet.population:
            options |= {"replications": 8}
        else:
            time = max(3e5 / broken.link_rates.sum(), 90 * packet.relaxation_time(broken))
        return function(broken, time, **options)

    return call


FAST = {"speeds": lambda network: 4 * network.speeds}
ERRATIC = {"service": lambda _: Hyperexponential([0.2, 4.2], [0.8, 0.2])}
SMALL_ARRAY = {"sizes": [4], "comparison_size": 4, "comparison_loads": [0.5]}


def test_the_lower_bounds_fail_on_links_that_are_too_fast(verdicts):
    call = on_links(**FAST, rates=lambda network: 0.95 * network.rates)
    found = verdicts("mitzenmacher/extra_bounds", call, loads=[0.99], **SMALL_ARRAY)
    assert found("* from below*", "* meets the upper bound*", "Theorem 6*") == FAILS
    found = verdicts("mitzenmacher/extra_hypercube_butterfly", call, dimensions=3, loads=[0.98])
    assert found("*the lower bound holds*", "*at least p/2*") == FAILS


def test_the_upper_bounds_fail_with_erratic_lengths_and_the_gaps_with_a_weaker_bound(
    verdicts, monkeypatch
):
    independent = bounds.independent_delay
    monkeypatch.setattr(bounds, "independent_delay", lambda *args: independent(*args) / 2)
    call = on_links(**ERRATIC)
    found = verdicts("mitzenmacher/extra_bounds", call, loads=[0.8], **SMALL_ARRAY)
    assert found("Theorem 7*", "Theorem 1:*", "Lemma 9*", "In heavy traffic*") == FAILS
    cube = {"dimensions": 2, "flip_probabilities": [0.5], "loads": [0.95]}
    found = verdicts("mitzenmacher/extra_hypercube_butterfly", call, **cube)
    assert found("*the upper bound holds*", "*at most dp*", "*the bounds end*") == FAILS


def test_the_bounds_of_the_variants_fail_on_other_links(verdicts):
    small = {"size": 4, "cube_size": 3, "slots": [0.5], "slotted_load": 0.5}

    def long_slots(function, network, time, slot=None, **options):
        return on_links(**ERRATIC)(function, network, time, slot=slot and 40 * slot, **options)

    found = verdicts("mitzenmacher/extra_variants", long_slots, loads=[0.6], **small)
    assert found("*is an upper bound*", "Slotted*") == FAILS
    found = verdicts("mitzenmacher/extra_variants", on_links(**FAST), loads=[0.98], **small)
    assert found("*the lower bound holds*") == FAILS


def test_the_estimate_fails_on_a_network_for_which_the_upper_bound_is_exact(verdicts):
    call = on_links(service=lambda _: Exponential(1))
    found = verdicts("mitzenmacher/table1_delay", call, sizes=[4], loads=[0.2, 0.9])
    assert found("T(Est.) is nearer*", "T(Est.) is too high*") == FAILS


def test_theorem_15_fails_with_speeds_that_ignore_the_prices(verdicts, monkeypatch):
    optimal = bounds.optimal_speeds

    def blind(network, budget, prices=1.0):
        return optimal(network, budget / np.mean(prices))

    monkeypatch.setattr(bounds, "optimal_speeds", blind)
    found = verdicts("mitzenmacher/extra_optimal_capacities", scale="smoke", size=4)
    assert found("*optimal with equal costs*") == {"reproduced"}
    assert found("*optimal with unequal costs*") == FAILS


def test_theorem_15_fails_with_speeds_in_proportion_to_the_traffic(verdicts, monkeypatch):
    def proportional(network, budget, prices=1.0):
        return network.link_rates * budget / np.sum(network.link_rates * prices)

    def call(function, network, time, **options):
        if function is packet.population:  # on equal speeds, whatever the design
            return function(replace(network, speeds=1), time, **options | {"replications": 16})
        if network.load < 0.7:  # where erratic lengths settle quickly
            return on_links(**ERRATIC)(function, network, time, **options)
        return function(network, time, **options)

    monkeypatch.setattr(bounds, "optimal_speeds", proportional)
    found = verdicts("mitzenmacher/extra_optimal_capacities", call, scale="smoke", size=4)
    assert found("Theorem 15*", "*stay below*", "*best speeds are stable*") == FAILS


def test_the_lemmas_fail_for_randomized_routing_and_a_wrong_chain(verdicts, monkeypatch):
    array = packet.array
    monkeypatch.setattr(packet, "array", lambda n, load: array(n, load=load, routing="randomized"))
    assert verdicts("mitzenmacher/fig01_layering", edit=("moving / j", "moving / 2"))("*") == FAILS
