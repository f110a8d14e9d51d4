"""Other processes change nothing but who decodes a trace."""

import shutil
import tempfile
import time
import zipfile
from contextlib import contextmanager

import duckdb
import pytest
from support.daemon_rig import HEADER, put, rows
from traces.tables import plain

from rtsdsl.base.progress import Progress
from rtsdsl.store import Store
from rtsdsl.traces.ahead import ReadAhead, _read_ahead, _reader_process
from rtsdsl.traces.formats import _registry
from rtsdsl.traces.options import DEFAULT_OPTIONS
from rtsdsl.traces.reading import read_traces


class Counting(Progress):
    done = 0

    @contextmanager
    def stage(self, title, total):
        yield lambda steps: setattr(self, "done", self.done + steps)


@pytest.fixture
def traces(tmp_path):
    folder = tmp_path / "traces"
    for number in range(3):
        put(folder / f"a{number}.csv", HEADER + rows(range(2), cost=1000 + number))
    put(folder / "long.csv", HEADER + rows(range(1500)))
    shutil.copy(folder / "a1.csv", folder / "m-copy.csv")
    with zipfile.ZipFile(folder / "n.zip", "w") as archive:
        archive.writestr("member.csv", HEADER + rows([0], cost=7))
    return folder


@pytest.fixture
def processes(monkeypatch):
    """Makes any work worth another process, and lists those that were started."""
    started, start = [], _reader_process.ReaderProcess
    monkeypatch.setattr(_read_ahead, "WORTH_STARTING", 0)
    monkeypatch.setattr(_read_ahead, "ReaderProcess", lambda: started.append(start()) or started[-1])
    return started


def synced(path, traces, jobs):
    store, progress = Store(path / "store.duckdb"), Counting()
    files = store.sync(traces, progress=progress, jobs=jobs)
    return files, [file.trace for file in files], plain(store.load(files, with_schedule=True)), progress.done


def test_the_store_is_that_of_one_process(traces, tmp_path, processes, monkeypatch):
    put(traces / "junk.csv", HEADER + rows(range(1500)) + "0,a,soon\n")
    alone = synced(tmp_path / "one", traces, jobs=1)
    assert not processes
    decode, parsed = ReadAhead.decode, []

    def slowly(reader, index, emit):
        result, until = decode(reader, index, emit), time.monotonic() + 300
        while not index and time.monotonic() < until:
            if all((job := reader._jobs.get(later)) and job.done.is_set() for later in range(1, 7)):
                break
            time.sleep(0.01)
        return result

    monkeypatch.setattr(ReadAhead, "decode", slowly)
    monkeypatch.setattr(
        _registry, "decode", lambda s, *rest, own=_registry.decode: parsed.append(s.path.name) or own(s, *rest)
    )
    assert synced(tmp_path / "two", traces, jobs=2) == alone
    assert parsed == ["a0.csv", "junk.csv"]
    assert [each._process.poll() is not None for each in processes] == [True]


def test_a_process_that_dies_loses_nothing(traces, processes, monkeypatch):
    alone = plain(read_traces([traces], jobs=1))
    # It takes traces without having started, is killed, and is waited for.
    monkeypatch.setattr(_reader_process.ReaderProcess, "is_usable", lambda process: True)
    monkeypatch.setattr(_reader_process.ReaderProcess, "send", lambda process, _: process.kill())
    monkeypatch.setattr(_read_ahead, "_AT_A_TIME", 0)
    assert plain(read_traces([traces], jobs=3)) == alone
    assert len(processes) == 2


def test_an_interruption_ends_the_processes(traces, processes):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        read_traces([traces], on_trace=interrupt, jobs=2)
    assert [each._process.poll() is not None for each in processes] == [True]


def test_a_killed_process_leaves_no_copy_of_its_trace(tmp_path, monkeypatch):
    trace, temporary = tmp_path / "long.parquet", tmp_path / "temporary"
    table = "SELECT 'a' AS task, 10 * i AS release_us, 1 AS response_us FROM range(200000) AS numbers(i)"
    duckdb.sql(table).write_parquet(str(trace))
    temporary.mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    process = _reader_process.ReaderProcess()
    # It cannot finish, since its rows fill the pipe.
    process.send([_reader_process.Request(trace, trace.stat(), DEFAULT_OPTIONS, False)])
    until = time.monotonic() + 300
    while not (copies := list(temporary.rglob("*.parquet"))) and time.monotonic() < until:
        time.sleep(0.02)
    process.close()
    assert (len(copies), list(temporary.iterdir())) == (1, [])


def test_a_few_small_files_start_no_process(traces, monkeypatch):
    monkeypatch.setattr(_read_ahead, "ReaderProcess", None)
    assert len(read_traces([traces / "a0.csv", traces / "a1.csv", traces / "a2.csv"], jobs=2)) == 6
