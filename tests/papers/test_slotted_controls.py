"""Controls for Fu and Modiano and for Li and Eryilmaz: what is broken must not pass their claims.

Each test breaks one thing, and runs a notebook's own cells on a small sample.
"""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from qcore import slotted
from qcore.distributions import Constant
from qcore.papers import fu_modiano, li_eryilmaz
from qcore.pipeline import store
from qcore.publish import Item
from qcore.slotted import GradientSampling, Pathwise, Static, _search, exact

PASS, FAIL = "reproduced", "not reproduced"
SHORT = {"slots": 10_000, "runs": 6}


@pytest.fixture
def verdicts(root, monkeypatch):
    """Run a notebook with edited defaults, no figure and no store. Gives verdicts by some words."""
    monkeypatch.setattr(store, "Job", Call)
    monkeypatch.setattr(Item, "run", lambda _, jobs: {key: job() for key, job in jobs.items()})
    monkeypatch.setattr(Item, "finish", lambda _: None)

    def run(name, **edits):
        cells = json.loads((root / f"notebooks/{name}.ipynb").read_text(encoding="utf-8"))["cells"]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        code[0] += "".join(f"\n{key} = {value!r}" for key, value in edits.items())
        variables = {"In": []}
        for cell in (cell for cell in code if "item.figure(" not in cell):
            variables["In"].append(cell)
            exec(cell, variables)
        claims = variables["item"]._claims

        def of(words):
            found = {one["verdict"] for text, one in claims.items() if words in text}
            assert found, f"No claim says {words!r}"
            return found

        return of

    return run


class Call:
    """A job that is never stored, so that no broken result outlives its test."""

    def __init__(self, function, /, *args, **kwargs):
        self.function, self.args, self.kwargs = function, args, kwargs

    def __call__(self):
        return self.function(*self.args, **self.kwargs)


def change_policies(monkeypatch, kinds, change):
    simulate = slotted.simulate

    def changed(network, policy, *args, **kwargs):
        policy = change(policy) if isinstance(policy, kinds) else policy
        return simulate(network, policy, *args, **kwargs)

    monkeypatch.setattr(slotted, "simulate", changed)


def change_estimates(monkeypatch, change):
    estimate = _search._Estimator.__call__

    def changed(self, split, failures, rng):
        return change(estimate(self, split, failures, rng), split)

    monkeypatch.setattr(_search._Estimator, "__call__", changed)


@pytest.fixture(autouse=True)
def _little_tuning(monkeypatch):
    tune, only = fu_modiano.tune, [GradientSampling(1e-3, dwell=50, step_decay=1)]
    monkeypatch.setattr(fu_modiano, "tune", lambda network, _, study: tune(network, only, study))


def switch_off(monkeypatch, learner):
    change_policies(monkeypatch, learner, lambda policy: replace(policy, step_size=1e-30))


@pytest.mark.parametrize(
    ("name", "edits"),
    [
        ("fig02_links_delay", {"loads": [4, 8]}),
        ("fig05_paths_delay", {"loads": [4]}),
        ("fig07_abilene_delay", {"link_rate": 45, "link_rates": [45], "slots": 20_000}),
    ],
)
def test_gradient_sampling_beats_no_rival_without_learning(verdicts, monkeypatch, name, edits):
    def no_search(network, study):  # the best static split has no part in these claims
        return delay_curve(network, Static(network.safe_split()), study)

    def no_learning(network, policy, *args, **kwargs):  # Figure 2's check of the kernel is spared
        if isinstance(policy, GradientSampling):
            policy = replace(policy, step_size=1e-30)
        return delay_curve(network, policy, *args, **kwargs)

    delay_curve = fu_modiano.delay_curve
    monkeypatch.setattr(fu_modiano, "search_best_split", no_search)
    monkeypatch.setattr(fu_modiano, "delay_curve", no_learning)
    assert PASS not in verdicts(f"fu_modiano/{name}", **SHORT | edits)("Gradient Sampling")


@pytest.mark.parametrize(
    "fault",
    [
        lambda policy: replace(policy, step_size=policy.step_size * 2 / 3),  # K − 1 for K
        lambda policy: replace(policy, margin=1.1 * policy.perturbation),
        lambda policy: replace(policy, step_decay=0.01),
    ],
    ids=["step", "margin", "decay"],
)
def test_figure_2s_plain_learner_exposes_a_kernel_that_differs(verdicts, monkeypatch, fault):
    change_policies(monkeypatch, GradientSampling, fault)
    with pytest.raises(AssertionError, match="The two learners differ"):
        verdicts("fu_modiano/fig02_links_delay", loads=[4], **SHORT)


def test_the_pathwise_learner_passes_nothing_without_learning(verdicts, monkeypatch):
    switch_off(monkeypatch, Pathwise)
    of = verdicts("fu_modiano/extra_pathwise_routing", loads=[8], slots=3000, runs=4)
    assert PASS not in of("pathwise")


def test_theorem_1_fails_without_learning_and_proposition_2_for_a_biased_look(
    verdicts, monkeypatch
):
    claim, mean_queue, solved = Item.claim, fu_modiano._mean_queue, {}

    def by_its_other_reading(item, text, measured, *, readings=None, **options):
        claim(item, text, *readings.values() if readings else [measured], **options)

    def solved_once(arrivals, link):
        if (law := repr(link.service)) not in solved:
            solved[law] = mean_queue(arrivals, link)
        return solved[law]

    monkeypatch.setattr(Item, "claim", by_its_other_reading)
    monkeypatch.setattr(fu_modiano, "_mean_queue", solved_once)
    switch_off(monkeypatch, GradientSampling)
    change_policies(monkeypatch, Static, lambda one: one if one.split else Static([0.4, 0.3, 0.3]))
    of = verdicts("fu_modiano/extra_regret", horizons=[10**4, 10**5], chords=1, slots=1000, runs=6)
    for words in "Theorem 1", "averaged iterate", "that shrink", "Proposition 2":
        assert of(words) == {FAIL}


