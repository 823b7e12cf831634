"""The file of a raw result: plain arrays, and a header that says how they fit together."""

import dataclasses
import importlib
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qcore._base import disk, source

FORMAT = 1

Arrays = dict[str, np.ndarray]
Layout = list[Any]  # a kind, and then what that kind needs


def load(path: Path) -> tuple[Arrays, dict[str, Any]]:
    """A file's arrays and its header. ValueError if it is damaged or of a later format."""
    content = path.read_bytes()
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            if damaged := archive.zip.testzip():
                raise ValueError(f"the checksum of {damaged} is wrong")
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").item())
        found = header["format"]
    except Exception as error:  # what the readers raise depends on which byte is wrong
        raise ValueError(f"{path} is damaged, or not a qcore result: {error}") from error
    if found != FORMAT:
        raise ValueError(f"{path} has format {found}, and this qcore reads format {FORMAT}")
    return arrays, header


def save(
    path: Path, arrays: Mapping[str, Any], *, compress: bool = False, **header: object
) -> None:
    buffer, write = io.BytesIO(), np.savez_compressed if compress else np.savez
    write(buffer, allow_pickle=False, header=json.dumps({"format": FORMAT, **header}), **arrays)
    disk.write(path, buffer.getvalue())


def take_apart(value: Any, name: str, into: Arrays, *, stacked: bool) -> Layout:
    """Put a value's arrays `into` a dict, and return its layout.

    With `stacked`, and inside qcore's own records, a list or tuple becomes one array.
    """

    def part(inner: object, label: object) -> Layout:
        return take_apart(inner, f"{name}.{label}", into, stacked=stacked)

    kind = type(value)
    if value is None:
        return ["none"]
    if dataclasses.is_dataclass(kind) or (isinstance(value, tuple) and hasattr(kind, "_fields")):
        stacked = source.is_ours(kind.__module__)
        names = getattr(kind, "_fields", None) or [
            field.name for field in dataclasses.fields(kind) if field.init or not stacked
        ]
        if not stacked:  # whatever else a reader's `__post_init__` has set
            names = [*dict.fromkeys([*names, *getattr(value, "__dict__", ())])]
        fields = {field: part(getattr(value, field), field) for field in names}
        return ["record", kind.__module__ if stacked else "", kind.__qualname__, fields]
    if isinstance(value, dict):
        return ["dict", [[_label(key, name), part(inner, key)] for key, inner in value.items()]]
    if kind in (list, tuple) and not stacked:
        return [kind.__name__, [part(inner, at) for at, inner in enumerate(value)]]
    plain = kind is np.ndarray or kind in (list, tuple) or np.isscalar(value)
    if not plain or (array := np.asarray(value)).dtype.hasobject:
        raise TypeError(
            f"A job cannot store `{name}`, a {kind.__name__}. Return numbers, text, arrays and "
            "estimates, or dicts, tuples, lists and dataclasses of them."
        )
    while name in into:  # as for the keys 1 and "1"
        name += "'"
    into[name] = array
    return ["array", name]


def put_together(layout: Layout, arrays: Arrays, classes: Mapping[str, type]) -> Any:
    """Undo `take_apart`. A record's class is qcore's or among `classes`: a file names no other."""

    def part(inner: Layout) -> Any:
        return put_together(inner, arrays, classes)

    match layout:
        case ["array", name]:
            return arrays[name] if arrays[name].ndim else arrays[name].item()
        case ["dict", entries]:
            return {_key(label): part(inner) for label, inner in entries}
        case ["list" | "tuple" as kind, entries]:
            return (list if kind == "list" else tuple)(map(part, entries))
        case ["record", module, name, fields]:
            known = vars(importlib.import_module(module)) if source.is_ours(module) else {}
            found = known.get(name, classes.get(name))
            if not (dataclasses.is_dataclass(found) or hasattr(found, "_fields")):
                raise TypeError(
                    f"A job cannot store a {name}. Define that class outside the job's function, "
                    "or return a dict."
                )
            return _record(found, {field: part(inner) for field, inner in fields.items()})
    return None


def _record(kind: Any, fields: dict[str, Any]) -> Any:
    if source.is_ours(kind.__module__):  # its checks give each field its type again
        return kind(**fields)
    # A reader's constructor may change its arguments, so it must not run a second time.
    is_tuple = issubclass(kind, tuple)
    made = kind._make(map(fields.pop, kind._fields)) if is_tuple else object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(made, name, value)
    return made


def _label(key: object, name: str) -> object:
    """A dict's key as JSON can hold it."""
    key = key.item() if isinstance(key, np.generic) else key
    if type(key) is tuple:
        return [_label(part, name) for part in key]
    if key is None or type(key) in (bool, int, float, str):
        return key
    raise TypeError(f"The keys of `{name}` must be numbers, text or tuples of them, not {key!r}")


def _key(label: object) -> object:
    return tuple(map(_key, label)) if isinstance(label, list) else label
