import contextlib
import csv
import json
import os
import re
import shutil
import signal
import time

import pytest

from qcore.pipeline._notebook import Notebook
from qcore.pipeline._plan import Plan
from qcore.pipeline._progress import Progress


def means(collection, folder="figures"):
    with (collection / folder / "toy/fig01_mean.csv").open() as file:
        return [float(row["value"]) for row in csv.DictReader(file)]


def test_a_run_makes_the_items_files_its_claims_and_the_pages(built):
    files = built.files()
    own = [f"toy/fig01_mean.{suffix}" for suffix in ("csv", "json", "pdf", "png")]
    pages = "README.md", "toy/README.md", "toy/snippets.tex"
    assert set(files) == {*own, *pages, "claims.csv", "headlines.csv"}
    header, row = files["claims.csv"].decode().splitlines()
    assert header == "paper,item,claim,published,measured,ci95,verdict,basis,size,relation,holds_if"
    assert row.startswith("toy,fig01_mean,The mean is ten,10.0,")
    assert row.endswith(",reproduced,as printed,paper,equals,")
    assert rb"of a\_b. A supplement to toy~\cite{toy}" in files["toy/snippets.tex"]
    assert built.simulated() == [500, 1000]


def test_new_headlines_reach_the_pages_and_nothing_else_is_made_again(collection):
    (collection / "README.md").write_text('It is <data value="toy.mean">?</data>.')
    (collection / "notebooks/toy/headlines.py").write_text(
        "from qcore.gallery.headlines import Headline\n"
        "NUMBERS = {'mean': lambda results: round(results.row('fig01*', count=500).value)}\n"
        "HEADLINES = [Headline('Ten', claims={'fig01_mean': '* ten'}, answer='It is {mean}.')]"
    )
    assert "render_toy" not in collection.snakemake("all")
    rows = collection.files()["headlines.csv"].decode().splitlines()
    assert rows[1:] == ["toy,Ten,It is 10.,reproduced,fig01_mean,paper"]
    assert (collection / "README.md").read_text() == 'It is <data value="toy.mean">10</data>.'
    assert "Nothing to be done" in collection.snakemake("all")


def test_a_second_run_does_nothing(built):
    assert "Nothing to be done" in built.snakemake("all")


@pytest.mark.parametrize("names", [["toy/fig01_mean.csv"], ["toy/snippets.tex", "claims.csv"]])
def test_files_that_git_replaced_are_published_again(built, collection, names):
    for name in names:
        (collection / "figures" / name).write_text("Another version, with the present time")
    assert "render_toy" not in collection.snakemake("all")
    assert collection.files() == built.files()


def test_a_fresh_clone_simulates_the_same_bytes_on_one_core_whatever_the_user_set_up(
    built, collection, tmp_path
):
    for folder in "results", ".snakemake":
        shutil.rmtree(collection / folder)
    (tmp_path / "matplotlibrc").write_text("axes.facecolor: red\nsavefig.bbox: tight\n")
    (spec := tmp_path / "kernels/python3").mkdir(parents=True)
    (spec / "kernel.json").write_text(json.dumps({"argv": ["false"], "display_name": "Another"}))
    collection.snakemake("all", "-c1", MATPLOTLIBRC=str(tmp_path), JUPYTER_PATH=str(tmp_path))
    assert collection.simulated() == [500, 500, 1000, 1000]
    assert collection.files() == built.files()


def test_editing_a_kernels_helper_changes_the_result_and_compare_tells(built, collection):
    collection.python("-c", "from qcore import toy; toy.run(3, 1)")  # numba's cache is now warm
    collection.edit("qcore/_toy_helper.py", "+ 10", "+ 11")
    collection.snakemake("all")
    assert means(collection) == pytest.approx([mean + 1 for mean in means(built)])
    said = collection.python("-m", "qcore", "compare", "--against", built / "figures", fails=True)
    assert '"The mean is ten" was reproduced' in said
    assert "2 are far off, and 1 verdicts changed" in said


