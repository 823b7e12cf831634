"""The file of a multi-class network."""

import os
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pydantic

from qcore import multiclass
from qcore._base import checks, limits
from qcore.distributions import Distribution, Exponential
from qcore.files import _decode, _log, _numbers, _schema
from qcore.files._names import Names
from qcore.files._schema import Amount, Entries, Name, Unit
from qcore.files._yaml import Document, keyword


@dataclass(frozen=True)
class NamedMulticlass:
    """A multi-class network, with the names that its file gave.

    Parameters
    ----------
    network : qcore.multiclass.Network
        The classes, servers and costs.
    classes, servers : tuple of str
        Their names, in the order of their numbers.
    time_unit : str
        The unit of rates and times, such as "seconds".
    """

    network: multiclass.Network
    classes: tuple[str, ...]
    servers: tuple[str, ...]
    time_unit: str


def _law_or_log(given: object) -> Distribution | str:
    return "log" if isinstance(given, str) and keyword(given) == "log" else _schema.duration(given)


def _buffer(text: str) -> int:
    return checks.integer("This", _numbers.alone(text), at_most=limits.MULTICLASS_JOBS)


_Times = Annotated[Any, pydantic.PlainValidator(_law_or_log)]


class _Class(_schema.Section):
    name: Name
    server: Name
    service_time: _Times
    arrival_rate: Amount | None = None
    gaps: _Times = None
    next: Name = ""
    holding_cost: Amount = 1.0
    buffer: Annotated[int | None, _schema.scalar(_buffer)] = None
    overflow_cost: Amount = 0.0


class _File(_schema.File):
    time_unit: Unit | None = None
    log: Annotated[
        _log.Options | None,
        pydantic.BeforeValidator(
            lambda given: {"file": given} if isinstance(given, str) else given
        ),
    ] = None
    classes: Entries[_Class]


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
        The network, and the names of its classes and servers.

    Raises
    ------
    ValueError
        If the file or the log has a mistake, or a server has a load of 1 or more from jobs that no
        buffer can turn away. The message gives the line.
    """
    document, file = _schema.load(path, "multiclass", _File)
    if len(file.classes) > limits.MULTICLASS_CLASSES:
        document.fail(("classes",), f"The limit is {limits.MULTICLASS_CLASSES:,} classes")
    classes, servers = Names("class"), Names("server")
    for at, one in enumerate(file.classes):
        with document.at("classes", at):
            classes.define(one.name)
            servers.add(one.server)
            if one.gaps and one.arrival_rate is not None:
                raise ValueError("Give a Poisson `arrival_rate` or `gaps`, but not both")
            if one.arrival_rate:
                one.gaps = Exponential(
                    1 / checks.number("arrival_rate", one.arrival_rate, at_least=1e-30)
                )
    if not any(one.gaps for one in file.classes):
        document.fail(("classes",), "No class has arrivals. Give one an `arrival_rate` or `gaps`")
    following = _following(document, file.classes, classes)
    _take_from_log(document, file, classes, set(following))
    with document.at("classes"):
        network = multiclass.Network(
            arrivals=[one.gaps for one in file.classes],
            services=[one.service_time for one in file.classes],
            servers=[servers.find(one.server) for one in file.classes],
            next_class=following,
            holding_costs=[one.holding_cost for one in file.classes],
            buffers=[one.buffer for one in file.classes],
            overflow_costs=[one.overflow_cost for one in file.classes],
        )
    _check_loads(document, network, servers)
    unit = file.time_unit or "seconds"
    return NamedMulticlass(network, tuple(classes.listed), tuple(servers.listed), unit)


def _following(document: Document, given: list[_Class], classes: Names) -> list[int | None]:
    """Each class's next one. Every job must leave in the end."""
    following = []
    for at, one in enumerate(given):
        with document.at("classes", at, "next", fix="Leave `next` out if its jobs leave"):
            following.append(classes.find(one.next) if one.next else None)
    for first in range(len(given)):
        route: dict[int, str] = {}
        now: int | None = first
        while now is not None and now not in route:
            route[now], now = given[now].name, following[now]
        if now == first:
            circle = " → ".join([*route.values(), route[first]])
            message = f"Jobs circle {circle} for ever. Give each visit a class of its own"
            document.fail(("classes", first, "next"), message)
    return following


def _take_from_log(document: Document, file: _File, classes: Names, fed: set[int | None]) -> None:
    """Put a trace in the place of each `log`."""
    keys = {"arrival": "gaps", "service": "service_time"}
    wanted = {
        column: {at for at, one in enumerate(file.classes) if getattr(one, key) == "log"}
        for column, key in keys.items()
    }
    if any(wanted.values()) != bool(file.log):
        unused = "No class uses the log. Write `gaps: log` or `service_time: log`, or remove it"
        document.fail(("log",), unused if file.log else "Name the CSV file: `log: times.csv`")
    if not file.log:
        return
    with document.at("log"):
        path = document.path.parent / _decode.as_path(file.log.file.replace("\\", "/"))
        found = _log.read(path, file.log, classes, wanted, fed, file.time_unit)
    for column, times in (("arrival", found.arrivals), ("service", found.services)):
        for at in wanted[column]:
            values = times[(found.classes == at) & ~np.isnan(times)]
            values = np.diff(np.sort(values)) if column == "arrival" else values
            if not values.any():
                needs = "two different arrival times" if column == "arrival" else "a service time"
                message = f"{path} lacks {needs} of {classes.listed[at]!r}. Add rows, or give a law"
                document.fail(("classes", at, keys[column]), message)
            if file.log.order == "resampled":  # so that the order of the rows cannot matter
                values = np.sort(values)
            setattr(file.classes[at], keys[column], multiclass.Trace(values, file.log.order))


def _check_loads(document: Document, network: multiclass.Network, servers: Names) -> None:
    """Refuse a server that is overloaded by jobs that no buffer can turn away."""
    flows = np.zeros(network.classes)
    for first, rate in enumerate(network.arrival_rates):
        for at in network.route(first):
            if network.buffers[at] is not None:
                break
            flows[at] += rate
    loads = np.bincount(network.servers, flows / network.service_rates)
    if loads.max() >= 1 - 1e-10:
        document.fail(
            ("classes",),
            f"The server {servers.listed[loads.argmax()]!r} has a load of {loads.max():.3g}, so no "
            "scheduler keeps up. Check the units, lower the load below 1, or give a `buffer`",
        )
