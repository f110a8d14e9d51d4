"""The cache of compiled code, and the structs that such code works on."""

import importlib
import os
import sys
import types
from collections import Counter
from contextlib import contextmanager
from enum import IntEnum
from typing import Annotated

import numba
import numpy as np
import pytest

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.jit import (
    LinkedList,
    Matrix,
    ReadOnly,
    Strided,
    Struct,
    StructArray,
    announcing_compilation,
    as_integers,
    column,
    compiled,
    compiling_meanwhile,
    grown,
    helper,
    prefetch,
    store_integer,
)
from rtsdsl.base.jit._fingerprint import fingerprint
from rtsdsl.base.progress import Progress

HELPERS = """
LIMIT = 5
class Kind(IntEnum):
    FIRST = 1
@helper
def inner(x):
    return x + LIMIT + Kind.FIRST
"""


def entry_point_over(source):
    """An entry point that reaches the source only through another module."""
    other = types.ModuleType("package.other")
    other.helper, other.IntEnum = helper, IntEnum
    exec(source, vars(other))
    scope = {"__name__": "package.entry", "other": other}
    exec("def entry(x): return other.inner(x)", scope)
    return scope["entry"]


@pytest.mark.parametrize(("old", "new"), [("LIMIT = 5", "LIMIT = 6"), ("FIRST = 1", "FIRST = 2"), ("x +", "x -")])
def test_a_change_in_another_module_changes_the_fingerprint(old, new):
    before = fingerprint(entry_point_over(HELPERS))
    assert fingerprint(entry_point_over(HELPERS)) == before
    assert fingerprint(entry_point_over(HELPERS.replace(old, new))) != before


@pytest.fixture
def release(tmp_path, monkeypatch):
    """Installs a release whose entry point returns a number from another file. Gives it, and whether it was cached."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    entry = "from rtsdsl.base.jit import compiled\nfrom released_names import COUNT\n@compiled\ndef run(): return COUNT"
    (tmp_path / "released_entry.py").write_text(entry)

    def run(names):
        (tmp_path / "released_names.py").write_text(f"COUNT = len({names!r})")
        importlib.invalidate_caches()
        run = importlib.import_module("released_entry").run
        outcome = run(), bool(run.load().stats.cache_hits)
        del sys.modules["released_entry"], sys.modules["released_names"]
        return outcome

    return run


def test_an_upgrade_that_leaves_the_cache_behind_runs_the_new_code(release, tmp_path):
    assert [release(names) for names in ("ab", "ab", "abc")] == [(2, False), (2, True), (3, False)]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_a_numba_that_ignores_the_locator_gets_no_cache(release, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "")
    njit = numba.njit

    def ignoring(*arguments, **options):
        numba.config.CACHE_LOCATOR_CLASSES = ""
        return njit(*arguments, **options)

    monkeypatch.setattr(numba, "njit", ignoring)
    assert [release(names) for names in ("ab", "abc")] == [(2, False), (3, False)]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_anew(release, tmp_path, suffix):
    release("ab")
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:50])
    assert [release("ab"), release("ab")] == [(2, False), (2, True)]


def test_a_cache_serves_after_it_was_moved_to_where_nothing_can_be_written(release, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "built"))
    release("ab")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str((tmp_path / "built").rename(tmp_path / "image")))
    monkeypatch.setattr("rtsdsl.base.jit._cache._is_writable", lambda folder: False)  # permissions would not stop root
    assert [release("ab"), release("abc")] == [(2, True), (3, False)]


class Grid(Struct):
    small: Annotated[int, np.uint32]
    cells: Annotated[Integers, (np.int32, (3, 5))]
    lists: Annotated[StructArray[LinkedList], (LinkedList.layout, 4)]


@helper
def one_less(number):
    return number - 1


def test_compiled_code_indexes_as_python_does():
    def scatter(grids: StructArray[Grid], numbers: ReadOnly[Matrix[Integers]], out: Reals, back: int) -> int:
        grid = grids[-1]
        grid.cells[back, grid.small + 3] = numbers[back, np.uint8(1)]
        grid.cells[1, back] = len(grid.lists) * grid.cells.shape[1]
        grid.lists[back].oldest = grid.cells[-1][3]
        grid.lists[0] = grid.lists[back]
        out[back] = numbers[1, back]
        prefetch(0)
        store_integer(numbers[0, 0], back)
        return one_less(grid.small)  # as an unsigned number it would wrap around

    outcomes = []
    for function in (scatter, compiled(scatter)):
        grids, out, target = Grid.array(2), np.zeros(3), np.zeros(1, np.int64)
        numbers = np.arange(12).reshape(3, 4)
        numbers[0, 0] = target.ctypes.data
        with np.errstate(over="ignore"):
            returned = function(grids, numbers, out, -1)
        outcomes.append((grids.tobytes(), out.tolist(), target.tolist()))
    assert outcomes[0] == outcomes[1]
    assert (returned, grids[1].lists[0]["oldest"], out[2], target[0]) == (-1, 9, 7, -1)


def test_arguments_that_the_annotations_did_not_foresee_still_give_the_result():
    def last(numbers: Integers) -> int:
        return numbers[-1]

    def last_of_any(numbers: ReadOnly[Strided[Integers]]) -> int:
        return numbers[-1]

    for function in map(compiled, (last, last_of_any)):
        assert [function(np.arange(6)), function(np.arange(6)[::2])] == [5, 4]
    assert function.load()(np.arange(6)[::2]) == 4


def test_an_entry_point_must_declare_its_types():
    def vague(numbers: np.ndarray) -> None: ...

    with pytest.raises(TypeError, match="vague cannot be compiled ahead: annotate 'numbers'"):
        compiled(vague)(np.arange(2))


def test_structs_inherit_fields_and_keep_their_values_as_they_grow():
    class Account(LinkedList):
        count: int
        limit: int = 7

    accounts = Account.array()
    accounts[0].count += 2
    accounts = grown(accounts, 2)
    assert as_integers(accounts).tolist() == [[-1, -1, 2, 7], [-1, -1, 0, 7]]
    assert column(accounts, Account.count).tolist() == [2, 0]
    assert accounts[1].limit == 7


class Watching(Progress):
    def __init__(self):
        self.steps = Counter()

    @contextmanager
    def compilation(self, title, total):
        yield lambda steps: self.steps.update({title: steps})


@pytest.mark.parametrize("other_process_works", [True, False])
def test_what_is_needed_later_is_compiled_meanwhile(tmp_path, monkeypatch, other_process_works):
    name = f"meanwhile_{other_process_works}"
    source = f"""import os
from rtsdsl.base.jit import compiled, helper
assert {other_process_works} or os.getpid() == {os.getpid()}
@helper
def twice(number): return 2 * number
@compiled
def run(number: int): return twice(number)
"""
    for package in ("reading", "simulating"):
        (tmp_path / name / package).mkdir(parents=True)
        (tmp_path / name / package / "__init__.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("rtsdsl.base.jit._ahead.usable_cores", lambda: 2)
    with announcing_compilation(progress := Watching()), compiling_meanwhile(f"{name}.simulating", None):
        assert importlib.import_module(f"{name}.reading").run(2) == 4
        later = importlib.import_module(f"{name}.simulating").run
        assert later(3) == 6
    assert bool(later.load().stats.cache_hits) == other_process_works
    assert progress.steps == {"Compiling reading.run": 1, "Compiling simulating.run": 1}
