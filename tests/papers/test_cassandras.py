"""Against an independent simulator's values, and the notebooks' own code against the library's."""

import json
from dataclasses import replace

import numpy as np
import pytest

from qcore import packet
from qcore.papers import cassandras as paper
from qcore.pipeline.store import Job


@pytest.fixture
def run_until(root):
    """The names of a notebook whose cells have run, up to the first that holds some text."""

    def run(name, text, edit=("", "")):
        (path,) = root.glob(f"notebooks/cassandras/{name}*.ipynb")
        cells = json.loads(path.read_text("utf-8"))["cells"]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        code = code[: 1 + [text in cell for cell in code].index(True)]
        assert edit[0] in "".join(code)
        namespace = {"In": code[:1]}
        exec(code[0], namespace)
        exec("\n".join(code[1:]).replace(*edit), namespace)
        return namespace

    return run


@pytest.mark.parametrize(
    ("network", "known"),
    [
        (replace(paper.network(1), keep_lengths=True), 28.14),
        (paper.network(2), 18.072),
        (paper.network(3), 15.57),
        (paper.network(4), 51.99),
    ],
)
def test_the_best_fixed_routing_has_the_known_delay(network, known):
    assert paper.best_delay(network, 30_000, seed=1).value == pytest.approx(known, rel=0.007)


def test_example_2_turns_unstable_near_the_known_step(run_until):
    step_limit = run_until("extra_stability", "def step_limit")["step_limit"]
    size = {"iterations": 40, "replications": 2, "halvings": 4, "seed": 1}
    limit, released = (
        search(paper.network(2), packet.Gallager(1e-4, 5000), **size)
        for search in (step_limit, paper.step_limit)
    )
    assert 10**limit.value == pytest.approx(4e-3, rel=0.3)
    assert np.array_equal(limit.samples, released.samples)


@pytest.mark.parametrize("reading", paper.READINGS)
def test_only_the_printed_reading_moves_as_the_algorithm_does(reading):
    size = {"iterations": 4, "replications": 1, "seed": 1, "start": paper.start(2)}
    policies = packet.Gallager(1e-5, 500), paper.Reading(1e-5, 500, reading=reading)
    plain, other = (packet.adapt(paper.network(2), one, **size).routings for one in policies)
    assert (plain == other).all() == (reading == "printed")


@pytest.mark.parametrize(
    ("figure", "example"),
    [
        (2, 1),
        (3, 1),
        (4, 2),
        (5, 2),
        (6, 3),
        (7, 3),
        (8, 5),
        (9, 4),
        (10, 4),
        (11, 5),
        (12, 5),
        (13, 6),
    ],
)
def test_notebooks_on_one_example_build_one_network_and_start(run_until, figure, example):
    built = run_until(f"fig{figure:02}", "packet.Network(")
    own, shared = (Job(packet.adapt, one).key for one in (built["network"], paper.network(example)))
    assert own == shared
    if figure not in (2, 8):  # the diagrams route nothing
        assert np.array_equal(built["start"], paper.start(example))


@pytest.mark.parametrize(
    ("name", "check", "fault"),
    [
        ("fig01", "predicted", ("before + changes[-1]", "before")),
        ("fig01", "by_hand", ("/ (stretch * tau)", "/ (stretch * gaps.mean())")),
        ("fig03", "class Watched", (" / traffic[node]", " / traffic[0]")),
        ("fig03", "class Watched", ("shares[own] @ ways", "ways.min()")),
    ],
)
def test_an_algorithm_built_on_the_page_passes_its_check_unless_it_is_wrong(
    run_until, name, check, fault
):
    run_until(name, check)
    with pytest.raises(AssertionError) as failure:
        run_until(name, check, fault)
    assert failure.traceback[-1].name == "<module>"  # the notebook's own assertion
