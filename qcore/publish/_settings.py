"""The values of each notebook's parameters at which its claims are the paper's.

They stand here, and not in the parameters cell, because that cell is what a reader edits.
docs/verdicts.md explains the rules. A value that the paper leaves open, and that we supplied,
counts as a setting too: another choice is the reader's reconstruction, and not ours.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qcore.pipeline import _parameters, _session


class _Length(NamedTuple):
    """The length of a run or a sample. A shorter one is reduced."""

    least: int
    stated: bool = True  # by the paper. Where we chose it, a longer run tests the same claim.


def defaults(namespace: dict[str, Any]) -> dict[str, object]:
    """The values in the parameters cell as it was last run, or none if it holds expressions."""
    try:
        return _parameters.declared(_session._cells(namespace)[0])
    except ValueError:
        return {}


def departures(settings: Mapping[str, object], values: Mapping[str, object]) -> list[str]:
    """The parameters whose values the settings do not admit."""
    return [name for name, value in values.items() if not _admits(settings.get(name, ...), value)]


def is_shortened(settings: Mapping[str, object], values: Mapping[str, object]) -> bool:
    """Whether a run or a sample is shorter than the settings have it."""
    return any(
        isinstance(rule := settings.get(name), _Length) and not _between(rule.least)(value)
        for name, value in values.items()
    )


def _admits(rule: object, value: object) -> bool:
    if rule is ...:
        return True
    if isinstance(rule, _Length):
        rule = rule.least if rule.stated else _between(rule.least)
    if callable(rule):
        return bool(rule(value))
    if isinstance(rule, set | frozenset):  # one of them, or a list of some of them
        return _frozen(value) in rule or all(entry in rule for entry in _entries(value))
    return _frozen(value) == _frozen(rule)


def _entries(value: object) -> tuple[object, ...]:
    frozen = _frozen(value)
    return frozen if isinstance(frozen, tuple) else (frozen,)


def _frozen(value: object) -> object:
    """The same value with tuples for lists and arrays, so that it compares and hashes."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple | range) else value


def _between(low: float, high: float = math.inf) -> Callable[[object], bool]:
    return lambda value: all(
        isinstance(entry, int | float) and low <= entry <= high for entry in _entries(value)
    )


def _free(*names: str) -> dict[str, object]:
    """Parameters that may take any value.

    The claims that they touch are theorems or ours, or the notebook picks the paper's cases itself.
    """
    return dict.fromkeys(names, ...)


def _our_iterations(count: int) -> dict[str, object]:
    return {"iterations": _Length(count, stated=False)}


_ARRAY_SIZES, _ARRAY_LOADS = {5, 10, 15, 20}, {0.2, 0.5, 0.8, 0.9, 0.95, 0.99}
_MITZENMACHER: dict[str, dict[str, object]] = {
    "extra_bounds": _free("sizes", "loads", "comparison_size", "comparison_loads"),
    "extra_hypercube_butterfly": _free("dimensions", "flip_probabilities", "loads"),
    "extra_optimal_capacities": _free("size", "rate", "column_price"),
    "extra_variants": {
        "size": 8,
        "loads": _between(0.2, 0.95),
        **_free("cube_size", "slots", "slotted_load"),
    },
    "fig01_layering": _free("size"),
    "fig02_saturated_edges": _free("sizes"),
    "table1_delay": {"sizes": _ARRAY_SIZES, "loads": _ARRAY_LOADS},
    "table2_remaining_distance": {"sizes": _ARRAY_SIZES, "loads": _ARRAY_LOADS - {0.95}},
    "table3_saturated_distance": {
        "sizes": _ARRAY_SIZES | {25},
        "load": 0.99,
        "light_load": _ARRAY_LOADS - {0.99},
    },
}

_STUDY = {"slots": _Length(100_000), **_free("runs")}
_FU_MODIANO: dict[str, dict[str, object]] = {
    "extra_pathwise_routing": _free("loads", "step_size", "episode", "slots", "runs"),
    "extra_regret": {
        "horizons": [10**4, 10**5, 10**6, 10**7],
        "margin": 0.15,
        "start": [0.5, 0.3, 0.2],
        **_free("chords", "slots", "runs"),
    },
    "extra_step_size": _free("loads", "step_sizes", "perturbations", "dwells", "slots", "runs"),
    "extra_warm_start": {"loads": {4, 8, 12}, **_STUDY, **_free("small_step")},
    "fig01_parallel_links": {},
    "fig02_links_delay": {"loads": {4, 8, 12}, **_STUDY},
    "fig03_symmetric_delay": {"load": 8, **_STUDY},
    "fig04_parallel_paths": {"hops": 4},
    "fig05_paths_delay": {"loads": {4, 8, 12}, "hops": 4, "one_hop_per_slot": False, **_STUDY},
    "fig06_abilene": {"link_rate": 60},
    "fig07_abilene_delay": {"link_rate": 60, **_STUDY, **_free("link_rates")},
}

