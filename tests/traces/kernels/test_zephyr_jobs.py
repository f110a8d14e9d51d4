"""The jobs that Zephyr's calls show. The figures were worked out by hand; times are in microseconds."""

import struct

import pytest
from traces.kernels.test_threadx_jobs import spans

from rtsdsl.base.errors import TraceError
from rtsdsl.observation import QualityIssue
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import NAME, VALUE
from rtsdsl.traces.kernels.zephyr._quality import ZephyrIssue
from rtsdsl.traces.reading import EventCollector, read_traces

THREADS = {"idle": 1, "a": 11, "b": 12}
# K_FOREVER, at 10,000 ticks a second.
EVER = -100
HEAD = """/* CTF 1.8 */
typealias integer { size = 32; align = 8; signed = false; } := u32;
typealias integer { size = 8; encoding = ASCII; } := text;
trace { byte_order = le; };
stream { event.header := struct { u32 timestamp; u32 id; }; };
"""


def _events(entry):
    time, name, *words = entry.split()
    if ">" in name:
        names = "thread_switched_out", "thread_switched_in"
        return [(time, event, [thread]) for event, thread in zip(names, name.split(">"), strict=True)]
    if name.startswith("ready"):
        return [(time, "thread_sched_ready", words)]
    return [(time, "thread_sched_pend" if name == "pend" else name, words)]


@pytest.fixture
def read(tmp_path):
    """Reads entries between semicolons: a time and an event with its fields, 'a>b', 'ready a' or 'pend a'."""

    def reading(log, **arguments):
        layouts, stream = {}, bytearray()
        for time, name, words in (event for entry in log.split(";") if entry.strip() for event in _events(entry)):
            if words and words[0] in THREADS:
                layout, data = (
                    "u32 thread_id; text name[20];",
                    struct.pack("<I20s", THREADS[words[0]], words[0].encode()),
                )
            else:
                layout = " ".join(f"u32 word{number};" for number in range(len(words)))
                data = b"".join(struct.pack("<I", int(word) % 2**32) for word in words)
            layouts[name] = layout
            stream += struct.pack("<II", int(time) * 1000, 16 + list(layouts).index(name)) + data
        events = (
            f"event {{ name = {name}; id = {id}; fields := struct {{ {layout} }}; }};\n"
            for id, (name, layout) in enumerate(layouts.items(), 16)
        )
        (tmp_path / "metadata").write_text(HEAD + "".join(events))
        (tmp_path / "channel0_0").write_bytes(stream)
        return read_traces([tmp_path], **arguments)

    return reading


def at(time, *events):
    return "".join(f"{time} {event};" for event in events)


def waits(time, call, *fields):
    words = " ".join(map(str, fields))
    return at(time, f"{call}_enter {words}", f"{call}_blocking {words}", "pend a", "a>idle")


def interrupt(time, *events):
    return at(time, "isr_enter", *events) + at(time + 1, "isr_exit")


def woken(time, *events):
    return interrupt(time, *events) + at(time + 1, "idle>a")


def sync(time, count):
    return at(time, "timer_status_sync_enter 7", f"timer_status_sync_exit 7 {count}")


def period(time, end):
    return woken(time, "ready a") + at(time + 1, "timer_status_sync_exit 7 1") + waits(end, "timer_status_sync", 7)


@pytest.mark.parametrize("start", ["0 timer_start 7 1000 1000;", ""], ids=["stated", "learned"])
def test_a_periodic_wait_that_does_not_block_is_due_at_its_expiry(read, start):
    log = start + waits(5, "timer_status_sync", 7) + period(1000, 1200) + woken(2000, "ready a")
    log += at(2001, "timer_status_sync_exit 7 1") + sync(3300, 1) + sync(5100, 2) + waits(5400, "timer_status_sync", 7)
    expected = [(1000, 1200), (2000, 3300), (3000, 5100), (4000, 5400), (6000, 6200)]
    assert spans(read(log + period(6000, 6200))) == expected


