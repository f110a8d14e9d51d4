"""Reads a folder in the Common Trace Format 1.8, from LTTng's kernel tracer or from Zephyr."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._core_logs import CoreLog, open_logs
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._discovery import is_skipped
from rtsdsl.traces.files._multi_file import CTF_METADATA
from rtsdsl.traces.files._source import TraceSource, open_trace
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.ctf._metadata import read_metadata
from rtsdsl.traces.formats.ctf._streams import PACKET_START, StreamReader
from rtsdsl.traces.formats.ctf._types import Fields, typed_views
from rtsdsl.traces.formats.ctf._zephyr import ZephyrCtfDecoder
from rtsdsl.traces.kernels.linux._scheduler import LinuxKernel, linux_pipeline
from rtsdsl.traces.options import ReadOptions

_REMEDY = (
    "with LTTng, give the folder 'kernel' of a session with 'lttng enable-event -k sched_switch,sched_wakeup'; "
    "on Zephyr, set CONFIG_TRACING_THREAD, and use the metadata of the version that recorded"
)


def _recognises(head: bytes) -> bool:
    # The title of a table may have one of the metadata's words, but hardly its operator too.
    is_metadata = CTF_METADATA.match(head, 0, 4096) and (b":=" in head or b"\0" in head or head.startswith(b"\x1e"))
    return bool(is_metadata or PACKET_START.match(head))


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    if not source.others:
        raise source.error(
            "this is only a part of a CTF trace", "give a folder with the file 'metadata' and the streams"
        )
    metadata = read_metadata(source)
    is_zephyr = any(
        event.name == "thread_switched_in" for stream in metadata.streams.values() for event in stream.events.values()
    )
    pipeline = (RecordPipeline if is_zephyr else linux_pipeline)(source, options, emit)
    with open_logs(source, pipeline) as logs:
        streams, linux, zephyr = StreamReader(metadata, logs), LinuxKernel(logs), ZephyrCtfDecoder(logs)
        take: Callable[[CoreLog, int, str, Fields], None] = zephyr.take if is_zephyr else partial(_take, linux)

        def begin(path: Path) -> tuple[int, int]:
            with open_trace(path, alone=True) as file:
                return streams.begin_of(file)

        # The names of a stream's files go round in a ring.
        for path in sorted((path for path in source.others if not is_skipped(path.name)), key=begin):
            with open_trace(path, alone=True) as file:
                for event in streams.events(file):
                    try:
                        take(*event)
                    except (KeyError, TypeError, ValueError, AttributeError):
                        cause = f"the metadata does not give the event '{event[2]}' its usual fields"
                        raise source.error(cause, "use the metadata of the tracer's version that recorded") from None
        (zephyr if is_zephyr else linux).pass_on(partial(TargetTimer, source, options, metadata.rate, streams.wrap))
    return pipeline.finish(_REMEDY)


def _take(linux: LinuxKernel, log: CoreLog, time: int, event: str, fields: Fields) -> None:
    """Logs an event of LTTng's kernel tracer."""
    numbers, names = typed_views(fields)
    if event == "sched_switch":
        # LTTng takes 100 from the kernel's priority.
        leaver = int(numbers["prev_tid"]), names["prev_comm"], int(numbers.get("prev_prio", 0)) + 100
        arriver = int(numbers["next_tid"]), names["next_comm"], int(numbers.get("next_prio", 0)) + 100
        linux.switch(log, time, leaver, int(numbers["prev_state"]), arriver)
    elif event in ("sched_waking", "sched_wakeup", "sched_wakeup_new"):
        linux.wake(log, time, event, int(numbers["tid"]), names["comm"])
    elif event == "sched_pi_setprio":
        linux.set_priority(log, time, numbers["oldprio"], numbers["newprio"])
    elif event == "irq_handler_entry":
        linux.enter_interrupt(log, time, int(numbers["irq"]), names["name"])
    elif event == "x86_irq_vectors_local_timer_entry":
        linux.enter_timer(log, time)
    elif event in ("irq_handler_exit", "x86_irq_vectors_local_timer_exit"):
        log.add(time, RecordKind.INTERRUPT_EXIT)
    elif event == "syscall_entry_futex":
        linux.enter_futex(log, time, int(numbers["uaddr"]), numbers["op"])
    elif event == "syscall_exit_futex":
        linux.exit_futex(log, time)
    else:
        log.add(time, RecordKind.OTHER)


FORMAT = TraceFormat("CTF of LTTng and Zephyr", _recognises, _read)
