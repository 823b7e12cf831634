"""The servers of a multi-class file: its pools, and the other ways in which people write them."""

import difflib
import re
from typing import Annotated

import pydantic

from qcore._base import checks
from qcore.files import _names, _numbers, _schema
from qcore.files._names import Names
from qcore.files._schema import Entries, Name
from qcore.files._yaml import Document

MAX_POOL = 10**6
_ENTRY = "`servers: [{name: desk, count: 3, preemptive: false}]`"
POOL = (
    "For a pool of like servers with one queue, write `servers: [{name: desk, count: 3}]` beside "
    "`classes`, and `server: desk` in the class"
)
SHARING = (
    f"A class has one server or one pool: servers that share a class are not supported. {POOL}"
)
_COUNTS = re.compile(
    r"((n|no|num|number)_?(of_)?)?(servers|agents|machines|workers|staff)|c|count|pool|pools"
    r"|(server|pool)_?(count|size)|replicas|parallel|concurrency"
)
_INTERRUPTS = re.compile(r"(non_?)?pre_?empt\w*")
_COUNTED = re.compile(
    r"(?i)\d+ ?[x×*]( .*)?|(\d+|two|three|four|five|six|ten) (\D+ )?[^\W\d]+s|.+( x|[×*]) ?\d+"
    r"|pool of \d+|.+\((x ?\d+|\d+ ?x|\d+ \D+s)\)"
)
_LISTED = re.compile(r"(?i)[,;|]| or |^\[.*\]$")
_JOINED = re.compile(r"(?i)\s*[/+&]\s*| and ")


def misplaced(key: str, value: object) -> str | None:
    """The way out, if an unknown key of a class or a file is an attempt to describe servers."""
    if _INTERRUPTS.fullmatch(key):
        return f"Preemption belongs to a server. Beside `classes`, write such as {_ENTRY}"
    if key == "capacity":
        return f"For the most jobs that a class holds, give it a `buffer`. {POOL}"
    if not _COUNTS.fullmatch(key):
        return None
    return SHARING if isinstance(value, list) else f"There is no key {key!r} here. {POOL}"


def _one_server(given: object) -> object:
    if not isinstance(given, str):
        pooled = isinstance(given, dict) and (len(given) == 1 or "name" in given)
        single = pooled or (isinstance(given, list) and len(given) == 1)
        raise ValueError(f"This takes a name, without brackets. {POOL}" if single else SHARING)
    return _names.checked(given)


def _count(text: str) -> int:
    if re.match(r"(?i)\.?inf|unlimited|∞", text):
        raise ValueError(f"A pool is finite. For one in which no job waits, write {MAX_POOL}")
    return checks.integer("This", _numbers.alone(text), at_least=1, at_most=MAX_POOL)


def _entries(given: object) -> object:
    if not isinstance(given, list):
        raise ValueError(f"This takes a list of servers. {POOL}")
    return [{"name": one} if isinstance(one, str) else one for one in given]


class Server(_schema.Section):
    name: Name
    count: Annotated[int, _schema.scalar(_count)] = 1
    preemptive: bool = True

    @staticmethod
    def _misplaced(key: str, value: object) -> str | None:
        if key in ("class", "classes", "serves", "skills", "queues"):
            return f"Each class names its own `server`. {SHARING}"
        if _INTERRUPTS.fullmatch(key):  # lest `non_preemptive: true` only lose its prefix
            return "Write `preemptive: false` for a server that finishes each job that it begins"
        return "Give the size of a pool as `count`" if misplaced(key, value) else None


Reference = Annotated[str, pydantic.BeforeValidator(_one_server)]
Listing = Annotated[Entries[Server], pydantic.BeforeValidator(_entries)]


def resolve(
    document: Document, listed: list[Server], used: list[str]
) -> tuple[Names, list[Server]]:
    """The servers in the order in which the classes use them, and what is said of each."""
    declared, servers = Names("server"), Names("server")
    for at, one in enumerate(listed):
        with document.at("servers", at, fix="Like servers with one queue are one entry's `count`"):
            declared.define(one.name)
    for at, name in enumerate(used):
        with document.at("classes", at):
            servers.add(listed[declared.find(name)].name if name in declared else name)
    unlisted = [name for name in servers.listed if name not in declared]
    for at, one in enumerate(listed):
        if one.name not in servers:
            fix = "Name it as a class's `server`, or remove it"
            if unlisted:
                fix += (
                    f". The classes name {', '.join(map(repr, unlisted[:8]))}, which are not listed"
                )
            document.fail(("servers", at), f"No class uses the server {one.name!r}. {fix}")
    for name in unlisted:
        if doubt := _doubt(name, servers) or _misspelt(name, declared):
            document.warn(
                ("classes", used.index(name), "server"),
                f"{name!r} is taken as the name of one server. If it is one, list it under "
                f"`servers`. {doubt}",
            )
    return servers, [
        listed[declared.find(name)] if name in declared else Server.model_construct(name=name)
        for name in servers.listed
    ]


def _misspelt(name: str, declared: Names) -> str | None:
    """A listed server that the name nearly spells. "desk 2" and "desk B" are others than "desk"."""

    def stem(text: str) -> str:
        return re.sub(r"\d+|[ _-]\w$", "", text.casefold()).strip(" _-")

    stems = {stem(one): one for one in declared.listed}
    alike = [one for one in stems if abs(len(one) - len(stem(name))) <= 1]
    near = difflib.get_close_matches(stem(name), alike, n=1, cutoff=0.75)
    return f"Did you mean {stems[near[0]]!r}?" if near and stem(name) not in stems else None


def _doubt(name: str, servers: Names) -> str | None:
    """The way out, if a server's name looks like a count or a list."""
    if name.isdecimal():  # servers that are numbered from 0 or 1 on leave no doubt
        numbers = {int(one) for one in servers.listed if one.isdecimal()}
        return None if int(name) <= len(numbers - {0}) and (1 in numbers or not int(name)) else POOL
    if _COUNTED.fullmatch(name):
        return POOL
    if re.fullmatch(r"\D[/&]\D", name):  # I/O, R&D
        return None
    parts = _JOINED.split(name)
    alike = len({re.sub(r"\d+|\b\w$", "", part).strip() for part in parts}) == 1
    joined = len(parts) > 1 and (alike or any(part in servers for part in parts))
    return SHARING if joined or _LISTED.search(name) else None