def test_a_wrong_static_split_does_not_beat_jsq(verdicts, monkeypatch):
    monkeypatch.setattr(exact, "best_split", lambda network: exact.solve(network, Static()))
    assert verdicts("fu_modiano/fig02_links_delay", loads=[4], **SHORT)("best static") == {FAIL}


def test_figure_3_fails_where_a_static_split_can_beat_jsq(verdicts, monkeypatch):
    unlike = [fu_modiano.LINK_TYPES[kind] for kind in ("Poisson", "bursty")]
    network = slotted.parallel(Constant(3), unlike)
    monkeypatch.setattr(slotted, "parallel", lambda **_: network)
    assert verdicts("fu_modiano/fig03_symmetric_delay", **SHORT)("Even the best") == {FAIL}


def test_a_warm_start_that_is_ignored_does_not_help(verdicts, monkeypatch):
    change_policies(monkeypatch, GradientSampling, lambda policy: replace(policy, start=None))
    of = verdicts("fu_modiano/extra_warm_start", loads=[4], slots=2000, runs=4)
    assert of("from a warm start") == {FAIL}


def test_a_wrong_constant_split_does_not_drop_least(verdicts, monkeypatch):
    best_split = exact.best_split

    def wrong(network, reading, objective):
        if reading == "fluid":
            return exact.solve(network, Static([0.95, 0.05], reading))
        return best_split(network, reading, objective)

    monkeypatch.setattr(exact, "best_split", wrong)
    edits = {"arrival_rates": [1], "failure_probabilities": [[0.2, 0.2], [0.2, 0.01]]}
    of = verdicts("li_eryilmaz/fig02_symmetric_drops", scale="smoke", **edits)
    assert of("Section V") == {FAIL}
    assert PASS not in of("our sweep")


def test_a_wrong_constant_split_misses_the_lower_bound(verdicts, monkeypatch):
    def wrong(policy):
        return Static(None, "fluid") if len(policy.split or ()) == 3 else policy

    change_policies(monkeypatch, Static, wrong)
    of = verdicts("li_eryilmaz/extra_lower_bound", scale="smoke", arrival_rates=[5, 7])
    assert PASS not in of("Proposition 1")


def test_lemma_1_fails_for_a_queue_that_fails_more_often_than_it_assumes(verdicts, monkeypatch):
    parallel = slotted.parallel

    def frailer(arrivals, services, failure_probabilities):
        return parallel(arrivals, services, np.sqrt(failure_probabilities))

    monkeypatch.setattr(slotted, "parallel", frailer)
    of = verdicts("li_eryilmaz/extra_lower_bound", scale="smoke", arrival_rates=[8])
    assert of("Lemma 1") == {FAIL}


def test_a_biased_estimators_error_stops_falling(verdicts, monkeypatch):
    change_estimates(monkeypatch, lambda estimate, _: 1.02 * estimate)
    assert verdicts("li_eryilmaz/extra_estimator_bounds", failures=[10, 100, 3000])("root") == {
        FAIL
    }


def test_a_tight_bound_is_not_too_pessimistic(verdicts, monkeypatch):
    def chebyshev(error, failures, network, split):
        return 0.002 / (failures * error**2)  # about N times the estimate's variance

    monkeypatch.setattr(li_eryilmaz, "drop_error_bound", chebyshev)
    assert verdicts("li_eryilmaz/extra_estimator_bounds", scale="smoke")("pessimistic") == {FAIL}


@pytest.mark.parametrize(
    ("name", "edits", "words"),
    [
        ("fig04_pattern_search", {"iterations": 20}, "pattern search"),
        ("extra_convergence", {}, "Proposition 5"),
        ("extra_many_queues", {"queue_counts": [3]}, "pattern search"),
    ],
)
def test_a_search_on_a_biased_estimate_misses_the_best_split(
    verdicts, monkeypatch, name, edits, words
):
    change_estimates(monkeypatch, lambda estimate, split: estimate + 2 * abs(split[0] - 0.1))
    size = {"refinements": 12, "searches": 6} if "convergence" in name else {"scale": "smoke"}
    assert PASS not in verdicts(f"li_eryilmaz/{name}", **size | edits)(words)


@pytest.mark.parametrize(
    "fault", [{"keep_estimate": True}, {"random_order": True}, {"shrink": 0.7}]
)
def test_figure_4_notices_a_library_search_that_differs_from_its_own(verdicts, monkeypatch, fault):
    search = slotted.pattern_search
    monkeypatch.setattr(slotted, "pattern_search", lambda *a, **k: search(*a, **k | fault))
    with pytest.raises(AssertionError):
        verdicts("li_eryilmaz/fig04_pattern_search", scale="smoke", iterations=2)


def test_proposition_5_fails_if_the_precision_does_not_grow(verdicts):
    of = verdicts("li_eryilmaz/extra_convergence", effort=1e-12, searches=10)
    assert of("Proposition 5") == {FAIL}


def test_lemma_2_fails_if_each_estimate_seems_better_than_the_last(verdicts, monkeypatch):
    calls = itertools.count()
    change_estimates(monkeypatch, lambda estimate, _: estimate - 10 * next(calls))
    assert verdicts("li_eryilmaz/extra_convergence", scale="smoke")("Lemma 2") == {FAIL}
