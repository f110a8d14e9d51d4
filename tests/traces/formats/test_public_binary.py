"""Other people's binary traces, against figures that other tools and scripts gave."""

from collections import Counter

import pytest
from traces.formats.test_public import ENTRIES, PUBLIC, of_formats, pytestmark  # noqa: F401
from traces.tables import plain, rows

from rtsdsl.base.errors import TraceError
from rtsdsl.observation import QualityIssue
from rtsdsl.traces.decoding._core_logs import CoreLog, open_logs
from rtsdsl.traces.decoding._identities import Numbering
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.files import open_trace
from rtsdsl.traces.formats.ctf._metadata import read_metadata
from rtsdsl.traces.formats.ctf._streams import StreamReader
from rtsdsl.traces.options import JobRule, ReadOptions
from rtsdsl.traces.reading import read_traces

EXPECTED = {entry["file"]: entry["expected"] for entry in ENTRIES}


def running(observation, id):
    (name,) = [name for name, number in observation.ids.items() if number == id]
    return name, observation.rows("running", name)["running"][0]


@of_formats("systemview")
@pytest.mark.parametrize(("interrupts", "figure"), [(False, "running_ns"), (None, "running_net_of_isr_ns")])
def test_systemview(entry, interrupts, figure):
    path = PUBLIC / entry["file"]
    if entry["expected"] is None:  # the second core's file, which is read with the first
        first = path.with_name("heap_log0.svdat")
        assert plain(read_traces([first, path])) == plain(read_traces([first]))
        return
    observation = read_traces([path], ReadOptions(interrupts=interrupts))
    for task in entry["expected"]["tasks"]:
        assert running(observation, task["id"]) == (task["name"], task[figure])
    assert observation.runs[["cores", "resolution"]].tolist() == [(2, 10**9 // entry["expected"]["timer_hz"])]
    # These end 122 ms into a slice of blink_task, which the figures leave out too.
    is_cut = {QualityIssue.OPEN_SLICES} if "heap_log" in path.name else set()
    assert set(observation.quality) == {QualityIssue.BY_WAIT, *is_cut}
    if interrupts is None:
        handlers = [name for name in observation.subjects("jobs") if name.startswith("irq:")]
        entries = sum(counts["2"] for counts in entry["expected"]["event_counts_by_id_per_core"])
        assert sum(len(observation.rows("jobs", name)) for name in handlers) == entries


@of_formats("percepio")
def test_percepio(entry):
    # The figures leave out the slice that is open at the end. By its calls, jobs would end inside it.
    options = ReadOptions(jobs=(JobRule("*", "wait"),))
    observation, expected = read_traces([PUBLIC / entry["file"]], options), entry["expected"]
    for task in expected["tasks"]:
        # The script that gave the figures did not read the event that names an interrupt.
        assert rows(observation, "running", task["name"] or "irq:ISR") == [(task["running_ns"],)]
    # That script also stops at a custom event of 92 bytes, stamped 60. Three more events follow it.
    is_custom = "stopped_at" in expected
    last = 63 if is_custom else expected["last_ticks"]
    assert observation.runs[["begin", "end"]].tolist() == [(expected["first_ticks"] * 1000, last * 1000 + 1)]
    assert observation.quality.get(QualityIssue.FOREIGN_BYTES, 0) == 84 * is_custom
    assert QualityIssue.GAPS not in observation.quality
    operations = ("0x50", "0x59", "0xc0", "0xc3", "0x60", "0x69")
    assert len(observation.rows("waits", "msg-queue")) == sum(expected["event_counts_by_id"][id] for id in operations)


@of_formats("ctf")
def test_ctf_events(entry, monkeypatch):
    counts, lost, names = Counter(), [], Numbering()
    monkeypatch.setattr(CoreLog, "lose", lambda _, count: lost.append(["events", count]))
    with (
        open_trace(PUBLIC / entry["file"]) as source,
        open_logs(source, RecordPipeline(source, ReadOptions(), print)) as logs,
    ):
        streams = StreamReader(source, read_metadata(source), logs, lambda name, _: {1: names(name)})
        for path in source.others:
            with open_trace(path, alone=True) as file:
                counts.update(names.known[row[1]] for _, events in streams.events(file) for row in events)
    assert lost == entry["expected"]["discarded"]
    # Where in its packet a loss lies is not known, so that packet's 17 events are passed over.
    assert counts + Counter(lttng_test_filter_event=17 * len(lost)) == entry["expected"]["event_counts"]


def test_a_ctf_trace_without_scheduling_says_so():
    with pytest.raises(TraceError, match="no scheduling events"):
        read_traces([PUBLIC / "ctf/lttng-kernel-multidomain"])


def test_tracex():
    path, expected = PUBLIC / "tracex/demo_threadx.trx", EXPECTED["tracex/demo_threadx.trx"]["running_ticks"]
    with pytest.raises(TraceError, match="clock_rate"):
        read_traces([path])
    observation = read_traces([path], ReadOptions(clock_rate=10**9))
    ticks = Counter({name: rows(observation, "running", name)[0][0] for name in observation.subjects("running")})
    ticks["Interrupt"] = ticks.pop("irq 0")
    # TraceX also counts the slice that is open at the end, from thread 4's suspension at 155,659.
    end = EXPECTED["tracex/demo_threadx.trx"]["span_ticks"]
    ticks["thread 7"] += end - 155_659
    assert ticks == Counter(expected)
    assert observation.runs[["begin", "end"]].tolist() == [(0, end + 1)]
    assert len(observation.rows("jobs", "irq 0")) == 3
    levels = observation.rows("levels", "queue 0")["length"]
    assert (levels.min(), levels.max()) == (0, 100)
