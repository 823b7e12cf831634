"""Raw results, kept under the name of everything that they depend on.

A result's file is named after a hash of its function's code, its arguments, and the versions of
the libraries that these reach. A changed kernel so asks for another file, and never meets a stale
one.
"""

import contextlib
import re
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qcore._base import blas, disk, snapshot, source
from qcore._base.keys import Key
from qcore.pipeline import _archive, _files, checkpoints
from qcore.pipeline._isolation import isolated

__all__ = ["Job", "read"]

FORMAT = _archive.FORMAT


class Job:
    """A call of a function that is made once, and whose result is then read from the disk.

    The function may be qcore's, or your own from a notebook or a module. The key of your own
    covers its code, its defaults, its closure, the globals and helpers that it reads, and the
    code of qcore and of the libraries that it reaches. Comments and docstrings do not count.

    Parameters
    ----------
    function : callable
        It needs no annotations. It may return numbers, text, arrays and estimates, or dicts,
        tuples, lists and dataclasses of them. All of its randomness must come from a seed.
    *args, **kwargs
        The arguments to call it with.

    Raises
    ------
    TypeError
        If no key can cover all that the call depends on: it reads the environment, an open file
        or NumPy's shared generator, say, or uses `eval`. The message names the variable.

    Examples
    --------
    >>> def utilisation(arrival_rate, service_rate):
    ...     return {"load": arrival_rate / service_rate}
    >>> Job(utilisation, 3, service_rate=4).result()
    {'load': 0.75}
    """

    def __init__(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> None:
        if not callable(function):
            raise TypeError(f"A job's first argument is the function to call, not {function!r}")
        self._function, self._args, self._kwargs = function, args, kwargs
        self._name = re.sub(r"\W", "", getattr(function, "__name__", "job"), flags=re.ASCII)[:80]
        self._is_ours = source.is_ours(getattr(function, "__module__", None) or "")
        if not self._is_ours:  # a refusal is clearest where the job is written
            self._key()

    @property
    def key(self) -> str:
        """The name of the result's file. It follows the present values of what the job reads."""
        return f"{self._name}-{self._key().digest}"

    def result(self) -> Any:
        """The stored result, which is computed first if it is missing or damaged.

        Returns
        -------
        object
            What the function returns, with NumPy's scalars as Python's.

        Raises
        ------
        TypeError
            If the result cannot be stored as plain arrays, or your function read a file.
        RuntimeError
            If qcore's own code was edited after this process began.
        """
        key, folder = self._key(), _files.results_folder() / "raw"
        if edited := snapshot.edited():
            raise RuntimeError(
                f"{edited[0]} was edited after this process began, so its results could be filed "
                "under the wrong code. Restart the kernel, or start the run again."
            )
        path = folder / f"{self._name}-{key.digest}.npz"
        with disk.lock(folder / ".locks" / path.stem):  # whoever comes second waits, and then reads
            with contextlib.suppress(FileNotFoundError, KeyError, ValueError):
                arrays, header = _archive.load(path)
                return _archive.put_together(header["layout"], arrays, key.classes)
            start, arrays = time.process_time(), {}
            guard = (
                isolated(key, folder)
                if key.foreign or not self._is_ours
                else contextlib.nullcontext()
            )
            scratch = folder / ".checkpoints" / path.stem  # where the guard lets a job read
            with blas.one_thread(), guard, _saving_in(scratch):
                value = self._function(*self._args, **self._kwargs)
            layout = _archive.take_apart(value, "result", arrays, stacked=self._is_ours)
            value = _archive.put_together(layout, arrays, key.classes)
            name = f"{getattr(self._function, '__module__', '')}.{self._name}"
            seconds = time.process_time() - start
            _archive.save(path, arrays, function=name, seconds=seconds, layout=layout)
            shutil.rmtree(scratch, ignore_errors=True)
        return value

    def _key(self) -> Key:
        try:
            if self._is_ours:  # its checks make one value of 1e3 and 1000
                key = Key(self._function, self._args, sorted(self._kwargs.items()), strict=False)
                if not key.foreign:
                    return key
            return Key(self._function, self._args, self._kwargs)
        except TypeError as error:
            raise TypeError(
                f"No key can cover all that the job `{self._name}` depends on: {error}. "
                "Pass plain values as arguments instead."
            ) from None


@contextlib.contextmanager
def _saving_in(folder: Path) -> Iterator[None]:
    before = checkpoints._folder.set(folder)
    try:
        yield
    finally:
        checkpoints._folder.reset(before)


def read(path: str | Path) -> dict[str, np.ndarray]:
    """Open a stored result without the code that made it.

    Parameters
    ----------
    path : str or Path
        A file of `results/raw/`.

    Returns
    -------
    dict of str to ndarray
        Its arrays, by names such as "result.delay.samples".

    Raises
    ------
    ValueError
        If the file is damaged, or of a later format.
    """
    return _archive.load(Path(path))[0]
