"""What one call of Snakemake is to build, and where."""

import contextlib
import json
import os
import shlex
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from qcore._base import checks, disk, libraries, source
from qcore.gallery import _prose
from qcore.gallery._items import FIGURES, LONG, Paper, long_records
from qcore.pipeline import _grid, _long, _notebook, _parameters
from qcore.pipeline._grid import job_file as job_file  # for Snakefiles
from qcore.pipeline._notebook import Notebook

CAPTION = str(Path(__file__).parents[1] / "gallery" / "caption.rst")
_LONG_KEYS = "afresh", "max_jobs", "only"
# Each paper gets a rule of its name, beside these.
_RULES = {"all", "simulate", "simulate_and_keep", "summary"}


class Plan:
    """The notebooks under `notebooks/`, with the settings from `--config`.

    Items are rendered under `work` and then copied to `out`, since Snakemake deletes the
    outputs of a job that fails. An `exclusive` plan keeps other runs out while it lives.

    No source file is an input of a rule. A *recipe* lists all that a step depends on and is
    rewritten only when that changes, so its time tells Snakemake the truth, whatever git, an
    editor or another machine's clock did to the times of other files.

    Attributes:
        jobs: the keys of the jobs of each item that Snakemake has asked about.
        notebooks: the items to build. A long one is left out if some of its jobs have to wait.
    """

    def __init__(self, config: Mapping[str, Any], exclusive: bool = False) -> None:
        found, strays = _notebook.find()
        names = {notebook.paper for notebook in found}
        if taken := sorted(names & _RULES):
            raise ValueError(
                f"A paper cannot be named {taken[0]}, since `snakemake {taken[0]}` means something "
                f"else. Rename notebooks/{taken[0]}, and the items in its notebooks."
            )
        self.papers = sorted(names, key=lambda name: (Paper(name).place, name))
        found.sort(key=lambda one: (self.papers.index(one.paper), "/extra_" in one.name, one.name))
        self.notebooks = {notebook.name: notebook for notebook in found}
        known = {name for notebook in found for name in notebook.defaults} - {"out_dir"}
        for key in config:
            checks.choice("config key", key, sorted({*known, "publish", *_LONG_KEYS}))

        self._config = {"scale": "standard", **config}
        self._to_publish = self._items_named(self._config.pop("publish", []))
        self.scale = self._config["scale"]
        self._afresh = _parameters._like("afresh", False, config.get("afresh", False))
        if self._afresh not in (True, False):
            raise ValueError(f"afresh must be true or false, not {self._afresh!r}")
        if self.scale != "long" and (misplaced := sorted({*_LONG_KEYS} & {*config} - known)):
            raise ValueError(f"{misplaced[0]}= goes with scale=long alone")
        home = {"standard": FIGURES, "long": LONG}.get(self.scale)
        self._afresh = self._afresh and self.scale == "long"
        as_committed = self._publishes = bool(home and not self._afresh) and all(
            self._parameters(one) == one.defaults | {"scale": self.scale} for one in found
        )
        if self._to_publish and not as_committed:
            raise ValueError("publish= takes a notebook's own defaults, and no other config key")
        self.out = str(home) if as_committed else f"results/{self.scale}"
        changed = home and not as_committed
        self.work = f"results/work/{self.scale}{'-changed' if changed else ''}"
        tour = "notebooks" if as_committed else self.out
        self.summaries = [
            f"{self.out}/{name}" for name in ("claims.csv", "headlines.csv", "README.md")
        ]
        self.summaries.append(f"{tour}/index.ipynb")
        self.summary_step = "summary"
        self.jobs: dict[str, list[str]] = {}
        self.priorities: dict[str, int] = {}
        self.short: set[str] = set()
        self._held = contextlib.ExitStack()
        if exclusive:
            self._lock()
            _bring_back_from_the_future("results/raw", "results/work", self.out)
            for path in strays:
                print(f"Skipping {path}, which makes no item of its own name.", file=sys.stderr)
        self._shown = list(self.notebooks)
        self._grids: dict[str, list[str]] = {}  # the keys of each long item's jobs
        self._begun: dict[str, list[str]] = {}  # those to run, of the items that are left out
        if self.scale == "long":
            self._choose_long_jobs()
        # Snakemake lists a folder only once, so each recipe must be there before it is asked for.
        for name in *self.notebooks, *self.papers:
            if not (recipe := Path(f"{self.work}/{name}.recipe")).exists():
                disk.write(recipe, "")

    def outputs(self, name: str, folder: str) -> list[str]:
        """An item's files in `folder`."""
        return [f"{folder}/{name}.{suffix}" for suffix in self.notebooks[name].suffixes]

    def targets(self, paper: str) -> list[str]:
        """A paper's outputs, and the ignored files behind them, which a fresh clone lacks."""
        paths = self.pages(paper) if self._names(paper) else []
        for name in self._names(paper):
            if name in self.notebooks:
                paths += self.outputs(name, self.out) + self.outputs(name, self.work)
                paths += self.inputs(name)
        for name, keys in self._begun.items():
            if name.startswith(f"{paper}/"):
                self.jobs[name] = keys
                paths += map(self._file, keys)
        return paths

    def pages(self, paper: str) -> list[str]:
        """A paper's page, and its LaTeX."""
        return [f"{self.out}/{paper}/README.md", f"{self.out}/{paper}/snippets.tex"]

    def records(self, *papers: str) -> list[str]:
        """The JSON files of some papers' items."""
        return [f"{self.out}/{name}.json" for name in self._names(*papers)]

    def words(self, *papers: str) -> list[str]:
        """The recipes of some papers' pages: what else these are made from."""
        paths = [f"{self.work}/{paper}.recipe" for paper in papers]
        for paper, path in zip(papers, paths, strict=True):
            read = [Path(f"notebooks/{name}.ipynb") for name in self._names(paper)]
            read += Path("notebooks", paper).glob("headlines.py")
            if self.out == str(FIGURES):  # its headlines quote these
                for record in long_records(paper):
                    read += record, *record.parent.glob(f"{record.stem}.csv")
            texts = [file.read_text("utf-8") for file in (*read, *Path().glob("references.bib"))]
            texts += _prose.templates(paper)
            code = source.module_fingerprint("qcore.gallery._summary")
            disk.update(Path(path), source.digest(code, *texts))
        return paths

    def report_place(self, name: str) -> dict[str, Any]:
        """Where Snakemake's report lists an item."""
        paper, item = name.split("/")
        return {"category": Paper(paper).authors, "labels": {"Item": item}}

    def inputs(self, name: str) -> list[str]:
        """An item's recipe, brought up to date, and the raw results of its jobs."""
        if name not in self.jobs:
            self.jobs[name] = self._plan(self.notebooks[name])
        return [f"{self.work}/{name}.recipe", *map(self._file, self.jobs[name])]

    def announcement(self) -> str:
        """How much of the long work that was asked for is about to start."""
        keys = {key for some in self.jobs.values() for key in some}
        every = {key for name in self.jobs for key in self._grids[name]}
        starting, waiting = len(self._missing(keys)), len(self._missing(every - keys))
        return (
            f"{starting} long jobs will be simulated. {len(every) - starting - waiting} are done "
            f"already, and {waiting} are left for another run."
        )

    def _file(self, key: str) -> str:
        return f"{self.work}/{key}.receipt" if key.startswith("kept/") else f"results/raw/{key}.npz"

    def _missing(self, keys: Iterable[str]) -> list[str]:
        return [key for key in dict.fromkeys(keys) if not Path(self._file(key)).exists()]

    def _choose_long_jobs(self) -> None:
        """Plan all long items at once, since the limit on jobs and their order span them all."""
        self.notebooks = {name: one for name, one in self.notebooks.items() if one.is_long}
        if not self.notebooks:
            raise ValueError("No notebook has the tag `long` on its `jobs` cell")
        self.papers = list(dict.fromkeys(one.paper for one in self.notebooks.values()))
        named: dict[str, str] = {}
        for name, one in self.notebooks.items():
            if self._publishes and name not in self._to_publish:
                _refuse_edits(one, FIGURES)
                _refuse_edits(one, LONG)
            parameters = self._parameters(one)
            self._grids[name] = (
                _grid.plan(one, parameters)
                if self._afresh
                else _long.plan(one, parameters, self.work, self._publishes, named)
            )
        chosen = self._items_named(self._config.get("only", list(self.notebooks)))
        queue = self._missing(key for name in chosen for key in self._grids[name])
        limit = _parameters._like("max_jobs", 0, self._config.get("max_jobs", len(queue)))
        queue = queue[: checks.integer("max_jobs", limit)]
        self.priorities = {key: -rank for rank, key in enumerate(queue)}
        for name, keys in self._grids.items():
            if waiting := {*self._missing(keys)} - {*queue}:
                self._begun[name] = [key for key in keys if key not in waiting]
                del self.notebooks[name]
        # An item that is left out stays on the pages as it was published.
        earlier = [
            name for name in self._begun if self._publishes and (LONG / f"{name}.json").exists()
        ]
        self._shown = [name for name in self._grids if name in (*self.notebooks, *earlier)]
        self.summaries = [
            f"{self.out}/{name}" for name in ("claims.csv", "README.md") if self._shown
        ]
        self.summary_step = "long_summary"

    def _plan(self, notebook: Notebook) -> list[str]:
        if self.out == str(FIGURES) and notebook.name not in self._to_publish:
            _refuse_edits(notebook, FIGURES)
        parameters = self._parameters(notebook)
        keys = self._grids.get(notebook.name) or _grid.plan(notebook, parameters)
        recipe = {
            "notebook": str(notebook.path),
            "parameters": parameters,
            "code": [notebook.fingerprint, source.module_fingerprint("qcore.pipeline._execute")],
            "versions": libraries.versions(notebook.code),
            "jobs": keys,
            **({"afresh": True} if self._afresh else {}),
        }
        disk.update(Path(f"{self.work}/{notebook.name}.recipe"), json.dumps(recipe, indent=1))
        if self.scale == "long":
            return keys
        # The slow paper comes last. Grids are declared from small to large, and starting each from
        # its end leaves no core idle.
        base = -100 * self.papers.index(notebook.paper)
        for rank, key in enumerate(keys):
            self.priorities[key] = base + 100 * rank // len(keys)
        if notebook.has_short_jobs or self.scale != "full":
            self.short.update(keys)
        return keys

    def _names(self, *papers: str) -> list[str]:
        return [name for name in self._shown if name.partition("/")[0] in papers]

    def _items_named(self, given: object) -> list[str]:
        names = given if isinstance(given, list) else str(given).split(",")
        return [checks.choice("item", name, self.notebooks) for name in names]

    def _parameters(self, notebook: Notebook) -> dict[str, Any]:
        given = {key: value for key, value in self._config.items() if key in notebook.defaults}
        return _parameters.resolve(notebook.defaults, given)

    def _lock(self) -> None:
        """Unlike Snakemake's own lock, this one ends with its process, however that ends."""
        try:
            self._held.enter_context(disk.lock(Path("results/.lock"), wait=False))
        except BlockingIOError:
            raise RuntimeError(
                "Another snakemake is running in this folder. Wait for it."
            ) from None


