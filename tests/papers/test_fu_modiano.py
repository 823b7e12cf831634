"""The networks and shared runs of Fu and Modiano's notebooks."""

import json

import networkx as nx
import numpy as np
import pytest

from qcore import slotted
from qcore.papers import fu_modiano as paper
from qcore.papers import fu_modiano_readings as readings
from qcore.slotted import GradientSampling, Static, exact


@pytest.fixture
def method(root, tmp_path):
    """Run a notebook at smoke scale as far as its jobs, and give its variables."""

    def run(name):
        path = root / f"notebooks/fu_modiano/{name}.ipynb"
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        variables = {"In": [], "__name__": "__main__"}
        for cell in (cell for cell in cells if cell["cell_type"] == "code"):
            code, tags = "".join(cell["source"]), cell["metadata"].get("tags", [])
            if "parameters" in tags:
                code += f"\nscale = 'smoke'\nout_dir = {str(tmp_path)!r}"
            variables["In"].append(code)
            exec(code, variables)
            if "jobs" in tags:
                break
        return variables

    return run


def test_the_notebooks_spell_out_the_same_experiments_and_so_share_their_runs(method):
    def keys(*names, function):
        found = {job.key for name in names for job in jobs[name].values()}
        return {key for key in found if key.startswith(f"{function}-")}

    figures = links, symmetric, paths, abilene = (
        "fig02_links_delay",
        "fig03_symmetric_delay",
        "fig05_paths_delay",
        "fig07_abilene_delay",
    )
    extras = steps, warm, pathwise = "extra_step_size", "extra_warm_start", "extra_pathwise_routing"
    jobs = {name: method(name)["jobs"] for name in figures + extras}
    read = keys(links, symmetric, paths, function="under_each_reading")
    assert len(read) == 7
    assert read < keys(steps, function="under_each_reading")
    assert keys(warm, function="under_each_reading") < keys(steps, function="under_each_reading")
    assert keys(links, paths, abilene, function="tune") == keys(warm, function="tune")
    for function in "tune", "search_best_split":
        assert set() < keys(pathwise, function=function) < keys(*figures, function=function)


def test_abilenes_links_allow_exactly_the_four_and_two_paths_listed():
    network = paper.abilene()
    graph = nx.DiGraph((link.tail, link.head) for link in network.links)
    for city, source, count in zip(
        ["Seattle", "Los Angeles"], network.sources, (4, 2), strict=True
    ):
        found = nx.all_simple_edge_paths(graph, city, "New York")
        assert {tuple(map("-".join, path)) for path in found} == set(source.paths)
        assert len(source.paths) == count


@pytest.mark.parametrize(("name", "delay"), [("Uniform", 0.099), ("Universal Max-Weight", 0.123)])
def test_abilene_has_the_delays_that_another_simulator_found(method, name, delay):
    network, policies_on = paper.abilene(), method("fig07_abilene_delay")["policies_on"]
    run = slotted.simulate(network, policies_on(network)[name], 20_000, seed=1, replications=8)
    assert run.delay[1:].mean().value == pytest.approx(delay, rel=0.04)


def test_the_uniform_split_is_left_out_where_it_overloads(method):
    for policies in method("fig07_abilene_delay")["policies_on"], paper.policies:
        assert "Uniform" not in policies(paper.abilene(55))
        assert "Uniform" in policies(paper.abilene(56))


def test_the_direct_search_finds_the_exact_best_split():
    network = paper.links(8)
    curve = paper.search_best_split(network, paper.Study(50_000, 8, seed=2))
    assert curve.last_split.value == pytest.approx(exact.best_split(network).split, abs=0.01)


def test_a_learner_that_stands_still_has_its_starts_regret_in_every_slot(method):
    network, start = paper.symmetric(8), [0.55, 0.3, 0.15]
    still = GradientSampling(1e-30, 1e-6, dwell=30, start=start)
    page, case = (
        method("extra_regret"),
        (network, [still] * 2, [100, 1000], paper.Study(1000, 2, 3)),
    )
    gap = 8 * (exact.solve(network, Static(start)).delay - exact.best_split(network).delay)
    for regret in page["at_each_horizon"](page["regret"], *case), paper.regrets(*case):
        assert regret.value == pytest.approx(np.array([100, 1000]) * gap, rel=1e-4)


@pytest.mark.parametrize("directions", ["sphere", "pair"])
def test_the_gap_of_the_iterates_leaves_out_what_the_perturbations_cost(method, directions):
    network, start = paper.symmetric(8), [0.5, 0.3, 0.2]
    still = GradientSampling(1e-30, 0.08, dwell=30, directions=directions, start=start)
    page = method("extra_regret")
    gaps = page["at_each_horizon"](
        page["iterate_gaps"], network, [still] * 3, [100, 500, 1000], paper.Study(1000, 2, seed=3)
    )
    gap = 8 * (exact.solve(network, Static(start)).delay - exact.best_split(network).delay)
    assert gaps.value == pytest.approx(np.full((2, 3), gap), rel=1e-4)


def test_under_every_reading_jsq_sends_a_slots_packets_together(method):
    network = paper.symmetric(8)
    policies = method("fig03_symmetric_delay")["policies"]
    read = readings.under_each_reading(network, policies, paper.Study(10_000, 4, seed=4))
    together = exact.solve(network, slotted.JSQ("batch")).delay
    assert {readings.BATCH, readings.FLUID, readings.AVERAGED, *readings.LEARNERS} < set(read)
    for curves in read.values():
        assert curves["JSQ"].whole.value == pytest.approx(together, rel=0.02)
    for name, way in (readings.MAIN, "packet"), (readings.BATCH, "batch"):
        uniform = exact.solve(network, Static(reading=way)).delay
        assert read[name]["Uniform"].whole.value == pytest.approx(uniform, rel=0.05)
