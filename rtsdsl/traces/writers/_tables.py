"""Writes the native tables of events and of jobs."""

from __future__ import annotations

import gzip
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.observation import EVENT_NAMES, MISSING, Observation
from rtsdsl.traces.text._names import FORMULA
from rtsdsl.traces.writers._run_events import RunEvents

_JOB_TIMES = ("release", "start", "finish", "execution", "response")
_BATCH = 2**16


def write_event_table(path: Path, run_events: RunEvents) -> None:
    """Writes one run as a CSV table of events."""
    has_cores = run_events.cores > 1
    titles = ["time_ns", "event", "task", "object", "value", *(["cpu"] if has_cores else [])]
    # The empty cell stands last, where NONE finds it.
    tasks, objects = ([*map(_text, names), ""] for names in (run_events.tasks, run_events.objects))

    def rows() -> Iterator[Sequence[str]]:
        for time, kind, task, object, value, cpu in run_events.as_lists():
            columns: list[Iterable[str]] = [
                map(str, time),
                map(EVENT_NAMES.__getitem__, kind),
                map(tasks.__getitem__, task),
                map(objects.__getitem__, object),
                map(real, value),
            ]
            if has_cores:
                columns.append("" if core < 0 else str(core) for core in cpu)
            yield from zip(*columns, strict=True)

    span = (run_events.begin, run_events.end) if run_events.bounded else None
    _write(path, titles, rows(), run_events.label, span, run_events.resolution)


def write_jobs(path: Path, observation: Observation, run: int) -> None:
    """Writes the jobs of an observation of one run as a CSV table, task by task. `run` is its label."""
    if len(observation) != 1:
        raise ValueError(f"a job table is written from one run, not {len(observation)}")

    tasks = dict.fromkeys([*observation.subjects("jobs"), *observation.subjects("unfinished")])
    # A column that was not observed is left out, since an empty finish or response means an unfinished job.
    tables = [observation.rows("jobs", task) for task in tasks]
    names = [c for c in _JOB_TIMES if any((each[c] != MISSING).any() for jobs in tables for each in jobs.pieces())]
    if not names or any(len(observation.rows("unfinished", task)) for task in tasks):
        names = list(_JOB_TIMES)

    def rows() -> Iterator[Sequence[str]]:
        for task in tasks:
            jobs, name = observation.rows("jobs", task), _text(task)
            for at in range(0, len(jobs), _BATCH):
                yield from zip(itertools.repeat(name), *(_times(jobs[c][at : at + _BATCH]) for c in names))
            for release in _times(observation.rows("unfinished", task)["release"]):
                yield name, release, "", "", "", ""

    span = observation.runs[0]
    titles = ["task", *(f"{name}_ns" for name in names)]
    edges = (int(span["begin"]), int(span["end"])) if span["bounded"] else None
    _write(path, titles, rows(), run, edges, int(span["resolution"]))


def _write(
    path: Path, titles: list[str], rows: Iterator[Sequence[str]], run: int, span: tuple[int, int] | None, step: int
) -> None:
    header = f"# resolution: {step}ns\n" * (step > 1) + ",".join([*titles, "run", "run_begin_ns", "run_end_ns"])
    # A run in which nothing happened still has a row, for its span.
    first = ",".join([*next(rows, [""] * len(titles)), str(run), *(map(str, span) if span else ("", ""))])
    ending = f",{run},,\n"
    with created(path) as write:
        write(f"{header}\n{first}\n".encode())
        while batch := list(map(",".join, itertools.islice(rows, _BATCH))):
            write((ending.join(batch) + ending).encode())


@contextmanager
def created(path: Path) -> Iterator[Callable[[bytes], object]]:
    """Writes a file whole or not at all, and packed if its name ends in '.gz'."""
    # Scans skip a hidden file, so nobody reads half a trace.
    hidden = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with (
            hidden.open("wb") as plain,
            gzip.GzipFile("", "wb", 6, plain, mtime=0) if path.suffix == ".gz" else nullcontext(plain) as file,
        ):
            yield file.write
        hidden.replace(path)
    except OSError as error:
        raise RtsdslError(f"{printable(str(path))}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            hidden.unlink()


def _text(name: str) -> str:
    if FORMULA.match(name):
        name = "'" + name
    return '"' + name.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]|^#', name) else name


def real(value: float) -> str:
    """Spells a value without a needless '.0', and NaN as nothing."""
    return "" if value != value else repr(value).removesuffix(".0")


def _times(column: Integers) -> Iterable[str]:
    if np.any(column == MISSING):
        return ("" if time == MISSING else str(time) for time in column.tolist())
    return map(str, column.tolist())
