"""What one call of Snakemake is to build, and where."""

import json
import pickle
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from qcore import _checks
from qcore._source import module_fingerprint
from qcore.pipeline import _files, _parameters
from qcore.pipeline._notebook import Notebook

PACKAGES = ("matplotlib", "networkx", "numba", "numpy", "pandas", "scipy", "seaborn")


class Plan:
    """The notebooks under `notebooks/`, with the settings from `--config`.

    Items are rendered under `work` and then copied to `out`, since Snakemake deletes the
    outputs of a job that fails.
    """

    def __init__(self, config: Mapping[str, Any]) -> None:
        found = [Notebook(path) for path in Path("notebooks").glob("[!.]*/[!.]*.ipynb")]
        found.sort(key=lambda notebook: (notebook.paper, "/extra_" in notebook.name, notebook.name))
        self.notebooks = {notebook.name: notebook for notebook in found}
        self.papers = sorted({notebook.paper for notebook in found})
        known = {name for notebook in found for name in notebook.defaults} - {"out_dir"}
        for key in config:
            _checks.choice("config key", key, sorted(known))

        self._config = {"scale": "standard", **config}
        scale = self._config["scale"]
        as_committed = all(self._parameters(notebook) == notebook.defaults for notebook in found)
        self.out = "figures" if as_committed else f"results/{scale}"
        self.work = f"results/work/{scale}"
        self.priorities: dict[str, int] = {}

    def outputs(self, name: str, folder: str) -> list[str]:
        """An item's files in `folder`."""
        return [f"{folder}/{name}.{suffix}" for suffix in self.notebooks[name].suffixes]

    def targets(self, paper: str) -> list[str]:
        """A paper's outputs, and the ignored files behind them, which a fresh clone lacks."""
        names = [name for name, notebook in self.notebooks.items() if notebook.paper == paper]
        return [
            path
            for name in names
            for path in self.outputs(name, self.out)
            + self.outputs(name, self.work)
            + self.inputs(name)
        ]

    def inputs(self, name: str) -> list[str]:
        """An item's recipe, brought up to date, and the raw results of its jobs.

        The recipe lists all that the item depends on and is rewritten only when that changes,
        so its time tells Snakemake the truth whatever git or an editor did to other files'.
        """
        notebook, path = self.notebooks[name], Path(f"{self.work}/{name}.recipe")
        recipe: dict[str, Any] = {
            "notebook": str(notebook.path),
            "parameters": self._parameters(notebook),
            "code": [notebook.fingerprint, module_fingerprint("qcore.pipeline._execute")],
            "versions": [version(package) for package in PACKAGES],
        }
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            keys = stored.pop("jobs")
        except (FileNotFoundError, ValueError):
            stored, keys = None, []
        if json.dumps(stored) != json.dumps(recipe) or not all(
            job_file(key).exists() for key in keys
        ):
            jobs = notebook.jobs(recipe["parameters"])
            if recipe["parameters"]["scale"] == "smoke":
                # These are too small to repay a process each, so the notebook runs the others.
                jobs = jobs[-1:]
            for job in jobs:
                _files.write(job_file(job.key), pickle.dumps(job))
            keys = [job.key for job in jobs]
            _files.write(path, json.dumps({**recipe, "jobs": keys}, indent=1))
        # Grids are declared from small to large. Starting from the end leaves no core idle.
        self.priorities.update({key: 100 * rank // len(keys) for rank, key in enumerate(keys, 1)})
        return [str(path), *(f"results/raw/{key}.npz" for key in keys)]

    def _parameters(self, notebook: Notebook) -> dict[str, Any]:
        given = {key: value for key, value in self._config.items() if key in notebook.defaults}
        return _parameters.resolve(notebook.defaults, given)


def job_file(key: str) -> Path:
    """Where a planned job waits for its worker. It is scratch, and rewritten when missing."""
    return Path(f"results/work/jobs/{key}.pickle")
