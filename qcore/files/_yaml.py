"""YAML as lists, mappings and text, with the line of every value.

We build on the parser's events. So no tag constructs anything, limits hold before memory is spent,
and a node called `no` or `007` keeps its name: only the schema says what is a number.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import yaml

from qcore.files import _decode

MAX_MEGABYTES = 5
MAX_VALUES = 500_000
MAX_DEPTH = 20
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NOTHING = ("", "~", "null", "Null", "NULL")
_TAGS = (None, "!", *(f"tag:yaml.org,2002:{t}" for t in "str int float bool seq map".split()))  # noqa: SIM905
# The keys whose values are names, or lists of them.
_NAMING = {"name", "server", "servers", "next", "from", "to", "paths", "log", "file"}
# After a "#", what is likelier the end of a name than a remark: #1, # 1, #B, #A12 north.
_LABEL = re.compile(r"\s+\d+\w?\W*$|[^\s#]*\d|[^\W\d]{1,2}\W*$")

Key = tuple[str | int, ...]


class Fault(ValueError):
    """An error that already says where it is."""


class Document:
    """A file's `content`, and the means to blame a place in it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Key, int] = {}
        self._anchors: dict[str, tuple[object, int]] = {}
        self._count = 0
        text = _decode.read(path, MAX_MEGABYTES)
        self._text = re.split("[\n\u2028\u2029]", f"{text}\n")
        self._remarks: dict[str, dict[str, Key]] = {}  # by a name: the comments that follow it
        self._events = (
            event
            for event in yaml.parse(text, _LOADER)
            if isinstance(event, yaml.NodeEvent | yaml.CollectionEndEvent)
        )
        try:
            documents = [self._build(event, ()) for event in self._events]
        except yaml.MarkedYAMLError as error:
            marks = [mark.line for mark in (error.context_mark, error.problem_mark) if mark]
            fix = _repair(self._text[marks[0] : marks[-1] + 1], marks[0] + 1)
            raise Fault(f"{path}, line {marks[-1] + 1}: {error.problem}. {fix}.") from None
        documents = [document for document in documents if document is not None]
        if len(documents) != 1 or not isinstance(documents[0], dict):
            raise Fault(f"{path} must hold one network, as lines of `key: value` from `format: 1`.")
        self.content: dict[str, object] = documents[0]
        self._warn_of_cut_names()

    def fail(self, key: Key, message: str) -> NoReturn:
        """Raise an error that names the file, the line and the key. Entries count from 1."""
        raise Fault(self._placed(key, message)) from None

    def warn(self, key: Key, message: str) -> None:
        """Give a warning that names them."""
        warnings.warn(self._placed(key, message), stacklevel=2)

    def _placed(self, key: Key, message: str) -> str:
        known = (self._lines.get(key[:length]) for length in range(len(key), 0, -1))
        line = next((f"line {number}" for number in known if number), "")
        name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part:.60}" for part in key)
        place = ", ".join(filter(None, [str(self.path), line, name[1:]]))
        return f"{place}: {sentence(message)}"

    @contextlib.contextmanager
    def at(self, *key: str | int, fix: str = "") -> Iterator[None]:
        """Lay the errors of this block at the key's door."""
        try:
            yield
        except Fault:
            raise
        except (TypeError, ValueError, OSError) as error:
            self.fail(key, f"{sentence(str(error))} {fix}".strip())

    def _build(self, event: yaml.Event, key: Key) -> object:
        self._lines.setdefault(key, event.start_mark.line + 1)
        before, value = self._count, None
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self.fail(key, f"*{event.anchor} has no &{event.anchor}. If it is a name, quote it")
            value, size = self._anchors[str(event.anchor)]
            self._spend(size, key)
            return value
        self._spend(1, key)
        if event.tag not in _TAGS:
            self.fail(key, f"The tag {event.tag} is not allowed. If it is a name, quote it")
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NOTHING else event.value.strip()
            self._note_remark(event, key)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._build(entry, (*key, at)) for at, entry in enumerate(self._inside())]
        else:
            value = self._mapping(key)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _mapping(self, key: Key) -> dict[str, object]:
        own: dict[str, object] = {}
        for event in self._inside():
            if not isinstance(event, yaml.ScalarEvent):
                self.fail(key, "A key must be a plain word. Remove the extra brackets")
            # The keys under `next` are the user's names, and all others are our words.
            routed = key[-1:] == ("next",) or key[-2:] == ("next", "<<")
            name = event.value.strip() if routed else keyword(event.value)
            self._lines[*key, name] = event.start_mark.line + 1
            if name in own:
                self.fail((*key, name), "This key is given twice. Keep one")
            own[name] = self._build(next(self._events), (*key, name))
        shared = own.pop("<<", [])
        for defaults in shared if isinstance(shared, list) else [shared]:
            if not isinstance(defaults, dict):
                self.fail((*key, "<<"), "Only keys and their values can be merged in")
            own = defaults | own
        return own

    def _note_remark(self, event: yaml.ScalarEvent, key: Key) -> None:
        """Keep the comment that follows a name without quotes."""
        words = [part for part in key if isinstance(part, str)]
        if not event.style and words and words[-1] in _NAMING:
            rest = self._text[event.end_mark.line][event.end_mark.column :]
            if rest.lstrip().startswith("#"):
                self._remarks.setdefault(event.value, {}).setdefault(rest.strip()[1:], key)

    def _warn_of_cut_names(self) -> None:
        for name, remarks in self._remarks.items():
            # "Line #north" and "Line #south" differ by words that no space parts from the "#".
            # So do "Oven # 1 (old)" and "Oven # 2 (new)" by their numbers.
            attached = [one for one in remarks if re.fullmatch(r"(\w\S*| \d+)( \S+)?", one)]
            for remark, key in remarks.items():
                if _LABEL.match(remark) or (remark in attached and (attached[1:] or not name)):
                    whole = f"{name} #{remark}".strip()[:100]
                    self.warn(
                        key,
                        f"YAML takes '#{remark:.60}' for a comment, so the name is {name!r}. If it "
                        f'is part of the name, write "{whole}" in quotes. If it is a comment, put '
                        "quotes around the name alone",
                    )

    def _inside(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _spend(self, values: int, key: Key) -> None:
        self._count += values
        if self._count > MAX_VALUES:
            self.fail(key, f"The limit is {MAX_VALUES:,} values, counting each use of an alias")
        if len(key) > MAX_DEPTH:
            self.fail(key[:1], f"The limit is {MAX_DEPTH} levels of nesting")


def _repair(lines: list[str], first: int) -> str:
    """The likeliest way to mend lines that are not YAML."""
    if any("\t" in line for line in lines):
        return "Indent with spaces, not tabs"
    if any(re.search(r"[{\[][^}\]]*\s#\S.*[}\]]", line) for line in lines):
        return 'A " #" starts a comment, which hides the closing bracket. Put the name in quotes'
    return (
        f"Check the indents and brackets from line {first} on, and put quotes around a name that "
        "has punctuation"
    )


def sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def keyword(text: str) -> str:
    """One spelling for "Both ways", "both-ways" and "BOTH_WAYS"."""
    return re.sub(r"[\s_-]+", "_", text.strip()).casefold()
