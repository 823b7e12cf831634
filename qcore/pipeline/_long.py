"""The jobs of the long items: which are kept, and the step that runs and keeps one more."""

import json
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from qcore._base import disk
from qcore.pipeline import _grid, _kept
from qcore.pipeline._notebook import Notebook

_PAUSE = 10  # seconds between notes of a running job's processor time


class Entry(NamedTuple):
    """A job of a long item."""

    label: str  # its key in the notebook's `jobs`
    key: str  # of its raw result
    name: str  # of its kept result
    checksum: str = ""  # if it is kept
    is_of_other_code: bool = False
    fault: str = ""  # why what is kept cannot be used


def survey(notebook: Notebook, parameters: Mapping[str, Any]) -> list[Entry]:
    """An item's jobs, in the order in which it declares them."""
    entries = []
    with _grid.made(_grid.order(notebook, parameters)) as jobs:
        for label, job in jobs.items():
            try:
                kept = _kept.Kept(job)
            except TypeError as error:
                raise ValueError(f"{notebook.path}, the long job {label!r}: {error}.") from None
            entry = Entry(repr(label), job.key, kept.name)
            try:
                if kept.path.exists():
                    entry = Entry(*entry[:3], kept.record["sha256"], kept.is_of_other_code)
            except ValueError as error:
                entry = entry._replace(fault=str(error))
            entries.append(entry)
    return entries


def plan(
    notebook: Notebook, parameters: Mapping[str, Any], work: str, keep: bool, named: dict[str, str]
) -> list[str]:
    """The keys of an item's jobs. That of one which is kept, or is to be, is "kept/<name>".

    Snakemake deletes outputs, so no kept file is one. A *receipt* under `work` stands for each. It
    holds the checksum, and exists exactly if the result does. `named` gathers the raw key of each
    name, over all items.
    """
    order, keys = _grid.order(notebook, parameters), []
    for place, entry in enumerate(survey(notebook, parameters)):
        if entry.fault:
            raise ValueError(entry.fault)
        if named.setdefault(entry.name, entry.key) != entry.key:
            raise ValueError(
                f"{notebook.path}, the long job {entry.label}: another job has a function of the "
                "same name and the same settings, so their results would be confused. Rename one."
            )
        keys.append(key := f"kept/{entry.name}" if keep or entry.checksum else entry.key)
        disk.update(_grid.job_file(key), json.dumps(order | {"place": place, "key": entry.key}))
        receipt = Path(work, f"kept/{entry.name}.receipt")
        if entry.checksum:
            disk.update(receipt, entry.checksum)
        else:
            receipt.unlink(missing_ok=True)
    return list(dict.fromkeys(keys))


def work(path: Path, receipt: Path) -> None:
    """Compute and keep the result of a planned job, unless it is kept already."""
    with _grid.planned(path) as job:
        kept = _kept.Kept(job)
        if not kept.path.exists():
            clock = _grid.job_file(job.key).with_suffix(".seconds")
            earlier = float(clock.read_text("utf-8")) if clock.exists() else 0.0
            threading.Thread(target=_note_time, args=(clock, earlier), daemon=True).start()
            job.result()
            kept.keep(earlier)
            clock.unlink(missing_ok=True)
            print(f"Kept {_kept.FOLDER / kept.name}, of {kept.record['seconds']} seconds.")
        disk.write(receipt, kept.record["sha256"])


def _note_time(clock: Path, earlier: float) -> None:
    """So that the record of a job that resumes counts the attempts that were stopped."""
    start = time.process_time()
    while True:
        time.sleep(_PAUSE)
        disk.write(clock, str(earlier + time.process_time() - start))
