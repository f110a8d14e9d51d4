"""Times the sync of many files into a new store, on one core and on all, and checks that the stores are the same.

Each figure is the best of some rounds, in a process of its own, and includes the imports. It takes about two minutes.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from ingest import table

from rtsdsl.base.cores import usable_cores

SYNC = """
import gc, json, os, pathlib, sys, time
gc.set_threshold(100_000)  # as the command does
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
began = time.perf_counter()
from rtsdsl.store import Store
store = Store(pathlib.Path(sys.argv[1], "store.duckdb"))
files = store.sync(pathlib.Path(sys.argv[2]), jobs=int(sys.argv[3]) or None)
times = time.perf_counter() - began, time.process_time(), sum(os.times()[:4])
tables = store.select("SELECT view_name FROM duckdb_views() WHERE NOT internal").rows
hashes = [store.select(f"SELECT sum(hash(t)) FROM {name} t").rows for (name,) in [*tables, ("runs",), ("quality",)]]
print(json.dumps([times, [file.state for file in files].count("ingested"), hashes]))
"""


def sync(traces, jobs):
    with tempfile.TemporaryDirectory() as store:
        return json.loads(subprocess.check_output([sys.executable, "-c", SYNC, store, traces, str(jobs)]))


def compare(title, traces, rounds):
    one, many = zip(*([sync(traces, 1), sync(traces, 0)] for _ in range(rounds)), strict=True)
    assert all(each[1:] == one[0][1:] for each in (*one, *many)), "the stores differ"
    (slow, alone, _), (quick, first, total) = (min(each[0] for each in side) for side in (one, many))
    print(
        f"{title} ({one[0][1]:,} ingested): {slow:.1f} s on one core, {quick:.1f} s on all: {slow / quick:.2f} times "
        f"as fast. CPU time: {alone:.1f} s; {total:.1f} s, of which {first:.1f} s in the first process",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, help="Traces to read in place of the generated tables.")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--scale", type=float, default=1, help="A factor for the numbers of files.")
    arguments = parser.parse_args()
    print(f"{usable_cores()} cores. The goal is that many times as fast, and no loss for a few files.")
    for folder in arguments.folders:
        compare(str(folder), folder, arguments.rounds)
    for files, events in () if arguments.folders else ((10, 200), (5000, 200), (20, 500_000)):
        with tempfile.TemporaryDirectory() as folder:
            for number in range(max(round(files * arguments.scale), 1)):
                Path(folder, f"run{number:05}.csv").write_text("".join(table(events, first=number)))
            compare(f"Tables of {events:,} events", folder, arguments.rounds)
