"""How much of a rebuild is done, by the seconds that its steps took on an earlier run.

Steps differ a thousandfold, so a count of them says little. `profiles/seconds.json` holds, by scale
and item, the seconds of the notebook and then of each of its jobs.
"""

import json
import statistics
import sys
import threading
import time
from pathlib import Path

from qcore._base import disk
from qcore.pipeline._plan import Plan

_SECONDS = Path("profiles/seconds.json")
_PAUSE, _SILENCE = 2, 60  # seconds between looks, and at most between lines


class Progress:
    """The steps that a plan has still to do, each known by the file that it will write."""

    def __init__(self, plan: Plan, cores: int) -> None:
        table = json.loads(_SECONDS.read_text("utf-8")) if _SECONDS.exists() else {}
        measured = table.get(plan.scale) or table.get("standard", {})
        typical = statistics.median([s for item in measured.values() for s in item] or [1])
        self._cores, self._waiting = cores, dict[Path, tuple[float, float]]()
        for name, keys in plan.jobs.items():
            notebook, *jobs = measured.get(name, [typical])
            if len(jobs) != len(keys):
                jobs = [statistics.mean(jobs or [typical])] * len(keys)
            recipe, *results = map(Path, plan.inputs(name))
            missing = {path: s for path, s in zip(results, jobs, strict=True) if not path.exists()}
            record = Path(f"{plan.work}/{name}.json")
            if missing or _time(record) < max(map(_time, [recipe, *results])):
                missing[record] = notebook
            self._waiting |= {path: (seconds, _time(path)) for path, seconds in missing.items()}
        self._total = sum(seconds for seconds, _ in self._waiting.values())

    def line(self, elapsed: float) -> str:
        """The share that is done and the time left, after so many seconds."""
        self._waiting = {path: w for path, w in self._waiting.items() if _time(path) <= w[1]}
        left = sum(seconds for seconds, _ in self._waiting.values())
        done = self._total - left
        # Until this machine has shown its pace, it is taken to be like the one that was measured.
        pace = (elapsed + 60) / (done + 60 * self._cores)
        minutes = round(left * pace / 60)
        wait = f"{minutes / 60:.1f} hours" if minutes > 120 else f"{minutes} min"
        share = int(100 * done / self._total) if left else 100
        wait = f"about {wait}" if minutes else "under a minute"
        return f"Done: {share}% of the work, with {wait} left."

    def show(self) -> None:
        """From now on, print that line whenever it changes, and at least once a minute."""

        def watch() -> None:
            start = printed = time.monotonic()
            last = ""
            while self._waiting:
                line = self.line(time.monotonic() - start)
                if line != last or time.monotonic() > printed + _SILENCE:
                    print(line, file=sys.stderr, flush=True)
                    last, printed = line, time.monotonic()
                time.sleep(_PAUSE)

        threading.Thread(target=watch, daemon=True).start()


def weigh(scale: str) -> None:
    """Put the seconds of a finished run into the table."""
    from qcore.pipeline import _archive

    if scale == "long":
        raise ValueError("Long jobs are not weighed: each kept result records its own seconds")
    table = json.loads(_SECONDS.read_text("utf-8")) if _SECONDS.exists() else {}
    table[scale] = {}
    for recipe in sorted(Path("results/work", scale).glob("*/*.recipe")):
        executed = json.loads(recipe.with_suffix(".ipynb").read_text("utf-8"))
        keys = json.loads(recipe.read_text("utf-8"))["jobs"]
        jobs = [_archive.load(Path(f"results/raw/{key}.npz"))[1]["seconds"] for key in keys]
        seconds = [executed["metadata"]["papermill"]["duration"], *jobs]
        table[scale][f"{recipe.parent.name}/{recipe.stem}"] = [round(s + 0.1, 1) for s in seconds]
    disk.write(_SECONDS, json.dumps(table).replace("], ", "],\n") + "\n")


def _time(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return 0.0
