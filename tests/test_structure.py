"""Imports run one way, and what is public is what docs/api.md promises."""

import ast
import graphlib
import importlib
import inspect
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(ROOT.glob("qcore/**/*.py"))
}
ENGINES = {"packet", "slotted", "multiclass"}
# The packages that each may import, besides the base and the plain modules of qcore/.
BASE = {"_base", "_simd"}
LAYERS = {
    **{part: set() for part in BASE},
    **{engine: set() for engine in ENGINES},
    "files": ENGINES,
    "gallery": set(),
    "site": {"gallery"},
    "pipeline": {"gallery", "site"},
    "papers": {*ENGINES, "pipeline"},
    "publish": {*ENGINES, "pipeline", "gallery"},
    "__main__": {"gallery", "pipeline"},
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
        others = set(map(package, imports(module))) & set(LAYERS) - {own} - BASE
        assert others <= LAYERS.get(own, set()), module


ROOMS = ["_model", "_engine", "_jobs", "_measures", "_gradients", "_learning", "exact"]


def test_each_folder_of_multiclass_imports_only_those_before_it():
    assert {path.parent.name for path in ROOT.glob("qcore/multiclass/*/__init__.py")} == set(ROOMS)
    for module in MODULES:
        if module.startswith("qcore.multiclass."):
            used = [one for one in imports(module) if package(one) == "multiclass"]
            places = [ROOMS.index(one.split(".")[2]) for one in (module, *used)]
            assert max(places) == places[0], module


def test_the_base_imports_nothing_else_and_all_llvm_is_in_one_folder():
    for module, path in MODULES.items():
        assert package(module) not in BASE or set(map(package, imports(module))) <= BASE, module
        uses_llvm = re.search("llvmlite|intrinsic", path.read_text(encoding="utf-8"))
        assert not uses_llvm or package(module) == "_simd", module


def test_only_an_engine_imports_its_own_private_names():
    for module, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    name = f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".")
                    if package(name) in ENGINES - {package(module)}:
                        assert "._" not in name, f"{module} imports {name}"


@pytest.mark.parametrize("name", PROMISED)
def test_a_docstring_explains_every_argument(name):
    for key in PROMISED[name]:
        thing = getattr(importlib.import_module(name), key)
        if not (inspect.isfunction(thing) or inspect.isclass(thing)) or issubclass(
            thing if inspect.isclass(thing) else object, Exception
        ):
            continue
        heads = re.findall(r"(?m)^(\S.*?)(?: : .*)?$", inspect.getdoc(thing).partition("\n---")[2])
        explained = {word.strip("*") for head in heads for word in head.split(", ")}
        assert set(inspect.signature(thing).parameters) <= explained, key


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
