"""Does the work of `convert`, which writes traces again in another format."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.jit import announcing_compilation
from rtsdsl.base.output import explaining_write_errors
from rtsdsl.base.progress import Progress
from rtsdsl.inspection import quality_sentences
from rtsdsl.observation.assembly import WithoutSchedule
from rtsdsl.traces.files import TraceSource, open_trace, without_packed_suffix
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.reading import decode, trace_files
from rtsdsl.traces.writers import (
    OUTPUT_FORMATS,
    EventSpool,
    OutputFormat,
    events_from_jobs,
    output_format_named,
    write_jobs,
)

_DRAWN_FROM_JOBS = (
    "runs are of job tables, which show no switches: each job is drawn as one slice on a core of its own; "
    "use such files to look at, not to validate"
)


@dataclass
class ConvertOutput:
    """A conversion gives the files that it wrote, and counts the data-quality issues of those that it read."""

    files: list[Path] = field(default_factory=list)
    quality: Counter[str] = field(default_factory=Counter)

    @property
    def warnings(self) -> list[str]:
        return quality_sentences(self.quality)


def convert_traces(
    paths: Sequence[Path], out: Path, format: str | None, read_options: ReadOptions, replace: bool, progress: Progress
) -> ConvertOutput:
    """Writes each run of the traces to a file of its own.

    `out` is that file if it has the suffix of a format, and otherwise the folder for the files.
    """
    suffix = Path(out.name.lower().removesuffix(".gz")).suffix
    with_suffix = (name for name, each in OUTPUT_FORMATS.items() if suffix in each.suffixes)
    implied = None if out.is_dir() else next(with_suffix, None)
    if not format and not implied:
        raise RtsdslError(
            f"--out: '{printable(str(out))}' tells no format\n  give --format, or end it in .btf, .pftrace or .csv"
        )
    output_format = output_format_named(format or implied or "")
    if implied and suffix not in output_format.suffixes:
        raise RtsdslError(f"--out: '{suffix}' is not the suffix of {format}\n  end it in {output_format.suffixes[0]}")
    files = [
        (next(root for root in paths if found.path.is_relative_to(root)), found, reading)
        for found, reading in trace_files(paths, read_options)
    ]
    taken = {found.path.resolve() for _, found, _ in files}
    output = ConvertOutput()
    with announcing_compilation(progress), progress.stage("Converting", sum(f.size for _, f, _ in files)) as advance:
        for root, found, reading in files:
            with (
                open_trace(found.path, advance) as source,
                explaining_write_errors(out),
                tempfile.TemporaryFile() as scratch,
            ):
                writers = list(
                    _run_writers(source, reading, output_format, format is None, EventSpool(scratch), output.quality)
                )
                if implied and max(len(files), len(writers)) > 1:
                    raise RtsdslError(
                        "--out: a file holds one run, and there are several\n  name a folder, and give --format"
                    )
                # Subfolders stay, since they are scenarios.
                name = Path(*found.parts_below(root) or [found.path.resolve().name])
                stem = Path(without_packed_suffix(name.name)).stem
                for number, write in enumerate(writers, 1):
                    ending = f"-{number:0{len(str(len(writers)))}}" * (len(writers) > 1) + output_format.suffixes[0]
                    path = out if implied else out / name.with_name(stem + ending)
                    _claim_path(path, taken, replace)
                    write(path)
                    output.files.append(path)
    return output


def _run_writers(
    source: TraceSource,
    read_options: ReadOptions,
    output_format: OutputFormat,
    may_write_jobs: bool,
    spool: EventSpool,
    quality: Counter[str],
) -> Iterator[Callable[[Path], None]]:
    """Reads a trace, and yields a function that writes each of its runs.

    With `may_write_jobs`, a trace without events gives a table of jobs where one of events was implied.
    """
    summary = decode(source, read_options, spool if output_format.write else WithoutSchedule(spool.rows.sink()))
    if any(key[0] == "chains" for key in summary.keys):
        raise source.error("a table of latencies has no jobs or events to convert", "leave it out")
    if any(key[0] == "frames" for key in summary.keys):
        raise source.error("a CAN log has no jobs or events to convert", "leave it out")
    quality.update(summary.quality)
    if output_format.write and summary.runs["has_events"].all():
        for run, span in enumerate(summary.runs):
            yield partial(output_format.write, run_events=spool.run_events(run, run + 1, span))
        return
    whole = spool.rows.observation({0: summary})
    for run in range(len(whole)):
        observation = whole.of_runs(np.array([run]))
        if not output_format.write or (output_format is OUTPUT_FORMATS["events"] and may_write_jobs):
            yield partial(write_jobs, observation=observation, run=run + 1)
        elif output_format is not OUTPUT_FORMATS["events"] and (timeline := events_from_jobs(observation, run + 1)):
            quality[_DRAWN_FROM_JOBS] += 1
            yield partial(output_format.write, run_events=timeline)
        else:
            raise source.error("the trace has only jobs, from which no events follow", "give --format jobs")


def _claim_path(path: Path, taken: set[Path], replace: bool) -> None:
    if path.resolve() in taken:
        cause, remedy = "is a trace to convert, or was written for another", "choose another --out, or rename a trace"
        raise RtsdslError(f"{printable(str(path))}: {cause}\n  {remedy}")
    if path.exists() and not replace:
        raise RtsdslError(f"{printable(str(path))}: is there already\n  give --replace, or choose another --out")
    taken.add(path.resolve())
    path.parent.mkdir(parents=True, exist_ok=True)
