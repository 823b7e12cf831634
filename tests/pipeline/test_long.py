"""The scale `long`, on a collection with one long item and one that is not."""

import contextlib
import csv
import hashlib
import json
import os
import shutil
import signal
import time

import nbformat
import numpy as np
import pytest

from qcore.pipeline import _status

LEARNER = """
import os, pathlib, time
from dataclasses import dataclass
import numpy as np
from scipy import stats
from qcore.estimates import Estimate

@dataclass(frozen=True)
class Learned:
    policy: np.ndarray
    cost: Estimate

def _costs(policy, seed):
    return np.random.default_rng(seed).normal(policy.sum(), size=400)

def learn(count, seed):
    with open("simulated", "a") as log:
        print(count, file=log)
    pathlib.Path(f"began{count}").touch()
    while pathlib.Path(f"hold{count}").exists():
        time.sleep(0.05)
    assert not os.environ.get("TOY_FAILS")
    policy = np.full(10, count / 10)
    return Learned(policy, Estimate(_costs(policy, [seed, count])))

def verify_learn(result, count, seed):
    return {"the policy's cost": stats.ttest_ind(_costs(result.policy, 0), result.cost.samples)[1]}
"""
CELLS = [
    ('scale = "standard"\nseed = 1\nout_dir = None', ["parameters"]),
    (
        "from qcore.learner import learn\nfrom qcore.pipeline.scales import by_scale\n"
        "from qcore.pipeline.store import Job\nfrom qcore.publish import Item, style\n"
        'item = Item("toy/extra_cost", globals())',
        [],
    ),
    (
        "counts = by_scale(scale, smoke=[1], standard=[3], full=[12], long=[12, 11, 13])\n"
        "jobs = {count: Job(learn, count, seed) for count in counts}",
        ["jobs", "long"],
    ),
    (
        "costs = [one.cost for one in item.run(jobs).values()]\nfigure, axes = style.panels()\n"
        'item.record(costs, count=counts)\nitem.figure(figure, "Costs.")\n'
        'item.claim(f"At {scale} scale it costs", costs[0], above=10)\nitem.finish()',
        [],
    ),
]
HEADLINES = """
from qcore.gallery.headlines import Headline
NUMBERS = {"cost": lambda results: round(results.rows("extra_cost")[0].value)}
both = {"fig01_mean": "*"}  # which has no long run
LONG = Headline("Dear", claims={"extra_cost": "At long *"} | both, answer="It is {cost}.")
claims = {"extra_cost": "At standard *"} | both
HEADLINES = [Headline("Dear", claims=claims, answer="{cost}?", long=LONG)]
"""
LONG = "-c1", "--config", "scale=long"


def started(collection):
    """The long item's jobs that began since this was last asked, in their order."""
    log = collection / "simulated"
    counts = log.read_text().split() if log.exists() else []
    log.unlink(missing_ok=True)
    return [int(count) for count in counts if int(count) < 100]


def kept(collection, count):
    records = (collection / "figures/long/kept").glob("*.json")
    (path,) = (one for one in records if json.loads(one.read_text())["settings"]["count"] == count)
    return path


def qcore(collection, *arguments, **options):
    return collection.python("-m", "qcore", *arguments, **options)


def verify(collection, **options):
    return qcore(collection, "verify", "--cores", "1", **options)


@pytest.fixture(scope="module")
def built(unbuilt):
    """Built at standard scale, and then at long scale in two runs. `seen` has what each left."""
    cells = [nbformat.v4.new_code_cell(code, metadata={"tags": tags}) for code, tags in CELLS]
    notebook = nbformat.read(unbuilt / "notebooks/toy/fig01_mean.ipynb", 4)
    notebook.cells = cells
    nbformat.write(notebook, unbuilt / "notebooks/toy/extra_cost.ipynb")
    (unbuilt / "qcore/learner.py").write_text(LEARNER)
    (unbuilt / "notebooks/toy/headlines.py").write_text(HEADLINES)
    (unbuilt / "README.md").write_text('It is <data value="toy.cost">?</data>.')
    unbuilt.seen = [
        (unbuilt.snakemake("all", *options), started(unbuilt), unbuilt.files())
        for options in (["-c1"], [*LONG, "max_jobs=2"], LONG)
    ]
    return unbuilt


@pytest.fixture
def clone(collection):
    for folder in "results", ".snakemake":
        shutil.rmtree(collection / folder)
    return collection


