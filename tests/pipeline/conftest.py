"""A collection of one tiny notebook, with its own copy of qcore to edit."""

import os
import shutil
import signal
import subprocess
import sys

import nbformat
import pytest

HELPER = """
from qcore._base.jit import inline

@inline
def shifted(value: float) -> float:
    return value + 10
"""
TOY = """
import os, pathlib
import numpy as np
from qcore._base.jit import kernel
from qcore._toy_helper import shifted
from qcore.estimates import Estimate

@kernel
def _shift(values: np.ndarray) -> None:
    for at in range(len(values)):
        values[at] = shifted(values[at])

def run(count: int, seed: int) -> Estimate:
    with open("simulated", "a") as log:
        print(count, file=log)
    values = np.random.default_rng(seed).normal(size=count)
    _shift(values)
    while os.environ.get("TOY_ENDLESS") == str(count):
        pathlib.Path("endless").touch()
        _shift(values)
    return Estimate(values)
"""
CELLS = [
    ('scale = "standard"\nseed = 1\nout_dir = None\ncounts = [500, 1000]', ["parameters"]),
    (
        "from qcore import toy\nfrom qcore.pipeline.store import Job\n"
        'from qcore.publish import Item, style\nitem = Item("toy/fig01_mean", globals())',
        [],
    ),
    ("jobs = {count: Job(toy.run, count, seed) for count in counts}", ["jobs"]),
    (
        "means = list(item.run(jobs).values())\nfigure, axes = style.panels()\n"
        "style.points(axes, counts, means)\nitem.record(means, count=counts)\n"
        'item.figure(figure, "The mean $m_1$ of a_b.")\n'
        'item.claim("The mean is ten", means, equals=10)\nitem.finish()',
        [],
    ),
]


class Collection:
    def __init__(self, folder):
        self.folder = folder

    def __truediv__(self, path):
        return self.folder / path

    def write_notebook(self, name, first=None):
        """The toy notebook, with the code `first` in a cell after the parameters."""
        cells = [CELLS[0], *([(first, [])] if first else []), *CELLS[1:]]
        notebook = nbformat.v4.new_notebook(
            cells=[
                nbformat.v4.new_code_cell(code, metadata={"tags": tags}) for code, tags in cells
            ],
            metadata={"kernelspec": {"name": "python3", "language": "python", "display_name": "3"}},
        )
        (self / "notebooks/toy").mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, self / f"notebooks/toy/{name}.ipynb")

    def edit(self, path, old, new):
        text = (self / path).read_text(encoding="utf-8")
        assert old in text
        (self / path).write_text(text.replace(old, new), encoding="utf-8")

    def start(self, *arguments, **environment):
        return subprocess.Popen(
            [sys.executable, *arguments],
            cwd=self.folder,
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            # A shell starts background commands deaf to Ctrl-C, and their children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def python(self, *arguments, fails=False, **environment):
        process = self.start(*arguments, **environment)
        said, _ = process.communicate(timeout=300)
        assert bool(process.returncode) == fails, said
        return said

    def snakemake(self, *arguments, **options):
        return self.python("-m", "snakemake", *arguments, **options)

    def files(self, folder="figures"):
        paths = [path for path in (self / folder).rglob("*") if path.is_file()]
        return {path.relative_to(self / folder).as_posix(): path.read_bytes() for path in paths}

    def simulated(self):
        """The sizes of the jobs that were started, in order of size."""
        return sorted(map(int, (self / "simulated").read_text().split()))


@pytest.fixture(scope="module")
def unbuilt(root, tmp_path_factory):
    made = Collection(tmp_path_factory.mktemp("built"))
    for folder in "qcore", "profiles":
        shutil.copytree(
            root / folder, made / folder, ignore=shutil.ignore_patterns("qcore-kernels")
        )
    shutil.copy(root / "Snakefile", made.folder)
    (made / "qcore/toy.py").write_text(TOY)
    (made / "qcore/_toy_helper.py").write_text(HELPER)
    made.write_notebook("fig01_mean")
    return made


@pytest.fixture(scope="module")
def built(unbuilt):
    unbuilt.snakemake("all", "--cores", "2")
    return unbuilt


@pytest.fixture
def collection(built, tmp_path):
    """A copy of the built collection, in a folder with an awkward name."""
    return Collection(shutil.copytree(built.folder, tmp_path / "mes expériences (1)"))
