"""Stands in for firmware with a stock tracer: a model's simulated runs become a scheduler's records, with no jobs.

The records go through the pipeline that a reader's do. Each kernel's show what its usual tracer does: Linux has no
calls and no objects, Zephyr no priorities, and only FreeRTOS has ticks. None shows flags, notifications or sections.
"""

from pathlib import Path

import numpy as np

from rtsdsl.extraction.recording import RecordingWithEvents
from rtsdsl.observation import NONE
from rtsdsl.observation.assembly import observation_of
from rtsdsl.observation.notes import Note
from rtsdsl.observation.observer._tracer_view import TracedRun, TracedTask, TracerView, records_seen
from rtsdsl.observation.records import COLUMNS, ENDS_JOB, RecordKind, WaitReason
from rtsdsl.simulation import Plan, object_names, simulate_batches
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.files._source import open_trace
from rtsdsl.traces.options import DEFAULT_OPTIONS
from rtsdsl.traces.reading import EventCollector

# A run begins at this time of the tracer's clock, and the timer's interrupt has this id.
BEGIN, TIMER = 7_000_000, 10_000
TIMED = WaitReason.FOR_TIME, WaitReason.FOR_PERIOD


def traced(system, seed, runs, duration):
    """Records so many runs from boot."""
    collector, batches, kernel = EventCollector(), [], system.cpus[0].kernel
    plan = Plan(runs, (duration,), seed, "firmware", workers=1, with_records=True)
    with open_trace(Path(__file__)) as source:
        pipeline = RecordPipeline(source, DEFAULT_OPTIONS, collector.wrap(batches.append), wakes_once=kernel == "linux")
        pipeline.kernel = kernel
        for log in simulate_batches(system, plan, lambda batch: batch.records):
            for run in np.unique(log[:, 0]):
                _write_run(pipeline, system, _seen(system, log[log[:, 0] == run]).tolist(), duration)
                pipeline.end_run()
        metadata = pipeline.finish("")
    collector.accept(runs)
    return RecordingWithEvents(observation_of([(metadata, batches)], 0), collector.events, collector.records)


def _seen(system, log):
    views, tasks, is_linux = TracerView.array(), TracedTask.array(len(system.tasks)), system.cpus[0].kernel == "linux"
    for task, seen in zip(system.tasks, tasks, strict=True):
        seen.is_interrupt, seen.calls, seen.all_locks = task.kind == "interrupt", not is_linux, not is_linux
    inheriting = {each.name for each in system.semaphores if each.protocol == "inherit"}
    inherits = np.array([name in inheriting for name in object_names(system)], np.int64)
    rows = np.empty((2 * len(log) + 3, len(COLUMNS)), np.int64)
    log = np.ascontiguousarray(log[np.array([task.kind != "environment" for task in system.tasks])[log[:, 3]]])
    log[:, 0] = 0
    count = records_seen(views, log, True, TracedRun.array(), tasks, tasks.copy(), np.full(1, NONE), inherits, rows)
    return rows[1 : count - 1]


def _name(task, kernel):
    if task.is_service:
        return "System Timer Thread" if kernel == "threadx" else "irq:timer"
    return f"irq:{task.name}" if task.kind == "interrupt" else task.name


def _write_run(pipeline, system, rows, duration):
    kernel, tick = system.cpus[0].kernel, system.cpus[0].tick
    names = [pipeline.text(_name(task, kernel)) for task in system.tasks]
    out = [
        (0, RecordKind.OBJECT_NAME, 0, NONE, n, NONE, pipeline.text(name))
        for n, name in enumerate(object_names(system))
    ]
    if kernel == "freertos":
        out += [(time, RecordKind.TICK, 0, NONE, NONE, time // tick, NONE) for time in range(tick, duration, tick)]
    running, reasons, interrupts = NONE, {}, []
    for at, (time, kind, cpu, task, object, value, _) in enumerate(rows):
        if kind in (RecordKind.SWITCH, RecordKind.PASS):
            value &= ~ENDS_JOB
        if kind == RecordKind.SWITCH:
            reasons[running], running = value, task
            if kernel == "linux" and value != WaitReason.READY:
                object, value = NONE, value if value == WaitReason.FOR_LOCK else WaitReason.FOR_TIME
        if kernel == "linux" and (kind >= RecordKind.SEND or kind == RecordKind.CREATE):
            continue
        if kind == RecordKind.INTERRUPT_ENTRY:
            interrupts.append(task)
        elif kind == RecordKind.INTERRUPT_EXIT:
            interrupts.pop()
        elif task in interrupts:
            task = NONE
        row = (time, kind, cpu, task, object, value, NONE if task == NONE else names[task])
        near = (other for other in rows[max(at - 3, 0) : at + 4] if other[0] == time and other[3] == task)
        is_timed = reasons.get(task) in TIMED or any(other[1] == RecordKind.TIMEOUT for other in near)
        if kind == RecordKind.WAKE and is_timed:
            entry = (time, RecordKind.INTERRUPT_ENTRY, cpu, TIMER, NONE, NONE, pipeline.text("irq:local_timer"))
            out += [entry, row, (time, RecordKind.INTERRUPT_EXIT, cpu, NONE, NONE, NONE, NONE)]
        else:
            out.append(row)
        if kind == RecordKind.SWITCH and task != NONE and kernel != "zephyr":
            out.append((time, RecordKind.OTHER, cpu, task, NONE, system.tasks[task].priority, Note.PRIORITY))
    for time, *cells in sorted(out, key=lambda row: row[0]):
        pipeline.add(BEGIN + time, *cells)
