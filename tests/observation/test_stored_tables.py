"""A long trace's tables lie in scratch files. With tiny limits a short one's do too, and must give the same."""

import errno
import mmap
import pickle
import random
import tempfile
import weakref
from dataclasses import asdict

import duckdb
import numpy as np
import pytest
from support.paths import EXAMPLES

from rtsdsl.base import scratch
from rtsdsl.base.errors import Place, RtsdslError
from rtsdsl.extraction.inference._job_intervals import busy_periods, job_intervals_of
from rtsdsl.inspection import overview_of
from rtsdsl.language.model import Aggregate, Series, Type
from rtsdsl.observation import _rows, after_warmup, apparent_clock_step, round_to_clock, split_into_blocks
from rtsdsl.observation.assembly import _spool
from rtsdsl.observation.operations import _sorting, _windows
from rtsdsl.project.commands.query import query_runs
from rtsdsl.query import tally
from rtsdsl.store import Store, _trace_rows
from rtsdsl.store._traces import trace_filter
from rtsdsl.traces.reading import read_traces
from rtsdsl.traces.writers import events_from_jobs

RUNS = sorted((EXAMPLES / "arm/traces/slow_logger").iterdir())[:2]


@pytest.fixture(scope="module")
def whole():
    return read_traces(RUNS, with_schedule=True)


@pytest.fixture
def tiny_limits(whole, monkeypatch):
    monkeypatch.setattr(_rows, "PIECE", 97)
    monkeypatch.setattr(_spool, "MOST_CELLS", 0)
    monkeypatch.setattr(_spool, "_CHUNK", 500)
    monkeypatch.setattr(_sorting, "MOST_SORTED", 0)
    monkeypatch.setattr(_windows, "BLOCK", 8)
    monkeypatch.setattr(_windows, "BLOCKS_IN_A_WINDOW", 9)
    monkeypatch.setattr(_trace_rows, "ROWS_AT_A_TIME", 700)


@pytest.fixture
def stored(tiny_limits):
    observation = read_traces([*RUNS, RUNS[0]], with_schedule=True)
    assert all(rows.is_stored for rows in observation.tables.values() if len(rows))
    return observation


def plain(observation):
    tables = {**observation.tables, **observation.schedule}
    return [
        (key, rows.offsets.tolist(), {n: v.tolist() for n, v in rows.columns.items()}) for key, rows in tables.items()
    ]


def test_stored_tables_are_cut_joined_and_rounded_like_those_in_memory(whole, stored):
    for change in (
        lambda runs: runs,
        lambda runs: split_into_blocks(after_warmup(runs, 10**7), np.array([3, 5])),
        lambda runs: round_to_clock(runs.joined([runs.of_runs(np.array([1, 0, 1])), runs]), 1000),
        lambda runs: pickle.loads(pickle.dumps(runs)),
    ):
        assert plain(change(stored)) == plain(change(whole))
    assert apparent_clock_step(round_to_clock(stored, 5000)) == 5000


def test_the_store_gives_stored_tables(whole, tiny_limits, tmp_path):
    store = Store(tmp_path / "store.duckdb")
    loaded = store.load([file for path in RUNS for file in store.sync(path)], with_schedule=True)
    assert loaded.rows("jobs", "sample").is_stored
    assert plain(loaded) == plain(whole)


def test_each_row_of_scattered_traces_is_loaded_once_by_several_threads():
    rows, traces = 800_000, [trace for trace in range(400) if trace != 5]
    with duckdb.connect(config={"threads": 4}) as connection:
        columns = "n // 2000 AS trace, 0::BIGINT AS run, 0::BIGINT AS subject, n AS position, n AS release"
        connection.execute(
            f"CREATE SCHEMA raw; CREATE TABLE raw.unfinished AS SELECT {columns} FROM range({rows}) r(n)"
        )
        batches = list(_trace_rows._batches(connection, "unfinished", f"WHERE {trace_filter(traces)}"))
    found = np.concatenate([batch.cells[-1] for _, batch in batches])
    assert np.array_equal(found, np.r_[:10_000, 12_000:rows])


