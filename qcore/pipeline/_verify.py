"""The work of `qcore verify`: check the kept results without running their jobs again."""

import csv
import inspect
import json
import math
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from qcore._base import blas
from qcore.gallery import _claims
from qcore.gallery._items import LONG
from qcore.pipeline import _grid, _kept, _long, _notebook
from qcore.pipeline._notebook import Notebook

_LEVEL = 0.001  # the chance that sound results fail, over all comparisons together
_ROUNDING = 2e-5  # a claim's numbers have six digits
_LIMITS = """\
This does not prove:
- that a whole job gives its kept result. Only its companion's short simulations were repeated.
- that no result was picked from several, or that a cost is right to within less than their noise.
- that the simulator is right, since the checks use it too, or that the pictures show the numbers.
To repeat the jobs in full: snakemake all --config scale=long afresh=true"""


class _Comparison(NamedTuple):
    job: str
    what: str
    p: float
    remark: str


def verify(cores: int) -> tuple[str, bool]:
    """A report, and whether every check passed."""
    records = sorted(_kept.FOLDER.glob("*.json"))
    if not records:
        raise ValueError(f"{_kept.FOLDER} holds no kept result")
    notebooks = [one for one in _notebook.find()[0] if one.is_long]
    entries = {one: _long.survey(one, one.long_parameters) for one in notebooks}
    every = [entry for some in entries.values() for entry in some]
    faults = [entry.fault for entry in every if entry.fault] + _check_files(records, notebooks)

    redrawn, seen, shares = [], set[str](), []
    for one, some in entries.items():
        # A job that two items share is checked once.
        places = {e.name: at for at, e in enumerate(some) if e.checksum and e.name not in seen}
        seen |= places.keys()
        shares += [(one, [*places.values()][at::cores]) for at in range(min(cores, len(places)))]
        if one.published(LONG) and (lacking := sum(not entry.checksum for entry in some)):
            faults.append(f"{one.name}: it is published, but {lacking} of its results are not kept")
        elif one.published(LONG):
            redrawn.append(one)
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        simulating = [pool.submit(_compare, *share) for share in shares]
        faults += [fault for found in pool.map(_redraw, redrawn) for fault in found]
        comparisons = [one for share in simulating for one in share.result()]

    least = _LEVEL / max(len(comparisons), 1)  # Bonferroni's correction
    faults += [
        f"{one.job}: {one.what} (p = {one.p:.2g}){one.remark}"
        for one in comparisons
        if not least <= one.p <= 1
    ]
    checked = len({one.job for one in comparisons})
    lines = [f"FAILED {fault}" for fault in dict.fromkeys(faults)]
    lines += [
        f"Checked the checksums of {len(records)} kept results.",
        f"Made {len(comparisons)} comparisons with new simulations, for {checked} of them. "
        f"Any would fail below p = {least:.2g}.",
        f"Drew {len(redrawn)} of {len(notebooks)} long items again, and compared their numbers.",
    ]
    if checked < len(records):
        lines.append(f"{len(records) - checked} results were compared with no new simulation.")
    return "\n".join([*lines, _LIMITS, "FAILED." if faults else "Passed."]), not faults


def _check_files(records: list[Path], notebooks: list[Notebook]) -> list[str]:
    """The checksums, and that claims.csv holds the claims of the published items and no others."""
    faults = []
    for path in records:
        try:
            _kept.read_record(path)
        except ValueError as error:
            faults.append(str(error))
    own = {LONG / f"{one.name}.json" for one in notebooks}
    for path in sorted({*LONG.glob("*/*.json")} - own - {*records}):
        faults.append(f"{path} belongs to no long item")
    items = [record for one in notebooks if (record := one.published(LONG))]
    table = LONG / "claims.csv"
    if table.exists():  # a single target does not write it
        lines = table.read_text("utf-8-sig").splitlines()
        if sorted(lines) != sorted(_claims.as_csv(items).splitlines()):
            faults.append(f"{table} does not hold the items' claims. The target `all` writes it")
    return faults


def _compare(notebook: Notebook, places: list[int]) -> list[_Comparison]:
    """What the companions of some of an item's jobs find."""
    found = []
    order = _grid.order(notebook, notebook.long_parameters, companions=True)
    with _grid.made(order) as jobs, blas.one_thread():
        for label, job in map(list(jobs.items()).__getitem__, places):
            kept = _kept.Kept(job)
            call, title = kept.call, f"{notebook.name}, job {label!r}"
            function = inspect.unwrap(call.func)
            companion = getattr(function, "__globals__", {}).get(f"verify_{function.__name__}")
            remark = ". It was made by other code" if kept.is_of_other_code else ""
            if kept.record["processor"] != _kept.processor():
                remark += ". It was made on another processor, which may round differently"
            try:
                result = kept.result()
                tests = companion(result, *call.args, **call.keywords) if companion else {}
                found += [_Comparison(title, what, float(p), remark) for what, p in tests.items()]
            except Exception as error:  # the companion is the author's, and may meet any result
                found.append(_Comparison(title, f"its check raised {error!r}", 0, remark))
    return found


def _redraw(notebook: Notebook) -> list[str]:
    """How an item's published files differ from those that the kept results give."""
    from qcore.pipeline import _execute

    with tempfile.TemporaryDirectory() as folder:
        recipe = Path(folder, f"{notebook.path.stem}.recipe")
        order = {"notebook": str(notebook.path), "parameters": notebook.long_parameters}
        recipe.write_text(json.dumps(order), encoding="utf-8")
        try:
            _execute.render(recipe, recipe.with_suffix(".ipynb"))
        except _execute.NotebookError as error:
            return [str(error).rpartition("\n")[0]]
        files = [
            LONG / f"{notebook.name}.{s}" for s in notebook.suffixes if s not in ("png", "pdf")
        ]
        return [
            f"{path} does not follow from the kept results"
            for path in files
            if not path.exists() or not _same(_content(path), _content(Path(folder, path.name)))
        ]


def _content(path: Path) -> object:
    text = path.read_text("utf-8-sig", errors="replace")
    if path.suffix == ".json":
        record = json.loads(text)
        return [record.get("claims"), record.get("kept", {}).get("results")]
    return list(csv.reader(text.splitlines())) if path.suffix == ".csv" else text


def _same(one: Any, other: Any) -> bool:
    """Equal, but for the last digits, which another processor may round differently."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_same, one, other))
    try:
        return one == other or math.isclose(
            float(one), float(other), rel_tol=_ROUNDING, abs_tol=1e-12
        )
    except (TypeError, ValueError):
        return False
