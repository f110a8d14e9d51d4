"""Times ingest into the store against a bare DuckDB read_csv of the same table.

    python benchmarks/ingest.py [--events 10000000] [--files 5000]

The events are those of a recording in examples/arm, repeated end to end. Each figure comes from a process of its own,
and leaves out the imports and the one-time compilation. Peak memory is shown on Linux and macOS.
"""

from __future__ import annotations

import argparse
import gzip
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np

from rtsdsl.store import Store

RECORDING = Path(__file__).resolve().parent.parent / "examples/arm/traces/slow_logger/run01.csv.gz"
RUN_LENGTH = 500_000_000


def table(events: int, first: int = 0):
    """The text of an event table, in parts."""
    header, *lines = gzip.decompress(RECORDING.read_bytes()).decode().splitlines(keepends=True)
    rows = [(int(stamp), rest) for stamp, rest in (line.split(",", 1) for line in lines)]
    yield header
    for repeat, done in enumerate(range(0, events, len(rows)), first):
        yield "".join(f"{stamp + repeat * RUN_LENGTH},{rest}" for stamp, rest in rows[: events - done])


def clocks() -> np.ndarray:
    """Elapsed and CPU time."""
    return np.array([time.perf_counter(), time.process_time()])


def read_csv(folder: Path) -> np.ndarray:
    began = clocks()
    with duckdb.connect(folder / "bare.duckdb") as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.execute("CREATE TABLE events AS FROM read_csv(?)", [str(folder / "traces/events.csv")])
    return clocks() - began


def ingest(folder: Path) -> np.ndarray:
    Store(folder / "warm.duckdb").sync(RECORDING)
    began = clocks()
    files = Store(folder / "store.duckdb").sync(folder / "traces")
    assert {file.state for file in files} == {"ingested"}
    return clocks() - began


def load(folder: Path) -> np.ndarray:
    store = Store(folder / "store.duckdb")
    began = clocks()
    store.load(store.sync(folder / "traces"))
    return clocks() - began


def with_memory(work: Callable[[Path], np.ndarray], folder: Path) -> tuple[np.ndarray, str]:
    seconds = work(folder)
    if sys.platform == "win32":
        return seconds, ""
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, f"{peak / 1e6:6.0f} MB"


def measured(title: str, work: Callable[[Path], np.ndarray], folder: Path) -> np.ndarray:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        seconds, memory = pool.apply(with_memory, (work, folder))
    print(f"  {title:24}{seconds[0]:7.2f} s, {seconds[1]:7.2f} s of CPU {memory}", flush=True)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=10_000_000, help="events in the large table; 0 skips it")
    parser.add_argument("--files", type=int, default=5000, help="small gzipped files; 0 skips them")
    arguments = parser.parse_args()
    if arguments.events:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "traces").mkdir()
            with (folder / "traces/events.csv").open("w") as file:
                file.writelines(table(arguments.events))
            print(f"One table of {arguments.events:,} events")
            bare = measured("read_csv into a table", read_csv, folder)
            ours = measured("ingest", ingest, folder)
            measured("sync again, and load", load, folder)
            print("  ingest takes {:.2f} times as long as read_csv, and {:.2f} times its CPU".format(*ours / bare))
    if arguments.files:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "traces").mkdir()
            for number in range(arguments.files):
                (folder / f"traces/{number}.csv.gz").write_bytes(
                    gzip.compress("".join(table(2000, number)).encode(), 1)
                )
            print(f"{arguments.files:,} gzipped files of 2,000 events")
            measured("ingest", ingest, folder)
            measured("sync again, and load", load, folder)


if __name__ == "__main__":
    main()
