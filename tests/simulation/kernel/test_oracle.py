import json

import pytest
from support.modelling import US, column, one_run, runs_of
from support.paths import ORACLES

ORACLE = json.loads((ORACLES / "schedules.json").read_text())


def model_of(task_set):
    scheduler = {"fp": "fixed_priority", "edf": "edf"}[task_set["policy"]]
    lines = ["settings(unit = us);", f"cpu main(cores = {task_set['cpus']}, scheduler = {scheduler});"]
    for task in task_set["tasks"]:
        attributes = ", ".join(f"{name} = {task[name]}" for name in ("period", "offset", "deadline", "priority"))
        lines.append(f"task {task['name']}({attributes}) {{ execute {task['execution']}; }}")
    return "\n".join(lines)


@pytest.mark.parametrize("task_set", ORACLE["sets"], ids=lambda task_set: task_set["id"])
def test_every_job_is_released_and_finished_as_in_simso(task_set):
    runs = runs_of(model_of(task_set), task_set["horizon"] * US)
    for task, expected in task_set["jobs"].items():
        jobs = zip(column(runs, task, "release", US), column(runs, task, "finish", US), strict=True)
        assert list(map(list, jobs)) == expected
        coasted = one_run(model_of(task_set), task_set["horizon"] * US, logged=False).observation.rows("jobs", task)
        assert (coasted["finish"] // US).tolist() == [finish for _, finish in expected]


def test_the_oracle_has_each_kind_of_set():
    assert {(each["policy"], each["cpus"]) for each in ORACLE["sets"]} >= {("fp", 1), ("edf", 1), ("fp", 2)}