def test_a_period_that_is_not_known_is_reported(read):
    observation = read(at(1, "idle>a") + sync(100, 1) + sync(1300, 1) + sync(2500, 1))
    assert (spans(observation), observation.quality[QualityIssue.UNDATED_PERIODS]) == ([(100, 1300), (1300, 2500)], 3)


def test_an_expiry_behind_masked_interrupts_is_due_on_time(read):
    log = "0 timer_start 7 1000 1000;" + waits(5, "timer_status_sync", 7) + period(1000, 1200)
    log += at(1500, "ready b", "idle>b") + interrupt(2300, "ready a") + at(2301, "b>a", "timer_status_sync_exit 7 1")
    assert spans(read(log + waits(2500, "timer_status_sync", 7))) == [(1000, 1200), (2000, 2500)]


def test_a_sleep_until_a_time_that_has_passed_is_due_then(read):
    def sleep(time, until):
        # The kernel holds an absolute timeout as -2 less its tick.
        return at(time, f"k_sleep_enter {-200 - until}", "a>idle")

    log = sleep(5, 20_000) + woken(20_000, "ready a") + sleep(20_400, 30_000) + woken(30_000, "ready a")
    log += sleep(41_250, 40_000) + woken(41_300, "ready a") + sleep(42_000, 50_000)
    assert spans(read(log)) == [(20_000, 20_400), (30_000, 41_250), (40_000, 42_000)]


def put(*between):
    return "msgq_put_enter 5 0", *between, "msgq_put_exit 5 0 0"


def test_messages_are_due_at_their_puts_and_give_the_queues_length(read):
    log = waits(5, "msgq_get", 5, EVER) + woken(110, *put("ready a")) + at(112, f"msgq_get_exit 5 {EVER} 0")
    log += interrupt(120, *put()) + interrupt(130, *put())
    log += "".join(at(time, f"msgq_get_enter 5 {EVER}", f"msgq_get_exit 5 {EVER} 0") for time in (150, 170))
    observation = read(log + waits(190, "msgq_get", 5, EVER))
    assert spans(observation) == [(110, 150), (120, 170), (130, 190)]
    assert observation.rows("levels", "0x5")["length"].tolist()[-6:] == [1, 0, 1, 2, 1, 0]


def test_a_queue_that_is_later_found_empty_shows_what_it_held_at_first(read):
    gets = "".join(at(time, f"msgq_get_enter 5 {EVER}", f"msgq_get_exit 5 {EVER} 0") for time in (150, 170))
    observation = read(at(1, "idle>a") + interrupt(120, *put()) + gets + waits(190, "msgq_get", 5, EVER))
    assert spans(observation) == [(120, 190)]
    assert observation.rows("levels", "0x5")["length"].tolist()[-3:] == [2, 1, 0]


def test_a_get_that_wakes_a_sender_does_not_wait(read):
    log = at(10, "ready b", "idle>b", f"msgq_put_enter 5 {EVER}", f"msgq_put_blocking 5 {EVER}", "pend b", "b>idle")
    log += at(100, "ready a", "idle>a") + at(110, "msgq_get_blocking 5 0", "ready b", "msgq_get_exit 5 0 0", "a>b")
    log += at(120, f"msgq_put_exit 5 {EVER} 0", "k_sleep_enter 900", "b>a") + at(300, "k_sleep_enter 900", "a>idle")
    observation = read(log)
    assert (spans(observation), spans(observation, "b")) == ([(100, 300)], [(10, 120)])


def test_a_binary_semaphore_loses_the_gives_past_its_limit(read):
    give, take = ("semaphore_give_enter 5", "semaphore_give_exit 5"), f"semaphore_take_enter 5 {EVER}"
    taken = f"semaphore_take_exit 5 {EVER} 0"
    log = waits(5, "semaphore_take", 5, EVER) + woken(110, give[0], "ready a", give[1]) + at(112, taken)
    log += interrupt(120, *give) + interrupt(130, *give) + at(150, take, taken)
    log += interrupt(160, *give) + at(170, take, taken) + waits(190, "semaphore_take", 5, EVER)
    assert spans(read(log)) == [(110, 150), (120, 170), (160, 190)]


