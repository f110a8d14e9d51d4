"""Measures the peak memory of each command on one long trace, in each format, and at several lengths.

    python benchmarks/memory.py [--events 10000000 100000000] [--formats all] [--commands inspect validate]

Each command named runs on each format named, of which 'arm' is what `simulate --out` writes of examples/arm. Each
figure is the peak resident memory of a process of its own, with its CPU time; the ratio is that of the last length's
to the first's. Run `rtsdsl compile` first. It works on Linux and macOS, and needs some 300 bytes an event in the
temporary folder.
"""

from __future__ import annotations

import argparse
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from long_traces import FORMATS

GOAL = 1000
ARM = Path(__file__).resolve().parent.parent / "examples/arm/arm.rts"
# The arm has so many events in a second: preemptions, sends and locks among them.
ARM_EVENTS = 4100
QUERY = "Percentile(fast.response, 99)"
COMMANDS = {
    "inspect": ["inspect", "traces"],
    "report": ["inspect", "traces", "--report", "out/page.html"],
    "query": ["query", QUERY, "traces"],
    "estimate": ["estimate", QUERY, "traces"],
    "diff": ["diff", "traces", "traces", "--out", "out"],
    "to-events": ["convert", "traces", "--out", "out/trace.csv"],
    "to-jobs": ["convert", "traces", "--out", "out", "--format", "jobs"],
    "to-btf": ["convert", "traces", "--out", "out/trace.btf"],
    "to-perfetto": ["convert", "traces", "--out", "out/trace.pftrace"],
    "extract": ["extract", "traces", "--out", "out/model.rts"],
    "init": ["init", "out/project", "--from", "traces"],
    # This one reads the trace into the store, where the later ones find it.
    "validate": ["validate", "model.rts"],
    "status": ["status", "."],
    "explain": ["validate", "model.rts", "--set", "slow.period=6ms", "--explain", "--out", "out"],
    "watch": ["watch", "."],
}
QUICK = ["inspect", "report", "query", "estimate", "diff", "to-jobs", "validate", "status"]


def peak_of(words: list[str], folder: Path, is_done: Callable[[], bool] | None = None) -> tuple[float, float]:
    """Runs a command, and returns its peak memory in MB and its CPU time. Once it `is_done`, it is interrupted."""
    with tempfile.TemporaryFile() as errors, tempfile.TemporaryDirectory() as cache:
        command, settings = [sys.executable, "-m", "rtsdsl", *words], {**os.environ, "XDG_CACHE_HOME": cache}
        settings.pop("RTSDSL_CACHE_MB", None)
        process = subprocess.Popen(command, cwd=folder, env=settings, stdout=subprocess.DEVNULL, stderr=errors)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            time.sleep(0.2)
            if is_done and is_done():
                os.kill(process.pid, signal.SIGINT)
                is_done = None
        _, status, usage = ended
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, 1, 3, 130):
            errors.seek(0)  # such as a CAN log, which has no jobs to convert
            print(f"rtsdsl {' '.join(words)} failed:\n{errors.read().decode()}", file=sys.stderr)
            return math.nan, math.nan
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, usage.ru_utime + usage.ru_stime


def prepare(project: Path, format: str, events: int) -> None:
    """Writes a project with one trace. Linux counts this process's own peak in that of its children, so one does it."""
    own = FORMATS[format]
    if events > own.most:
        print(f"{format} is cut at {own.most:,} events, which is about the limit of its reader")
    script = f"from long_traces import *; write_trace(Path({str(project / 'traces')!r}), FORMATS[{format!r}], {events})"
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, check=True)
    (project / "model.rts").write_text(own.model)
    if own.settings:
        (project / "rtsdsl.toml").write_text(own.settings)


def measured(project: Path, command: str) -> tuple[float, float]:
    shutil.rmtree(project / "out", ignore_errors=True)
    (project / "out").mkdir()
    if command != "watch":
        return peak_of(COMMANDS[command], project)
    for made in (".rtsdsl", "reports"):
        shutil.rmtree(project / made, ignore_errors=True)
    page = project / "reports/model.html"
    return peak_of(COMMANDS[command], project, lambda: page.exists() and "Comparisons" in page.read_text("utf-8"))


def show(title: str, figures: list[tuple[float, float]]) -> None:
    """Shows the peak and the CPU time at each length."""
    cells = "".join(f"{peak:8.0f} MB{seconds:6.0f} s" for peak, seconds in figures)
    ratio = f"{figures[-1][0] / figures[0][0]:8.2f}" * (len(figures) > 1)
    print(f"{title:22}{cells}{ratio}{'   over the goal' * (max(figures)[0] >= GOAL)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, nargs="+", default=[10_000_000], help="the lengths to try")
    parser.add_argument("--formats", nargs="+", choices=[*FORMATS, "arm", "all"], default=["events"])
    parser.add_argument("--commands", nargs="+", choices=[*COMMANDS, "all"], default=QUICK)
    arguments = parser.parse_args()
    lengths = "".join(f"{events:>19,}" for events in arguments.events)
    print(f"{f'Goal: under {GOAL:,} MB':22}{lengths}{'   ratio' * (len(arguments.events) > 1)}")
    for format in [*FORMATS, "arm"] if "all" in arguments.formats else arguments.formats:
        with tempfile.TemporaryDirectory() as folder:
            projects = {Path(folder, str(events)): events for events in arguments.events}
            if format == "arm":
                show("arm     simulate", [simulated(*each) for each in projects.items()])
            else:
                for project, events in projects.items():
                    prepare(project, format, events)
            for command in COMMANDS if "all" in arguments.commands else arguments.commands:
                show(f"{format:8}{command}", [measured(project, command) for project in projects])


def simulated(project: Path, events: int) -> tuple[float, float]:
    """Makes a project of one long run of the arm. Its tasks get the names that the commands ask for."""
    project.mkdir()
    (project / "model.rts").write_text(
        ARM.read_text().replace("sample", "fast").replace("comms", "slow").split("scenario ")[0]
    )
    words = ["simulate", "model.rts", "--runs", "1", "--duration", f"{events // ARM_EVENTS}s", "--out", "traces"]
    return peak_of(words, project)


if __name__ == "__main__":
    main()
