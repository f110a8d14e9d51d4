"""The models of benchmarks/firmware, against what the real kernels did and against the simulator's own logs."""

import json
from collections import defaultdict

import numpy as np
import pytest
from support.modelling import MS, US
from support.paths import ROOT, SHARED

import rtsdsl
from rtsdsl.language.loading import load_model
from rtsdsl.observation import records
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.simulation import Plan, simulate_batches

RECORDINGS = SHARED / "recordings/firmware"
MODELS = pytest.mark.parametrize("path", sorted((ROOT / "benchmarks/firmware").glob("*.rts")), ids=lambda p: p.stem)
RUNS_RECORDED = 20


def length_of_a_run(name):
    return MS * (800 if name == "freertos-sw_timers" else {"linux": 500, "zephyr": 700}.get(name.split("-")[0], 1000))


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the recordings are not beside this checkout")
@MODELS
def test_jobs_and_responses_are_those_that_the_firmware_logged(path):
    """The real kernels and tracers add some tens of microseconds to each job, and so to each that it delays."""
    model = load_model(path)
    scenarios = json.loads((RECORDINGS / path.stem / "truth.json").read_text(encoding="utf-8"))["scenarios"]
    assert scenarios.keys() == model.systems.keys()
    for name, scenario in scenarios.items():
        system, plan = model.system(name), Plan(10 * RUNS_RECORDED, (length_of_a_run(path.stem),))
        observations = list(simulate_batches(system, plan, lambda batch: batch.observation))
        tasks = {task.trace: task.name for task in system.scheduled}
        for trace, truth in scenario["tasks"].items():
            responses = np.concatenate([each.rows("jobs", tasks[trace])["response"] for each in observations]) / US
            assert len(responses) / 10 == pytest.approx(truth["jobs"], rel=0.04), (name, trace)
            assert abs(truth["response_mean_us"] - responses.mean()) < 50 + 0.06 * responses.mean(), (name, trace)
            assert truth["response_max_us"] < 200 + 1.05 * responses.max(), (name, trace)


@MODELS
def test_the_event_table_reads_back_as_the_same_jobs(path, rtsdsl_command):
    assert rtsdsl_command("simulate", path, "--out", "runs", "--runs", 2, "--duration", "300ms").code == 0
    model = rtsdsl.load_model(path)
    simulated, recorded = rtsdsl.simulate(model, runs=2, duration="300ms"), rtsdsl.read_traces("runs")
    for task in load_model(path).system().scheduled:
        np.testing.assert_equal(recorded.jobs(task.name), simulated.jobs(task.name), task.name)


@MODELS
def test_the_scheduler_log_is_a_schedule_and_holds_every_job(path):
    system = load_model(path).system()
    (batch,) = simulate_batches(system, Plan(1, (500 * MS,), with_records=True), lambda batch: batch)
    assert (np.diff(batch.records[:, 1]) >= 0).all()
    running, waiting = None, set(range(len(system.tasks)))
    due, released, jobs = None, {}, defaultdict(list)
    for _, time, kind, task, _, value, _ in batch.records.tolist():
        if kind == RecordKind.CREATE and not system.tasks[task].loop.begins_with_job:
            released[task] = None
        elif kind == RecordKind.WAKE:
            waiting.remove(task)
            released.setdefault(task, value)
        elif kind == RecordKind.SWITCH_IN:
            assert running is None and task not in waiting
            running = task
        elif kind == RecordKind.DUE:
            due = value
        elif kind in (RecordKind.SWITCH_OUT, RecordKind.PASS):
            assert running == task
            if value & records.ENDS_JOB and (release := released.pop(task)) is not None:
                jobs[task].append([release, time])
            if kind == RecordKind.PASS:
                released.setdefault(task, due)
            else:
                running = None
                waiting |= {task} - {task if value == WaitReason.READY else None}
    for index, task in enumerate(system.tasks):
        rows = batch.observation.rows("jobs", task.name)
        assert jobs[index] == np.column_stack([rows["release"], rows["finish"]]).tolist() != [], task.name
