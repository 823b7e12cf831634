"""The names of kept results, and the choice of the long jobs to run."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from qcore import multiclass
from qcore.pipeline import _naming, _verify
from qcore.pipeline._kept import Kept
from qcore.pipeline._plan import Plan
from qcore.pipeline.store import Job


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def echo(value, rate=1):
    return rate


def name(*args, **kwargs):
    return Kept(Job(echo, *args, **kwargs)).name


def recipe(**defaults):
    return dataclasses.make_dataclass("Recipe", [(key, int, at) for key, at in defaults.items()])


def test_a_name_follows_the_settings_and_not_their_spelling_or_a_new_default():
    assert name(1000) == name(value=1e3, rate=1) == name(np.float64(1000 + 1e-12))
    assert name(recipe(steps=1)(5)) == name(recipe(steps=1, width=2)(5))
    values = [2**63, 2**63 + 1, "1", 1, 1.001, None, np.zeros(100), np.eye(100)[7]]
    values += [recipe(steps=1)(5), recipe(steps=1)(6), multiclass.CMu(), multiclass.MaxWeight()]
    values += [multiclass.train, multiclass.train_ppo, multiclass.Recipe(), multiclass.PPORecipe()]
    values += [multiclass.reentrant(6, family=family) for family in (1, 2)]
    assert len({name(value) for value in values} | {name(1, rate=2)}) == len(values) + 1


def test_a_default_that_the_class_fills_in_is_no_part_of_a_name():
    def named(network):
        return _naming.settings(Kept(Job(echo, network)).call, defaults=False)["value"]

    network = multiclass.criss_cross()
    assert list(network.holding_costs) == [1, 1, 1]
    assert "holding_costs" not in named(network)
    dearer = dataclasses.replace(network, holding_costs=[1, 2, 1])
    assert named(dearer) == named(network) | {"holding_costs": [1, 2, 1]}


def test_a_name_stays_the_same_from_release_to_release():
    assert name([multiclass.CMu(), {"load": 0.9}], rate=2) == "echo-2d37f5327f59c609"


def test_a_changed_default_and_a_later_format_are_refused():
    kept = Kept(Job(echo, recipe(steps=1)()))
    kept.job.result()
    kept.keep(earlier_seconds=100)
    assert Kept(Job(echo, recipe(steps=1, width=2)())).result() == 1
    assert kept.record["seconds"] >= 100
    with pytest.raises(ValueError, match="other settings"):
        Kept(Job(echo, recipe(steps=2)())).result()
    kept.path.write_text(json.dumps(kept.record | {"format": 2}))
    with pytest.raises(ValueError, match="has format 2"):
        Kept(kept.job).result()


def notebook(name, code, tags=("jobs", "long")):
    cells = [
        ("scale = 'standard'\nseed = 1\nout_dir = None", ["parameters"]),
        (f"from qcore.pipeline.store import Job\n{code[0]}", []),
        (code[1], tags),
        ("item.figure()", []),
    ]
    cells = [{"cell_type": "code", "source": c, "metadata": {"tags": t}} for c, t in cells]
    Path("notebooks/toy").mkdir(parents=True, exist_ok=True)
    Path(f"notebooks/toy/{name}.ipynb").write_text(json.dumps({"cells": cells}))


GRID = "jobs = {n: Job(f, n) for n in (1, 2)}"


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("def g(): return [seed for _ in 'a']\ndef f(n): return g()", "variable `seed`"),
        ("f = lambda n: n", "a lambda"),
        ("def f(n, of=b'a'): return n", "a bytes cannot name"),
        ("def f(n): return -n", "Rename one"),
    ],
)
def test_a_job_that_no_name_could_tell_from_another_is_refused(code, words):
    notebook("fig01", ["def f(n): return n", GRID])
    notebook("fig02", [code, GRID])
    with pytest.raises(ValueError, match=words):
        Plan({"scale": "long"})


@pytest.mark.parametrize(
    ("config", "drawn", "jobs"),
    [
        ({}, ["fig01", "fig02"], "ffgg"),
        ({"max_jobs": 3}, ["fig01"], "ffg"),
        ({"only": "toy/fig02"}, ["fig02"], "gg"),
        ({"only": "toy/fig02,toy/fig01", "max_jobs": 3}, ["fig02"], "ggf"),
        ({"max_jobs": 0}, [], ""),
    ],
)
def test_only_the_items_whose_jobs_all_fit_are_drawn(config, drawn, jobs):
    notebook("fig01", ["def f(n): return n", GRID])
    notebook("fig02", ["def g(n): return n", GRID.replace("(f", "(g")])
    notebook("fig03", ["def f(n): return n", GRID], tags=["jobs"])
    plan = Plan({"scale": "long", **config})
    targets = [Path(path) for path in plan.targets("toy")]
    assert [p.stem for p in targets if p.match("figures/long/toy/*.png")] == drawn
    asked = [f"kept/{p.stem}" for p in targets if p.suffix == ".receipt"]
    assert "".join(key[5] for key in sorted(asked, key=lambda key: -plan.priorities[key])) == jobs


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"max_jobs": 1}, "scale=long alone"),
        ({"scale": "long", "max_jobs": -1}, "max_jobs"),
        ({"scale": "long", "afresh": "maybe"}, "true or false"),
        ({"scale": "long", "only": "toy/fig1"}, "Did you mean 'toy/fig01'"),
    ],
)
def test_bad_options_are_refused(config, words):
    notebook("fig01", ["def f(n): return n", GRID])
    with pytest.raises(ValueError, match=words):
        Plan(config)


@pytest.mark.parametrize(("p", "passes"), [(6e-4, True), (4e-4, False), ("nan", False)])
def test_verify_finds_a_notebooks_companion_and_shares_its_level_among_all(p, passes):
    code = f"def f(n): return n\ndef verify_f(result, n): return {{'same': float('{p}')}}"
    notebook("fig01", [code, GRID])
    namespace = {"__name__": "__main__", "Job": Job}
    exec(f"{code}\n{GRID}", namespace)
    for job in namespace["jobs"].values():
        job.result()
        Kept(job).keep(0)
    report, passed = _verify.verify(cores=1)
    assert passed == passes
    assert "Made 2 comparisons" in report
