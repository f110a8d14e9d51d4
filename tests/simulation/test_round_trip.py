"""Simulated runs, written as tables and read back, are the same runs."""

import numpy as np
import pytest

import rtsdsl

QUERIES = [
    "Max(control.response)",
    "Mean(logger.execution)",
    "Percentile(comms.latency, 99)",
    "Mean(control.blocking)",
    "Mean(logger.preemptions)",
    "Probability(sample preempts control)",
    "Probability(logger blocks control)",
    "Mean(readings.length)",
    "Probability(readings.length > 3)",
    "Max(bus.wait)",
    "Mean(bus.hold)",
    "Count(bus.timeouts)",
    "Count(readings.timeouts)",
    "Mean(main.load)",
]


@pytest.mark.parametrize("kernel", ["ideal", "freertos"])
def test_event_tables_give_the_same_jobs_levels_and_answers(rtsdsl_command, example, kernel):
    path = example("arm") / "arm.rts"
    flags = ["--scenario", "slow_logger", "--set", f"main.kernel={kernel}", "--runs", 12, "--seed", 5]
    written = rtsdsl_command("simulate", path, "--out", "runs", "--json", *flags)
    model = rtsdsl.load_model(path, set={"main.kernel": kernel})
    simulated = rtsdsl.simulate(model, scenario="slow_logger", runs=12, seed=5)
    recorded = rtsdsl.read_traces("runs", model=model)
    for task in model.tasks:
        np.testing.assert_equal(recorded.jobs(task), simulated.jobs(task))
    levels = [vars(runs._observation.rows("levels", "readings")) for runs in (recorded, simulated)]
    np.testing.assert_equal(*levels)
    for query in QUERIES:
        assert simulated.query(query).value is not None
        assert recorded.query(query) == simulated.query(query), query
    read = rtsdsl_command("inspect", "runs", "--json")
    assert {t["name"]: t for t in read.json["tasks"]} == {t["name"]: t for t in written.json["tasks"]}


def test_job_tables_give_the_same_jobs(rtsdsl_command, example):
    path = example("arm") / "arm.rts"
    assert rtsdsl_command("simulate", path, "--out", "runs", "--runs", 3, "--format", "jobs").code == 0
    simulated, recorded = rtsdsl.simulate(rtsdsl.load_model(path), runs=3), rtsdsl.read_traces("runs")
    for name in ("run", "release", "start", "finish", "execution", "response"):
        np.testing.assert_equal(recorded.jobs("control")[name], simulated.jobs("control")[name])