def test_a_fifo_gives_a_job_an_item(read):
    insert, got = ("queue_queue_insert_enter 5 0", "queue_queue_insert_exit 5 0 0"), f"queue_get_exit 5 {EVER} 4096"
    log = waits(5, "queue_get", 5, EVER) + woken(110, insert[0], "ready a", insert[1]) + at(112, got)
    log += interrupt(120, *insert) + at(150, f"queue_get_enter 5 {EVER}", got) + waits(190, "queue_get", 5, EVER)
    assert spans(read(log)) == [(110, 150), (120, 190)]


def test_events_are_due_when_all_are_posted(read):
    def post(bits, *between):
        return f"event_post_enter 5 {bits} {bits}", *between, f"event_post_exit 5 {bits} {bits}"

    log = waits(5, "event_wait", 5, 3, 5, -1) + woken(110, *post(3, "ready a")) + at(112, "event_wait_exit 5 3 3")
    log += interrupt(120, *post(1)) + interrupt(130, *post(2))
    log += at(150, "event_wait_enter 5 3 5 -1", "event_wait_exit 5 3 3") + waits(190, "event_wait", 5, 3, 5, -1)
    assert spans(read(log)) == [(110, 150), (130, 190)]


def test_a_poll_is_dated_by_the_message_that_is_then_taken(read):
    get, wait = ("poll_exit 9 0", "msgq_get_enter 5 0", "msgq_get_exit 5 0 0"), ("poll_enter 9", "pend a", "a>idle")
    log = at(5, *wait) + woken(110, *put("ready a")) + at(112, *get) + interrupt(120, *put())
    assert spans(read(log + at(150, "poll_enter 9", *get) + at(190, *wait))) == [(110, 150), (120, 190)]


def test_a_recursive_lock_is_one_hold(read):
    lock, unlock = (f"mutex_lock_enter 5 {EVER}", f"mutex_lock_exit 5 {EVER} 0"), "mutex_unlock_enter 5"
    log = at(1, "ready a", "idle>a") + at(10, *lock) + at(20, *lock) + at(30, unlock) + at(50, unlock)
    holds = read(log + at(60, "k_sleep_enter 900", "a>idle")).rows("holds", "0x5")
    assert [column.tolist() for column in holds.columns.values()][:2] == [[50_000], [40_000]]


def submit(item, *between, result=1):
    return f"work_submit_to_queue_enter 8 {item}", *between, f"work_submit_to_queue_exit 8 {item} {result}"


def test_a_work_item_is_a_job_from_its_first_submission(read):
    log = at(1, "a>idle") + woken(110, *submit(1, "ready a")) + interrupt(120, *submit(2))
    log += interrupt(130, *submit(2, result=0)) + at(150, "thread_yield", "a>a")
    # The second item sleeps.
    log += at(160, "k_sleep_enter 100", "a>idle") + woken(300, "ready a") + at(302, "k_sleep_exit 100 0")
    assert spans(read(log + at(400, "thread_yield") + at(401, "pend a", "a>idle"))) == [(110, 150), (120, 401)]


def test_work_items_with_no_yield_between_them_are_reported(read):
    log = at(1, "a>idle") + woken(110, *submit(1, "ready a")) + interrupt(120, *submit(2))
    observation = read(log + at(400, "pend a", "a>idle"))
    assert (spans(observation), observation.quality[ZephyrIssue.JOINED_WORK]) == ([(110, 400)], 1)


def test_delayed_work_is_due_at_the_interrupt_that_ends_its_delay(read):
    def schedule(item, delay):
        return f"work_schedule_for_queue_enter 8 {item} {delay}", f"work_schedule_for_queue_exit 8 {item} {delay} 1"

    log = at(1, "idle>b") + at(50, *schedule(1, 900), *schedule(2, 1100)) + at(60, "k_sleep_enter 5000", "b>idle")
    log += woken(1000, "ready a") + interrupt(1200) + at(1550, "thread_yield") + at(1850, "thread_yield")
    log += at(1851, "pend a", "a>idle") + interrupt(5100, "ready b") + at(5101, "idle>b", "k_sleep_exit 5000 0")
    assert spans(read(log + at(5150, f"k_sleep_enter {EVER}", "b>idle"))) == [(1000, 1550), (1200, 1851)]


