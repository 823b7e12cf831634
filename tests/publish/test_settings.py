"""A claim about a paper's settings does not outlive them."""

import json
from pathlib import Path

import pandas as pd
import pytest

from qcore.pipeline._notebook import Notebook
from qcore.pipeline._parameters import COMMON
from qcore.publish import Item
from qcore.publish._settings import SETTINGS, departures, is_shortened

NOTEBOOKS = [
    path
    for path in sorted(Path(__file__).parents[2].glob("notebooks/*/*.ipynb"))
    if path.parent.name in SETTINGS
]


def counted(record):
    return [claim["claim"] for claim in record["claims"] if claim["basis"] != "ours"]


def far_from(value):
    if isinstance(value, list):
        return [far_from(entry) for entry in value]
    return not value if isinstance(value, bool) else value / 70


def test_every_parameter_of_every_notebook_has_a_setting_that_admits_its_default_and_not_all():
    assert len(NOTEBOOKS) == sum(map(len, SETTINGS.values()))
    for path in NOTEBOOKS:
        settings = SETTINGS[path.parent.name][path.stem]
        own = {name: one for name, one in Notebook(path).defaults.items() if name not in COMMON}
        assert set(settings) == set(own), path
        assert not departures(settings, own), path
        assert not is_shortened(settings, own), path
        for name in (name for name in own if settings[name] is not ...):
            assert departures(settings, own | {name: far_from(own[name])}) == [name], path


def test_a_load_that_the_paper_never_ran_is_not_judged_as_printed(run):
    record = run("fu_modiano/fig02_links_delay", loads=[4, 6])
    assert len(counted(record)) == 3
    assert all("at load 4" in claim for claim in counted(record))
    assert any("at load 6" in claim["claim"] for claim in record["claims"])
    assert "Changed settings" in record["caption"]


def test_a_theorem_outlives_the_settings(run):
    record = run("cassandras/fig01_estimators", mean_service=5.0, packets=200)
    (theorem,) = counted(record)
    assert "lower bound" in theorem


def test_printed_cells_stay_the_papers_beside_a_size_of_ours(run):
    record = run("mitzenmacher/table2_remaining_distance", sizes=[3, 5], loads=[0.2])
    assert counted(record) == [
        "Table II's remaining distance at n = 5, load 0.2 agrees with ours",
        "A moving packet's mean path is 2n/3 long",
    ]
    assert not [row for row in record["rows"] if row["size"] == "3" and "pub" in row["quantity"]]


@pytest.fixture
def start(tmp_path):
    """Run a parameters cell, and perhaps papermill's after it, and make an item."""

    def start(name, cell, injected="", **options):
        cells = [f"scale = 'standard'\nseed = 1\nout_dir = {str(tmp_path)!r}\n{cell}"]
        cells += [f"# Parameters\n{injected}"] if injected else []
        namespace = {"In": cells}
        exec("\n".join(cells), namespace)
        return Item(name, namespace, **options), namespace

    return start


@pytest.fixture
def judged(start, tmp_path):
    """The basis and size of a claim that says nothing of its settings, and the caption."""

    def judged(name, *cells, **options):
        item, _ = start(name, *cells, **options)
        item.table(pd.DataFrame({"a": ["1"]}), "Caption.")
        item.claim("It holds", 1, above=0)
        item.finish()
        record = json.loads((tmp_path / f"{name.partition('/')[2]}.json").read_text("utf-8"))
        return record["claims"][0]["basis"], record["claims"][0]["size"], record["caption"]

    return judged


CHANGED, SHORT = "Caption. Changed settings.", "Caption. Changed settings. Reduced sample size."


@pytest.mark.parametrize(
    ("name", "cell", "expected"),
    [
        ("che/fig09_learning_cmu", "events = 1000", ("as printed", "paper", "Caption.")),
        ("che/fig09_learning_cmu", "events = 100", ("ours", "reduced", SHORT)),
        ("che/fig09_learning_cmu", "events = 5000", ("ours", "paper", CHANGED)),
        ("che/fig09_learning_cmu", "gaps = [0.1, 1.0]", ("as printed", "paper", "Caption.")),
        ("che/fig09_learning_cmu", "gaps = [0.1, 2]", ("ours", "paper", CHANGED)),
        ("cassandras/fig13_example6_mm1", "iterations = 900", ("as printed", "paper", "Caption.")),
        ("cassandras/fig13_example6_mm1", "iterations = 9", ("ours", "reduced", SHORT)),
        ("li_eryilmaz/fig04_pattern_search", "service_rates = [3]", ("ours", "paper", CHANGED)),
    ],
)
def test_an_edited_default_decides_the_basis_and_the_size(judged, name, cell, expected):
    assert judged(name, cell) == expected


def test_an_unlisted_parameter_is_held_to_its_default(judged):
    assert judged("smith/fig01", "load = 0.5", "seed = 2")[0] == "as printed"
    assert judged("smith/fig01", "load = 0.5", "load = 0.6") == ("ours", "paper", "Caption.")


def test_a_notebook_may_state_its_own_settings(judged):
    settings = {"load": {0.5, 0.6}, "runs": ...}
    cell = "load = 0.5\nruns = 3"
    assert judged("smith/fig01", cell, "load = 0.6\nruns = 9", settings=settings)[0] == "as printed"
    assert judged("smith/fig01", "load = 0.7\nruns = 3", settings=settings)[0] == "ours"
    with pytest.raises(ValueError, match="runs"):
        judged("smith/fig01", "load = 0.5", settings=settings)


def test_an_item_that_is_older_than_its_parameters_refuses_to_judge(start):
    item, namespace = start("fu_modiano/fig02_links_delay", "loads = [4]")
    namespace["In"].append(namespace["In"][0])
    item.claim("The cell has only been run again", 1, above=0)
    namespace["In"].append(namespace["In"][0].replace("[4]", "[6]"))
    with pytest.raises(ValueError, match="parameters have changed"):
        item.claim("The cell has been edited", 1, above=0)
