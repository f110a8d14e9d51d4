"""Real FreeRTOS firmware, by its stock tracers, against the log that the firmware kept itself."""

import json

import pytest
from support.paths import SHARED
from traces.excerpts import as_version_10, excerpt
from traces.tables import plain

from rtsdsl.traces.decoding import _core_logs, _placeholders, _scratch
from rtsdsl.traces.formats.percepio import _stream
from rtsdsl.traces.formats.percepio._quality import TraceRecorderIssue
from rtsdsl.traces.formats.systemview import _core_reader
from rtsdsl.traces.formats.systemview._quality import SystemViewIssue
from rtsdsl.traces.kernels.freertos._quality import FreeRtosIssue
from rtsdsl.traces.reading import read_traces

FIRMWARE, CASES = SHARED / "recordings/firmware", SHARED / "cases/reading"
pytestmark = pytest.mark.skipif(not FIRMWARE.is_dir(), reason="the folder ../shared with the recordings is absent")

BY_SYSTEMVIEW = ["critical", "delay_until", "event_group", "isr_defer", "nested_mutex", "round_robin"]
BY_TRACERECORDER = ["delay_drift", "modes_suspend", "overrun", "queue_set", "stream_buffer", "sw_timers"]
TIMER_EVENTS, BUFFER_EVENTS = {0x14, *range(0xA0, 0xB0), 0xD2}, {0x18, 0x19, *range(0xD3, 0xE9)}
TICKS, RETURNS = {0x31}, {28}


def truth(application):
    return json.loads((FIRMWARE / f"freertos-{application}/truth.json").read_text())["scenarios"]


def first_run(application):
    return min((FIRMWARE / f"freertos-{application}/traces/baseline").iterdir())


def spans(observation, task):
    """The release and the finish of each job, in microseconds."""
    rows = observation.rows("jobs", task)
    pairs = zip(rows["release"].tolist(), rows["response"].tolist(), strict=True)
    return [(release / 1000, (release + response) / 1000) for release, response in pairs if response >= 0]


def strangers(part, whole, task):
    """The jobs of one reading that another does not have. An interrupt may lie between a job's end and its switch."""
    known = spans(whole, task)
    return [a for a in spans(part, task) if not any(abs(a[0] - b[0]) < 20 and abs(a[1] - b[1]) < 100 for b in known)]


@pytest.mark.parametrize("application", BY_SYSTEMVIEW + BY_TRACERECORDER)
def test_jobs_are_those_of_the_firmwares_own_log(application):
    scenario, expected = list(truth(application).items())[-1]
    observation = read_traces([FIRMWARE / f"freertos-{application}/traces/{scenario}"])
    for task, figures in expected["tasks"].items():
        responses = [finish - release for release, finish in spans(observation, task)]
        mean, greatest = figures["response_mean_us"], figures["response_max_us"]
        assert len(responses) == pytest.approx(figures["jobs"], rel=0.01), task
        assert sum(responses) / len(responses) == pytest.approx(mean, abs=60 + mean / 100), task
        assert max(responses) == pytest.approx(greatest, abs=100 + greatest / 50), task
    assert not [name for name in observation.subjects("jobs") if name.startswith("task 0x")]


@pytest.mark.parametrize("application", BY_SYSTEMVIEW + BY_TRACERECORDER)
@pytest.mark.parametrize("how", [{"start": 250}, {"lost": (261, 274)}], ids=["late start", "loss"])
def test_a_part_of_a_run_has_the_jobs_of_the_whole(read, application, how):
    whole, part = read_traces([first_run(application)]), read(excerpt(first_run(application), **how))
    for task in truth(application)["baseline"]["tasks"]:
        # A late callback of a timer whose period is not known yet cannot be dated, and a warning counts it.
        assert len(strangers(part, whole, task)) <= part.quality.get(FreeRtosIssue.UNDATED_CALLBACKS, 0), task
        assert not [job for job in strangers(whole, part, task) if job[0] > 400_000], task


@pytest.mark.parametrize("application", ["critical", "delay_until", "isr_defer", "nested_mutex", "round_robin"])
def test_the_hooks_of_version_10_give_the_same_jobs(read, application):
    whole, older = read_traces([first_run(application)]), read(as_version_10(first_run(application)))
    for task in truth(application)["baseline"]["tasks"]:
        # Until a task has shown its period, a wake-up that a suspended scheduler held back may be dated too late.
        assert not [job for job in strangers(older, whole, task) + strangers(whole, older, task) if job[0] > 50_000]


