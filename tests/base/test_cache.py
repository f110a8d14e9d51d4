"""The cache gives a result back only for the same call of the same program, and never stands in the way."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pytest

from rtsdsl.base.cache import CachedCall, Entry, _entries, _program, digest
from rtsdsl.base.errors import RtsdslError
from rtsdsl.base.progress import Progress

pytestmark = pytest.mark.usefixtures("result_cache")
CALLS = []


@dataclass
class Part:
    shown: int
    hidden: int = field(default=0, compare=False, repr=False)


def doubled(value, progress=None):
    CALLS.append(value)
    return value * 2


def calls_for(*arguments):
    CALLS.clear()
    assert CachedCall(doubled, *arguments).result() == arguments[0] * 2
    return len(CALLS)


def test_a_call_is_made_once():
    assert [calls_for(1), calls_for(1), calls_for(2), calls_for(1)] == [1, 0, 1, 0]
    assert [calls_for(3, Progress()), calls_for(3, Progress())] == [1, 0]


def test_values_that_equality_or_repr_would_confuse_have_different_keys():
    long, other = np.zeros(5000, np.int64), np.zeros(5000, np.int64)
    other[2500] = 1
    values = [1, 1.0, True, 0.0, -0.0, Part(1), Part(1, 2), long, other, long.view(float), long.reshape(2, -1)]
    values += [("a", "bc"), ("ab", "c"), {"a": 1, "b": 2}, {"b": 2, "a": 1}, {1, 2}, {1, 3}]
    assert len(set(map(digest, values))) == len(values)


def test_arrays_come_back_in_any_layout():
    table = np.arange(30_000).reshape(100, -1)
    Entry(1).write(arrays := [table.T, table[::2, ::3], np.zeros((0, 3))])
    assert digest(Entry(1).read()) == digest(arrays) != digest([table.reshape(-1, 100), *arrays[1:]])


def test_a_key_depends_on_neither_identity_nor_the_order_of_a_set():
    part = Part(1)
    assert digest([part, part]) == digest([Part(1), Part(1)])
    assert list({0, 8}) != list({8, 0})
    assert digest({0, 8}) == digest({8, 0})


@pytest.mark.parametrize("damage", ["deleted", "emptied", "cut", "flipped", "swapped", "a folder"])
def test_a_damaged_entry_is_passed_over(result_cache, damage):
    calls_for("other")
    (other,) = result_cache.iterdir()
    calls_for("text")
    (path,) = set(result_cache.iterdir()) - {other}
    content = path.read_bytes()
    path.unlink()
    if damage == "a folder":
        path.mkdir()
    elif damage != "deleted":
        changed = {"emptied": b"", "cut": content[:-1], "flipped": content.replace(b"text", b"test")}
        path.write_bytes(changed.get(damage, other.read_bytes()))
    assert [calls_for("text"), calls_for("text")] == [1, damage == "a folder"]


def test_without_a_folder_nothing_is_kept(result_cache, monkeypatch):
    result_cache.rmdir()
    result_cache.write_text("in the way")
    assert [calls_for(1), calls_for(1)] == [1, 1]
    monkeypatch.setattr(_entries, "results_folder", lambda: None)
    assert [calls_for(1), calls_for(1)] == [1, 1]


def test_the_size_is_bounded_and_what_is_in_use_stays(result_cache, monkeypatch):
    monkeypatch.setenv("RTSDSL_CACHE_MB", "1")
    for number in range(12):
        Entry(number).write(bytes(150_000))
        os.utime(result_cache / Entry(number).name, (number, number))
        assert Entry(0).read()
    assert [number for number in range(12) if Entry(number).read()] == [0, 7, 8, 9, 10, 11]
    Entry("large").write(np.zeros(50_000))
    assert Entry("large").read() is None


def test_the_setting_turns_it_off_and_is_checked(result_cache, monkeypatch):
    calls_for(1)
    monkeypatch.setenv("RTSDSL_CACHE_MB", "0")
    assert [calls_for(1), calls_for(2), len(list(result_cache.iterdir()))] == [1, 1, 1]
    monkeypatch.setenv("RTSDSL_CACHE_MB", "1GB")
    with pytest.raises(RtsdslError, match="RTSDSL_CACHE_MB: '1GB' is not a size"):
        calls_for(1)


def test_writers_at_once_leave_whole_entries(monkeypatch):
    monkeypatch.setenv("RTSDSL_CACHE_MB", "1")

    def write_and_read(number):
        Entry(number % 8).write(value := bytes([number % 8]) * 150_000)
        return Entry(number % 8).read() in (value, None)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_and_read, range(64)))


@pytest.mark.parametrize("changed", ["package/deep/code.py", "reports/page.html", "a_library.py", "Python", "numba"])
def test_another_program_shares_no_results(tmp_path, monkeypatch, changed):
    files = [tmp_path / name for name in ("package/deep/code.py", "reports/page.html", "a_library.py")]
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("1")
        os.utime(file, (1, 1))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(_program, "PACKAGE", tmp_path / "package")
    monkeypatch.setattr(_program, "LIBRARIES", ["a_library"])
    monkeypatch.setattr(_program, "shipped_folder", tmp_path.joinpath)
    monkeypatch.setattr(_entries, "program_digest", _program.program_digest.__wrapped__)

    def calls_of_a_new_process():
        monkeypatch.setattr(_program, "IMPORTED_AT", time.time_ns() + 10**8)
        return calls_for(1)

    assert [calls_of_a_new_process(), calls_of_a_new_process()] == [1, 0]
    if changed == "Python":
        monkeypatch.setattr(sys, "version", "4")
    elif changed == "numba":
        monkeypatch.setenv("NUMBA_OPT", "1")
    else:
        (tmp_path / changed).write_text("2")
        # A process that began before the change has the old code, so no later one may take its results.
        monkeypatch.setattr(_program, "IMPORTED_AT", time.time_ns() - 10**8)
        assert calls_for(1) == 1
    assert [calls_of_a_new_process(), calls_of_a_new_process()] == [1, 0]
