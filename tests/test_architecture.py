"""The doors of the packages. Their layers and cycles are checked by import-linter, as pyproject.toml sets it up."""

import ast
import re
from pathlib import Path

import pytest

import rtsdsl
from rtsdsl.traces.formats import _registry

PACKAGE = Path(rtsdsl.__file__).parent
# The entry points of the whole product, which alone may import these.
ENTRIES = {"__init__": "_api", "__main__": "cli"}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}
PACKAGES = sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


def imports_of(tree):
    """Each as a module, and the name taken from it if any. Late imports count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "write imports in full"
            wanted = [(node.module, alias.name) for alias in node.names]
        else:
            wanted = [(alias.name, None) for alias in node.names] if isinstance(node, ast.Import) else []
        for module, name in wanted:
            assert module != "rtsdsl" or name not in PACKAGES, "name the package's door in the import"
            if module.startswith("rtsdsl."):
                module = module.removeprefix("rtsdsl.")
                yield (f"{module}.{name}", None) if f"{module}.{name}" in MODULES else (module, name)


def doors_of(package):
    """The modules and folders that begin the items of a list in the package's docstring."""
    items = re.findall(r"^- (.*?): ", ast.get_docstring(MODULES[package]), re.M)
    return [door for item in items for door in re.findall(r"`(\w+)`", item)]


def offered_by(module):
    """Its `__all__`, or else the public names that it defines. What it merely imports is not on offer."""
    names = set()
    for node in MODULES[module].body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
            if stored == {"__all__"}:
                return set(ast.literal_eval(node.value))
            names |= stored
    return {name for name in names if not name.startswith("_")}


def past_a_door(importer, tree):
    for module, name in imports_of(tree):
        package, *inner = module.split(".")
        if package in (importer.split(".")[0], ENTRIES.get(importer), "_version"):
            continue
        is_door = not inner or (inner[0] in doors_of(package) and not any(part.startswith("_") for part in inner))
        if not is_door or (name and name not in offered_by(module)):
            yield f"{importer} imports {name or 'all'} of {module}"


def test_no_import_reaches_past_a_door():
    assert [fault for module, tree in MODULES.items() for fault in past_a_door(module, tree)] == []


@pytest.mark.parametrize(
    ("statement", "faults"),
    [
        ("from rtsdsl.store import Store", 0),
        ("from rtsdsl.language.model import System", 0),
        ("from rtsdsl.project import layout", 0),
        ("from rtsdsl.store._store import Store", 1),
        ("from rtsdsl.store import _schema", 1),
        ("import rtsdsl.store._schema", 1),
        ("def late():\n    from rtsdsl.language.model._system import System", 1),
        ("from rtsdsl.simulation import kernel", 1),
        ("from rtsdsl.language.loading import Checker", 1),
    ],
)
def test_the_check_tells_a_door_from_a_way_past_it(statement, faults):
    assert len(list(past_a_door("cli._main", ast.parse(statement)))) == faults


@pytest.mark.parametrize("package", PACKAGES)
def test_each_door_that_a_package_lists_exists(package):
    assert [door for door in doors_of(package) if f"{package}.{door}" not in MODULES] == []


def test_every_module_is_used():
    used = {module for tree in MODULES.values() for module, _ in imports_of(tree)}
    used |= {f"traces.formats.{name}" for name in _registry._MODULES}
    folders = {module.rpartition(".")[0] for module in MODULES}
    assert MODULES.keys() - used - folders == ENTRIES.keys()
