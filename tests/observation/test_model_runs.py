"""A model's runs through the observer: its true jobs where the recording sees all, and fewer where it does not."""

from pathlib import Path

import numpy as np
import pytest
from support.generated import Generated
from support.modelling import MS, US, system_of
from support.paths import ROOT
from traces.tables import rows

from rtsdsl.observation import Visibility
from rtsdsl.observation.observer import ModelObserver, RecordedVisibility, _model_runs
from rtsdsl.observation.observer._model_runs import TRUE_JOBS
from rtsdsl.simulation import Plan, object_names, simulate_batches

FIRMWARE = sorted((ROOT / "benchmarks" / "firmware").glob("*.rts"))


def both_ways(text, duration, shows=TRUE_JOBS, begin=0, unrecorded=()):
    """One run as the simulator knows it, and as it is observed."""
    system = system_of(text)
    visibility = RecordedVisibility(1, {task.name: [shows] for task in system.scheduled if task.name not in unrecorded})
    observer = ModelObserver(system, [*object_names(system), *system.probes], visibility, 1)

    def both(batch):
        return batch.observation, observer.observe(batch.observation, [batch.records], 0, np.array([begin]))

    ((direct, observed),) = simulate_batches(system, Plan(1, (duration,), with_records=True), both)
    return direct, observed


def times(observation, task, unit=MS):
    """The release, finish and execution of each job."""
    return [(job[0] / unit, job[2] / unit, job[3] / unit) for job in rows(observation, "jobs", task)]


@pytest.mark.parametrize("path", FIRMWARE, ids=lambda path: path.stem)
def test_the_direct_path_and_the_observer_agree_on_firmware(path: Path):
    direct, observed = both_ways(path.read_text(), 1000 * MS)
    for task in system_of(path.read_text()).scheduled:
        if task.kind == "task":
            assert len(times(direct, task.name)) > 15
            assert times(observed, task.name) == times(direct, task.name), task.name


def test_the_direct_path_and_the_observer_agree_on_generated_models():
    compared = 0
    for seed in range(150):
        text = Generated(seed).text
        direct, observed = both_ways(text, 400 * US)
        for task in system_of(text).scheduled:
            if task.kind == "task":
                assert times(observed, task.name, 1) == times(direct, task.name, 1), (
                    f"seed {seed}, {task.name}:\n{text}"
                )
                compared += len(times(direct, task.name))
    assert compared > 2000


DEADLOCKING = """semaphore m; semaphore n; queue q(capacity = 4);
task a(priority = 1, period = 3ms) {
    execute uniform(0, 1ms); take(m); take(n); give(n); give(m); send(q, timeout = 0);
}
task b(priority = 2, period = 7ms) { take(n); execute uniform(0, 2ms); take(m); give(m); give(n); }
task c(priority = 3) { loop { recv(q); execute 3ms; } }"""


def test_a_run_is_observed_in_a_batch_as_it_is_alone(monkeypatch):
    system, runs = system_of(DEADLOCKING), 20
    visibility = RecordedVisibility(3, {"a": [TRUE_JOBS, Visibility.NO_WAKES, Visibility.SLICES_ONLY]})
    observer = ModelObserver(system, object_names(system), visibility, US)

    def observed(batch):
        begins = (batch.first_run + np.arange(len(batch.observation))) % 4 * 1234567 // 2
        whole = observer.observe(batch.observation, [batch.records], batch.first_run, begins)
        each = (whole.of_runs(np.array([run])) for run in range(len(whole)))
        return [{key: found for key in run.tables if (found := rows(run, *key))} for run in each]

    def simulated(count, first):
        plan = Plan(count, (25 * MS, 2 * MS), first_run=first, with_records=True, workers=1)
        return [run for batch in simulate_batches(system, plan, observed) for run in batch]

    alone = [simulated(1, run)[0] for run in range(runs)]
    assert 0 < sum(("deadlocks",) in run for run in alone) < runs / 2
    monkeypatch.setattr(_model_runs, "_RECORDS_AT_A_TIME", 5)
    monkeypatch.setattr(_model_runs, "_ROWS_AT_A_TIME", 30)
    assert simulated(runs, 0) == alone


SEEN_BY_WAITS = Visibility.SCHEDULED | Visibility.ALL_LOCKS
OVERRUN = "var n = 0; task a(period = 10ms) { execute n == 0 ? 12ms : 1ms; n++; }"
INNER_SLEEP = "task a(period = 10ms) { execute 1ms; sleep 2ms; execute 3ms; }"
LOCK = """semaphore m(protocol = {});
task a(priority = 1, period = 10ms, offset = 1ms) {{ execute 1ms; take(m); execute 1ms; give(m); }}
task b(priority = 2, period = 10ms) {{ take(m); execute 3ms; give(m); }}"""


@pytest.mark.parametrize(
    ("text", "shows", "expected"),
    [
        (OVERRUN, SEEN_BY_WAITS, [(0, 13, 13), (20, 21, 1)]),
        (OVERRUN, SEEN_BY_WAITS | Visibility.CALLS, [(0, 12, 12), (10, 13, 1), (20, 21, 1)]),
        (OVERRUN, SEEN_BY_WAITS | Visibility.CALLS | Visibility.UNDATED_CALLS, [(0, 12, 12), (12, 13, 1), (20, 21, 1)]),
        (INNER_SLEEP, SEEN_BY_WAITS, [(0, 1, 1), (3, 6, 3), (10, 11, 1)]),
        (INNER_SLEEP, SEEN_BY_WAITS | Visibility.INNER_SLEEPS, [(0, 6, 4), (10, 16, 4)]),
        (LOCK.format("inherit"), Visibility.INHERITING_LOCKS, [(1, 5, 2), (11, 15, 2)]),
        (LOCK.format("none"), Visibility.INHERITING_LOCKS, [(1, 2, 1), (4, 5, 1), (11, 12, 1)]),
    ],
)
def test_what_merges_or_splits_in_a_trace_does_so_in_the_model(text, shows, expected):
    assert times(both_ways(text, 22 * MS, shows)[1], "a")[: len(expected)] == expected


def test_an_interrupt_that_is_not_recorded_leaves_its_time_to_the_task():
    text = "interrupt i(period = 10ms, offset = 1ms) { execute 1ms; } task a(period = 10ms) { execute 2ms; }"
    assert times(both_ways(text, 9 * MS)[1], "a") == [(0, 3, 2)]
    assert times(both_ways(text, 9 * MS, unrecorded=["i"])[1], "a") == [(0, 3, 3)]


def test_a_late_capture_leaves_out_the_job_under_way_and_one_that_was_due_before():
    assert times(both_ways(OVERRUN, 22 * MS, begin=11 * MS)[1], "a") == [(20, 21, 1)]


def test_a_models_wait_for_a_device_and_its_delay_at_the_start():
    text = """queue q; semaphore done(count = 0);
    environment source(period = 10ms, offset = 5ms) { send(q); }
    environment device { sleep 2ms; give(done); }
    task a { sleep 1ms; loop { recv(q); execute 1ms; activate device; take(done); execute 1ms; } }"""
    direct, observed = both_ways(text, 22 * MS)
    assert times(direct, "a") == times(observed, "a") == [(5, 9, 2), (15, 19, 2)]
    assert times(both_ways(text, 12 * MS, SEEN_BY_WAITS)[1], "a") == [(5, 6, 1), (8, 9, 1)]
