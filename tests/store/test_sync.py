"""The store follows its folders."""

import gzip
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.paths import ROOT
from traces.tables import plain

from rtsdsl.base.errors import StoreError
from rtsdsl.observation import TABLES
from rtsdsl.store import Store, _files, _staging, _sync, _trace_rows, _traces
from rtsdsl.traces.files import _source
from rtsdsl.traces.formats import _registry
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.reading import read_traces

EVERY_TABLE = Path(__file__).parent / "fixtures/events.csv"


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "project/.rtsdsl/store.duckdb")


@pytest.fixture
def traces(tmp_path):
    return tmp_path / "project/traces"


@pytest.fixture
def calls(monkeypatch):
    """The names of the files that were opened, and of those that were parsed."""
    seen = {"opened": [], "parsed": []}
    opened, decode = _sync.open_trace, _registry.decode
    monkeypatch.setattr(
        _sync, "open_trace", lambda path, *rest: seen["opened"].append(path.name) or opened(path, *rest)
    )
    monkeypatch.setattr(_registry, "decode", lambda s, *rest: seen["parsed"].append(s.path.name) or decode(s, *rest))
    monkeypatch.setattr(_files, "is_fresh", lambda status: False)
    return seen


def put(path, response, column="response_ns"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"task,{column}\na,{response}\n")
    return path


def responses(store, traces, *options):
    return store.load(store.sync(traces, *options)).rows("jobs", "a")["response"].tolist()


def sql(store, query):
    with store._database.reading() as connection:
        return connection.execute(query).fetchall()


def test_load_equals_reading_the_files(store, traces, monkeypatch):
    put(traces / "durations.csv", 5)
    shutil.copy(EVERY_TABLE, traces)
    shutil.copy(EVERY_TABLE, traces / "events copy.csv")
    shutil.copy(ROOT / "examples/arm/traces/slow_logger/run01.csv.gz", traces)
    shutil.copy(ROOT / "examples/linux-fifo/traces/baseline/jobs.csv.gz", traces)
    monkeypatch.setattr(_staging, "MOST_CELLS", 500)
    monkeypatch.setattr(_sync, "ROWS_PER_COMMIT", 1000)
    expected, files = read_traces([traces]), store.sync(traces)
    chosen = read_traces([files[4].path, files[0].path])
    shutil.rmtree(traces)
    assert {key[0] for key in expected.tables} == set(TABLES) - {"chains", "frames", "visibility"}
    assert plain(store.load(files)) == plain(expected)
    assert list(store.load(files).tables) == list(expected.tables)
    assert plain(store.load([files[4], files[0]])) == plain(chosen)
    assert [file.runs for file in files] == [1, 1, 1, 40, 1]


def test_states_and_scenarios(store, traces):
    put(traces / "a.csv", 1)
    put(traces / "baseline/bad.csv", "x")
    put(traces / "slow/day1/a.csv", 1)
    (traces / "baseline/copy.csv.gz").write_bytes(gzip.compress((traces / "a.csv").read_bytes()))
    files = store.sync(traces)
    assert [(file.path.relative_to(traces).as_posix(), file.scenario, file.state) for file in files] == [
        ("a.csv", "baseline", "ingested"),
        ("baseline/bad.csv", "baseline", "rejected"),
        ("baseline/copy.csv.gz", "baseline", "duplicate"),
        ("slow/day1/a.csv", "slow", "ingested"),
    ]
    assert files[1].reason.startswith(f"{traces / 'baseline/bad.csv'}:2: 'x'")
    assert len(store.load(files[:3])) == len(store.load(files[3:])) == 1
    assert store.sync(traces) == files


def test_unchanged_files_are_not_opened_and_known_ones_not_parsed(store, traces, calls):
    put(traces / "a.csv", 1)
    put(traces / "bad.csv", "x")
    store.sync(traces)
    calls["opened"].clear()
    store.sync(traces)
    assert calls["opened"] == []
    (traces / "a.csv").rename(traces / "b.csv")
    assert responses(store, traces) == [1]
    assert calls["parsed"] == ["a.csv", "bad.csv"]


def test_replaced_and_removed_files_leave(store, traces):
    before = put(traces / "a.csv", 1).stat()
    put(traces / "b.csv", 2)
    put(traces / "c.csv", "x")
    old = store.sync(traces)
    os.utime(put(traces / "a.csv", 3), ns=(before.st_atime_ns, before.st_mtime_ns))
    (traces / "b.csv").unlink()
    put(traces / "c.csv", 4)
    assert responses(store, traces) == [3, 4]
    assert sql(store, "SELECT response FROM raw.jobs ORDER BY 1") == [(3,), (4,)]
    with pytest.raises(StoreError, match="replaced or removed"):
        store.load(old)
    shutil.rmtree(traces)
    assert store.sync(traces) == []
    assert sql(store, "SELECT count(*) FROM raw.jobs") == [(0,)]


