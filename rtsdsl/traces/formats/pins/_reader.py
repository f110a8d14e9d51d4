"""Builds the jobs of a capture of pins."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtsdsl.observation import NONE, RUN_DTYPE, Events, QualityIssue
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.observation.builder import JobBuilder
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.pins._capture import Capture
from rtsdsl.traces.formats.pins._csv import is_pin_table, read_pin_table
from rtsdsl.traces.formats.pins._nesting import events_of
from rtsdsl.traces.formats.pins._quality import PinIssue
from rtsdsl.traces.formats.pins._task_steps import TaskSteps, task_steps
from rtsdsl.traces.formats.pins._vcd import is_vcd, read_vcd
from rtsdsl.traces.formats.tables import FORMAT as TABLES
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.text._decoding import as_utf8, is_text

_SAMPLE = 2**15
_FEWEST_SAMPLES = 5


def _recognises(head: bytes) -> bool:
    text = as_utf8(head[:_SAMPLE])
    return is_text(head) and (is_vcd(text) or is_pin_table(text))


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    if is_vcd(as_utf8(source.head[:_SAMPLE])):
        capture = read_vcd(source, options)
    elif options.columns and not options.pins:  # a table of the user's own, whose tasks are numbered 0 and 1
        return TABLES.read(source, options, emit)
    else:
        capture = read_pin_table(source, options)
    capture.finish()
    tasks = task_steps(source, capture, options.pins or ())
    builder, names, count = JobBuilder(emit), [each.pins.task for each in tasks], 0
    cores = np.array([each.pins.cpu for each in tasks])
    for time, kind, task in events_of(tasks, capture.begin, capture.quality):
        objects, values = np.full(len(time), NONE), np.full(len(time), np.nan)
        builder.feed(0, Events(time, kind, task, objects, values, cores[task], names, ()))
        count += len(time)
    if not count:
        raise source.error("no task runs in the capture", "check the pins and 'active_low' of the tasks")
    builder.set_visibility(0, {number: each.visibility for number, each in enumerate(tasks)})
    runs = np.zeros(1, RUN_DTYPE)
    runs["begin"], runs["end"], runs["resolution"] = capture.begin, capture.time + 1, _resolution(capture, tasks)
    metadata = builder.finish(runs)
    quality = Counter(metadata.quality)
    quality[PinIssue.NO_PULSE] = quality.pop(QualityIssue.JOBS_UNRELEASED, 0)
    # These follow from pins that do not nest, which are counted as such.
    del quality[QualityIssue.NO_SWITCH_IN], quality[QualityIssue.NO_SWITCH_OUT]
    return replace(metadata, quality=capture.quality + quality)


def _resolution(capture: Capture, tasks: Sequence[TaskSteps]) -> int:
    """A verdict excuses a step that is stated. So one that is too coarse for the tasks is left for it to find."""
    lengths = (np.clip(each.active.end, None, capture.time) - each.active.begin.clip(capture.begin) for each in tasks)
    longest = max((float(np.median(each)) for each in lengths if len(each)), default=0)
    return capture.step if longest >= _FEWEST_SAMPLES * capture.step else 0


FORMAT = TraceFormat("VCD and logic analysers' CSV", _recognises, _read)
