"""Writes traces again in another format."""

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
from rtsdsl.base.output import writing
from rtsdsl.base.progress import Progress
from rtsdsl.inspection import quality_sentences
from rtsdsl.observation.builder import RowBatch, observation_of
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.reading import Source, decode, opened, trace_files
from rtsdsl.traces.writers import (
    OUTPUT_FORMATS,
    EventSpool,
    OutputFormat,
    events_from_jobs,
    output_format_named,
    write_jobs,
)

_SKETCHED = (
    "runs are of job tables, which show no switches: each job is drawn as one slice on a core of its own; "
    "use such files to look at, not to validate"
)


@dataclass
class ConvertOutput:
    """The files that were written, and the oddities of those that were read."""

    files: list[Path] = field(default_factory=list)
    quality: Counter[str] = field(default_factory=Counter)

    @property
    def warnings(self) -> list[str]:
        return quality_sentences(self.quality)


def convert(
    paths: Sequence[Path], out: Path, format: str | None, options: ReadOptions, replace: bool, progress: Progress
) -> ConvertOutput:
    """`out` is a file if it has the suffix of a format, and else a folder that gets a file for each run."""
    suffix = Path(out.name.lower().removesuffix(".gz")).suffix
    implied = (
        None
        if out.is_dir()
        else next((name for name in OUTPUT_FORMATS if suffix in OUTPUT_FORMATS[name].suffixes), None)
    )
    if not format and not implied:
        raise RtsdslError(
            f"--out: '{printable(str(out))}' tells no format\n  give --format, or end it in .btf, .pftrace or .csv"
        )
    target = output_format_named(format or implied or "")
    if implied and suffix not in target.suffixes:
        raise RtsdslError(f"--out: '{suffix}' is not the suffix of {format}\n  end it in {target.suffixes[0]}")
    files = [
        (next(root for root in paths if found.path.is_relative_to(root)), found, reading)
        for found, reading in trace_files(paths, options)
    ]
    taken = {found.path.resolve() for _, found, _ in files}
    done = ConvertOutput()
    with announcing_compilation(progress), progress.stage("Converting", sum(f.size for _, f, _ in files)) as advance:
        for root, found, reading in files:
            with opened(found.path, advance) as source, writing(out), tempfile.TemporaryFile() as scratch:
                writers = list(_writers(source, reading, target, format is None, EventSpool(scratch), done.quality))
                if implied and max(len(files), len(writers)) > 1:
                    raise RtsdslError(
                        "--out: a file holds one run, and there are several\n  name a folder, and give --format"
                    )
                # Subfolders stay, since they are scenarios.
                name = found.path.relative_to(root) if found.path != root else Path(found.path.resolve().name)
                stem = Path(name.name.removesuffix(".gz")).stem
                for number, write in enumerate(writers, 1):
                    ending = f"-{number:0{len(str(len(writers)))}}" * (len(writers) > 1) + target.suffixes[0]
                    path = out if implied else out / name.with_name(stem + ending)
                    _make_room(path, taken, replace)
                    write(path)
                    done.files.append(path)
    return done


def _writers(
    source: Source,
    options: ReadOptions,
    target: OutputFormat,
    may_choose: bool,
    spool: EventSpool,
    quality: Counter[str],
) -> Iterator[Callable[[Path], None]]:
    """Reads a trace, and gives a function that writes each of its runs."""
    pieces: list[RowBatch] = spool.pieces
    summary = decode(source, options, spool if target.write else pieces.append)
    if any(key[0] == "chains" for key in summary.keys):
        raise source.error("a table of latencies has no jobs or events to convert", "leave it out")
    quality.update(summary.quality)
    if target.write and summary.runs["has_events"].all():
        for run, span in enumerate(summary.runs):
            yield partial(target.write, timeline=spool.timeline(run, run + 1, span))
        return
    whole = observation_of([(summary, pieces)], duplicates=0)
    for run in range(len(whole)):
        observation = whole.of_runs(np.array([run]))
        if not target.write or (target is OUTPUT_FORMATS["events"] and may_choose):
            yield partial(write_jobs, observation=observation, run=run + 1)
        elif target is not OUTPUT_FORMATS["events"] and (timeline := events_from_jobs(observation, run + 1)):
            quality[_SKETCHED] += 1
            yield partial(target.write, timeline=timeline)
        else:
            raise source.error("the trace has only jobs, from which no events follow", "give --format jobs")


def _make_room(path: Path, taken: set[Path], replace: bool) -> None:
    if path.resolve() in taken:
        cause, remedy = "is a trace to convert, or was written for another", "choose another --out, or rename a trace"
        raise RtsdslError(f"{printable(str(path))}: {cause}\n  {remedy}")
    if path.exists() and not replace:
        raise RtsdslError(f"{printable(str(path))}: is there already\n  give --replace, or choose another --out")
    taken.add(path.resolve())
    path.parent.mkdir(parents=True, exist_ok=True)
