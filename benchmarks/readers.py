"""Times the readers of trace formats against that of a native table of events.

    python benchmarks/readers.py [--steps 300000] [--only SystemView] [TRACE ...]

Without a TRACE, the encoders of the contract suite write one long schedule in each format, and as a table. Each TRACE,
a file or a folder, is compared with the tables that `convert` makes of it. Times are CPU times, the best of some rounds
in which the two sides alternate. They leave out the imports and the one-time compilation.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from traces.stories import all_encoders, story

from rtsdsl.base.progress import SILENT
from rtsdsl.project.commands.convert import convert_traces
from rtsdsl.traces.options import DEFAULT_OPTIONS
from rtsdsl.traces.reading import read_traces

CYCLE = story("100 wake b; 110 ->b; 130 wake a; 135 b>a; 155 a>b sleep; 190 b>- sleep")
FORMATS = "btf", "tracefs", "SystemView", "Percepio", "TraceX", "Perfetto", "Perfetto, compact", "LTTng", "Zephyr"
GOAL = 3


def compare(name: str, read: Callable[[], object], read_table: Callable[[], object], events: int, rounds: int) -> None:
    best = [float("inf")] * 2
    for _ in range(rounds):
        for side, work in enumerate((read, read_table)):
            began = time.process_time()
            work()
            best[side] = min(best[side], time.process_time() - began)
    own, table = (f"{seconds / events * 1e9:7,.0f} ns" for seconds in best)
    print(f"{name:20}{own} an event, the table {table}: {best[0] / best[1]:4.1f} times (goal: {GOAL})", flush=True)


def rows_of(tables: list[Path]) -> int:
    return sum(table.read_bytes().count(b"\n") - 1 for table in tables)


def generated(names: list[str], cycles: int, rounds: int, folder: Path) -> None:
    steps = [replace(step, time=step.time + 200 * cycle) for cycle in range(cycles) for step in CYCLE]
    encoders = {encoder.name: encoder for encoder in all_encoders()}
    table = encoders["events"].written(folder, steps)
    for name in names:
        read = partial(encoders[name].read, encoders[name].written(folder, steps))
        assert len(read().rows("jobs", "a")) == cycles
        compare(name, read, partial(encoders["events"].read, table), rows_of([table]), rounds)


def recorded(trace: Path, rounds: int, folder: Path) -> None:
    tables = convert_traces([trace], folder, "events", DEFAULT_OPTIONS, False, SILENT).files
    compare(f"{trace} ", partial(read_traces, [trace]), partial(read_traces, tables), rows_of(tables), rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("traces", nargs="*", type=Path, metavar="TRACE", help="real recordings to time")
    parser.add_argument("--steps", type=int, default=300_000, help="wake-ups and switches in the schedule")
    parser.add_argument("--only", nargs="+", choices=FORMATS, default=FORMATS, metavar="FORMAT")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for number, trace in enumerate(given.traces):
            recorded(trace, given.rounds, Path(folder, str(number)))
        if not given.traces:
            generated(given.only, given.steps // len(CYCLE), given.rounds, Path(folder))


if __name__ == "__main__":
    main()
