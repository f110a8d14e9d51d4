"""Other people's files, against figures that other tools and scripts gave."""

import json
import re
import shutil

import pytest
from support.paths import SHARED

from rtsdsl.observation import QualityIssue
from rtsdsl.traces.reading import read_traces

PUBLIC = SHARED / "public-traces"
FIGURES = PUBLIC / "expected.json"
ENTRIES = json.loads(FIGURES.read_text("utf-8"))["files"] if FIGURES.exists() else []

pytestmark = pytest.mark.skipif(not ENTRIES, reason="../shared/public-traces is absent")


def of_formats(*folders):
    entries = [entry for entry in ENTRIES if entry["file"].startswith(folders)]
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry["file"])


def name_of(observation, task):
    numbered = re.match(r"[\[(]([0-9]+)[\])](.*)", task["name"])
    id, name = (int(numbered[1]), numbered[2]) if numbered else (task.get("id"), task["name"])
    (found,) = [each for each, number in observation.ids.items() if number == id] if id else [name]
    assert found.partition("#")[0] == name
    return found


@of_formats("btf", "ftrace", "trace-cmd-dat", "perfetto", "ctf/lttng-kernel-rotation")
def test_spans_running_times_and_jobs(entry):
    if entry["file"].endswith(".dat") and not shutil.which("trace-cmd"):
        pytest.skip("trace-cmd is not installed")
    observation, expected = read_traces([PUBLIC / entry["file"]]), entry["expected"]
    assert observation.runs[["begin", "end"]].tolist() == [(expected["first_ns"], expected["last_ns"] + 1)]
    for task in expected["tasks"]:
        name = name_of(observation, task)
        jobs = observation.rows("jobs", name)
        assert observation.rows("running", name)["running"].tolist() == [task["running_ns"]]
        if QualityIssue.BY_RUN in observation.quality:  # the reference counts from wake-ups, and this trace has none
            assert len(jobs) <= task["closed_slices"]
            continue
        assert len(jobs) == task.get("completed_jobs", task.get("completed_wake_episodes", 0))
        for column, key in (("response", "response"), ("execution", "exec")):
            if f"min_{key}_ns" in task:
                assert (jobs[column].min(), jobs[column].max()) == (task[f"min_{key}_ns"], task[f"max_{key}_ns"])
    counts = expected.get("sync_objects", {}).values()
    operations = sum(count.get(verb, 0) for count in counts for verb in ("assigned", "take", "send", "recv"))
    assert sum(len(observation.rows("waits", object)) for object in observation.subjects("waits")) == operations


@of_formats("jobs")
def test_rt_app(entry):
    observation, expected = read_traces([PUBLIC / entry["file"]]), entry["expected"]
    jobs = observation.rows("jobs", *observation.subjects("jobs"))
    execution, response = jobs["execution"], jobs["response"]
    assert len(jobs) == expected["jobs"]
    assert [execution.sum(), execution.min(), execution.max()] == [
        expected[f"run_{s}_ns"] for s in ("sum", "min", "max")
    ]
    assert (response.min(), response.max()) == (expected["min_response_ns"], expected["max_response_ns"])
