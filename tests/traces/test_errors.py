"""Bad files, and what the user is told."""

import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from traces.tables import event_table, read

from rtsdsl.base.errors import TraceError
from rtsdsl.observation import EVENT_NAMES
from rtsdsl.traces.files import _source
from rtsdsl.traces.formats.tables import _jobs

EVENTS = "time_ns,event,task,object,value\n0,release,a,,\n"
JOBS = "task,release_us,finish_us\na,0,1\n"
RELEASES = "".join(f"{time}0,release,a,,\n" for time in range(1, 40))

BAD = [
    ("", 0, "the trace is empty"),
    ("\n \n", 0, "the trace is empty"),
    (gzip.compress(b""), 0, "the trace is empty"),
    ("time_ns,event,task\n", 1, "a header but no events"),
    ("title\ntask,response_us\n\n", 2, "a header but no jobs"),
    ("Dear colleague,\nhere are the traces.\n", 1, "not a trace"),
    (bytes(range(256)), 0, "not a trace"),
    (b"PK\x03\x04rest", 0, "save the sheet as CSV"),
    (gzip.compress(EVENTS.encode())[:-9], 0, "cut short"),
    (gzip.compress(EVENTS.encode())[:-8] + bytes(8), 0, "damaged"),
    ("time_ns,evnt,task\n0,run,a\n", 1, "is it 'evnt'?"),
    ("task,period_ms\na,1\n", 1, "no column with a job's times"),
    ("time,event,task\n0,run,a\n", 1, "--time-unit"),
    ("task,response_ticks\na,1\n", 1, "the unit 'ticks'"),
    ("# unit: days\ntask,response\na,1\n", 1, "the unit 'days'"),
    ("# resolution: 40\n" + JOBS, 1, "resolution '40'"),
    (JOBS + "# unit: ms\n", 3, "below the header"),
    ("task,response_us,response_ms\na,1,1\n", 1, "both give the response"),
    (EVENTS + "1x,run,a,,\n", 3, "'1x' in the column 'time_ns' is not a number"),
    (EVENTS.replace("\n", "\r\n") + "\r\n1,runn,a,,\r\n", 4, "did you mean 'run'?"),
    (EVENTS + "9999999999999999999,run,a,,\n", 3, "146 years"),
    (EVENTS + "1e999,run,a,,\n", 3, "146 years"),
    (EVENTS + "1.23457E+11,run,a,,\n", 3, "lost its last digits"),
    (EVENTS + "#N/A,run,a,,\n", 3, "spreadsheet's error"),
    (EVENTS + ",run,a,,\n", 3, "no time"),
    (EVENTS + "1,,a,,\n", 3, "no event"),
    (EVENTS + "1,run,,,\n", 3, "no task"),
    (EVENTS + "1,take,a,,\n", 3, "no object"),
    (EVENTS + "1,probe,a,p,\n", 3, "no value"),
    (EVENTS + "1,send,a,q,-1\n", 3, "queue's length"),
    (EVENTS + '1,run,"a,,\n2,finish,a,,\n', 3, "never closed"),
    (EVENTS + '1,run,"a"b,,\n', 3, "closing quote"),
    (EVENTS + EVENTS, 3, "header comes again"),
    (EVENTS + RELEASES + RELEASES, 42, "steps back by 380ns"),
    (EVENTS + "1,run," + "a" * 70_000 + "\n", 3, "limit of 65,536 bytes"),
    (EVENTS + "1,run," + "a" * 2000 + "\n", 3, "limit of 1,000 characters"),
    (event_table("0 run a . . 5000"), 2, "core's number"),
    (JOBS + "a,5,4\n", 3, "finishes before its release"),
    (JOBS + "a,5,6,7\n", 3, "more cells"),
    (JOBS + ",5,6\n", 3, "no task"),
    ("task,response_us\na,-1\n", 2, "negative"),
    ("task;response_us\na;1.250\n", 2, "may be 1250 or"),
    ('task,response_us\na,"1,250"\n', 2, "# decimal"),
    ("task,response_ns\na,1.250\na,1.250.000\n", 3, "between thousands"),
    ("run,task,response_us\n1,a,1\n,a,1\n", 3, "names no run"),
    ("run,task,response_us\n1,a,1\nTotal\n", 3, "the run 'Total' has no jobs"),
    ("task,release_ns,run_end_ns\na,1,5\na,2,6\n", 3, "another run_end"),
    ("task,release_ns,run_end_ns\na,1,5\na,5,\n", 2, "at or after its run_end"),
    ("task,release_ns,run_begin_ns\na,1,2\n", 2, "before its run_begin"),
]


@pytest.mark.parametrize(("content", "line", "words"), BAD, ids=[words for _, _, words in BAD])
def test_message(tmp_path, content, line, words):
    with pytest.raises(TraceError) as raised:
        read(tmp_path, content)
    (problem,) = raised.value.problems
    assert (problem.place.file, problem.place.line) == (str(tmp_path / "trace.csv"), line)
    assert words in str(problem)
    assert problem.remedy


def test_gzip_that_unpacks_too_far(tmp_path):
    with pytest.raises(TraceError, match="200 times its size"):
        read(tmp_path, gzip.compress(EVENTS.encode()) + gzip.compress(b" " * 999 + b"\n" * 2**22) * 1000)


def test_unpacked_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(_source, "LARGEST_CONTENT", 500)
    with pytest.raises(TraceError, match="larger than the limit"):
        read(tmp_path, gzip.compress((EVENTS + RELEASES).encode()))


def test_task_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(_jobs, "MOST_NAMES", 2)
    with pytest.raises(TraceError, match=r"csv:4: .* limit of 2 tasks"):
        read(tmp_path, JOBS + "b,0,1\nc,0,1\n")


SAMPLE = event_table("""
    0 release a; 1 run a . . 1; 2 take a s; 3 send a q 1; 4 preempt a; 4 run b; 5 block b s; 6 lost . . 2
    7 probe a p 1.5; 8 give a s; 8 wake b; 9 finish a
""").encode()


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(
    st.sampled_from([SAMPLE, b"run,task,release_us,response_us,run_end_s\n1,a,0.5,1,1\n2,b,3,,\n"]),
    st.lists(st.tuples(st.integers(0, 250), st.sampled_from(b'\0\n\r",;#-.e019 a\xff')), max_size=4),
    st.integers(20, 300),
)
def test_damaged_file_gives_runs_or_a_message(tmp_path_factory, sample, changes, length):
    damaged = bytearray(sample[:length])
    for at, byte in changes:
        damaged[at % len(damaged)] = byte
    try:
        assert len(read(tmp_path_factory.getbasetemp(), bytes(damaged)))
    except TraceError as error:
        assert error.problems[0].remedy


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 2),
            st.sampled_from(EVENT_NAMES),
            st.sampled_from("ab"),
            st.sampled_from("xy"),
            st.sampled_from(".01"),
        ),
        min_size=1,
        max_size=60,
    )
)
def test_events_in_any_order_give_possible_jobs(tmp_path_factory, steps):
    time, log, releases = 0, [], set()
    for step, event, task, object, cpu in steps:
        time += step
        log.append(f"{time} {event} {task} {object} 1 {cpu}")
        if event == "release":
            releases.add((task, time))
    seen = read(tmp_path_factory.getbasetemp(), event_table(";".join(log)))
    for task in seen.subjects("jobs"):
        jobs = seen.rows("jobs", task)
        assert {(task, release) for release in jobs["release"].tolist()} <= releases
        assert (jobs["response"] >= 0).all()
        assert (jobs["execution"].clip(0) + jobs["blocking"] <= jobs["response"]).all()
