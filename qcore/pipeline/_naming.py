"""A job's settings in plain words, by which a kept result is named whatever becomes of the code."""

import contextlib
import dataclasses
import dis
import functools
import inspect
import math
import numbers
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from qcore._base import source

_LISTED = 64  # a larger array is given by its hash


def settings(call: functools.partial, *, defaults: bool) -> dict[str, Any]:
    """A call's arguments by name, as JSON can hold them.

    Without `defaults`, an argument or a dataclass's field that has its default is left out, so
    that adding one changes nothing.
    """
    _check_names_all(call.func, set())
    signature = inspect.signature(call.func)
    bound = signature.bind_partial(*call.args, **call.keywords)
    bound.apply_defaults()
    usual = {
        n: one.default for n, one in signature.parameters.items() if one.default is not one.empty
    }
    return {
        name: _plain(value, defaults)
        for name, value in bound.arguments.items()
        if defaults or name not in usual or _plain(value, True) != _plain(usual[name], True)
    }


def agree(old: Any, new: Any) -> bool:
    """Whether two descriptions are equal in all the fields that both have."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(agree(old[name], new[name]) for name in old.keys() & new.keys())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(agree, old, new))
    return bool(old == new)


def _is_default(record: Any, field: dataclasses.Field) -> bool:
    """Whether leaving a field out makes the same record, as when None stands for a list of ones."""
    default = field.default_factory() if callable(field.default_factory) else field.default
    if default is dataclasses.MISSING:
        return False
    own = _plain(getattr(record, field.name), True)
    if own == _plain(default, True):
        return True
    with contextlib.suppress(TypeError, ValueError):  # the default may not suit the other fields
        filled = getattr(dataclasses.replace(record, **{field.name: default}), field.name)
        return bool(own == _plain(filled, True))
    return False


def _plain(value: Any, defaults: bool) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real):  # another processor may differ in the last digits
        number = float(f"{float(value):.12g}")
        return (
            int(number) if number.is_integer() else number if math.isfinite(number) else str(number)
        )
    if isinstance(value, np.ndarray):
        entries = _plain(value.tolist(), defaults)
        return entries if value.size <= _LISTED else f"{value.shape} {source.digest(str(entries))}"
    if isinstance(value, list | tuple | range):
        return [_plain(entry, defaults) for entry in value]
    if isinstance(value, Mapping):
        return {str(_plain(key, False)): _plain(entry, defaults) for key, entry in value.items()}
    if isinstance(value, functools.partial):
        return {"function": _plain(value.func, defaults), **settings(value, defaults=defaults)}
    if isinstance(value := getattr(value, "py_func", value), FunctionType | type):
        _check_names_all(value, set())
        return value.__name__
    if dataclasses.is_dataclass(value):
        fields = [field for field in dataclasses.fields(value) if field.init]
        names = [field.name for field in fields if defaults or not _is_default(value, field)]
        values = {name: _plain(getattr(value, name), defaults) for name in names}
        return {"class": type(value).__name__, **values}
    raise TypeError(
        f"a {type(value).__name__} cannot name a kept result. Pass numbers, text, arrays and "
        "functions, or lists, dicts and dataclasses of them"
    )


def _check_names_all(function: Any, seen: set[Any]) -> None:
    """Refuse a function that has settings besides its arguments, which a name would leave out."""
    function = inspect.unwrap(function)
    name = getattr(function, "__name__", "<lambda>")
    if name == "<lambda>" or inspect.ismethod(function) or getattr(function, "__closure__", None):
        raise TypeError(
            "a lambda, a method or a closure cannot name a kept result. Use a plain def"
        )
    seen.add(function)
    if isinstance(function, FunctionType) and function.__module__ == "__main__":
        for read in set(_globals(function.__code__)) & function.__globals__.keys():
            value = function.__globals__[read]
            if not (callable(value) or inspect.ismodule(value) or read.isupper()):
                raise TypeError(
                    f"{name} reads the notebook's variable `{read}`, which the name of its kept "
                    "result would leave out. Pass it as an argument"
                )
            is_helper = isinstance(value, FunctionType) and value.__module__ == "__main__"
            if is_helper and value not in seen:
                _check_names_all(value, seen)


def _globals(code: CodeType) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield step.argval
        elif isinstance(step.argval, CodeType):
            yield from _globals(step.argval)
