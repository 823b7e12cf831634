"""The results of long jobs, which the repository keeps. docs/long.md describes their files."""

import contextlib
import functools
import json
import platform
import re
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qcore._base import disk, source
from qcore.gallery._items import LONG
from qcore.pipeline import _archive, _files, _naming

if TYPE_CHECKING:
    from qcore.pipeline.store import Job

FORMAT = 1
FOLDER = LONG / "kept"
AFRESH = "QCORE_AFRESH"  # set in the environment of a notebook that is to ignore them
_PACKAGES = "qcore-papers", "numba", "numpy", "scipy"


class Kept:
    """The place of a job's kept result, which follows its function's name and its settings alone.

    Attributes:
        path: of the record. It is written after the arrays, so it says that the result is kept.
    """

    def __init__(self, job: "Job") -> None:
        self.job = job
        self.call = functools.partial(job._function, *job._args, **job._kwargs)
        settings = json.dumps(_naming.settings(self.call, defaults=False), sort_keys=True)
        self.name = f"{job._name}-{source.digest(settings)}"
        self.path = _files.top_folder() / FOLDER / f"{self.name}.json"

    @functools.cached_property
    def record(self) -> dict[str, Any]:
        """What made the result. ValueError if it is damaged, or is not this job's."""
        record = read_record(self.path)
        if not _naming.agree(record["settings"], _naming.settings(self.call, defaults=True)):
            raise ValueError(
                f"{FOLDER / self.path.name} was made with other settings than its job has now. If "
                "a default has changed, put it back, or delete the file to simulate the job again."
            )
        return record

    @property
    def is_of_other_code(self) -> bool:
        """Whether the job's code, or a library that it reaches, has changed since it ran."""
        return bool(self.record["fingerprint"] != self.job._key().digest)

    def result(self) -> Any:
        """What the job returned."""
        _ = self.record  # which checks the file
        arrays, header = _archive.load(self.path.with_suffix(".npz"))
        # A result's class may have moved, with the function, since it was written.
        classes = getattr(self.call.func, "__globals__", {}) | self.job._key().classes
        return _archive.put_together(header["layout"], arrays, classes)

    def keep(self, earlier_seconds: float) -> None:
        """Copy the job's stored result here. Attempts that were stopped took `earlier_seconds`."""
        arrays, header = _archive.load(_files.results_folder() / "raw" / f"{self.job.key}.npz")
        file = self.path.with_suffix(".npz")
        _archive.save(file, arrays, compress=True, layout=header["layout"])
        versions = {package: metadata.version(package) for package in _PACKAGES}
        record = {
            "format": FORMAT,
            "function": header["function"],
            "fingerprint": self.job._key().digest,
            "versions": {"python": platform.python_version(), **versions},
            "processor": processor(),
            "seconds": round(earlier_seconds + header["seconds"], 1),
            "sha256": sha256(file.read_bytes()).hexdigest(),
            "settings": _naming.settings(self.call, defaults=True),
        }
        text = json.dumps(record, indent=1, ensure_ascii=False)
        # Each innermost list or dict takes one line.
        text = re.sub(r"[\[{][^][{}]*[]}]", lambda part: re.sub(r"\n *", " ", part[0]), text)
        disk.write(self.path, f"{text}\n")


def read_record(path: Path) -> dict[str, Any]:
    """A kept result's record, once the arrays beside it have passed their checksum."""
    shown = FOLDER / path.name
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        if record["format"] == FORMAT:
            if missing := {"fingerprint", "processor", "seconds", "settings"} - record.keys():
                raise ValueError(f"it lacks {min(missing)}")
            if record["sha256"] != sha256(path.with_suffix(".npz").read_bytes()).hexdigest():
                raise ValueError("the checksum of its .npz file is wrong")
            return record
    except (FileNotFoundError, KeyError, TypeError, ValueError) as error:
        reason = "its .npz file is missing" if isinstance(error, OSError) else error
        raise ValueError(
            f"{shown} is damaged: {reason}. Restore both files, or delete this one to simulate "
            "the job again."
        ) from None
    raise ValueError(f"{shown} has format {record['format']}, and this qcore reads format {FORMAT}")


def processor() -> str:
    """The model of this machine's processor."""
    with contextlib.suppress(OSError):
        if model := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text("utf-8")):
            return model[1]
    return platform.machine()
