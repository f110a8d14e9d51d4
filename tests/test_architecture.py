import ast
import graphlib
from pathlib import Path

import pytest
import typer.main

import rtsdsl
from rtsdsl.cli._main import app

PACKAGE = Path(rtsdsl.__file__).parent
# Each may import from the rows above its own. The modules at the package's top level are "base".
LAYERS = [
    {"base"},
    {"observation", "language"},
    {"observer"},
    {"simulation", "traces"},
    {"store", "query"},
    {"analysis"},
    {"report"},
    {"project"},
    {"daemon", "_api"},
    {"cli", "__init__"},
    {"__main__"},
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names}
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imports_of(path):
    """Late imports count too."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return {name.removeprefix("rtsdsl.") for name in names} & MODULES.keys()


IMPORTS = {module: imports_of(path) for module, path in MODULES.items()}


def layer_of(module):
    return module.partition(".")[0] if "." in module or module in RANKS else "base"


def test_imports_run_one_way():
    pairs = {(layer_of(module), layer_of(other)) for module, others in IMPORTS.items() for other in others}
    assert ("analysis", "query") in pairs
    assert [pair for pair in pairs if pair[0] != pair[1] and RANKS[pair[0]] <= RANKS[pair[1]]] == []


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_every_module_is_private_and_used():
    assert [module for module, path in MODULES.items() if not path.name.startswith("_")] == []
    used = set().union(*IMPORTS.values())
    assert [module for module in MODULES.keys() - used if not module.endswith("__")] == []


@pytest.mark.parametrize("command", typer.main.get_command(app).commands.values(), ids=lambda command: command.name)
def test_each_commands_help_has_an_example(command):
    assert f"Example: rtsdsl {command.name} " in command.help
