"""Short ways from a model's text to what it does."""

from pathlib import Path

import numpy as np

import rtsdsl
from rtsdsl.language._loading import load_model
from rtsdsl.observation._events import EVENT_NAMES
from rtsdsl.simulation._batches import simulate_batches
from rtsdsl.simulation._plan import Plan

US, MS = 1000, 1000_000


def system_of(text, scenario=None):
    return load_model(Path("model.rts"), text=text).system(scenario)


def one_run(text, duration, seed=1, logged=True):
    plan = Plan(1, (duration,), seed, with_events=logged, with_relations=logged)
    (batch,) = simulate_batches(system_of(text), plan, lambda batch: batch)
    return batch


def log_of(text, duration, unit=MS):
    """Each event as 'time event task [object] [value]', with times in the unit."""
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
