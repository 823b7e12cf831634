"""Imports run one way, and what is public is what docs/api.md promises."""

import ast
import graphlib
import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(ROOT.glob("qcore/**/*.py"))
}
ENGINES = {"packet", "slotted", "multiclass"}
# The packages that each may import, besides the plain modules of qcore/, which import none.
LAYERS = {
    **{engine: set() for engine in ENGINES},
    "files": ENGINES,
    "gallery": set(),
    "pipeline": {"gallery"},
    "papers": {*ENGINES, "pipeline"},
    "publish": {*ENGINES, "pipeline", "gallery"},
    "__main__": {"gallery"},
}
PAGE = (ROOT / "docs/api.md").read_text(encoding="utf-8")
PROMISED = {
    module: re.findall(r"`(\w+)`", names)
    for module, names in re.findall(r"(?m)^\| \[?`(qcore[\w.]+)`.*\|(.*)\|$", PAGE)
}


def imports(module):
    """The modules of qcore that a module imports, inside functions too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module


def package(module):
    return module.removeprefix("qcore.").partition(".")[0]


def test_a_package_imports_only_those_below_it():
    assert {path.parent.name for path in ROOT.glob("qcore/*/__init__.py")} <= set(LAYERS)
    for module in MODULES:
        own = package(module)
        others = set(map(package, imports(module))) & set(LAYERS) - {own}
        assert others <= LAYERS.get(own, set()), module


def test_no_modules_import_each_other_in_a_circle():
    graphlib.TopologicalSorter({module: set(imports(module)) for module in MODULES}).prepare()


@pytest.mark.parametrize("name", PROMISED)
def test_a_module_offers_exactly_the_names_that_the_docs_promise(name):
    module = importlib.import_module(name)
    own = [
        key
        for key, thing in vars(module).items()
        if key[0] != "_" and callable(thing) and getattr(thing, "__module__", "") == name
    ]
    offered = [key for key in getattr(module, "__all__", own) if f"{name}.{key}" not in PROMISED]
    assert sorted(offered) == sorted(PROMISED[name])
    assert all(hasattr(module, key) for key in offered)


def test_the_docs_say_of_every_module_without_an_underscore_whether_it_is_promised():
    internal = re.findall(r"`(qcore\.[\w.]+)`", PAGE.partition("## What is not promised")[2])
    for module in MODULES:
        holds_promises = any(f"{name}.".startswith(f"{module}.") for name in PROMISED)
        is_internal = any(f"{module}.".startswith(f"{name}.") for name in internal)
        assert "._" in module or holds_promises or is_internal, module
