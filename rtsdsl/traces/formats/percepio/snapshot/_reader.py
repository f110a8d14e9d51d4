"""Passes the events of a snapshot to the decoder for FreeRTOS."""

from __future__ import annotations

from typing import cast

import numpy as np

from rtsdsl.base.jit import StructArray
from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.observation.assembly import TraceMetadata
from rtsdsl.traces.decoding._byte_window import ByteWindow
from rtsdsl.traces.decoding._identities import clean_name
from rtsdsl.traces.decoding._placeholders import open_placeholder_logs
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._slots import sliced
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.percepio._core_decoder import SWITCHES
from rtsdsl.traces.formats.percepio._events import Event
from rtsdsl.traces.formats.percepio._names import HandleNames
from rtsdsl.traces.formats.percepio._quality import TraceRecorderIssue
from rtsdsl.traces.formats.percepio.freertos import FreeRtosDecoder
from rtsdsl.traces.formats.percepio.snapshot._events import StreamEvent, unpack_events
from rtsdsl.traces.formats.percepio.snapshot._layout import Snapshot, read_layout
from rtsdsl.traces.formats.percepio.snapshot._translation import translate
from rtsdsl.traces.options import ReadOptions

_WRAP = 2**32


def read_snapshot(
    source: TraceSource, options: ReadOptions, window: ByteWindow, pipeline: RecordPipeline
) -> TraceMetadata:
    """Reads the snapshot that begins at the window's position, as one run."""
    snapshot, quality = read_layout(source, window), pipeline.quality
    events = translate(snapshot, unpack_events(source, snapshot), quality)
    if not any(event.id in SWITCHES for event in events):
        raise source.error("the trace has no scheduling events", _why_empty(snapshot))
    if not snapshot.rate and events[0].time == events[-1].time:
        cause = f"the recorder's clock stood still: all {len(events):,} events of the snapshot have the same time"
        raise source.error(cause, "make TRC_HWTC_COUNT read a timer that runs; TRC_CFG_HARDWARE_PORT chooses it")
    quality[QualityIssue.RING_OVERWRITTEN] += snapshot.is_overwritten
    quality[QualityIssue.UNFINISHED_FILES] += snapshot.is_cut
    quality[TraceRecorderIssue.RECORDER_ERRORS] += bool(snapshot.error)
    with open_placeholder_logs(source, pipeline) as logs:
        names, packed, taken = HandleNames(logs), _packed(events), 0
        decoder = FreeRtosDecoder(logs, names, 1, options.clock_rate or snapshot.rate, _WRAP)
        for index, event in enumerate(events):
            if event.name is not None:
                decoder.take(sliced(packed, taken, index))
                names.add(event.parameters[0], event.name, replaces=True)
                taken = index
        decoder.take(sliced(packed, taken, len(packed)))
        has_unrecorded_waits = decoder.finish()
        names.leave_out_idle()
        logs.pass_on(lambda: TargetTimer(source, options, snapshot.rate, _WRAP), infers_waits=has_unrecorded_waits)
    return pipeline.finish(_why_empty(snapshot))


def _packed(events: list[StreamEvent]) -> StructArray[Event]:
    cells: list[int] = []
    for event in events:
        given = event.parameters or (NONE,)
        cells += event.time % _WRAP, 0, event.id, len(event.parameters), given[0], given[:2][-1], given[-1], 0, 0
    return cast("StructArray[Event]", np.array(cells, np.int64).view(Event.layout))


def _why_empty(snapshot: Snapshot) -> str:
    if snapshot.error:
        return f"mend what stopped the recorder: {clean_name(snapshot.error)}"
    if snapshot.is_cut:
        return "the snapshot is cut short; dump all of *RecorderDataPtr"
    if snapshot.is_overwritten:
        return "other events have filled the ring; raise TRC_CFG_EVENT_BUFFER_SIZE, or set TRC_CFG_SCHEDULING_ONLY to 1"
    if not snapshot.slots:
        return "the recorder was not started: call xTraceEnable(TRC_START), or in old versions uiTraceStart()"
    return "take the snapshot after the scheduler has started and the tasks have run"