def test_interrupts_on_the_ticks_grid_are_the_timers(read):
    log, give = at(1, f"semaphore_take_enter 9 {EVER}"), ("semaphore_give_enter 6", "semaphore_give_exit 6")
    for round in range(10):
        time = 1000 * round
        log += at(time + 50, "k_sleep_enter 800", "a>idle") + interrupt(time + 200, *give) + interrupt(time + 300)
        # The device's first interrupt is on the grid by chance.
        log += interrupt(time + 400 + 9 * round, *put()) + woken(time + 900, "ready a")
    observation = read(log)
    assert [len(observation.rows("jobs", name)) for name in ("irq:timer", "irq")] == [30, 10]


def test_regular_interrupts_with_no_sign_of_the_grid_are_reported(read):
    observation = read(at(1, "idle>a") + "".join(interrupt(1000 * round, *put()) for round in range(1, 6)))
    assert (len(observation.rows("jobs", "irq")), observation.quality[ZephyrIssue.AMBIGUOUS_INTERRUPTS]) == (5, 5)


def test_a_wait_in_a_call_that_is_not_traced_is_reported(read):
    observation = read(at(10, "ready a", "idle>a") + at(30, "pend a", "a>idle"))
    assert (spans(observation), observation.quality[ZephyrIssue.UNTRACED_CALLS]) == ([(10, 30)], 1)


def test_interrupts_without_any_exit_are_left_out(read):
    log = "".join(at(t, "isr_enter", "ready a", "idle>a") + at(t + 20, "k_sleep_enter 70", "a>idle") for t in (10, 110))
    observation = read(log)
    assert (spans(observation), observation.quality[QualityIssue.EXITLESS_INTERRUPTS]) == ([(10, 30), (110, 130)], 2)


def test_devices_that_post_to_different_objects_are_told_apart(read):
    log, give = at(1, f"semaphore_take_enter 9 {EVER}"), ("semaphore_give_enter 6", "semaphore_give_exit 6")
    for round in range(10):
        time = 1000 * round
        log += at(time + 50, "k_sleep_enter 800", "a>idle") + interrupt(time + 220 + 7 * round, *give)
        log += interrupt(time + 410 + 9 * round, *put()) + woken(time + 900, "ready a")
    observation = read(log)
    devices = [name for name in observation.subjects("jobs") if name.startswith("irq:0x")]
    assert ("irq:0x6" in devices, [len(observation.rows("jobs", name)) for name in devices]) == (True, [10, 10])


def test_any_number_of_delayed_items_may_be_submitted_at_once(read):
    items, collector = list(range(20_000)), EventCollector()
    log = at(1, "idle>b", *(f"work_schedule_for_queue_enter 8 {item} 900" for item in items))
    read(log + at(60, "k_sleep_enter 5000", "b>idle") + interrupt(5100, "ready b"), tap=collector.wrap)
    collector.accept(1)
    rows = collector.records[0].rows
    assert rows[rows[:, NAME] == Note.SUBMIT, VALUE].tolist() == items


def test_too_many_pairs_of_a_thread_and_flags_are_refused(read, monkeypatch):
    waits = at(1, *(f"event_wait_exit {group} 1 1" for group in range(2**9)))
    for id in range(100, 100 + 2**8):
        monkeypatch.setitem(THREADS, f"t{id}", id)
    with pytest.raises(TraceError, match="131,071 pairs"):
        read("".join(at(1, f"t{id - 1}>t{id}" if id > 100 else "a>t100") + waits for id in range(100, 100 + 2**8)))


def test_more_unknown_states_than_are_kept_are_reported(read, monkeypatch):
    monkeypatch.setattr("rtsdsl.traces.kernels.zephyr._kernel.MOST_FACTS", 1)
    log = at(1, "idle>a", "semaphore_take_exit 6 0 0")
    assert ZephyrIssue.TOO_MANY_UNKNOWNS not in read(log).quality
    assert ZephyrIssue.TOO_MANY_UNKNOWNS in read(log + at(2, "semaphore_take_exit 7 0 0")).quality