def test_callbacks_are_found_with_no_timer_events(read):
    whole, bare = read_traces([first_run("sw_timers")]), read(excerpt(first_run("sw_timers"), without=TIMER_EVENTS))
    assert len(spans(bare, "Tmr Svc")) == len(spans(whole, "Tmr Svc"))
    # Only the one-shot timer has no grid to be dated by. It runs a few times in a hundred.
    assert len(strangers(bare, whole, "Tmr Svc")) <= bare.quality[FreeRtosIssue.UNDATED_CALLBACKS] <= 10


@pytest.mark.parametrize(
    ("application", "without", "warning", "intact"),
    [
        ("overrun", TICKS, FreeRtosIssue.HIDDEN_OVERRUNS, "fast"),
        ("stream_buffer", BUFFER_EVENTS, TraceRecorderIssue.MAYBE_BUFFERS, "parser"),
        ("nested_mutex", RETURNS, SystemViewIssue.NO_RETURNS, "high"),
    ],
)
def test_missing_events_are_named(read, application, without, warning, intact):
    whole, bare = read_traces([first_run(application)]), read(excerpt(first_run(application), without=without))
    assert warning in bare.quality and warning not in whole.quality
    assert strangers(bare, whole, intact) == strangers(whole, bare, intact) == []


@pytest.mark.parametrize(
    "file",
    [
        "percepio-inherit-false-job/ring.bin",
        "percepio-unrecorded-waits/scheduling-only.psf",
        "systemview-freertos11-mutex/freertos11.svdat",
        "systemview-freertos11-mutex/control-freertos10.svdat",
    ],
)
def test_a_contended_mutex_splits_no_job(file):
    """Every 10 ms, `lo` works for 3.6 ms. `hi` comes 1 ms later, works for 0.9 ms, and waits 2.2 ms for the mutex."""
    observation = read_traces([CASES / file])
    for task, response in (("hi", 3100), ("lo", 4500)):
        responses = [finish - release for release, finish in spans(observation, task)]
        assert len(responses) >= 19 and responses == pytest.approx([response] * len(responses), abs=20)
    assert (TraceRecorderIssue.SCHEDULING_ONLY in observation.quality) == ("scheduling-only" in file)
    if "scheduling-only" not in file:
        assert observation.rows("jobs", "hi")["blocking"].max() == pytest.approx(2_200_000, abs=20_000)


def test_a_wait_for_an_event_group_is_found_by_the_wake_up():
    observation = read_traces([CASES / "percepio-unrecorded-waits/default-config.psf"])
    assert observation.rows("jobs", "oneg")["execution"].tolist() == pytest.approx([700_000] * 19, abs=2000)
    assert observation.quality[TraceRecorderIssue.UNRECORDED_WAITS] == 1


def test_a_give_that_ends_an_inheritance_is_dated_before_the_preemption_that_it_causes():
    # `store` leaves the CPU at 836.990 ms, inside its give, which returns at 837.101 ms.
    observation = read_traces([first_run("nested_mutex").with_name("run14.SVDat.gz")])
    gives = observation.rows("holds", "0x2014e560")["time"].tolist()
    assert [time < 836_990_000 for time in gives if 836_900_000 < time < 837_200_000] == [True]


@pytest.mark.parametrize("application", ["event_group", "overrun", "queue_set", "sw_timers"])
def test_it_does_not_matter_where_reading_pauses_or_what_goes_to_a_file(application, monkeypatch):
    whole = plain(read_traces([first_run(application)]))
    monkeypatch.setattr(_core_reader, "_PACKETS_AT_A_TIME", 97)
    monkeypatch.setattr(_stream, "_EVENTS_AT_A_TIME", 97)
    monkeypatch.setattr(_core_logs, "_BATCH_CELLS", 7 * 331)
    monkeypatch.setattr(_placeholders, "_PAGE", 13)
    monkeypatch.setattr(_scratch, "_IN_MEMORY", 0)
    monkeypatch.setattr(_scratch, "_SPOOLED_FROM", 2)
    assert plain(read_traces([first_run(application)])) == whole