def test_editing_the_style_redraws_and_simulates_nothing(built, collection):
    collection.edit("qcore/publish/style.py", "#0072B2", "#FF00FF")
    collection.snakemake("all")
    assert collection.simulated() == [500, 1000]
    assert collection.files()["toy/fig01_mean.png"] != built.files()["toy/fig01_mean.png"]


def test_another_seed_changes_the_numbers_and_leaves_the_figures(built, collection):
    collection.snakemake("all", "--config", "seed=2")
    assert collection.files() == built.files()
    assert means(collection, "results/standard") != means(built)
    said = collection.python("-m", "qcore", "compare", "results/standard", "--against", "figures")
    assert "0 are far off, and 0 verdicts changed" in said


def test_an_edited_default_reaches_the_figures_only_on_purpose(built, collection):
    assert "1 of 1 items" in collection.python("-m", "qcore", "status")
    collection.edit("notebooks/toy/fig01_mean.ipynb", "[500, 1000]", "[500, 2000]")
    said = collection.snakemake("all", fails=True)
    assert "counts = [500, 2000] (was [500, 1000])" in said
    assert collection.files() == built.files()
    assert "counts is [500, 2000], and was" in collection.python("-m", "qcore", "status")
    collection.snakemake("all", *re.search("on purpose, add: (.*)", said)[1].split())
    assert means(collection)[1] != means(built)[1]
    assert "Nothing to be done" in collection.snakemake("all")
    collection.write_notebook("fig01_mean", "counts = [7]")
    assert "counts = [7]" in collection.snakemake("all", fails=True)


def test_status_tells_an_edit_of_the_code_from_one_of_its_words(collection):
    collection.edit("qcore/_toy_helper.py", "    return", '    """Ten more."""\n    return')
    assert (
        collection.python("-m", "qcore", "status") == "1 of 1 items in figures/ match the code.\n"
    )
    collection.edit("qcore/_toy_helper.py", "+ 10", "+ 11")
    assert "toy/fig01_mean: its code" in collection.python("-m", "qcore", "status")


def test_stray_notebooks_and_files_from_the_future_do_not_stop_a_run(built, collection):
    (collection / "notebooks/toy/Untitled1.ipynb").write_text('{"cells": []}')
    for name in "fig01_mean-Copy1", "fig01_mean_mine":
        collection.write_notebook(name, "counts = [7]")
    for path in collection.folder.rglob("*"):
        os.utime(path, (path.stat().st_mtime + 86400,) * 2)
    collection.edit("qcore/publish/style.py", "#0072B2", "#FF00FF")
    said = collection.snakemake("all")
    assert said.count("Skipping notebooks/toy/") == 3
    assert means(collection) == means(built)
    assert collection.files()["toy/fig01_mean.png"] != built.files()["toy/fig01_mean.png"]


def test_a_job_is_refused_once_the_loaded_code_has_been_edited(collection):
    code = """from pathlib import Path; from qcore import formulas
from qcore.pipeline.store import Job
path = Path(formulas.__file__)
for old, new in ("Closed forms", "Formulas"), ("variability=1)", "variability=2)"):
    path.write_text(path.read_text().replace(old, new))
    print(Job(formulas.mm1_queue, 0.5).result(), flush=True)"""
    said = collection.python("-c", code, fails=True)
    assert said.startswith("1.0\nTraceback")
    assert "qcore.formulas was edited" in said


def test_a_timed_statement_counts_as_code(collection):
    prints = set()
    for rate in 1, 2:
        collection.write_notebook("fig01_mean", f"%time rate = {rate}")
        prints.add(Notebook(collection / "notebooks/toy/fig01_mean.ipynb").fingerprint)
    assert len(prints) == 2


def test_a_folder_without_notebooks_is_refused(collection, tmp_path):
    said = collection.snakemake("all", "--directory", tmp_path / "empty", fails=True)
    assert "holds no notebooks" in said


