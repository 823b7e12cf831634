"""A notebook's jobs, made without a kernel: once to plan them, and again by each one's worker."""

import ast
import contextlib
import dis
import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType
from typing import TYPE_CHECKING, Any

from qcore._base import disk
from qcore.pipeline._notebook import Notebook

if TYPE_CHECKING:
    from qcore.pipeline.store import Job


def job_file(key: str) -> Path:
    """Where a planned job waits for its worker. It is scratch, and rewritten when missing."""
    return Path(f"results/work/jobs/{key}.json")


def plan(notebook: Notebook, parameters: Mapping[str, Any]) -> list[str]:
    """The keys of the jobs that Snakemake is to schedule, each with its file in place."""
    if not notebook.tagged("jobs"):
        return []
    with made(wanted := order(notebook, parameters)) as grid:
        jobs = list(grid.values())
        # Those of the smoke scale are too small to repay a process each. The notebook runs them.
        places = range(len(jobs))[-1 if parameters["scale"] == "smoke" else 0 :]
        keys = {jobs[place].key: place for place in places}
    for key, place in keys.items():
        disk.update(job_file(key), json.dumps(wanted | {"place": place, "key": key}))
    return list(keys)


def order(
    notebook: Notebook, parameters: Mapping[str, Any], companions: bool = False
) -> dict[str, Any]:
    """All that it takes to make a notebook's jobs, and if wanted their `verify_` functions."""
    code = _needed_code(notebook, companions)
    return {"notebook": str(notebook.path), "code": code, "with": parameters}


@contextlib.contextmanager
def planned(path: Path) -> Iterator["Job"]:
    """The job that waits in a file."""
    order = json.loads(path.read_text(encoding="utf-8"))
    with made(order) as jobs:
        if (job := list(jobs.values())[order["place"]]).key != order["key"]:
            raise ValueError(
                f"A job of {order['notebook']} is no longer the one that was planned. If code was "
                "edited during the run, start it again. If not, the job is made from random "
                "numbers without a seed."
            )
        yield job


@contextlib.contextmanager
def made(order: Mapping[str, Any]) -> Iterator[dict[Any, "Job"]]:
    """The jobs, while the reader's modules can be imported. Two papers may each have a model.py."""
    folder, before = Path(order["notebook"]).resolve().parent, sys.path[:]
    sys.path[:] = str(folder), *before, str(Path.cwd())
    loaded = set(sys.modules)
    namespace = {"__name__": "__main__", **json.loads(json.dumps(order["with"]))}
    try:
        try:
            exec(compile(order["code"], f"<jobs of {order['notebook']}>", "exec"), namespace)
            jobs = dict(namespace["jobs"].items())
        except Exception as error:
            raise ValueError(f"{order['notebook']}, in the cell tagged `jobs`: {error}") from error
        yield jobs
    finally:
        sys.path[:] = before
        for name in set(sys.modules) - loaded:
            if Path(vars(sys.modules[name]).get("__file__") or "").is_relative_to(folder):
                del sys.modules[name]


def _needed_code(notebook: Notebook, companions: bool) -> str:
    """The cells tagged `jobs`, and the earlier statements that make what these read."""
    last = max(at for at, cell in enumerate(notebook.cells) if "jobs" in cell.tags)
    pieces, chosen = list[str](), set[int]()
    for cell in notebook.cells[: last + 1]:
        if "jobs" in cell.tags:
            chosen.add(len(pieces))
            pieces.append(cell.code)
        elif "parameters" not in cell.tags:
            pieces += map(ast.unparse, ast.parse(cell.code).body)
    reads, makes = zip(*map(_names, pieces), strict=True)
    imported = set().union(*(makes[at] for at, code in enumerate(pieces) if _is_import(code)))
    while True:
        wanted = set().union(*(reads[at] for at in chosen))
        if companions:
            wanted |= {f"verify_{name}" for name in wanted}
        more = {
            at
            for at, code in enumerate(pieces)
            if wanted & (makes[at] | (_changed(code) - imported))
            and not reads[at] & {"Item", "item"}
        }
        if more <= chosen:
            return "\n".join(pieces[at] for at in sorted(chosen))
        chosen |= more


def _is_import(code: str) -> bool:
    return code.startswith(("import ", "from ")) and "\n" not in code


def _names(code: str) -> tuple[set[str], set[str]]:
    """The globals that some code reads before it has set them, and those that it sets."""
    reads, makes = set[str](), set[str]()

    def scan(compiled: CodeType, top: bool) -> None:
        for step in dis.get_instructions(compiled):
            if step.opname in ("LOAD_NAME", "LOAD_GLOBAL") and step.argval not in makes:
                reads.add(step.argval)
            elif step.opname in ("STORE_NAME", "STORE_GLOBAL") and top:
                makes.add(step.argval)
            elif isinstance(step.argval, CodeType):
                scan(step.argval, top=False)

    scan(compile(code, "<cell>", "exec"), top=True)
    return reads, makes


def _changed(code: str) -> set[str]:
    """The names whose values a statement may change in place, as `rates.append(2)` does."""
    names = set()
    for statement in ast.parse(code).body:
        for node in () if isinstance(statement, ast.FunctionDef) else ast.walk(statement):
            match node:
                case (
                    ast.Expr(value=ast.Call(func=ast.Attribute(value=ast.Name(id=name))))
                    | ast.Subscript(value=ast.Name(id=name), ctx=ast.Store())
                    | ast.Attribute(value=ast.Name(id=name), ctx=ast.Store())
                ):
                    names.add(name)
    return names