_LI_ERYILMAZ: dict[str, dict[str, object]] = {
    "extra_convergence": {  # a finite run of a limit, whose thresholds suit these values
        "arrival_rate": 1,
        "service_rates": [3, 3],
        "failure_probabilities": [0.2, 0.2],
        "shrink": 0.8,
        "start": 0.9,
        "step": 0.25,
        "effort": _between(0.02),
        "refinements": _Length(16, stated=False),
        **_free("fixed_failures", "searches"),
    },
    "extra_estimator_bounds": {
        "arrival_rate": 1,
        "service_rates": [3, 3],
        "failure_probabilities": {(0.2, 0.2), (0.2, 0.01)},
        "failures": _between(10, 100_000),
        "risk": 0.05,
    },
    "extra_lower_bound": _free(
        "service_rates", "failure_probabilities", "arrival_rates", "example_loads"
    ),
    "extra_many_queues": _free(
        "queue_counts", "service_rate", "load", "failure_range", "iterations"
    ),
    "fig01_model": _free("queues"),
    "fig02_symmetric_drops": {
        "arrival_rates": _between(1, 6),
        "service_rates": [3, 3],
        "failure_probabilities": {(0.01, 0.01), (0.2, 0.2)},
    },
    "fig03_asymmetric_drops": {
        "arrival_rates": [1, 2, 3, 4, 5, 6],  # its ends stand for "low" and "high"
        "service_rates": [3, 3],
        "failure_probabilities": {(0.2, 0.01), (0.2, 0.1)},
    },
    "fig04_pattern_search": {
        "arrival_rate": 1,
        "service_rates": [3, 3],
        "failure_probabilities": {(0.2, 0.2), (0.2, 0.01)},
        "shrink": 0.8,
        "failures": _Length(10_000),
        "more_failures": _Length(100),
        "start": 0.9,
        "step": 0.25,
        **_our_iterations(60),
        **_free("searches"),
    },
}

# The report names the shortest period of each figure, and claims no less of longer ones.
_CASSANDRAS: dict[str, dict[str, object]] = {
    "extra_general_links": {"load": 0.8, "packets": _Length(50_000, stated=False)},
    "extra_stability": {**_our_iterations(48), **_free("mean_gaps")},
    "fig01_estimators": {"mean_gap": 10, "mean_service": 8, "packets": _Length(10_000)},
    "fig02_four_nodes": {},
    "fig03_example1_periods": {"step_size": 15e-5, "periods": _between(500), **_our_iterations(60)},
    "fig04_example2_steps": {
        "small_steps": _between(1e-5, 5e-5),
        "packets": 5000,
        **_our_iterations(400),
        **_free("large_steps", "our_step"),
    },
    "fig05_example2_periods": {
        "step_size": 1e-5,
        "long_periods": _between(50),
        "short_periods": _between(50),
        **_our_iterations(600),
    },
    "fig06_example3_steps": {"packets": 5000, **_our_iterations(200), **_free("steps")},
    "fig07_example3_periods": {"step_size": 1e-5, "periods": _between(100), **_our_iterations(200)},
    "fig08_six_nodes": {},
    "fig09_example4_unused_links": {
        "text_step": 0.3e-5,
        "caption_step": 0.03e-5,
        "packets": 5000,
        **_our_iterations(120),
    },
    "fig10_example4_failures": {
        "step_size": 0.3e-5,
        "packets": 5000,
        "backup_speed": 24,
        "slowed_after": 83,
        "removed_after": 120,
        "restored_after": 155,
        **_our_iterations(190),
        **_free("our_step"),
    },
    "fig11_example5_steps": {
        "packets": 10_000,
        **_our_iterations(120),
        **_free("steps", "our_step"),
    },
    "fig12_example5_periods": {"step_size": 1e-7, "periods": _between(500), **_our_iterations(120)},
    "fig13_example6_mm1": {"step_size": 1e-7, "packets": 5000, **_our_iterations(300)},
}

