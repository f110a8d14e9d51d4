"""Times the ingest of ftrace text and of BTF against a bare DuckDB read_csv of as many rows.

    python benchmarks/readers.py [--events 2000000 8000000]

Every line is one that the reader must decode: a wake-up, a switch, or a task's event. Each figure comes from a process
of its own, in CPU time, and leaves out the imports and the one-time compilation. Peak memory is shown on Linux and
macOS.
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import duckdb
from ingest import table, with_memory

from rtsdsl.store import Store

TASKS, CORES = 40, 4


def ftrace() -> Iterator[str]:
    yield "# tracer: nop\n"
    for job in itertools.count():
        pid, core = 1000 + job % TASKS, job % CORES
        name, idle = f"worker-{job % TASKS}", f"swapper/{core}"
        switch = "sched_switch: prev_comm={} prev_pid={} prev_prio=120 prev_state={} ==> next_comm={} next_pid={}"
        for offset, current, event in (
            (0, "<idle>-0", f"sched_wakeup: comm={name} pid={pid} prio=120 target_cpu={core:03}"),
            (3, "<idle>-0", switch.format(idle, 0, "R", name, pid) + " next_prio=120"),
            (20 + job % 17, f"{name}-{pid}", switch.format(name, pid, "S", idle, 0) + " next_prio=120"),
        ):
            seconds, microseconds = divmod(50 * job + offset, 10**6)
            yield f"{current:>22} [{core:03}] d..2. {seconds:5}.{microseconds:06}: {event}\n"


def btf() -> Iterator[str]:
    yield "#version 2.2.0\n#timeScale ns\n"
    for job in itertools.count():
        target, core = f"T,Task_{job % TASKS},{job // TASKS}", f"Core_{job % CORES}"
        yield f"{50_000 * job},Timer_{job % TASKS},0,{target},activate\n"
        yield f"{50_000 * job + 3000},{core},0,{target},start\n"
        yield f"{50_000 * job + 20_000 + job % 17_000},{core},0,{target},terminate\n"


def read_csv(folder: Path) -> float:
    began = time.process_time()
    with duckdb.connect(folder / "bare.duckdb") as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.execute("CREATE TABLE events AS FROM read_csv(?)", [str(folder / "events.csv")])
    return time.process_time() - began


def ingest(folder: Path) -> float:
    Store(folder / "warm.duckdb").sync(folder / "small")
    began = time.process_time()
    (file,) = Store(folder / "store.duckdb").sync(folder / "large")
    assert file.state == "ingested", file.reason
    return time.process_time() - began


def measured(work: Callable[[Path], float], files: dict[str, Iterator[str]]) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as name:
        for file_name, lines in files.items():
            with Path(name, file_name).open("w") as file:
                file.writelines(lines)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(with_memory, (work, Path(name)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, nargs="+", default=[2_000_000, 8_000_000], help="the sizes to try")
    for events in parser.parse_args().events:
        bare, memory = measured(read_csv, {"events.csv": table(events)})
        print(f"{events:,} events\n  read_csv {bare:6.2f} s {memory}", flush=True)
        for lines in (ftrace, btf):
            files = {"small": itertools.islice(lines(), 100), "large": itertools.islice(lines(), events + 1)}
            seconds, memory = measured(ingest, files)
            speed = f"{events / seconds / 1e6:.2f} million events a second, {seconds / bare:.1f} times read_csv"
            print(f"  {lines.__name__:8} {seconds:6.2f} s {memory}  {speed}", flush=True)


if __name__ == "__main__":
    main()
