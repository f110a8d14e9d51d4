"""Simulates a model from its text, and gives what it did in forms that a test can state literally."""

from pathlib import Path

import numpy as np

import rtsdsl
from rtsdsl.language.loading import load_model
from rtsdsl.observation import EVENT_NAMES, records
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.simulation import Plan, object_names, simulate_batches

US, MS = 1000, 1000_000


def system_of(text, scenario=None):
    return load_model(Path("model.rts"), text=text).system(scenario)


def one_run(text, duration, seed=1, logged=True):
    plan = Plan(1, (duration,), seed, with_events=logged, with_relations=logged)
    (batch,) = simulate_batches(system_of(text), plan, lambda batch: batch)
    return batch


def log_of(text, duration, unit=MS):
    """Return each event as 'time event task [object] [value]', with times in the unit."""
    (events,) = one_run(text, duration * unit).events
    lines = []
    for time, kind, task, subject, value in zip(
        events.time, events.kind, events.task, events.object, events.value, strict=True
    ):
        words = [f"{time / unit:g}", EVENT_NAMES[kind], events.tasks[task]]
        words += [events.objects[subject]] if subject >= 0 else []
        words += [] if np.isnan(value) else [f"{value:g}"]
        lines.append(" ".join(words))
    return lines


def runs_of(text, duration, runs=1, **options):
    return rtsdsl.simulate(rtsdsl.parse_model(text), duration=duration, runs=runs, **options)


def column(runs, task, name, unit=MS):
    return (runs.jobs(task)[name] / unit).tolist()


def records_of(text, duration):
    """Return the scheduler log of a model in milliseconds, each row as 'time kind task [object] [value]'."""
    system = system_of("settings(unit = ms);" + text)
    (rows,) = simulate_batches(system, Plan(1, (duration * MS,), with_records=True), lambda batch: batch.records)
    objects, lines = [*object_names(system), *system.probes], []
    for _, time, kind, task, subject, value, _ in rows.tolist():
        words = [f"{time / MS:g}", RecordKind(kind).name.removeprefix("SWITCH_").lower(), system.tasks[task].name]
        words += [objects[subject]] if subject >= 0 else []
        if kind in (RecordKind.SWITCH_OUT, RecordKind.PASS):
            reason = WaitReason(value & ~records.ENDS_JOB).name.removeprefix("FOR_").lower()
            words += [reason] + ["ends"] * bool(value & records.ENDS_JOB)
        elif value >= 0:
            words.append(f"{value / MS:g}" if kind in (RecordKind.WAKE, RecordKind.DUE) else str(value))
        lines.append(" ".join(words))
    return lines


def switches_of(text, duration):
    """Tell when each task gets a CPU."""
    return "; ".join(line.replace(" in ", " ") for line in records_of(text, duration) if " in " in line)