_LOADS, _BETAS, _EVENTS = {0.8, 0.9, 0.95, 0.99}, {0.2, 0.5, 1, 2, 10}, _Length(1000)
_RUNS = "training_runs"  # the paper does not say that it trained more than once
_CHE: dict[str, dict[str, object]] = {
    "extra_best_policies": _free("tables", "widths", "episodes"),
    "extra_five_seeds": {"tables": [1, 2, 3, 4, 5], **_free(_RUNS)},
    "extra_nonstationary": _free("classes", "load", "surge", "factor", "horizon", _RUNS),
    "extra_optimal_policy": _free("arrival_rate", "middle_service_rate", "thresholds", _RUNS),
    "extra_ppo_fifty_actors": _free("noises", "classes", "bursty_classes"),
    "extra_sample_efficiency": {"classes": {3, 6, 18}, **_free(_RUNS)},
    "extra_training_luck": {"classes": list(range(6, 31, 3)), **_free(_RUNS)},
    "extra_variance_scaling": {"loads": _between(0.8), "spread": 0.5, "theta": 1},
    "extra_without_preemption": _free("networks", _RUNS),
    "extra_work_conserving_gradients": {
        "classes": {6, 9, 12, 15},
        "load": _LOADS,
        "beta": 1,
        "events": _EVENTS,
    },
    "fig01_sample_efficiency": {
        "loads": lambda loads: 0.99 in loads and set(loads) <= _LOADS,  # it is about heavy traffic
        "batches": {1, 10, 100, 1000, 10_000},
        "events": _EVENTS,
    },
    "fig02_a_gradient_step": _free("service_rates", "load", "events"),
    "fig03_one_step": {"queues": [3, 1, 4]},
    "fig04_mm1_queue": _free("arrival_rate", "service_rate"),
    "fig05_single_server": _free("classes"),
    "fig06_direct_smoothing": {
        "load": 0.9,
        "other_loads": _LOADS,
        "path_betas": {1, 1000},
        "path_events": _Length(200),
        "betas": _BETAS,
        "events": _EVENTS,
    },
    "fig07_inverse_temperature": {
        "classes": 6,
        "loads": _LOADS,
        "network_betas": _BETAS,
        "events": _EVENTS,
        **_free("arrival_rate", "service_rate", "betas"),
    },
    "fig08_gradient_quality": {  # its claims are shares of the whole grid
        "classes": [6, 9, 12, 15],
        "loads": sorted(_LOADS),
        "events": _EVENTS,
        "batch": _Length(1000),
    },
    "fig09_learning_cmu": {
        "gaps": {1, 0.5, 0.1, 0.05, 0.01},
        "step_sizes": {0.01, 0.1, 0.5, 1},
        "classes": 10,
        "load": 0.95,
        "steps": _Length(20),
        "events": _EVENTS,
    },
    "fig10_buffer_sizes": {
        "arrival_rates": {0.9, 0.99},
        "overflow_cost": 100,
        "two_class_rates": [0.5, 0.4],
        "two_class_overflow_cost": 20,
        "iterations": _Length(100),
        "events": _EVENTS,
    },
    "fig11_admission_control": {
        "classes": {6, 9, 12, 15, 18, 21},
        "batches": {10, 100, 1000},
        "overflow_cost": 1000,
        "first_buffer": 1,
        "iterations": _Length(100),
        "events": _EVENTS,
    },
    "fig12_work_conserving_softmax": {
        "classes": 6,
        "episodes": _Length(100),
        "events": _Length(50_000),
        **_free(_RUNS, "ppo"),  # both recipes are the authors'
    },
    "fig13_networks": _free("classes"),
    "fig14_relative_costs": _free(
        "exponential_classes", "hyperexponential_classes", "policies", _RUNS
    ),
    "table1_criss_cross": _free("noises", "policies", _RUNS),
    "table2_reentrant1": _free("classes", "policies", _RUNS),
    "table3_reentrant1_hyperexponential": _free("classes", "policies", _RUNS),
    "table4_reentrant2": _free("classes", "policies", _RUNS),
    "table5_reentrant2_hyperexponential": _free("classes", "policies", _RUNS),
}

SETTINGS = {
    "mitzenmacher": _MITZENMACHER,
    "fu_modiano": _FU_MODIANO,
    "li_eryilmaz": _LI_ERYILMAZ,
    "cassandras": _CASSANDRAS,
    "che": _CHE,
}