def test_a_limited_run_keeps_the_first_jobs_and_the_next_does_the_rest(built):
    (_, _, standard), (said, first, part), (then, second, whole) = built.seen
    assert (first, second) == ([12, 11], [13])
    assert "2 long jobs will be simulated. 0 are done already, and 1 are left" in said
    assert "1 long jobs will be simulated. 2 are done already, and 0 are left" in then
    assert [name.rpartition("/")[0] for name in part.keys() - standard.keys()] == ["long/kept"] * 4
    own = {f"toy/extra_cost.{suffix}" for suffix in ("csv", "json", "pdf", "png")}
    new = {name.removeprefix("long/") for name in whole.keys() - standard.keys()}
    pages = "README.md", "toy/README.md", "toy/snippets.tex"
    assert {name for name in new if "kept/" not in name} == {*own, *pages, "claims.csv"}
    assert "Nothing to be done" in built.snakemake("all", *LONG)


def test_a_record_says_what_made_the_result_and_not_where(built):
    text = kept(built, 11).read_text()
    record = json.loads(text)
    assert (record["format"], record["function"]) == (1, "qcore.learner.learn")
    assert record["settings"] == {"count": 11, "seed": 1}
    assert record["versions"]["numpy"] == np.__version__
    assert str(built.folder) not in text
    with np.load(kept(built, 11).with_suffix(".npz"), allow_pickle=False) as arrays:
        assert arrays["result.policy"].tolist() == [1.1] * 10


def test_headlines_take_the_largest_scale_and_the_standard_claims_stay(built, collection):
    before, after = built.seen[0][2], built.files()
    assert b"Dear,3?,partly" in before["headlines.csv"]
    assert b"Dear,It is 12.,reproduced" in after["headlines.csv"]
    assert ">12<" in (built / "README.md").read_text()
    assert after["claims.csv"] == before["claims.csv"]
    collection.snakemake("all", "-c1")
    assert collection.files() == after
    shutil.rmtree(collection / "figures/long")
    collection.snakemake("all", "-c1")
    assert collection.files() == before


def test_another_scale_neither_reads_nor_quotes_the_long_results(clone):
    clone.snakemake("all", "-c1", "--config", "scale=full")
    assert started(clone) == [12]
    assert b"It is 12." not in clone.files("results/full")["headlines.csv"]


def test_status_and_compare_take_neither_long_nor_kept_for_a_paper(built):
    assert qcore(built, "status").splitlines() == [
        "2 of 2 items in figures/ match the code.",
        "",
        "1 of 1 items in figures/long/ match the code.",
    ]
    copy = shutil.copytree(built / "figures", built / "results/copy")
    assert qcore(built, "compare", "--against", copy).startswith("2 items: 3 of 3")
    said = qcore(built, "compare", "figures/long", "--against", copy / "long")
    assert said.startswith("1 items: 3 of 3")


def test_a_fresh_clone_redraws_without_simulating_even_if_forced(built, clone):
    shutil.rmtree(clone / "figures/long/toy")
    said = clone.snakemake("figures/long/toy/extra_cost.png", "--forceall", *LONG)
    assert "0 long jobs will be simulated" in said
    clone.snakemake("all", *LONG)
    arguments = "notebooks/toy/extra_cost.ipynb", "out.ipynb", "-y", "{scale: long, out_dir: mine}"
    clone.python("-m", "papermill", *arguments, PYTHONPATH=str(clone.folder))
    assert started(clone) == []
    assert clone.files() == built.files()
    assert clone.files("mine")["extra_cost.csv"] == built.files()["long/toy/extra_cost.csv"]


def test_moved_and_edited_code_is_reported_and_simulates_nothing(built, clone):
    (clone / "qcore/learner.py").rename(clone / "qcore/moved.py")
    clone.edit("qcore/moved.py", "def learn(count, seed)", "def learn(count, seed, rate=2)")
    clone.edit("notebooks/toy/extra_cost.ipynb", "qcore.learner", "qcore.moved")
    clone.snakemake("all", *LONG)
    assert started(clone) == []
    assert clone.files("figures/long/kept") == built.files("figures/long/kept")
    files = clone.files("figures/long/toy")
    assert len(json.loads(files["extra_cost.json"])["kept"]["of_other_code"]) == 3
    assert b"The code has changed since 3 of its jobs ran" in files["README.md"]
    assert "3 of 3 jobs were run by other code or libraries: 12, 11, 13" in qcore(clone, "status")


