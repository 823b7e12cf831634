"""The file of a multi-class network."""

import os
from typing import Annotated, Any

import pydantic

from qcore import multiclass
from qcore._base import checks, limits
from qcore.distributions import Distribution, Exponential
from qcore.files import _decode, _fit, _log, _numbers, _oddities, _routes, _schema, _servers
from qcore.files._named import NamedMulticlass
from qcore.files._names import Names
from qcore.files._schema import Amount, Entries, Name, Unit
from qcore.files._yaml import Document, keyword


def _law_or_log(given: object) -> Distribution | str:
    return "log" if isinstance(given, str) and keyword(given) == "log" else _schema.duration(given)


def _buffer(text: str) -> int:
    return checks.integer("This", _numbers.alone(text), at_most=limits.MULTICLASS_JOBS)


def _patience(given: object) -> Distribution:
    if isinstance(given, str) and keyword(given) == "log":
        raise ValueError("A log holds no patience. Give a law, such as {law: exponential, mean: 4}")
    return _schema.law(given)


def _rate(given: object) -> object:
    if isinstance(given, dict):
        raise ValueError("This takes a number, for Poisson arrivals. A law goes under `gaps`")
    return given


def _advice(key: str, value: object) -> str | None:
    if key in ("service_rate", "mu"):
        return (
            "Give the time, which is 1 over the rate: `service_time: {law: exponential, mean: …}`"
        )
    if key in ("priority", "priorities", "discipline", "policy", "scheduler"):
        return (
            "The file describes the network, and the policy is chosen when it is run, such as "
            "multiclass.Priority or FCFS. A higher `holding_cost` makes a class more urgent"
        )
    return _servers.misplaced(key, value)


_Times = Annotated[Any, pydantic.PlainValidator(_law_or_log)]


class _Class(_schema.Section):
    name: Name
    server: _servers.Reference
    service_time: _Times
    arrival_rate: Annotated[Amount | None, pydantic.BeforeValidator(_rate)] = None
    gaps: _Times = None
    next: _routes.Next = ""
    holding_cost: Amount = 1.0
    buffer: Annotated[int | None, _schema.scalar(_buffer)] = None
    overflow_cost: Amount = 0.0
    patience: Annotated[Any, pydantic.PlainValidator(_patience)] = None
    abandonment_cost: Amount = 0.0

    _misplaced = staticmethod(_advice)


class _Log(_log.Options):
    allow_overload: bool = False


class _File(_schema.File):
    time_unit: Unit | None = None
    log: Annotated[
        _Log | None,
        pydantic.BeforeValidator(
            lambda given: {"file": given} if isinstance(given, str) else given
        ),
    ] = None
    servers: _servers.Listing = pydantic.Field(default_factory=list)
    classes: Entries[_Class]

    _misplaced = staticmethod(_advice)


def load_multiclass(path: str | os.PathLike[str]) -> NamedMulticlass:
    """Read the classes and servers of a scheduled network, and the times in its log if it has one.

    Parameters
    ----------
    path : str or path-like
        A YAML file of `kind: multiclass`, as docs/your-network.md describes it. The name of its log
        is taken from the file's folder.

    Returns
    -------
    NamedMulticlass
        The network, the names of its classes and servers, and its log.

    Raises
    ------
    ValueError
        If the file or the log has a mistake, or a server has a load of 1 or more from jobs that can
        neither be turned away nor abandon. The message gives the line.

    Warns
    -----
    UserWarning
        If a name, a class or the log may not be what was meant, or a class has few rows.
    """
    document, file = _schema.load(path, "multiclass", _File)
    classes = _classes(document, file.classes)
    servers, pools = _servers.resolve(document, file.servers, [one.server for one in file.classes])
    routes = _routes.resolve(document, [one.next for one in file.classes], classes)
    log, understood = _take_from_log(document, file, classes, {j for to in routes for j in to})
    with document.at("classes"):
        network = multiclass.Network(
            arrivals=[one.gaps for one in file.classes],
            services=[one.service_time for one in file.classes],
            servers=[servers.find(one.server) for one in file.classes],
            next_class=routes,
            holding_costs=[one.holding_cost for one in file.classes],
            buffers=[one.buffer for one in file.classes],
            overflow_costs=[one.overflow_cost for one in file.classes],
            pool_sizes=[pool.count for pool in pools],
            preemptive=[pool.preemptive for pool in pools],
            patience=[one.patience for one in file.classes],
            abandonment_costs=[one.abandonment_cost for one in file.classes],
        )
    names, unit = tuple(classes.listed), file.time_unit or "seconds"
    named = NamedMulticlass(network, names, tuple(servers.listed), unit, log, understood)
    if log is not None and (few := _fit.scarce(network, log, names)):
        document.warn(("log",), f"The log has {few}")
    _check_loads(document, named, allowed=bool(file.log and file.log.allow_overload))
    _oddities.check_log(document, named)
    _oddities.check_classes(
        document, named, any_closed=any(one.arrival_rate == 0 for one in file.classes)
    )
    return named


