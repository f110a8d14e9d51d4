"""Each series and aggregate on a schedule worked by hand, simulated and as a trace.

    ms     0    2    4    6    8    10   12   14   16   18   20
    fast   #    .    #    .    #    .    #    .    #    .        1 ms every 4; sends one message; the second takes s
    slow    ####.####                .    ##                     5 ms, then 1 ms; the first holds s for its first 4 ms

Slow holds s from 1 to 5, so fast, released at 4, waits 1 ms and runs from 5 to 6. Slow finishes at 7.
Its second job runs from 10 to 11.
"""

import pytest
from support.modelling import MS

import rtsdsl

MODEL = """
settings(unit = ms, duration = 20);
queue q(capacity = 3);
semaphore s;
chain flow = fast -> slow;
task fast(priority = 1, period = 4) {
    if (now == 4) { take(s); execute 1; give(s); } else { execute 1; }
    send(q, timeout = 0);
}
task slow(priority = 2, period = 10) {
    if (now < 10) { take(s); execute 4; give(s); } else { recv(q); recv(q); }
    execute 1;
    probe(done, now / 1ms);
}
"""

ANSWERS = {
    "Count(fast.response)": 5,
    "Max(fast.response)": 2 * MS,
    "Min(slow.response)": 1 * MS,
    "Mean(fast.response)": 1.2 * MS,
    "Median(fast.response)": 1 * MS,
    "Percentile(fast.response, 100)": 2 * MS,
    "Std(fast.response)": 0.2**0.5 * MS,
    "Sum(slow.execution)": 6 * MS,
    "Max(slow.latency)": 1 * MS,
    "Mean(fast.interarrival)": 4 * MS,
    "Sum(fast.blocking)": 1 * MS,
    "Max(slow.preemptions)": 2,
    "Max(slow.release) + Min(slow.start) + Min(slow.finish)": 18 * MS,
    "Probability(fast.response > 1)": 0.2,
    "Probability(fast.response > 1 given fast.release < 8)": 0.5,
    "Probability(fast.response = 1 given previous(fast.response) > 1)": 1,
    "Window(fast.response == 1, 3)": 3,
    "Window(fast.response > 1, 3)": 1,
    "Probability(fast preempts slow)": 0.5,
    "Count(slow blocks fast)": 1,
    "Count(slow precedes fast)": 2,
    # The length is 0 until 1, then 1, 2 from 6, 3 from 9, 1 from 10, 2 from 13 and 3 from 17.
    "Mean(q.length)": (5 + 2 * 3 + 3 + 3 + 2 * 4 + 3 * 3) / 20,
    "Probability(q.length >= 3)": 4 / 20,
    "Max(q.length)": 3,
    "Count(q.timeouts)": 0,
    "Max(q.wait)": 0,
    "Max(s.wait)": 1 * MS,
    "Mean(s.hold)": 2.5 * MS,
    "Count(deadlocks)": 0,
    "Max(done)": 11,
    "Mean(cpu.load)": 11 / 20,
    # Fast's jobs at 0, 4 and 8 reach slow's finishes at 7, 11 and 11; those carry what fast read at 0 and 8.
    "Mean(flow.latency)": (7 + 7 + 3) / 3 * MS,
    "Mean(flow.age)": (7 + 3) / 2 * MS,
    "Max(fast.response) < 3 and Count(q.timeouts) = 0": True,
    "Count(fast.response > 1) / Count(fast.response)": 0.2,
    "Max(fast.response given fast.release > 100)": None,
    "Probability(fast.response < 1 given fast.release > 100) = 1": None,
}


@pytest.fixture(params=["simulated", "recorded"])
def runs(request, rtsdsl_command, tmp_path):
    (tmp_path / "m.rts").write_text(MODEL)
    model = rtsdsl.load_model("m.rts")
    if request.param == "simulated":
        return rtsdsl.simulate(model, runs=1)
    rtsdsl_command("simulate", "m.rts", "--runs", 1, "--out", "runs")
    return rtsdsl.read_traces("runs", model=model)


def test_each_query_gives_the_value_worked_by_hand(runs):
    assert {query: runs.query(query).value for query in ANSWERS} == pytest.approx(ANSWERS)


def test_each_aggregate_comes_with_an_interval_around_its_value():
    text = """
    queue q; semaphore s;
    task a(priority = 1, interarrival = exponential(5ms)) { take(s); execute 1ms; give(s); send(q); }
    task b(priority = 2, period = 7ms) { take(s); execute uniform(1ms, 3ms); give(s); while (recv(q, timeout = 0)); }
    """
    runs = rtsdsl.simulate(rtsdsl.parse_model(text))
    for query in [
        "Probability(a.response < 2ms)", "Probability(a preempts b given b.execution > 2ms)", "Mean(s.wait)",
        "Mean(q.length)", "Median(b.response)", "Percentile(b.response, 99)", "Std(b.response)", "Sum(s.hold)",
        "Count(b blocks a)",
    ]:  # fmt: skip
        answer = runs.query(query)
        assert answer.interval[0] < answer.value < answer.interval[1], query
    worst = runs.query("Window(b.response > 4ms, 10)")
    assert worst.interval == (worst.value, 10)


def test_what_was_never_seen_has_an_upper_bound_from_the_number_of_runs():
    runs = rtsdsl.simulate(rtsdsl.parse_model("task a(period = 10ms) { execute 1ms; }"), runs=100)
    answer = runs.query("Probability(a.response > 1ms)")
    assert (answer.value, *answer.interval) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 100)))


def test_the_warm_up_is_left_out():
    model = rtsdsl.parse_model("settings(warmup = 25ms); task a(period = 10ms) { execute now < 25ms ? 9ms : 1ms; }")
    runs = rtsdsl.simulate(model, runs=1, duration="100ms")
    assert (runs.query("Max(a.response)").value, runs.query("Count(a.response)").value) == (1 * MS, 7)