@pytest.mark.parametrize("change", ["afresh=true", "seed=2"])
def test_the_flag_and_a_changed_parameter_simulate_and_leave_the_figures(built, clone, change):
    assert "3 long jobs will be simulated" in clone.snakemake("all", *LONG, change)
    assert started(clone) == [12, 11, 13]
    assert clone.files() == built.files()
    made = clone.files("results/long")
    assert (made["claims.csv"] == built.files()["long/claims.csv"]) == (change == "afresh=true")
    assert "kept" not in json.loads(made["toy/extra_cost.json"])


def test_a_missing_job_waits_or_fails_and_nothing_kept_is_lost(built, clone):
    kept(clone, 11).unlink()
    before = clone.files()
    assert "1 of 3 jobs are missing: 11" in qcore(clone, "status")
    assert "1 of its results are not kept" in verify(clone, fails=True)
    clone.snakemake("all", *LONG, "max_jobs=0")
    assert started(clone) == []
    clone.snakemake("all", *LONG, fails=True, TOY_FAILS="1")
    assert started(clone) == [11]
    assert clone.files() == before
    clone.snakemake("all", "--delete-all-output", *LONG)
    assert clone.files("figures/long/kept").keys() == {n[10:] for n in before if "kept/" in n}


def test_status_counts_many_jobs_and_names_only_the_first():
    assert _status._first_of([*"abcde"]) == "a, b, c, and 2 more"


def test_a_terminated_run_finishes_its_job_and_starts_no_other(clone):
    shutil.rmtree(clone / "figures/long")
    (clone / "began12").unlink()
    (clone / "hold12").touch()
    process = clone.start("-m", "snakemake", "all", *LONG)
    try:
        while not (clone / "began12").exists():
            assert process.poll() is None, process.communicate()[0]
            time.sleep(0.1)
        process.terminate()
        next(line for line in process.stdout if "Will exit after finishing" in line)
        (clone / "hold12").unlink()
        process.communicate(timeout=120)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert started(clone) == [12]
    assert kept(clone, 12).with_suffix(".npz").exists()


def test_a_damaged_result_is_refused_and_not_simulated_again(clone):
    path = kept(clone, 11).with_suffix(".npz")
    path.write_bytes(path.read_bytes()[:-1])
    for said in clone.snakemake("all", *LONG, fails=True), verify(clone, fails=True):
        assert f"{path.stem}.json is damaged: the checksum" in said
    assert started(clone) == []


def test_verify_passes_on_a_fresh_clone_and_says_what_it_does_not_prove(built, clone):
    said = verify(clone)
    assert "Made 3 comparisons with new simulations, for 3 of them" in said
    assert "Drew 1 of 1 long items again" in said
    assert "does not prove" in said
    assert started(clone) == []
    assert clone.files() == built.files()


@pytest.mark.parametrize(
    ("entry", "change", "words"),
    [
        ("result.policy", 0.1, "job 11: the policy's cost (p = "),  # it becomes that of job 12
        ("result.cost.samples", 0.01, "extra_cost.csv does not follow"),  # far below the noise
    ],
)
def test_verify_fails_an_edited_result_whose_checksum_was_mended(clone, entry, change, words):
    record = kept(clone, 11)
    with np.load(path := record.with_suffix(".npz")) as archive:
        arrays = dict(archive)
    old = hashlib.sha256(path.read_bytes()).hexdigest()
    np.savez(path, **arrays | {entry: arrays[entry] + change})
    for file in record, "figures/long/toy/extra_cost.json":
        clone.edit(file, old, hashlib.sha256(path.read_bytes()).hexdigest())
    said = verify(clone, fails=True)
    assert words in said
    assert said.count("FAILED ") == 1


def test_verify_fails_edited_costs_and_verdicts_in_the_published_files(clone):
    table = clone / "figures/long/toy/extra_cost.csv"
    cost = next(csv.DictReader(table.read_text().splitlines()))["value"]
    clone.edit(table, cost, str(float(cost) - 0.01))
    clone.edit(table.with_suffix(".json"), '"reproduced"', '"inconclusive"')
    said = verify(clone, fails=True)
    for words in (
        "cost.csv does not follow",
        "cost.json does not follow",
        "claims.csv does not hold",
    ):
        assert words in said