def test_progress_counts_seconds_and_not_jobs(collection, monkeypatch):
    monkeypatch.chdir(collection.folder)
    (collection / "profiles/seconds.json").write_text(
        '{"standard": {"toy/fig01_mean": [60, 40, 1100]}}'
    )
    plan = Plan({})
    plan.jobs["toy/fig01_mean"] = ["quick", "slow"]
    progress = Progress(plan, cores=1)
    assert progress.line(elapsed=0) == "Done: 0% of the work, with about 20 min left."
    (collection / "results/raw/quick.npz").touch()
    assert progress.line(elapsed=140) == "Done: 3% of the work, with about 39 min left."


def test_misspelt_names_are_errors_that_suggest_the_right_one(collection):
    assert "Did you mean 'counts'" in collection.snakemake("--config", "cuonts=[5]", fails=True)
    arguments = "notebooks/toy/fig01_mean.ipynb", "out.ipynb", "-y", "sede: 2"
    assert "Did you mean 'seed'" in collection.python("-m", "papermill", *arguments, fails=True)


def test_notebooks_that_fail_exit_or_die_say_so_and_leave_the_figures(built, collection):
    collection.write_notebook("fig01_mean", "1 / 0")
    collection.write_notebook("fig02_exits", "import sys; sys.exit(0)")
    collection.write_notebook("fig03_dies", "import os; os.kill(os.getpid(), 9)")
    said = collection.snakemake("all", "--keep-going", fails=True)
    assert "fig01_mean.ipynb failed in cell In [3]:\n    1 / 0\nZeroDivisionError" in said
    assert "The executed copy is results/work/standard/toy/fig01_mean.ipynb" in said
    assert (collection / "results/work/standard/toy/fig01_mean.ipynb").exists()
    assert "fig02_exits.ipynb exited early in cell In [3]" in said
    assert "fig03_dies.ipynb lost its kernel" in said
    assert collection.files() == built.files()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes_and_keeps_what_it_finished(built, collection, stop):
    shutil.rmtree(collection / "results")
    (collection / "simulated").unlink()
    process = collection.start("-m", "snakemake", "all", "-c1", TOY_ENDLESS="500")
    try:
        while not (collection / "endless").exists():
            assert process.poll() is None, process.communicate()[0]
            time.sleep(0.1)
        if stop == signal.SIGKILL:
            assert "Another snakemake is running" in collection.snakemake("all", fails=True)
        os.killpg(process.pid, stop)
        process.communicate(timeout=120)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode
    assert collection.files() == built.files()
    collection.snakemake("all")
    assert collection.simulated() == [500, 500, 1000]
    assert collection.files() == built.files()


def test_a_full_disk_leaves_the_published_figure_whole(built, collection):
    fill = "import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000));"
    step = "runpy.run_module('qcore.pipeline', run_name='__main__')"
    files = "figures/toy", "results/work/standard/toy/fig01_mean.png"
    said = collection.python("-c", fill + step, "publish", *files, fails=True)
    assert "Cannot write figures/toy/fig01_mean.png" in said
    assert collection.files() == built.files()


COMPILE = "from qcore import toy; print(toy.run(3, 1).value > 5)"


def test_eight_jobs_start_at_once_on_a_cold_cache(collection, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    processes = [collection.start("-c", COMPILE, **cache) for _ in range(8)]
    assert [process.communicate(timeout=300)[0] for process in processes] == ["True\n"] * 8
    hits = "; print(len(toy._shift.stats.cache_hits))"
    assert collection.python("-c", COMPILE + hits, **cache) == "True\n1\n"


def test_a_truncated_kernel_is_a_miss(collection, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    collection.python("-c", COMPILE, **cache)
    (path,) = tmp_path.glob("cache/**/_shift-*")
    path.write_bytes(path.read_bytes()[:-100])
    hits = "; print(len(toy._shift.stats.cache_hits))"
    assert [collection.python("-c", COMPILE + hits, **cache) for _ in "12"] == [
        "True\n0\n",
        "True\n1\n",
    ]


def test_kernels_run_where_no_cache_can_be_written(collection):
    # A file in place of each folder stops the superuser too.
    shutil.rmtree(blocked := collection / "qcore/__pycache__", ignore_errors=True)
    blocked.touch()
    places = {name: str(blocked / "in") for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME")}
    assert collection.python("-c", COMPILE, **places) == "True\n"
