"""A notebook's jobs, computed behind a progress bar."""

import contextlib
import os
import sys
import threading
from collections.abc import Mapping
from typing import Any, TypeVar

from tqdm import tqdm

from qcore.pipeline._kept import AFRESH, Kept
from qcore.pipeline.store import Job

Key = TypeVar("Key")


def kept(jobs: Mapping[Key, Job]) -> dict[Key, Kept]:
    """The kept results of those jobs that have one, after saying how many have none."""
    found = {}
    for key, job in {} if os.environ.get(AFRESH) else jobs.items():
        with contextlib.suppress(TypeError):  # what has no name was never kept
            if (one := Kept(job)).path.exists():
                found[key] = one
    print(f"{len(found)} results are kept, and {len(jobs) - len(found)} jobs are left to simulate.")
    if older := sum(one.is_of_other_code for one in found.values()):
        print(f"The code has changed since {older} of the kept results were made.")
    return found


def results(jobs: Mapping[Key, Job | Kept]) -> dict[Key, Any]:
    """Each job's result, under the job's key."""
    progress = tqdm(jobs.items(), desc="Simulating", unit="job", file=sys.stdout)
    done = threading.Event()

    def tick() -> None:  # the bar's clock moves during a long job too
        while not done.wait(2):
            progress.refresh()

    threading.Thread(target=tick, daemon=True).start()
    try:
        return {key: job.result() for key, job in progress}
    finally:
        done.set()
