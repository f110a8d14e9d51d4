"""Runs a model for a summary, for files, or for its runs themselves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from rtsdsl._errors import RtsdslError, printable, suggestion
from rtsdsl._progress import Progress
from rtsdsl.analysis._summaries import Summary, joined_summaries, summary_of
from rtsdsl.language._model import System
from rtsdsl.observation._cutting import after_warmup
from rtsdsl.observation._observation import Observation
from rtsdsl.project._output import writing
from rtsdsl.project._request import Request
from rtsdsl.query._chains import with_chains
from rtsdsl.simulation._batches import Batch, simulate_batches
from rtsdsl.simulation._plan import DEFAULT_RUNS, Plan
from rtsdsl.traces._writers import write_events, write_jobs

_Result = TypeVar("_Result")

FORMATS = ("events", "jobs")


def plan_for(system: System, request: Request) -> Plan:
    runs = request.runs or system.settings.runs or DEFAULT_RUNS
    return Plan(runs, (system.duration,), request.seed, workers=request.jobs, cluster=request.cluster)


def reduced_runs(
    system: System, plan: Plan, reduce: Callable[[Observation], _Result], progress: Progress
) -> Iterator[_Result]:
    """What `reduce` makes of each batch of runs, less their warm-up."""
    warmup = system.settings.warmup
    return simulate_batches(system, plan, lambda batch: reduce(after_warmup(batch.observation, warmup)), progress)


def simulate(
    system: System, request: Request, out: Path | None, format: str, progress: Progress, plan: Plan | None = None
) -> Summary:
    """With `out`, a file for each run. The files hold the warm-up too, as a recording would."""
    if format not in FORMATS:
        remedy = suggestion(format, FORMATS, f"write one of: {', '.join(FORMATS)}")
        raise RtsdslError(f"--format: '{printable(format)}' is not known\n  {remedy}")
    plan = plan or plan_for(system, request)

    def summarise(runs: Observation) -> Summary:
        return summary_of(with_chains(runs, system.chains))

    if out is None:
        return joined_summaries(reduced_runs(system, plan, summarise, progress))
    if request.cluster is not None:
        remedy = "leave out --cluster: a seed gives the same runs here as there"
        raise RtsdslError(f"--out needs whole runs, and a cluster returns only their summaries\n  {remedy}")
    _make_room(out, plan.runs, progress)

    def write(batch: Batch) -> Summary:
        for index, end in enumerate(batch.observation.runs["end"].tolist()):
            number = batch.first_run + index + 1
            path = out / _file_name(number, plan.runs)
            if format == "events":
                write_events(path, batch.events[index], number, 0, end)
            else:
                write_jobs(path, batch.observation.of_runs(np.array([index])), number)
        return summarise(after_warmup(batch.observation, system.settings.warmup))

    return joined_summaries(simulate_batches(system, replace(plan, with_events=format == "events"), write, progress))


def _file_name(number: int, runs: int) -> str:
    return f"run{number:0{max(len(str(runs)), 2)}}.csv"


def _make_room(out: Path, runs: int, progress: Progress) -> None:
    """An earlier simulation's files may be replaced; a recording never."""
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        others = 0
        for path in out.glob("run*.csv"):
            number = path.stem.removeprefix("run")
            if not (number.isdecimal() and 1 <= int(number) <= runs and path.name == _file_name(int(number), runs)):
                others += 1
                continue
            with path.open("rb") as file:
                if not file.readline(1000).rstrip().endswith(b"run_begin_ns,run_end_ns"):
                    cause = "is there already, and is not from a simulation"
                    raise RtsdslError(f"{printable(str(path))}: {cause}\n  choose another folder for --out")
    if others:
        progress.note(f"{out} holds other runs as well ({others:,}); they are left as they are.")
