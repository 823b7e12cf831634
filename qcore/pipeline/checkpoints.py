"""Where a running job may save its progress.

This imports nothing of qcore, so that a job which uses it does not depend on the store's code.
"""

from contextvars import ContextVar
from pathlib import Path

__all__ = ["checkpoint_file"]

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)  # of the running job


def checkpoint_file() -> Path | None:
    """A scratch file in which the running job can save its progress, to resume if it is stopped.

    Returns
    -------
    Path or None
        A path under `results/` that belongs to the job's key, or None outside a job. Its folder
        exists, is the job's own, and is removed once the result is stored.

    Examples
    --------
    >>> print(checkpoint_file())
    None
    """
    if (folder := _folder.get()) is None:
        return None
    folder.mkdir(parents=True, exist_ok=True)
    return folder / "checkpoint.npz"
