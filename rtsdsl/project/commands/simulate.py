"""Does the work of `simulate`, which runs a model for a summary and for trace files."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from rtsdsl.base.defaults import DEFAULT_RUNS
from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.output import explaining_write_errors
from rtsdsl.base.progress import Progress
from rtsdsl.inspection import Summary, joined_summaries, summary_of
from rtsdsl.language.model import System
from rtsdsl.observation import Observation, after_warmup
from rtsdsl.project.options import CommandOptions
from rtsdsl.query import with_chains
from rtsdsl.simulation import Batch, Plan, simulate_batches
from rtsdsl.traces.writers import OutputFormat, RunEvents, output_format_named, write_jobs

_Result = TypeVar("_Result")

# A run with so many jobs and events takes some 30 GB in the temporary folder.
_MOST_ROWS = 400_000_000


def plan_for(system: System, options: CommandOptions) -> Plan:
    """Plans the runs that the flags ask for, or else the model's settings."""
    runs = options.runs or system.settings.runs or DEFAULT_RUNS
    return Plan(runs, (system.duration,), options.seed, workers=options.jobs, cluster=options.cluster)


def reduce_batches(
    system: System, plan: Plan, reduce: Callable[[Observation], _Result], progress: Progress
) -> Iterator[_Result]:
    """Simulates the plan, and yields what `reduce` makes of each batch of runs after their warm-up."""
    warmup = system.settings.warmup
    return simulate_batches(system, plan, lambda batch: reduce(after_warmup(batch.observation, warmup)), progress)


def simulate_system(
    system: System, options: CommandOptions, out: Path | None, format: str, progress: Progress, plan: Plan | None = None
) -> Summary:
    """Simulates and summarises the runs of `plan`, or else those that the options ask for.

    With `out`, it also writes a file for each run. The files hold the warm-up too, as a recording would.
    """
    output_format = output_format_named(format)
    plan = plan or replace(plan_for(system, options), most_rows=_MOST_ROWS)

    def summarise(runs: Observation) -> Summary:
        return summary_of(with_chains(runs, system.chains, ["reaction"]), is_recorded=False)

    if out is None:
        return joined_summaries(reduce_batches(system, plan, summarise, progress))
    if options.cluster is not None:
        remedy = "leave out --cluster: a seed gives the same runs here as there"
        raise RtsdslError(f"--out needs whole runs, and a cluster returns only their summaries\n  {remedy}")
    _prepare_folder(out, plan.runs, output_format, progress)

    def write(batch: Batch) -> Summary:
        for index, end in enumerate(batch.observation.runs["end"].tolist()):
            number = batch.first_run + index + 1
            path = out / _file_name(number, plan.runs, output_format)
            if output_format.write:
                output_format.write(path, RunEvents.in_parts(partial(batch.events_in_parts, index), number, 0, end))
            else:
                write_jobs(path, batch.observation.of_runs(np.array([index])), number)
        return summarise(after_warmup(batch.observation, system.settings.warmup))

    return joined_summaries(
        simulate_batches(system, replace(plan, with_events=bool(output_format.write)), write, progress)
    )


def _file_name(number: int, runs: int, output_format: OutputFormat) -> str:
    return f"run{number:0{max(len(str(runs)), 2)}}{output_format.suffixes[0]}"


def _prepare_folder(out: Path, runs: int, output_format: OutputFormat, progress: Progress) -> None:
    """Makes the folder, and checks that the runs would replace only simulated files, never a recording."""
    with explaining_write_errors(out):
        out.mkdir(parents=True, exist_ok=True)
        others = 0
        for path in out.glob(f"run*{output_format.suffixes[0]}"):
            number = path.stem.removeprefix("run")
            if not (
                number.isdecimal()
                and 1 <= int(number) <= runs
                and path.name == _file_name(int(number), runs, output_format)
            ):
                others += 1
                continue
            with path.open("rb") as file:
                if not output_format.is_own(file.read(1000)):
                    cause = "is there already, and is not from a simulation"
                    raise RtsdslError(f"{printable(str(path))}: {cause}\n  choose another folder for --out")
    if others:
        progress.note(f"{out} holds other runs as well ({others:,}); they are left as they are.")
