"""What is peculiar to each binary format. The figures were worked out by hand; times are in microseconds."""

import gzip
import zlib

import pytest
from traces.encoders import ctf, percepio, perfetto, systemview, tracex
from traces.formats.test_contract import JOBS_A, JOBS_B, PLAIN, assert_plain, flaws, jobs
from traces.stories import Thread, story

from rtsdsl.base.errors import TraceError
from rtsdsl.observation import QualityIssue
from rtsdsl.traces.options import JobRule, ReadOptions
from rtsdsl.traces.reading import read_traces

A, B, IDLE = Thread(11, "a"), Thread(12, "b"), Thread(1, "idle")


@pytest.fixture
def read(tmp_path):
    """Reads one file's bytes, or a folder of files."""

    def reading(content, **options):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        for name, data in (content if isinstance(content, dict) else {"trace": content}).items():
            (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read_traces([folder], ReadOptions(**options))

    return reading


def column(observation, table, subject, name, unit=1000):
    return (observation.rows(table, subject)[name] / unit).tolist()


def levels(observation, queue):
    return observation.rows("levels", queue)["length"].tolist()


# SystemView

NAMED = [(0, 9, 11, 1, "a"), (0, 9, 12, 1, "b")]
ONE_JOB = [*NAMED, (10, 6, 11), (12, 4, 11), (30, 7, 11, 4), (31, 17)]


@pytest.mark.parametrize(
    ("description", "inherit"), [("O=FreeRTOS", (73, 0x20000000 + 4 * 12)), ("D=esp32,O=FreeRTOS", (39, 12))]
)
def test_systemview_priority_inheritance_is_a_wait_for_a_lock_and_no_wake_up(read, description, inherit):
    packets = [(10, 6, 12), (11, 4, 12), (20, 6, 11), (21, 4, 11), (25, 6, 12), (25, *inherit), (26, 4, 12)]
    packets += [(40, 6, 11), (41, 4, 11), (45, 4, 12), (50, 17)]
    observation = read(systemview.stream([*NAMED, *packets], description=description))
    assert (jobs(observation, "a"), jobs(observation, "b")) == ([(25, 9)], [(40, 30)])


def test_systemview_delays_end_the_jobs_of_the_rule_sleep(read):
    packets = [(10, 6, 11), (11, 4, 11), (15, 7, 11, 4), (15, 17), (20, 6, 11), (21, 4, 11), (24, 36), (25, 7, 11, 4)]
    observation = read(systemview.stream([*NAMED, *packets, (25, 5), (26, 17)]), jobs=(JobRule("a", "sleep"),))
    assert jobs(observation, "a") == [(15, 8)]


def test_systemview_markers_have_names_and_unknown_packets_are_passed_over(read):
    packets = [(0, 31, 1, 3, "cycle"), (10, 6, 11), (11, 4, 11), (12, 15, 3), (13, 600, "x" * 200), (14, 23, 1, 2**31)]
    observation = read(systemview.stream([*NAMED, *packets, (18, 16, 3)]), jobs=(JobRule("a", "marker", "cycle"),))
    assert jobs(observation, "a") == [(8, 6)]


@pytest.mark.parametrize(("clock", "gaps"), [((12, 100_031), 0), ((12, 5), 1)])
def test_systemview_tells_a_repeated_start_from_a_reset(read, clock, gaps):
    first = systemview.stream([(0, 12, 100_000), *ONE_JOB])
    observation = read(first + systemview.stream([(0, *clock), *ONE_JOB]))
    assert jobs(observation, "a") == [(21, 19)] * 2
    assert observation.quality.get(QualityIssue.DAMAGED_GAPS, 0) == gaps


def test_systemview_goes_on_at_the_next_start_after_damage(read):
    whole = systemview.stream(ONE_JOB)
    observation = read(whole + b"\x1e\0\0" + whole)
    assert jobs(observation, "a") == [(21, 19)] * 2
    assert flaws(observation) == {QualityIssue.FOREIGN_BYTES: 3, QualityIssue.DAMAGED_GAPS: 1}


def test_two_runs_of_esp_idf_are_not_taken_for_two_cores(read):
    run = systemview.HEADER % b"" + systemview.stream(ONE_JOB)
    later = run.replace(bytes(10) + b"\n\0", bytes(10) + b"\n\x07")
    assert read({"run0.svdat": run, "run1.svdat": later}).runs["cores"].tolist() == [1, 1]
    assert read({"run0.svdat": run, "run1.svdat": run}).runs["cores"].tolist() == [1]


def test_what_follows_the_end_of_a_cut_core_is_left_out(read):
    first = systemview.stream([*ONE_JOB, (100, 6, 11), (101, 4, 11), (120, 17)])
    second = systemview.stream([(40, 17), (5000, 17)])[:-1]
    files = {f"core{n}.svdat": gzip.compress(systemview.HEADER % b"" + data) for n, data in enumerate((first, second))}
    observation = read(files)
    assert jobs(observation, "a") == [(21, 19)]
    assert flaws(observation) == {QualityIssue.FOREIGN_BYTES: 2, QualityIssue.OUTLASTING: 3}


# Percepio

TARGET = percepio.Target(names=(percepio.IDLE, A, B, Thread(20, "readings"), Thread(21, "bus")))


def periodic(*times, task=11):
    """Jobs that start after 1 and run for 5."""
    return [
        event for t in times for event in ((t, 0x30, task), (t + 1, 0x37, task), (t + 6, 0x79, 0), (t + 6, 0x37, 1))
    ]


def test_percepio_queues_have_levels_and_timeouts(read):
    events = [(1, 0x11, 20, 2), (2, 0x37, 11), (3, 0x50, 20, 1), (4, 0x59, 20, 2), (5, 0x50, 20, 3), (6, 0x53, 20, 2)]
    observation = read(TARGET.stream([*events, (7, 0x60, 20, 100, 1), (8, 0x69, 20, 0), (9, 0x63, 20, 0, 0)]))
    assert levels(observation, "readings") == [0, 1, 2, 2, 1, 0]
    assert len(observation.rows("timeouts", "readings")) == 2


def test_percepio_mutexes_block_inside_a_job_and_can_deadlock(read):
    events = [(1, 0x13, 21, 0), (1, 0x52, 21), (10, 0x30, 12), (10, 0x37, 12), (11, 0x62, 21, 0), (12, 0x30, 11)]
    events += [(12, 0x37, 11), (14, 0x68, 21, 9), (14, 0x37, 12), (20, 0x52, 21), (20, 0x30, 11), (21, 0x37, 11)]
    events += [(22, 0x62, 21, 0), (25, 0x7A, 1), (25, 0x37, 12), (30, 0x30, 11), (30, 0x37, 11), (31, 0x68, 21, 9)]
    observation = read(TARGET.stream([*events, (31, 0x37, 12)]))
    assert (jobs(observation, "a"), column(observation, "jobs", "a", "blocking")) == ([(13, 6)], [6])
    assert len(observation.rows("deadlocks")) == 1


def test_percepio_interrupts_nest_and_have_names(read):
    events = [(0, 0x07, 30, 1, "uart"), (0, 0x07, 31, 2, "adc"), (1, 0x37, 1), (10, 0x33, 30), (12, 0x33, 31)]
    observation = read(TARGET.stream([*events, (15, 0x34, 30), (19, 0x37, 1)]))
    assert (jobs(observation, "irq:uart"), jobs(observation, "irq:adc")) == ([(9, 6)], [(3, 3)])


def test_percepio_intervals_counters_and_instance_ends(read):
    events = [(0, 0x03, 40, "cycle"), (0, 0x03, 41, "speed"), (10, 0x30, 11), (11, 0x37, 11), (12, 0xF0, 40, 7, 0)]
    trace = TARGET.stream(
        [*events, (13, 0xF4, 41, 2**32 - 5), (15, 0xF7, 40, 7), (16, 0x3D), (20, 0x7A, 1), (20, 0x37, 1)]
    )
    assert jobs(read(trace), "a") == [(6, 5), (4, 4)]
    assert jobs(read(trace, jobs=(JobRule("a", "marker", "cycle"),)), "a") == [(5, 3)]
    assert column(read(trace), "probes", "speed", "value", 1) == [-5]


def test_percepio_on_zephyr_finds_waits_by_what_follows(read):
    events = [(10, 0x30, 11), (11, 0x37, 11), (13, 0x68, 21), (14, 0x37, 1), (20, 0x30, 11), (21, 0x37, 11)]
    trace = percepio.Target(platform=0x9AA9, names=TARGET.names).stream([*events, (22, 0x62, 21), (25, 0x37, 1)])
    assert jobs(read(trace), "a") == [(15, 7)]


def test_percepio_a_new_header_is_a_new_run(read):
    observation = read(TARGET.stream(periodic(100)) + TARGET.stream(periodic(10, 20)))
    assert (len(observation), jobs(observation, "a"), flaws(observation)) == (2, [(6, 5)] * 3, {})


def test_percepio_log_lines_between_events_lose_nothing(read):
    records = TARGET.events(periodic(10, 20))
    observation = read(TARGET.header() + b"".join([*records[:2], b"sensor: ok\r\n", *records[2:]]))
    assert (jobs(observation, "a"), flaws(observation)) == ([(6, 5)] * 2, {QualityIssue.FOREIGN_BYTES: 12})


def test_one_wrong_stamp_is_a_gap_and_no_turn_of_the_timer(read):
    events = periodic(10, 20, 30)
    events[5] = (2**30, *events[5][1:])
    observation = read(TARGET.stream(events))
    assert (jobs(observation, "a"), observation.quality[QualityIssue.DAMAGED_GAPS]) == ([(6, 5)] * 2, 1)


def test_percepio_rings_are_read_from_where_all_cores_have_events(read):
    target, wrap = percepio.Target(cores=2, names=TARGET.names), 2**32
    first = [(time % wrap, *rest) for time, *rest in periodic(wrap - 100, wrap + 10, wrap + 60)]
    observation = read(target.ring(first, periodic(40, 80, task=12), wrapped=(1,)))
    assert (jobs(observation, "a"), jobs(observation, "b")) == ([(6, 5)], [(6, 5)] * 2)
    assert column(observation, "jobs", "a", "release")[0] - column(observation, "jobs", "b", "release")[0] == 20
    assert flaws(observation) == {QualityIssue.RING_OVERWRITTEN: 1, QualityIssue.OVERWRITTEN: 8}


@pytest.mark.parametrize(
    ("timer", "stamps"),
    [
        ((2, 0), (3, 2, 2**32 - 3)),
        ((5, 0xFFFF), (0xFFFD, 0xFFFE, 3)),
        ((3, 1000), (255 << 24 | 997, 255 << 24 | 998, 3)),
        ((4, 1000), (7 << 24 | 2, 7 << 24 | 1, 7 << 24 | 996)),  # the tick's interrupt is still to come
    ],
)
def test_percepio_timers(read, timer, stamps):
    events = zip((*stamps, stamps[-1]), (0x30, 0x37, 0x79, 0x37), (11, 11, 0, 1), strict=True)
    assert jobs(read(percepio.Target(timer=timer, names=TARGET.names).stream(events)), "a") == [(6, 5)]


# TraceX

OBJECTS = [(1, 11, 0, 0, "a"), (1, 12, 0, 0, "b"), (3, 20, 8, 1, "readings"), (5, 21, 0, 0, "bus")]


def test_tracex_hands_a_mutex_over_and_counts_down(read):
    events = [(0, 12, 52, 21, 9), (1, 12, 52, 21, 9, 12, 1), (2, 12, 1, 11, 3, 0, 11), (5, 11, 52, 21, 9, 12, 2)]
    events += [(6, 11, 2, 11, 13, 0, 12), (8, 12, 57, 21, 12, 2), (9, 12, 57, 21, 12, 1), (10, 12, 1, 11, 13, 0, 11)]
    events += [(14, 11, 57, 21, 11, 1), (15, 11, 2, 11, 4, 0, 12)]
    trace = tracex.buffer([((7 - time) % 2**16, *rest) for time, *rest in events], OBJECTS, mask=0xFFFF, turned=4)
    observation = read(trace, clock_rate=10**6)
    assert (jobs(observation, "a"), column(observation, "jobs", "a", "blocking")) == ([(13, 9)], [4])
    assert column(observation, "holds", "bus", "hold") == [9, 4]


def test_tracex_queues(read):
    send, receive = (
        [(11, 69, 20, 0, 0, level) for level in (0, 1, 2)],
        [(11, 68, 20, 0, 9, level) for level in (2, 1, 0)],
    )
    wait, resume = (11, 2, 11, 5, 0, 12), (1, 11, 5, 0, 11)
    events = [*send, *receive, wait, (12, 69, 20), (12, *resume), receive[2], wait, (tracex.INTERRUPT, *resume)]
    observation = read(tracex.buffer([(time, *rest) for time, rest in enumerate(events)], OBJECTS), clock_rate=10**6)
    assert levels(observation, "readings") == [0, 1, 2, 1, 0, 1, 0]
    assert column(observation, "timeouts", "readings", "time") == [2, 11]


# CTF


def zephyr(events, stream=lambda data: data):
    return {
        "metadata": ctf.ZEPHYR,
        "channel0_0": stream(ctf.zephyr_stream((t * 1000 % 2**32, *rest) for t, *rest in events)),
    }


def switch(time, before, after):
    return (time, "thread_switched_out", before), (time, "thread_switched_in", after)


def zephyr_job(time):
    return (
        (time, "thread_sched_ready", A),
        *switch(time + 1, IDLE, A),
        (time + 4, "thread_sleep_enter", 9),
        *switch(time + 6, A, IDLE),
    )


def test_zephyr_sleeps_and_mutexes(read):
    events = [*zephyr_job(10)[:3], (12, "mutex_lock_blocking", 21), *switch(13, A, IDLE), *zephyr_job(20)[:3]]
    events += [(22, "mutex_lock_exit", 21, 0), (23, "mutex_unlock_enter", 21), *zephyr_job(20)[3:]]
    observation = read(zephyr(events), jobs=(JobRule("a", "sleep"),))
    assert (jobs(observation, "a"), column(observation, "waits", "0x15", "wait")) == ([(16, 7)], [7])


def test_zephyr_captures_may_be_dirty_and_wrap(read):
    events = [event for job in range(6) for event in zephyr_job(job * 2_000_000)]
    size = len(ctf.zephyr_stream(zephyr_job(0)))
    banner, log = b"*** Booting Zephyr OS ***\r\n", b"<inf> main: ok\r\n"
    observation = read(zephyr(events, lambda data: banner + data[: 3 * size] + log + data[3 * size :] + bytes(999)))
    assert column(observation, "jobs", "a", "release", 10**9) == [0, 2, 4, 6, 8, 10]
    assert flaws(observation) == {QualityIssue.FOREIGN_BYTES: len(banner + log) + 999, QualityIssue.DAMAGED_GAPS: 1}


def test_zephyr_without_wake_ups_says_so(read):
    observation = read(zephyr([event for event in zephyr_job(10) if event[1] != "thread_sched_ready"]))
    assert (column(observation, "running", "a", "running"), flaws(observation)) == ([5], {QualityIssue.NO_REASONS: 1})


def lttng(*packets):
    return {"metadata.gz": gzip.compress(ctf.lttng_metadata()), "channel_0": gzip.compress(b"".join(packets))}


def lttng_events(log):
    return [ctf.lttng_event(step) for step in story(log)]


def test_lttng_discarded_events_hide_their_whole_packet_on_every_core(read):
    logs = "10 wake c @1; 11 ->c @1; 12 c>- sleep @1", "20 wake c @1", "320 wake c @1; 321 ->c @1; 323 c>- sleep @1"
    second = [ctf.lttng_packet(lttng_events(log), n, 1, discarded=3 * (n > 0)) for n, log in enumerate(logs)]
    observation = read(lttng(ctf.lttng_packet(lttng_events(PLAIN), 0)) | {"channel_1": b"".join(second)})
    assert [jobs(observation, task) for task in "abc"] == [[], JOBS_B[1:], [(2, 1), (3, 2)]]
    assert observation.quality[QualityIssue.GAPS] == 1


def test_lttng_goes_on_at_the_packet_after_a_damaged_one(read):
    first, second = (ctf.lttng_packet(lttng_events(log), n) for n, log in enumerate(("1 wake c; 2 ->c", PLAIN)))
    observation = read(lttng(first[:68] + b"\x1e" + first[69:], second))
    assert_plain(observation)
    assert {QualityIssue.DAMAGED_GAPS, QualityIssue.FOREIGN_BYTES} <= observation.quality.keys()


@pytest.mark.parametrize("sign", [[("sched_pi_setprio", 120, 9)], [("syscall_entry_futex", 64, 134)]])
def test_lttng_waits_for_locks_and_one_wake_up_of_two(read, sign):
    before, after = lttng_events("10 wake a; 11 ->a"), lttng_events("13 a>- sleep; 20 wake a; 21 ->a")
    waking = 8, "sched_waking", *before[0][2:]
    events = [waking, *before, (12, *sign[0]), *after, (22, "syscall_exit_futex"), *lttng_events("25 a>- sleep")]
    assert jobs(read(lttng(ctf.lttng_packet(events, 0))), "a") == [(15, 6)]


def test_long_steps_of_lttng_pass_the_compact_stamp(read):
    starts = [0, 2**27 - 120, 2**28 - 300, 2**40]
    events = [(start + time, *rest) for start in starts for time, *rest in lttng_events(PLAIN.split("300")[0])]
    observation = read(lttng(ctf.lttng_packet(events, 0)))
    assert column(observation, "jobs", "a", "release") == [start + 130 for start in starts]
    assert jobs(observation, "a") == JOBS_A[:1] * 4


# Perfetto


def bundle(*events, sequence=1, cpu=0, more=()):
    return perfetto.packet((10, sequence), (1, perfetto.message((1, cpu), *events, *more)))


def perfetto_events(log):
    return [perfetto.step_event(step, 1000) for step in story(log)]


def test_perfetto_sequences_of_one_core_may_come_in_any_order(read):
    early, late = (perfetto_events(log) for log in PLAIN.strip().splitlines())
    assert_plain(read(bundle(*late, sequence=2) + bundle(*early)))


def test_perfetto_leaves_out_what_one_core_has_overwritten(read):
    observation = read(bundle(*perfetto_events(PLAIN)) + bundle(cpu=1, more=[(10, 250_000)]))
    assert (jobs(observation, "a"), jobs(observation, "b")) == (JOBS_A[1:], JOBS_B[1:])
    assert set(flaws(observation)) == {QualityIssue.OVERWRITTEN}


def test_perfetto_a_quiet_core_does_not_prolong_a_loss(read):
    before = bundle(*perfetto_events("1 wake c; 2 ->c; 3 c>- sleep")) + bundle(*perfetto_events("4 ->-"), cpu=1)
    after = perfetto.packet((42, 1)) + bundle(*perfetto_events("50 ->-")) + bundle(*perfetto_events(PLAIN))
    observation = read(before + after)
    assert_plain(observation)
    assert flaws(observation) == {QualityIssue.GAPS: 1}


def test_perfetto_a_waking_in_the_gap_of_another_core_is_left_out(read):
    before, after = bundle(*perfetto_events("1 ->-")), bundle(*perfetto_events("50 ->-"), more=[(3, 1)])
    hidden = bundle(perfetto.event(20_000, 20, "c", 13), *perfetto_events("60 ->-"), cpu=1)
    rest = [perfetto.event(100_000, 20, "a", 11), *perfetto_events("110 ->a; 130 a>- sleep")]
    assert flaws(read(before + after + hidden + bundle(*rest))) == {QualityIssue.GAPS: 1}


def test_perfetto_a_bundle_may_have_any_number_of_events(read, monkeypatch):
    monkeypatch.setattr("rtsdsl.traces.formats.perfetto._reader._EVENTS", 1)
    assert_plain(read(bundle(*perfetto_events(PLAIN))))


def test_a_table_whose_title_has_a_word_of_ctf_stays_a_table(read):
    assert jobs(read("trace {3}\ntask,response_us,execution_us\na,2,1\n"), "a") == [(2, 1)]


def test_perfetto_goes_on_after_a_synchronisation(read):
    mark = perfetto.packet((36, bytes.fromhex("82477a76b28d42ba81dc33326d57a079")))
    start = bundle(*perfetto_events("1 wake c; 2 ->c")) + perfetto.packet() * 3
    observation = read(start + b"junk" + mark + bundle(*perfetto_events(PLAIN)))
    assert_plain(observation)
    assert (observation.quality[QualityIssue.DAMAGED_GAPS], observation.quality[QualityIssue.FOREIGN_BYTES]) == (
        1,
        4 + len(mark),
    )


def test_a_number_of_64_bits_leaves_the_other_records_alone(read):
    events = [perfetto.event(100_000, 20, "a", 11), *perfetto_events("110 ->a; 130 a>- sleep")]
    assert jobs(read(bundle(*events, perfetto.event(140_000, 20, "b", 2**64 - 5))), "a") == [(30, 20)]


def test_perfetto_an_interrupt_without_a_name_goes_by_its_number(read):
    interrupt = perfetto.event(500_000, 36, 5), perfetto.event(501_000, 37, 5)
    assert "irq 5" in read(bundle(*perfetto_events(PLAIN), *interrupt)).subjects("jobs")


def test_perfetto_markers_and_counters(read):
    texts = (112, "B|11|cycle\n"), (113, "C|11|speed|-4\n"), (114, "B|11|inner\n"), (115, "E|11\n"), (120, "E\n")
    marks = (perfetto.event(1000 * time, 3, 0, text) for time, text in texts)
    observation = read(bundle(*perfetto_events("100 wake a; 110 ->a"), *marks), jobs=(JobRule("a", "marker", "cycle"),))
    assert (jobs(observation, "a"), column(observation, "probes", "speed", "value", 1)) == ([(20, 8)], [-4])


# What is refused

NESTED = "typealias integer { size = 8; } := t0;" + "".join(
    f"typealias struct {{ t{n} a; t{n} b; }} := t{n + 1};" for n in range(30)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes.fromhex("01020304 71727374 f1f2f3f4") + bytes(99), "header of the snapshot is damaged"),
        (percepio.Target(version=15).stream([]), "version 15"),
        (percepio.Target(platform=0xEAAE).stream([]), "record with TraceX"),
        (percepio.Target().header()[:70], "cut short in its header"),
        (tracex.buffer([(0, 11, 40 << 24 | 6)], OBJECTS), "of core 40"),
        (tracex.buffer([], OBJECTS)[:30], "header is damaged or cut"),
        (perfetto.packet((50, zlib.compress(bytes(2**25 + 1), 9))), "unpacks to more than"),
        (ctf.lttng_packet([], 0), "only a part of a CTF trace"),
        ({"metadata": '\x1e{"type": "preamble", "version": 2}', "stream": b"\0"}, "declares no stream"),
        (zephyr(zephyr_job(0)) | {"metadata": ctf.ZEPHYR.replace("timestamp", "padding")}, "no timestamps"),
        (zephyr(zephyr_job(0)) | {"metadata": ctf.ZEPHYR.replace("text name[20]", "u32 name, a, b, c, d")}, "usual"),
        ({"metadata": ctf.ZEPHYR.replace("u32 id;", "u33 id;"), "stream": b"\0"}, "line 14: the type 'u33'"),
        ({"metadata": NESTED, "stream": b"\0"}, "past the limit"),
        ({"metadata": "typealias " + "struct { " * 2000 + ":=", "stream": b"\0"}, "past the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, content, message):
    with pytest.raises(TraceError, match=message):
        read(content)
