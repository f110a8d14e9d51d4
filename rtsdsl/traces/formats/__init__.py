"""Has a reader for each trace format, in a module or a folder of its own.

To add a format, write a module here that defines `FORMAT`, a `TraceFormat`, and put its name on a line of
`_registry.py`. Its `read` function makes one of two pipelines, adds what the file holds in order of time, and returns
what the pipeline's `finish` gives. Times are whole nanoseconds.

If the format shows jobs, use an `EventPipeline`. A job needs only its release, its run and its finish:

    pipeline = EventPipeline(source, emit)
    pipeline.add(1000, EventKind.RELEASE, "control")
    pipeline.add(1200, EventKind.RUN, "control")
    pipeline.add(1900, EventKind.FINISH, "control")
    return pipeline.finish()

If it shows what a scheduler did, use a `RecordPipeline`, which finds the jobs. A task is any id that is not negative,
and `text` gives the number of its name, which can serve as that id. A SWITCH names the task that gets the CPU, or
none if the CPU goes idle. Its value says why the previous task left: READY if it was preempted, or else how it waits.

    pipeline = RecordPipeline(source, options, emit)
    control = pipeline.text("control")
    pipeline.add(1000, RecordKind.WAKE, task=control, name=control)
    pipeline.add(1200, RecordKind.SWITCH, task=control, name=control, value=WaitReason.READY)
    pipeline.add(1900, RecordKind.SWITCH, value=WaitReason.FOR_TIME)
    return pipeline.finish("turn on the tracing of switches")  # the advice for a trace that has none

`EventKind` is in `rtsdsl.observation`, `RecordKind` and `WaitReason` in `rtsdsl.observation.records`, and the rest
here. Read text with `text_lines(source)`. Read bytes through `ByteWindow(source.blocks())`, which holds only a part of
the file at a time; `c_string` decodes a name. Raise `source.error(...)` for a file that is faulty, and count in
`pipeline.quality` what can be passed over. `files/_multi_file.py` groups the files of a trace that has several,
and `files/_discovery.py` lists the suffixes that a scan of a folder skips.
"""

from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.decoding._byte_window import ByteWindow, c_string
from rtsdsl.traces.decoding._event_pipeline import EventPipeline
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.text._lines import text_lines

__all__ = [
    "ByteWindow",
    "EventPipeline",
    "ReadOptions",
    "RecordPipeline",
    "RowSink",
    "TraceFormat",
    "TraceMetadata",
    "TraceSource",
    "c_string",
    "text_lines",
]
