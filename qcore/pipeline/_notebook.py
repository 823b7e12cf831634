"""What the pipeline can learn from a notebook without running it."""

import ast
import contextlib
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from qcore._base import source
from qcore.gallery._items import FIGURES, LONG
from qcore.pipeline import _parameters

# The method of `item` that a notebook calls decides its files. The first is for the eye.
SUFFIXES = {
    "figure": ("png", "pdf", "csv", "json"),
    "table": ("png", "md", "tex", "csv", "json"),
    "diagram": ("png", "pdf", "json"),
}


class Cell(NamedTuple):
    code: str
    tags: list[str]


def find() -> tuple[list["Notebook"], list[Path]]:
    """The items under `notebooks/`, and the other notebooks that lie among them."""
    paths = sorted(Path("notebooks").glob("[!.]*/[!.]*.ipynb"))
    paths = [path for path in paths if path.parent.name != "your_network"]
    strays = [path for path in paths if _is_stray(path)]
    items = [Notebook(path) for path in paths if path not in strays]
    if not items:
        raise ValueError(
            f"{Path.cwd()} holds no notebooks/<paper>/<item>.ipynb. Work in a checkout, or in a "
            "folder that `qcore init` has laid out."
        )
    return items, strays


def _is_stray(path: Path) -> bool:
    """Whether a notebook is somebody's scratch work, or a copy that kept its original's name."""
    text = path.read_text(encoding="utf-8", errors="replace")
    if re.search(rf"""["']{re.escape(f"{path.parent.name}/{path.stem}")}\\?["']""", text):
        return False
    makes = re.search(r"""Item\([^/]{0,80}/(\w+)\\?["']""", text)
    is_copy = makes and path.stem.startswith(makes[1])
    return bool(is_copy) or not re.fullmatch(r"(fig\d|table\d|extra_)\w*", path.stem)


def _as_python(cell: str) -> str:
    """A cell with IPython's own lines, such as %time, as statements that a fingerprint counts."""
    try:
        ast.parse(cell)
    except SyntaxError:
        cell = re.sub(r"(?m)^%time +", "", cell)
        return re.sub(r"(?m)^[%!].*", lambda line: f"_ = {line[0]!r}", cell)
    return cell


class Notebook:
    """`notebooks/<paper>/<item>.ipynb`, whose `name` is `<paper>/<item>`.

    Attributes:
        defaults: the values in its parameters cell.
        overrides: plain values that later cells give to those parameters.
        is_long: whether it is built at the scale `long` too.
        fingerprint: of its code, and of the modules of qcore and of the reader that it imports.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.paper = path, path.parent.name
        self.name = f"{self.paper}/{path.stem}"
        try:
            self.cells = [
                Cell(_as_python("".join(cell["source"])), tags)
                for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]
                if cell["cell_type"] == "code"
                # papermill replaces a cell that it once put in.
                and "injected-parameters" not in (tags := cell["metadata"].get("tags", []))
            ]
            self.code = "\n".join(cell.code for cell in self.cells)
            if not (parameters := self.tagged("parameters")):
                raise ValueError("No cell is tagged `parameters`")
            self.defaults = _parameters.declared(parameters)
            self.overrides = self._overrides()
            kinds = [kind for kind in SUFFIXES if f"item.{kind}(" in self.code]
            if len(kinds) != 1:
                raise ValueError("It must call one of item.figure, item.table and item.diagram")
            self.suffixes = SUFFIXES[kinds[0]]
            self.has_short_jobs = bool(self.tagged("short"))
            self.is_long = any({"jobs", "long"} <= set(cell.tags) for cell in self.cells)
            self.long_parameters = self.defaults | {"scale": "long"}
            self.fingerprint = source.fingerprint(self.code + self._own_modules())
        except (KeyError, SyntaxError, ValueError) as error:
            raise ValueError(f"{path}: {error}") from error

    def tagged(self, tag: str) -> str:
        """The code of the cells that have a tag."""
        return "\n".join(cell.code for cell in self.cells if tag in cell.tags)

    def edits(self, folder: Path = FIGURES) -> dict[str, tuple[Any, Any]]:
        """The parameters that differ from the published item's: as they were, and as they are."""
        record = self.published(folder)
        before = record.get("parameters", {}) | {key: record.get(key) for key in ("scale", "seed")}
        defaults = self.long_parameters if folder == LONG else self.defaults
        now = json.loads(json.dumps(defaults | self.overrides, default=str))
        shared = [name for name in now if name in before and record]
        return {name: (before[name], now[name]) for name in shared if before[name] != now[name]}

    def published(self, folder: Path = FIGURES) -> dict[str, Any]:
        """The item's JSON in `folder`, or nothing if it has none."""
        path = folder / f"{self.name}.json"
        try:
            return json.loads(path.read_text(encoding="utf-8-sig"))
        except FileNotFoundError:
            return {}
        except ValueError as error:
            raise ValueError(f"{path} is damaged. Restore it, or delete it: {error}") from None

    def _overrides(self) -> dict[str, Any]:
        found = {}
        later = "\n".join(cell.code for cell in self.cells if "parameters" not in cell.tags)
        for statement in ast.parse(later).body:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=value) if name in self.defaults:
                    with contextlib.suppress(ValueError):
                        found[name] = ast.literal_eval(value)
        return found

    def _own_modules(self) -> str:
        """The code of the reader's modules, beside the notebook or at the top, that it reaches."""
        texts: dict[Path, str] = {}
        pending = [self.code]
        while pending:
            for name in sorted(source.libraries(pending.pop())):
                for place in self.path.with_name(name or "-"), Path(name or "-"):
                    for path in *place.parent.glob(f"{name}.py"), *sorted(place.rglob("*.py")):
                        if path not in texts:
                            pending.append(texts.setdefault(path, path.read_text("utf-8")))
        return "".join(f"\n{text}" for text in texts.values())