def _classes(document: Document, given: list[_Class]) -> Names:
    """The classes' names. Each rate becomes a law of gaps."""
    if len(given) > limits.MULTICLASS_CLASSES:
        document.fail(("classes",), f"The limit is {limits.MULTICLASS_CLASSES:,} classes")
    classes = Names("class")
    for at, one in enumerate(given):
        shared = one.name in classes and given[classes.find(one.name)].server != one.server
        with document.at("classes", at, fix=_servers.SHARING if shared else ""):
            classes.define(one.name)
            if one.gaps and one.arrival_rate is not None:
                raise ValueError("Give a Poisson `arrival_rate` or `gaps`, but not both")
            if one.arrival_rate:
                one.gaps = Exponential(
                    1 / checks.number("arrival_rate", one.arrival_rate, at_least=1e-30)
                )
        if one.abandonment_cost and one.patience is None:
            message = "No job of this class abandons. Give it a `patience`, or remove this cost"
            document.fail(("classes", at, "abandonment_cost"), message)
    if not any(one.gaps for one in given):
        document.fail(("classes",), "No class has arrivals. Give one an `arrival_rate` or `gaps`")
    return classes


def _take_from_log(
    document: Document, file: _File, classes: Names, fed: set[int | None]
) -> tuple[multiclass.Log | None, tuple[str, ...]]:
    """Put a trace in the place of each `log`. Return the rows, and sentences on their reading."""
    keys = {"arrival": "gaps", "service": "service_time"}
    wanted = {
        column: {at for at, one in enumerate(file.classes) if getattr(one, key) == "log"}
        for column, key in keys.items()
    }
    if any(wanted.values()) != bool(file.log):
        unused = "No class uses the log. Write `gaps: log` or `service_time: log`, or remove it"
        document.fail(("log",), unused if file.log else "Name the CSV file: `log: times.csv`")
    if not file.log:
        return None, ()
    with document.at("log"):
        path = document.path.parent / _decode.as_path(file.log.file.replace("\\", "/"))
        found = _log.read(path, file.log, classes, wanted, fed, file.time_unit)
        if not len(found.classes):
            raise ValueError(f"{path} has no rows with times of these classes. Add some")
        log = multiclass.Log(found.classes, found.arrivals, found.services)
    for column, fit in ("arrival", _fit.gaps), ("service", _fit.services):
        for at in sorted(wanted[column]):
            with document.at("classes", at, keys[column], fix="Add rows, or give a law"):
                if (trace := fit(log, at, file.log.order)) is None:
                    needs = "two different arrival times" if fit is _fit.gaps else "a service time"
                    raise ValueError(f"{path} lacks {needs} of {classes.listed[at]!r}")
            setattr(file.classes[at], keys[column], trace)
    if _fit.is_newest_first(log):
        log = multiclass.Log(log.classes[::-1], log.arrivals[::-1], log.services[::-1])
        return log, (
            *found.understood,
            "The newest row is first, so a replay starts from the last.",
        )
    return log, found.understood


def _check_loads(document: Document, named: NamedMulticlass, *, allowed: bool) -> None:
    """Refuse a server that is overloaded by jobs that can neither be turned away nor abandon."""
    loads = named.network.firm_loads
    if loads.max() < 1 - 1e-10:
        return
    problem = (
        f"The server {named.servers[loads.argmax()]!r} has a load of {loads.max():.3g}, so no "
        "scheduler keeps up"
    )
    if allowed:
        document.warn(("classes",), f"{problem}. Only a replay of the log has a meaning")
        return
    fixes = ["Check the units, lower the load below 1, or give a `buffer` or a `patience`"]
    fixes.append(_servers.POOL)
    if named.window:
        fixes.append("To replay a period of real overload, give the log `allow_overload: true`")
    document.fail(("classes",), ". ".join([problem, *fixes]))
