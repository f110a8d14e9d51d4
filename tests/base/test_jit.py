"""The cache of compiled code, and the structs that such code works on."""

import importlib
import sys
import types
from enum import IntEnum

import numba
import pytest

from rtsdsl.base.jit import LinkedList, as_integers, column, compiled, grown, helper
from rtsdsl.base.jit._fingerprint import fingerprint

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


def test_the_fingerprint_is_in_the_key_of_numbas_cache():
    def entry(x):
        return x

    dispatcher = compiled(entry)
    assert fingerprint(entry) in dispatcher._cache._index_key((), dispatcher.targetctx.codegen())


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_an_upgrade_that_leaves_the_cache_behind_runs_the_new_code(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    entry = "from rtsdsl.base.jit import compiled\nfrom released_names import COUNT\n@compiled\ndef run(): return COUNT"
    (tmp_path / "released_entry.py").write_text(entry)
    seen = []
    for names in ("ab", "ab", "abc"):
        (tmp_path / "released_names.py").write_text(f"COUNT = len({names!r})")
        importlib.invalidate_caches()
        run = importlib.import_module("released_entry").run
        seen.append((run(), bool(run.stats.cache_hits)))
        del sys.modules["released_entry"], sys.modules["released_names"]
    assert seen == [(2, False), (2, True), (3, False)]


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