def _refuse_edits(notebook: Notebook, folder: Path) -> None:
    """JupyterLab saves by itself, so an edited default is no sign that it is to be published."""
    if edits := notebook.edits(folder):
        changes = ", ".join(f"{key} = {new!r} (was {old!r})" for key, (old, new) in edits.items())
        trial = " ".join(shlex.quote(f"{key}={new}") for key, (_, new) in edits.items())
        raise ValueError(
            f"{notebook.path} has {changes}, so it would replace the published item in {folder}/. "
            "Nothing was changed.\n"
            f"- To keep the published item, put the old value back in the notebook.\n"
            f"- To build with the new value under results/, do that and add: --config {trial}\n"
            f"- To publish it on purpose, add: --config publish={notebook.name}"
        )


def _bring_back_from_the_future(*folders: str) -> None:
    """Give files that are dated ahead of the disk's own clock the present time, in their order.

    Such an input stops Snakemake, and such an output would never look out of date.
    """
    with tempfile.TemporaryFile(dir="results") as probe:
        now = os.fstat(probe.fileno()).st_mtime_ns
    paths = [path for folder in folders for path in Path(folder).rglob("*") if path.is_file()]
    paths += Path("notebooks").glob("index.ipynb")
    times = {path: path.stat().st_mtime_ns for path in paths}
    ahead = sorted({time for time in times.values() if time > now}, reverse=True)
    steps_back = {time: place + 1 for place, time in enumerate(ahead)}
    for path, time in times.items():
        if time > now:
            os.utime(path, ns=(now - 10_000 * steps_back[time],) * 2)