def test_other_options_or_a_new_reader_read_again(store, traces, monkeypatch, calls):
    put(traces / "a.csv", 2, column="response")
    assert store.sync(traces)[0].state == "rejected"
    assert responses(store, traces, ReadOptions("us")) == [2000]
    assert responses(store, traces, ReadOptions("ns")) == [2]
    assert responses(store, traces, ReadOptions("us")) == [2000]
    assert len(calls["parsed"]) == 3
    for module in (_sync, _traces, _trace_rows):
        monkeypatch.setattr(module, "READER_VERSION", 1000)
    assert responses(store, traces, ReadOptions("us")) == [2000]
    assert sql(store, "SELECT reader FROM traces") == [(1000,)]


def test_several_folders_and_a_single_file(store, traces, tmp_path):
    put(traces / "a.csv", 1)
    first = store.sync(traces)
    put(tmp_path / "elsewhere/a.csv", 2)
    assert responses(store, tmp_path / "elsewhere") == [2]
    assert [(file.scenario, file.state) for file in store.sync(put(tmp_path / "x.md", 3))] == [("baseline", "ingested")]
    assert store.load(first).rows("jobs", "a")["response"].tolist() == [1]


def test_moved_project(store, traces, tmp_path, calls):
    put(traces / "a.csv", 1)
    put(traces / "bad.csv", "x")
    store.sync(traces)
    store.record_verdict(traces.parent / "m.rts", "invalid", False, "first")
    store.record_verdict(traces.parent / "other.rts", "valid", True, "")
    moved = traces.parent.rename(tmp_path / "moved")
    store = Store(moved / ".rtsdsl/store.duckdb")
    store.record_verdict(moved / "m.rts", "valid", None, "second")
    good, bad = store.sync(moved / "traces")
    assert (good.state, calls["parsed"].count("a.csv")) == ("ingested", 1)
    assert bad.reason.startswith(str(moved))
    history = [(entry.verdict, entry.robust, entry.details) for entry in store.history(moved / "m.rts")]
    assert history == [("invalid", False, "first"), ("valid", None, "second")]


@pytest.mark.skipif(sys.platform != "linux", reason="needs names of any bytes")
def test_odd_names(store, traces):
    names = ["\\xff.csv", "a'b;.csv", "run1.csv", "run[1].csv", "task=x/a.csv", os.fsdecode(b"\xfe/\xff.csv")]
    for number, name in enumerate([*names, os.fsdecode(b"\xff.csv")]):
        put(traces / name, number)
    put(traces / os.fsdecode(b"\xff\xff"), "bad")
    assert responses(store, traces) == responses(store, traces) == list(range(7))
    assert sql(store, "SELECT count(DISTINCT path) FROM files") == [(8,)]


def test_fault_late_in_a_file_leaves_none_of_its_rows(store, traces, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK", 64)
    for name in ("a.csv", "c.csv"):
        put(traces / name, "7\na," * 100 + name)
    put(traces / "b.csv", 1)
    assert responses(store, traces) == [1]
    assert sql(store, "SELECT count(*) FROM raw.jobs") == [(1,)]


def test_file_that_grows_while_it_is_read_is_pending(store, traces, monkeypatch):
    path, decode = put(traces / "a.csv", 1), _registry.decode
    with monkeypatch.context() as patch:
        patch.setattr(_registry, "decode", lambda *arguments: put(path, "1\na,2") and decode(*arguments))
        assert [file.state for file in store.sync(traces)] == ["pending"]
    assert responses(store, traces) == [1, 2]


def test_unreadable_file_heals_without_a_change(store, traces, monkeypatch, calls):
    put(traces / "a.csv", 1)

    def refuse(*arguments, **keywords):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", refuse)
        (file,) = store.sync(traces)
    assert file.state == "rejected"
    assert "Permission denied" in file.reason
    assert responses(store, traces) == [1]


def test_failure_in_the_middle_of_an_insert_leaves_nothing(store, traces, monkeypatch):
    put(traces / "a.csv", 1)

    def full(*arguments):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(StoreError, match="free some disk space"):
        patch.setattr(_files, "replace_rows", full)
        store.sync(traces)
    assert sql(store, "SELECT count(*) FROM raw.jobs UNION ALL SELECT count(*) FROM traces") == [(0,), (0,)]
    assert responses(store, traces) == [1]


def test_processes_that_sync_at_once_ingest_each_trace_once(store, traces):
    for number in range(20):
        put(traces / f"{number:02}.csv", number)
    code = "import sys, pathlib as p, rtsdsl.store as s; s.Store(p.Path(sys.argv[1])).sync(p.Path(sys.argv[2]))"
    processes = [subprocess.Popen([sys.executable, "-c", code, store.path, traces]) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert sql(store, "SELECT response FROM jobs ORDER BY 1") == [(number,) for number in range(20)]
