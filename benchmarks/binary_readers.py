"""Times the readers of binary formats against ftrace text of the same wake-ups and switches.

    python benchmarks/binary_readers.py [--steps 120000]

The files come from the encoders of the contract suite. Times are CPU times, and leave out the one-time compilation.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from traces.stories import all_encoders, story

CYCLE = story("100 wake b; 110 ->b; 130 wake a; 135 b>a; 155 a>b sleep; 190 b>- sleep")
FORMATS = "tracefs", "SystemView", "Percepio", "Zephyr", "LTTng", "Perfetto", "Perfetto, compact", "TraceX"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=120_000, help="wake-ups and switches in each file")
    cycles = parser.parse_args().steps // len(CYCLE)
    steps = [replace(step, time=step.time + 200 * cycle) for cycle in range(cycles) for step in CYCLE]
    encoders = {encoder.name: encoder for encoder in all_encoders()}
    seconds = {}
    for name in FORMATS:
        with tempfile.TemporaryDirectory() as folder:
            encoders[name].read(encoders[name].written(Path(folder), CYCLE))
            path = encoders[name].written(Path(folder), steps)
            began = time.process_time()
            observation = encoders[name].read(path)
            seconds[name] = time.process_time() - began
        assert len(observation.rows("jobs", "a")) == cycles
        ratio = seconds[name] / seconds[FORMATS[0]]
        print(
            f"{name:18}{len(steps) / seconds[name]:11,.0f} a second, {ratio:5.1f} times as long as ftrace", flush=True
        )


if __name__ == "__main__":
    main()
