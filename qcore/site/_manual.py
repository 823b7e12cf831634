"""The pages of the manual, and those that Sphinx makes from the docstrings of the public names."""

import importlib
import inspect
import re
from pathlib import Path

from qcore._base import text as _text
from qcore.gallery._items import link
from qcore.site._page import Page, titled

_PROMISES = Path("docs/api.md")
# A row of its table: a module, what it holds, and its names.
_ROW = re.compile(r"(?m)^(\| \[?`(qcore[\w.]+)`.*\|(.*)\|)(.*)\|$")


def pages() -> list[Page]:
    """The README and all under docs/, in the order of the README's table and then by name."""
    fronts = [path for path in (Path("README.md"), Path("docs/README.md")) if path.exists()]
    listed = [
        front.parent / target
        for front in fronts
        for row in re.findall(r"(?m)^\|.*", _read(front))
        for target in re.findall(r"\]\(([^)#]+)", row)
    ]
    found = sorted(p for p in Path("docs").rglob("*.md") if "/." not in p.as_posix())
    paths = dict.fromkeys([*fronts, *(path for path in listed if path in found), *found])
    texts = {path: titled(_read(path), _text.markdown(path.stem)) for path in paths}
    if _PROMISES in texts:
        texts[_PROMISES] = _ROW.sub(_with_links, texts[_PROMISES])
    return [Page(path, text) for path, text in texts.items()]


def api() -> list[Page]:
    """A page for each module that docs/api.md promises."""
    rows = _ROW.findall(_read(_PROMISES)) if _PROMISES.exists() else []
    return [_module_page(module, holds.strip(), names) for _, module, holds, names in rows]


def _module_page(module: str, holds: str, names: str) -> Page:
    parts = [f"{module}\n{'=' * len(module)}", f".. py:module:: {module}"]
    parts.append(f"{holds[:1].upper()}{holds[1:]}.")
    for name in re.findall(r"`(\w+)`", names):
        thing = getattr(importlib.import_module(module), name, None)
        if thing is None:
            raise ValueError(f"{_PROMISES} promises {module}.{name}, which does not exist")
        if inspect.isclass(thing):
            inherited = ":inherited-members: tuple, BaseException"
            parts.append(f".. autoclass:: {name}\n   :members:\n   {inherited}")
        else:
            parts.append(f".. auto{'function' if inspect.isroutine(thing) else 'data'}:: {name}")
    return Page(_origin(module), "\n\n".join(parts) + "\n")


def _with_links(row: re.Match[str]) -> str:
    address = f"{link(_origin(row[2]), _PROMISES)}#{row[2]}"
    return row[1] + re.sub(r"`(\w+)`", rf"[`\1`]({address}.\1)", row[4]) + "|"


def _origin(module: str) -> Path:
    return Path("api", f"{module}.rst")


def _read(path: Path) -> str:
    return path.read_text("utf-8-sig", errors="replace")
