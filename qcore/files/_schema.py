"""What the formats share: their first lines, numbers, names and laws, and errors in plain words."""

import inspect
import os
from collections.abc import Callable, Collection
from typing import Annotated, TypeVar

import pydantic
from pydantic import BaseModel, BeforeValidator, Field

from qcore import distributions
from qcore._base import checks
from qcore.distributions import Distribution
from qcore.files import _decode, _names, _numbers
from qcore.files._yaml import Document, keyword

FORMAT = 1
KINDS = {"slotted": "routing_split", "packet": "minimum_delay", "multiclass": "scheduling"}
SECONDS = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 604800.0,
}
UNITS = {spelling: unit for unit in SECONDS for spelling in (unit, unit[:-1])}
UNITS |= dict(zip(["ns", "us", "ms", "s", "min", "h", "d", "wk"], SECONDS, strict=True))
UNITS |= {"μs": "microseconds", "sec": "seconds", "secs": "seconds", "mins": "minutes"}
UNITS |= {"hr": "hours", "hrs": "hours"}
_LAWS = {name.lower(): getattr(distributions, name) for name in distributions.__all__}
del _LAWS["distribution"]
_ERLANG = "With k phases, write the `gamma` law with a `variance` of mean² / k"
_OTHER_LAWS = {
    "erlang": _ERLANG,
    **dict.fromkeys(["deterministic", "fixed"], "Write the bare number"),
    **dict.fromkeys(["normal", "gaussian"], "`gamma` takes a mean and a variance, and is positive"),
}
_OTHER_KEYS = {
    **dict.fromkeys(["rate", "lambda"], "Give the `mean`, which is 1 over the rate"),
    **dict.fromkeys(["sd", "std", "stdev"], "Give the `variance`, which is the square of this"),
    **dict.fromkeys(["k", "phases", "shape"], _ERLANG),
}
_PROBLEMS = {
    "missing": "This key is missing or empty. Give it a value",
    "list_type": "This must be a list: [a, b], or lines that start with a dash",
    "model_type": "This must be keys with values: {key: value}, with a space after the colon",
    "too_short": "This list is empty. Give it an entry",
    "too_long": "This list has over {max_length:,} entries, which is the limit",
    "bool_parsing": "Write true or false",
    "bool_type": "Write true or false",
}

T = TypeVar("T")
F = TypeVar("F", bound="File")


def scalar(convert: Callable[[str], object]) -> BeforeValidator:
    """A validator of one value, which YAML gives as text."""

    def validate(value: object) -> object:
        if not isinstance(value, str):
            raise ValueError("This takes one value. If it has brackets or a colon, quote it")
        return convert(value)

    return BeforeValidator(validate)


def number(**limits: float) -> BeforeValidator:
    """A validator of a number within limits."""
    return scalar(lambda text: checks.number("This", _numbers.alone(text), **limits))


def word(kind: str, text: str, options: Collection[str]) -> str:
    """One of a few words, in any letter case."""
    if keyword(text) not in options:
        raise ValueError(checks.unknown(kind, text, options))
    return keyword(text)


def _unit(text: str) -> str:
    return UNITS.get(keyword(text)) or word("unit", text, SECONDS)


Name = Annotated[str, scalar(_names.checked)]
Amount = Annotated[float, number(at_least=0, at_most=1e30)]
Positive = Annotated[float, number(at_least=1e-30, at_most=1e30)]
Unit = Annotated[str, scalar(_unit)]
Entries = Annotated[list[T], Field(min_length=1, max_length=100_000, fail_fast=True)]


class _UnknownKey(ValueError):
    """The arguments are the message and the key."""


class Section(BaseModel):
    """Keys with values. An empty value counts as none."""

    model_config = pydantic.ConfigDict(defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given:
            if key[:1].isdigit():
                raise _UnknownKey("A comma within {…} ends a value. Write 0.5 or 1000", key)
            if key not in known:
                advice = cls._misplaced(key, given[key])
                raise _UnknownKey(advice or checks.unknown("key", key, known), key)
        return {key: value for key, value in given.items() if value is not None}

    @staticmethod
    def _misplaced(key: str, value: object) -> str | None:
        """What to say of an unknown key, where the nearest spelling would mislead."""
        return None


class File(Section):
    format: object
    kind: object


class Ends(Section):
    tail: Name = Field(alias="from")
    head: Name = Field(alias="to")


def _law_name(text: str) -> str:
    if advice := _OTHER_LAWS.get(keyword(text)):
        raise ValueError(f"There is no {keyword(text)} law. {advice}")
    return word("law", text, _LAWS)


class _Law(Section):
    law: Annotated[str, scalar(_law_name)]
    value: Amount | None = None
    mean: Positive | None = None
    variance: Positive | None = None
    low: Amount | None = None
    high: Amount | None = None
    values: Entries[Amount] | None = None
    means: Entries[Positive] | None = None
    probabilities: Entries[Amount] | None = None

    @staticmethod
    def _misplaced(key: str, value: object) -> str | None:
        return _OTHER_KEYS.get(key)


def law(given: object) -> Distribution:
    """A law from its name and parameters, or a constant from a bare number."""
    if isinstance(given, str):
        value = _numbers.alone(given)
        return distributions.Constant(checks.number("This", value, at_least=0, at_most=1e30))
    arguments = _Law.model_validate(given).model_dump(exclude_none=True)
    name = arguments.pop("law")
    wanted = inspect.signature(_LAWS[name]).parameters
    if set(arguments) != set(wanted):
        raise ValueError(f"The {name} law takes {' and '.join(wanted)}, and nothing else")
    return _LAWS[name](**arguments)


def duration(given: object) -> Distribution:
    """A law that is not always 0."""
    made = law(given)
    checks.number("The mean", made.mean, at_least=1e-30)
    return made


Law = Annotated[Distribution, pydantic.PlainValidator(law)]
Duration = Annotated[Distribution, pydantic.PlainValidator(duration)]


def load(path: str | os.PathLike[str], kind: str, schema: type[F]) -> tuple[Document, F]:
    """The file, and its content as the schema describes it."""
    document = Document(_decode.as_path(path))
    version, found = (document.content.get(key) for key in ("format", "kind"))
    if not isinstance(version, str):
        document.fail(("format",), f"Begin the file with the line `format: {FORMAT}`")
    if _numbers.read(version, ".") != FORMAT:
        message = f"This qcore reads format {FORMAT}, not {version[:20]!r}"
        document.fail(("format",), f"{message}. Correct the number, or upgrade qcore")
    found = keyword(found) if isinstance(found, str) else ""
    if found in KINDS and found != kind:
        message = f"This is a {found} network, not a {kind} one"
        document.fail(("kind",), f"{message}. Use load_{found}, or the notebook {KINDS[found]}")
    if found != kind:
        document.fail(("kind",), f"Write `kind: {kind}` below the format")
    try:
        return document, schema.model_validate(document.content)
    except pydantic.ValidationError as errors:
        first = errors.errors(include_input=False)[0]
    context = first.get("ctx", {})
    if cause := context.get("error"):
        document.fail((*first["loc"], *cause.args[1:]), cause.args[0])
    problem = _PROBLEMS.get(first["type"], first["msg"])
    document.fail(first["loc"], problem.format(**context) if "max_length" in context else problem)
