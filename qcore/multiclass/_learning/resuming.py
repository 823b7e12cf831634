"""The file in which a training run keeps its whole state, so that it can go on after a stop."""

import dataclasses
import io
import json
import os
import time
from collections.abc import Iterator, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from qcore._base import disk

_FORMAT = 1
_INTERVAL = 60.0  # seconds between saves

State = dict[str, Any]  # of arrays, plain values and further states


class Checkpoint:
    """The file of one run, which `origin` describes: its network, recipe and so on.

    It is a NumPy archive. The entry `header` is JSON, with the format, a digest of each part of the
    origin, and a digest of the other entries, which are the state's arrays.
    """

    def __init__(self, path: str | os.PathLike[str], origin: Mapping[str, object]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a file, not {path!r}")
        self.path, self._saved = Path(path), time.monotonic()
        if self.path.is_dir():
            raise ValueError(f"checkpoint must be the path of a file, and {self.path} is a folder")
        self._origin = {name: _digest(part) for name, part in origin.items()}

    @property
    def due(self) -> bool:
        """Whether it is time to save again."""
        return time.monotonic() - self._saved >= _INTERVAL

    def save(self, state: State) -> None:
        """Replace the file in one step."""
        arrays: dict[str, Any] = dict(_flatten(state))
        header = {"format": _FORMAT, "origin": self._origin, "digest": _digest(arrays)}
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, header=json.dumps(header), **arrays)
        disk.write(self.path, buffer.getvalue())
        self._saved = time.monotonic()

    def load(self) -> State | None:
        """The state that this run saved, or None if there is no file. Any other file is refused."""
        if not self.path.exists():
            return None
        content, advice = self.path.read_bytes(), "Name another file, or delete it to start again."
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").item())
            if (found := header["format"]) == _FORMAT:
                others = [k for k, v in self._origin.items() if header["origin"].get(k) != v]
                if header["digest"] != _digest(arrays):
                    raise ValueError("its checksum is wrong")
        except Exception as error:  # what the readers raise depends on which byte is wrong
            message = f"{self.path} is damaged, or not a checkpoint of training. {advice}"
            raise ValueError(message) from error
        if found != _FORMAT:
            raise ValueError(f"{self.path} has format {found}, and this qcore reads {_FORMAT}")
        if others:
            raise ValueError(f"{self.path} is of a run with another {others[0]}. {advice}")
        return _nest(arrays)


def _flatten(state: State, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in state.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, np.asarray(value)


def _nest(arrays: Mapping[str, np.ndarray]) -> State:
    state: State = {}
    for path, array in arrays.items():
        *parents, name = path.split(".")
        inner = state
        for parent in parents:
            inner = inner.setdefault(parent, {})
        inner[name] = array if array.ndim else array.item()
    return state


def _digest(value: object) -> str:
    return sha256("\n".join(_describe(value)).encode()).hexdigest()


def _describe(value: Any) -> Iterator[str]:
    """Data by its contents alone, so that a file outlives an edit to the code."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {sha256(value.tobytes()).hexdigest()}"
    elif dataclasses.is_dataclass(value):
        yield type(value).__name__
        yield from _describe({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    elif isinstance(value, Mapping):
        yield from _describe(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield f"{len(value)} entries"
        for entry in value:
            yield from _describe(entry)
    else:
        yield repr(value.item() if isinstance(value, np.generic) else value)