def test_jobs_in_no_order_are_sorted_within_their_runs(tiny_limits, tmp_path):
    jobs = [(run, task, 100 * job) for run in (1, 2) for task in "ab" for job in range(150)]
    random.Random(0).shuffle(jobs)
    lines = [f"{run},{task},{release},{release + run}\n" for run, task, release in jobs]
    (path := tmp_path / "jobs.csv").write_text("run,task,release_ns,finish_ns\n" + "".join(lines))
    rows = read_traces([path]).rows("jobs", "b")
    assert rows.is_stored and rows["release"].tolist() == 2 * list(range(0, 15_000, 100))
    assert rows["response"].tolist() == [jobs[0][0]] * 150 + [3 - jobs[0][0]] * 150


def test_queries_look_across_the_edges_of_pieces(whole, stored):
    for query in (
        "Percentile(sample.response, 90)",
        "Percentile(sample.interarrival, 30)",
        "Percentile(bus.wait, 90)",
        "Median(readings.length)",
        "Std(readings.length)",
        "Count(readings.length > 3)",
        "Min(sample.interarrival)",
        "Window(sample.execution > 180us, 120)",
        "Sum(abs(sample.response - previous(previous(sample.execution))))",
        "Count(comms precedes sample)",
        "Count(sample preempts control)",
        "Count(sample.execution > 150us && readings.length > 2)",
    ):
        found, expected = (query_runs(query, runs, None).answer for runs in (stored, whole))
        assert found.value == pytest.approx(expected.value, rel=1e-12), query
        assert found.interval == pytest.approx(expected.interval), query


def test_the_overview_and_its_timelines_are_the_same(whole, stored):
    found, expected = overview_of(stored), overview_of(whole)
    for part in ("tasks", "longest_jobs"):
        np.testing.assert_equal(*([asdict(each) for each in getattr(side, part)] for side in (found, expected)))
    np.testing.assert_equal(asdict(found.timeline), asdict(expected.timeline))
    assert (found.view, found.load_over_time.tolist()) == (expected.view, expected.load_over_time.tolist())


def test_windows_of_time_lose_and_repeat_nothing(whole, stored):
    def periods(runs):
        parts = list(busy_periods([job_intervals_of(runs, task) for task in runs.subjects("jobs")]))
        return len(parts), np.concatenate(parts, axis=1).tolist()

    def drawn(runs):
        parts = list(events_from_jobs(runs.of_runs(np.array([1])), 1).batches())
        return len(parts), np.concatenate([(each.time, each.kind, each.task) for each in parts], axis=1).tolist()

    for merged in (periods, drawn):
        (windows, found), (_, expected) = merged(stored), merged(whole)
        assert windows > 2 and found == expected


def test_a_tally_of_quantiles_lets_the_files_of_its_runs_go(tiny_limits, monkeypatch):
    monkeypatch.setattr(scratch, "_FILLING", weakref.WeakValueDictionary())
    series = Series(Type.TIME, Place("test"), "task", "sample", "response")
    median = Aggregate(Type.TIME, series.place, "Median", series, series)
    tallies = [tally(read_traces(RUNS[:1]), median) for _ in range(2)]
    assert [file.size for file in scratch._FILLING.values()] == [sum(8 * len(each.values) for each in tallies)]


def test_columns_that_are_held_keep_few_files_open(monkeypatch):
    opened, mapped = weakref.WeakSet(), mmap.mmap

    def counted(*arguments, **keywords):
        opened.add(pages := mapped(*arguments, **keywords))
        return pages

    monkeypatch.setattr(scratch, "_WORTH_MAPPING", 0)
    monkeypatch.setattr(mmap, "mmap", counted)
    held = [scratch.ScratchArray.of(np.array([number])).load() for number in range(300)]
    assert np.concatenate(held).tolist() == list(range(300))
    assert 0 < len(opened) < 128  # macOS allows 256


def test_a_full_disk_is_told_with_its_remedy(tiny_limits, monkeypatch):
    def refuse(**settings):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(scratch, "_FILLING", weakref.WeakValueDictionary())
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    with pytest.raises(RtsdslError, match=r"(?s)No space left.*TMPDIR"):
        read_traces(RUNS)
