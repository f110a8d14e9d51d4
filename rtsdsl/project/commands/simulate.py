"""Runs a model for a summary, for files, or for its runs themselves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from rtsdsl.base.defaults import DEFAULT_RUNS
from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.output import writing
from rtsdsl.base.progress import Progress
from rtsdsl.inspection import Summary, joined_summaries, summary_of
from rtsdsl.language.model import System
from rtsdsl.observation import Observation, after_warmup
from rtsdsl.project.options import CommandOptions
from rtsdsl.query import with_chains
from rtsdsl.simulation import Batch, Plan, simulate_batches
from rtsdsl.traces.writers import OutputFormat, RunEvents, output_format_named, write_jobs

_Result = TypeVar("_Result")


def plan_for(system: System, request: CommandOptions) -> Plan:
    runs = request.runs or system.settings.runs or DEFAULT_RUNS
    return Plan(runs, (system.duration,), request.seed, workers=request.jobs, cluster=request.cluster)


def reduced_runs(
    system: System, plan: Plan, reduce: Callable[[Observation], _Result], progress: Progress
) -> Iterator[_Result]:
    """What `reduce` makes of each batch of runs, less their warm-up."""
    warmup = system.settings.warmup
    return simulate_batches(system, plan, lambda batch: reduce(after_warmup(batch.observation, warmup)), progress)


def simulate(
    system: System, request: CommandOptions, out: Path | None, format: str, progress: Progress, plan: Plan | None = None
) -> Summary:
    """With `out`, a file for each run. The files hold the warm-up too, as a recording would."""
    target = output_format_named(format)
    plan = plan or plan_for(system, request)

    def summarise(runs: Observation) -> Summary:
        return summary_of(with_chains(runs, system.chains))

    if out is None:
        return joined_summaries(reduced_runs(system, plan, summarise, progress))
    if request.cluster is not None:
        remedy = "leave out --cluster: a seed gives the same runs here as there"
        raise RtsdslError(f"--out needs whole runs, and a cluster returns only their summaries\n  {remedy}")
    _make_room(out, plan.runs, target, progress)

    def write(batch: Batch) -> Summary:
        for index, end in enumerate(batch.observation.runs["end"].tolist()):
            number = batch.first_run + index + 1
            path = out / _file_name(number, plan.runs, target)
            if target.write:
                target.write(path, RunEvents.of(batch.events[index], number, 0, end))
            else:
                write_jobs(path, batch.observation.of_runs(np.array([index])), number)
        return summarise(after_warmup(batch.observation, system.settings.warmup))

    return joined_summaries(simulate_batches(system, replace(plan, with_events=bool(target.write)), write, progress))


def _file_name(number: int, runs: int, target: OutputFormat) -> str:
    return f"run{number:0{max(len(str(runs)), 2)}}{target.suffixes[0]}"


def _make_room(out: Path, runs: int, target: OutputFormat, progress: Progress) -> None:
    """An earlier simulation's files may be replaced; a recording never."""
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        others = 0
        for path in out.glob(f"run*{target.suffixes[0]}"):
            number = path.stem.removeprefix("run")
            if not (
                number.isdecimal() and 1 <= int(number) <= runs and path.name == _file_name(int(number), runs, target)
            ):
                others += 1
                continue
            with path.open("rb") as file:
                if not target.is_own(file.read(1000)):
                    cause = "is there already, and is not from a simulation"
                    raise RtsdslError(f"{printable(str(path))}: {cause}\n  choose another folder for --out")
    if others:
        progress.note(f"{out} holds other runs as well ({others:,}); they are left as they are.")
