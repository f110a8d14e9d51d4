"""Times the reading of a real LTTng trace against `babeltrace2 -o dummy`, which only decodes its events.

    python benchmarks/lttng.py TRACE [--rounds 5]

The docs' figure is for 'many-threads' in https://github.com/eclipse-tracecompass/tracecompass-test-traces. Times are
CPU times, the best of some rounds in which the sides alternate. The one-time compilation is left out.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from rtsdsl.traces.reading import read_traces

GOAL = 4
READ = "import pathlib, sys; from rtsdsl.traces.reading import read_traces; read_traces([pathlib.Path(sys.argv[1])])"


def cpu_seconds() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def command(*words: object) -> Callable[[], object]:
    return partial(subprocess.run, list(map(str, words)), check=True, capture_output=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trace", type=Path, metavar="TRACE", help="a folder with the file 'metadata'")
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    if not shutil.which("babeltrace2"):
        parser.error("babeltrace2 is not installed")
    sides = {
        "babeltrace2 -o dummy": command("babeltrace2", "-o", "dummy", given.trace),
        "rtsdsl, without imports": partial(read_traces, [given.trace]),
        "rtsdsl, in a new process": command(sys.executable, "-c", READ, given.trace),
    }
    read_traces([given.trace])
    best = dict.fromkeys(sides, float("inf"))
    for _ in range(given.rounds):
        for name, work in sides.items():
            began = cpu_seconds()
            work()
            best[name] = min(best[name], cpu_seconds() - began)
    (name, yardstick), *others = best.items()
    print(f"{name:26}{yardstick:5.2f} s")
    for name, seconds in others:
        print(f"{name:26}{seconds:5.2f} s: {seconds / yardstick:4.1f} times (goal: {GOAL})")


if __name__ == "__main__":
    main()
