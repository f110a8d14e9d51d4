"""The jobs that ThreadX's calls show. The figures were worked out by hand; times are in microseconds."""

import pytest
from traces.encoders.tracex import INTERRUPT, buffer
from traces.formats.test_contract import flaws

from rtsdsl.base.errors import TraceError
from rtsdsl.observation import QualityIssue
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.reading import read_traces

A, B, TIMER, QUEUE, SEMAPHORE, GROUP = 11, 12, 13, 21, 22, 23
OBJECTS = [(1, A, 0, 0, "a"), (1, B, 0, 0, "b"), (1, TIMER, 0, 0, "System Timer Thread")]
OBJECTS += [(3, QUEUE, 32, 1, "queue"), (4, SEMAPHORE, 0, 0, "semaphore"), (6, GROUP, 0, 0, "group")]
FOREVER, START_UP = 2**32 - 1, 0xF0F0F0F0
# Events and states, as tx_trace.h and tx_api.h number them.
RESUME, SUSPEND, FLAGS_GET, FLAGS_SET, RECEIVE, SEND, CEILING_PUT, GET, SLEEP = 1, 2, 32, 36, 68, 69, 80, 83, 112
ISR_ENTER, ISR_EXIT = 3, 4
SUSPENDED, ASLEEP, ON_QUEUE, ON_SEMAPHORE, ON_FLAGS = range(3, 8)


@pytest.fixture
def read(tmp_path):
    def reading(events):
        (tmp_path / "trace.trx").write_bytes(buffer(events, OBJECTS))
        return read_traces([tmp_path / "trace.trx"], ReadOptions(clock_rate=10**6))

    return reading


