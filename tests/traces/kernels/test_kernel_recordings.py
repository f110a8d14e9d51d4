"""Recordings of ThreadX, Zephyr and Linux, against the logs that their applications kept themselves."""

import gzip
import json
import shutil

import pytest
from support.paths import SHARED

from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.reading import read_traces

FIRMWARE = SHARED / "recordings/firmware"
pytestmark = pytest.mark.skipif(not FIRMWARE.is_dir(), reason="the recordings in ../shared are absent")


def read(path):
    return read_traces([path], ReadOptions(clock_rate=25_000_000 if "threadx" in str(path) else None))


@pytest.mark.parametrize(
    ("application", "scenario"),
    [
        ("recordings/firmware/threadx-isr-queue", "parser_slower"),
        ("recordings/firmware/threadx-mutex", "in_step"),
        ("recordings/firmware/threadx-sleep", "baseline"),
        ("recordings/firmware/threadx-timers", "display_urgent"),
        ("recordings/firmware/zephyr-msgq-workq", "baseline"),
        ("recordings/firmware/zephyr-mutex-slice", "mid_period"),
        ("recordings/firmware/linux-deadline", "slow_fusion"),
        ("recordings/firmware/linux-pipeline", "baseline"),
        ("cases/reading/linux-ktimers-late", "slow_filter"),
    ],
)
def test_jobs_agree_with_the_applications_log(application, scenario):
    observation = read(SHARED / application / "traces" / scenario)
    truth = json.loads((SHARED / application / "truth.json").read_text())["scenarios"][scenario]["tasks"]
    for task, expected in truth.items():
        responses = observation.rows("jobs", task)["response"] / 1000
        mean, greatest = expected["response_mean_us"], expected["response_max_us"]
        assert len(responses) == pytest.approx(expected["jobs"], rel=0.01), task
        assert responses.mean() == pytest.approx(mean, abs=60 + mean / 100), task
        assert responses.max() == pytest.approx(greatest, abs=100 + greatest / 50), task
    if "zephyr" in application:
        # Its README counts the device's interrupts. The other application has only the timer's.
        assert len(observation.rows("jobs", "irq")) == (2328 if "msgq" in application else 0)


@pytest.mark.parametrize("application", ["zephyr-msgq-workq", "zephyr-timers", "linux-deadline"])
def test_a_capture_in_mid_operation_has_the_same_jobs(tmp_path, application):
    whole = min((FIRMWARE / application / "traces/baseline").iterdir())
    stream = whole if whole.is_file() else next(path for path in whole.iterdir() if "metadata" not in path.name)
    if whole.is_dir():
        shutil.copy(whole / "metadata.gz", tmp_path)
    data = gzip.decompress(stream.read_bytes())
    (tmp_path / "stream").write_bytes(data[len(data) // 3 :])
    cut, uncut = read(tmp_path), read(whole)
    truth = json.loads((FIRMWARE / application / "truth.json").read_text())["scenarios"]["baseline"]["tasks"]
    for task in truth:
        responses, all = (each.rows("jobs", task)["response"].tolist() for each in (cut, uncut))
        assert len(responses) > len(all) / 2
        # The first may be the rest of a job.
        assert responses[1:] == pytest.approx(all[1 - len(responses) :], abs=10_000), task
