"""The recorded examples, against figures that a separate script took from them."""

import csv
import gzip
import json
from decimal import Decimal

import pytest
from support.paths import EXAMPLES, ORACLES, ROOT
from traces.tables import plain

from rtsdsl.observation.builder import _builder
from rtsdsl.traces.files import _source
from rtsdsl.traces.formats.tables import _rows
from rtsdsl.traces.reading import read_traces

EXPECTED = json.loads((ORACLES / "arm_expected.json").read_text())


@pytest.mark.parametrize("scenario", ["baseline", "slow_logger", "urgent_comms", "diagnostics"])
def test_arm(scenario):
    seen, expected = read_traces([ROOT / "examples/arm/traces" / scenario]), EXPECTED[scenario]
    assert len(seen) == expected["runs"]
    assert not seen.quality
    tasks = {}
    for task in seen.subjects("jobs"):
        jobs = seen.rows("jobs", task)
        tasks[task] = {"completed_jobs": len(jobs), "preempts": jobs["preemptions"].sum()}
        for name in ("response", "execution"):
            tasks[task][f"{name}_ns"] = {"min": jobs[name].min(), "max": jobs[name].max(), "sum": jobs[name].sum()}
    assert tasks == expected["tasks"]
    objects = {name: {"timeouts": len(seen.rows("timeouts", name))} for name in seen.subjects("timeouts")}
    objects["readings"]["max_length"] = seen.rows("levels", "readings")["length"].max()
    assert objects == expected["objects"]


def test_linux_jobs():
    path = ROOT / "examples/linux-fifo/traces/baseline/jobs.csv.gz"
    with gzip.open(path, "rt") as file:
        jobs = [row for row in csv.DictReader(file) if row["task"] == "control"]
    seen = read_traces([path]).rows("jobs", "control")
    assert seen["response"].tolist() == [(Decimal(j["finish_us"]) - Decimal(j["release_us"])) * 1000 for j in jobs]
    assert seen.run.tolist() == [int(job["run"]) - 1 for job in jobs]


@pytest.mark.parametrize("path", ["arm/traces/slow_logger/run01.csv.gz", "linux-fifo/traces/baseline/jobs.csv.gz"])
def test_the_size_of_chunks_does_not_matter(monkeypatch, path):
    whole = read_traces([EXAMPLES / path])
    monkeypatch.setattr(_source, "BLOCK", 997)
    monkeypatch.setattr(_rows, "_ROWS", 13)
    monkeypatch.setattr(_builder, "_ROWS", 7)
    assert plain(read_traces([EXAMPLES / path])) == plain(whole)