def spans(observation, task="a"):
    jobs = observation.rows("jobs", task)
    return list(zip((jobs["release"] // 1000).tolist(), (jobs["finish"] // 1000).tolist(), strict=True))


def waits(time, state, *call):
    return [(time, A, *call), (time, A, SUSPEND, A, state, 0, 0)]


def wakes(time, state, *call):
    return [(time, INTERRUPT, *call), (time, INTERRUPT, RESUME, A, state, 0, A)]


@pytest.mark.parametrize(("timeout", "expected"), [(FOREVER, [(10, 50), (20, 90)]), (0, [(10, 90)])])
def test_a_message_that_is_there_begins_a_job_unless_it_is_polled_for(read, timeout, expected):
    wait, send = (RECEIVE, QUEUE, 0, FOREVER, 0), (SEND, QUEUE, 0, 0, 0)
    events = [*waits(1, ON_QUEUE, *wait), *wakes(10, ON_QUEUE, *send), (20, INTERRUPT, *send)]
    assert spans(read([*events, (50, A, RECEIVE, QUEUE, 0, timeout, 1), *waits(90, ON_QUEUE, *wait)])) == expected


def test_a_message_from_before_the_trace_gives_no_job(read):
    events = [(1, INTERRUPT, SEND, QUEUE, 0, 0, 1), (5, A, RECEIVE, QUEUE, 0, 9, 2), (30, A, RECEIVE, QUEUE, 0, 9, 1)]
    assert spans(read([*events, *waits(60, ON_QUEUE, RECEIVE, QUEUE, 0, 9, 0)])) == [(1, 60)]


def test_a_put_at_the_ceiling_is_lost(read):
    wait = GET, SEMAPHORE, FOREVER, 0
    events = [*waits(1, ON_SEMAPHORE, *wait), *wakes(10, ON_SEMAPHORE, CEILING_PUT, SEMAPHORE, 0, 1, 1)]
    events += [(20, INTERRUPT, CEILING_PUT, SEMAPHORE, 0, 0, 1), (30, INTERRUPT, CEILING_PUT, SEMAPHORE, 1, 0, 1)]
    events += [(50, A, GET, SEMAPHORE, FOREVER, 1), *waits(90, ON_SEMAPHORE, *wait)]
    assert spans(read(events)) == [(10, 50), (20, 90)]


@pytest.mark.parametrize(("option", "due"), [(1, 20), (3, 30)], ids=["any", "all"])
def test_flags_are_due_when_they_were_met(read, option, due):
    wait = FLAGS_GET, GROUP, 3, 0, option
    events = [*waits(1, ON_FLAGS, *wait), *wakes(10, ON_FLAGS, FLAGS_SET, GROUP, 3, 0, 1)]
    events += [(20, INTERRUPT, FLAGS_SET, GROUP, 1, 0, 0), (30, INTERRUPT, FLAGS_SET, GROUP, 2, 0, 0)]
    events += [(50, A, FLAGS_GET, GROUP, 3, 3, option), *waits(90, ON_FLAGS, *wait)]
    assert spans(read(events)) == [(10, 50), (due, 90)]


def test_flags_that_stay_set_begin_one_job(read):
    wait = FLAGS_GET, GROUP, 1, 0, 0
    events = [*waits(1, ON_FLAGS, *wait), *wakes(10, ON_FLAGS, FLAGS_SET, GROUP, 1, 0, 1)]
    events += [(50, A, FLAGS_GET, GROUP, 1, 1, 0), (60, A, FLAGS_SET, GROUP, 0, 2, 0), *waits(90, ON_FLAGS, *wait)]
    assert spans(read(events)) == [(10, 90)]


@pytest.mark.parametrize(("state", "call"), [(ASLEEP, (SLEEP, 5)), (ON_SEMAPHORE, (GET, SEMAPHORE, 5, 0))])
def test_a_timeout_is_due_at_its_tick_though_the_timer_thread_is_slow(read, state, call):
    tick = [(100, INTERRUPT, RESUME, TIMER, SUSPENDED, 0, TIMER), (400, TIMER, RESUME, A, state, 0, TIMER)]
    events = [*waits(1, state, *call), *tick, (401, TIMER, SUSPEND, TIMER, SUSPENDED, 0, A), *waits(500, state, *call)]
    assert spans(read(events)) == [(100, 500)]


def test_a_thread_that_is_suspended_in_its_sleep_is_released_by_its_resumption(read):
    events = [*waits(1, ASLEEP, SLEEP, 5), (5, B, 114, A, ASLEEP), (10, INTERRUPT, RESUME, A, ASLEEP, 0, B)]
    events += [(40, B, 111, A, SUSPENDED), (40, B, RESUME, A, SUSPENDED, 0, A), *waits(70, ASLEEP, SLEEP, 5)]
    assert spans(read(events)) == [(40, 70)]


def test_the_first_thread_runs_from_the_end_of_the_start_up(read):
    events = [(1, START_UP, 100, A), (2, START_UP, RESUME, A, SUSPENDED, 0, A), *waits(50, ASLEEP, SLEEP, 5)]
    assert spans(read(events)) == [(2, 50)]


def test_filtered_calls_are_reported(read):
    wait = SUSPEND, A, ON_QUEUE, 0, 0
    observation = read([(1, A, *wait), (10, INTERRUPT, RESUME, A, ON_QUEUE, 0, A), (30, A, *wait)])
    assert (spans(observation), flaws(observation)[QualityIssue.FILTERED_CALLS]) == ([(10, 30)], 2)


def test_a_wait_that_an_interrupt_ends_before_the_suspension_parts_two_jobs(read):
    wait, send = (RECEIVE, QUEUE, 0, FOREVER, 0), (SEND, QUEUE, 0, 0, 0)
    events = [*waits(1, ON_QUEUE, *wait), *wakes(10, ON_QUEUE, *send), (50, A, *wait), (51, INTERRUPT, ISR_ENTER, 0, 1)]
    events += [*wakes(52, ON_QUEUE, *send), (53, INTERRUPT, ISR_EXIT, 0, 1), *waits(90, ON_QUEUE, *wait)]
    assert spans(read(events)) == [(10, 53), (52, 90)]


def test_a_nested_interrupt_does_not_turn_a_message_into_a_timeout(read):
    wait = RECEIVE, QUEUE, 0, FOREVER, 0
    send, resume = wakes(10, ON_QUEUE, SEND, QUEUE, 0, 0, 0)
    outer, inner = [[(10, INTERRUPT, id, 0, number) for id in (ISR_ENTER, ISR_EXIT)] for number in (1, 2)]
    events = [*waits(1, ON_QUEUE, *wait), outer[0], send, *inner, resume, outer[1], *waits(90, ON_QUEUE, *wait)]
    observation = read(events)
    assert (spans(observation), observation.rows("timeouts", "queue")["time"].tolist()) == ([(10, 90)], [])


@pytest.mark.parametrize(
    "event",
    [lambda n: (n, A, FLAGS_SET, 100 + n, 1), lambda n: (n, 100 + n // 400, FLAGS_GET, 1000 + n % 400, 1, 1)],
    ids=["objects", "pairs"],
)
def test_too_many_ids_are_refused(read, event):
    with pytest.raises(TraceError, match="131,071 pairs"):
        read(map(event, range(2**17)))


def test_too_many_pending_messages_are_refused(read, monkeypatch):
    monkeypatch.setattr("rtsdsl.traces.kernels._posts.MOST_PENDING_POSTS", 2)
    send, receive = (1, A, SEND, QUEUE, 0, 0, 0), (1, A, RECEIVE, QUEUE, 0, 0, 2)
    read([send, send, receive, send])
    with pytest.raises(TraceError, match="not yet received"):
        read([send, send, send])
