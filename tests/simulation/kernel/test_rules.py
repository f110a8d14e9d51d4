"""The rules under 'Time and ties', and each attribute of a CPU or task. Times are milliseconds."""

import numpy as np
import pytest
from support.modelling import MS, column, log_of, runs_of

import rtsdsl


def schedule(text, duration):
    """When each task gets a CPU, and when it finishes."""
    lines = log_of("settings(unit = ms);" + text, duration)
    return "; ".join(line for line in lines if line.split()[1] in ("run", "finish"))


def jobs(text, duration, task, name):
    return column(runs_of("settings(unit = ms);" + text, duration * MS), task, name)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        pytest.param(
            "task a(priority=1, period=50, offset=2) {execute 1;} task b(priority=2, period=50) {execute 2;}",
            "0 run b; 2 finish b; 2 run a; 3 finish a",
            id="a job that ends goes before a release at the same instant",
        ),
        pytest.param(
            "task a(priority=1) {execute 1;} task b(priority=2, period=50) {execute 2; activate a;}",
            "0 run b; 2 run a; 3 finish a; 3 run b; 3 finish b",
            id="a last statement that readies a more urgent task preempts",
        ),
        pytest.param(
            "task a(priority=2, period=50) {execute 2;} task b(priority=2, period=50) {execute 1;}"
            "task c(priority=1, period=50, offset=1) {execute 1;}",
            "0 run a; 1 run c; 2 finish c; 2 run a; 3 finish a; 3 run b; 4 finish b",
            id="a preempted job keeps its place among equals",
        ),
        pytest.param(
            "cpu c(time_slice=2); task a(priority=1, period=50) {execute 3;}task b(priority=1, period=50) {execute 3;}",
            "0 run a; 2 run b; 4 run a; 5 finish a; 5 run b; 6 finish b",
            id="time slices",
        ),
        pytest.param(
            "cpu c(scheduler=fifo); task a(priority=1, period=50, offset=1) {execute 1;}"
            "task b(priority=2, period=50) {execute 3;}",
            "0 run b; 3 finish b; 3 run a; 4 finish a",
            id="fifo",
        ),
        pytest.param(
            "cpu c(scheduler=edf); task a(period=50, deadline=9) {execute 3;}"
            "task b(period=50, offset=1, deadline=7) {execute 1;} task d(period=50, offset=2, deadline=8) {execute 1;}",
            "0 run a; 1 run b; 2 finish b; 2 run a; 4 finish a; 4 run d; 5 finish d",
            id="edf",
        ),
        pytest.param(
            "task a(priority=1, period=50, offset=1) {execute 1;} interrupt i(priority=9, period=50, offset=2) "
            "{execute 1;} task b(priority=2, period=50, preemptible=false) {execute 3;}",
            "0 run b; 2 run i; 3 finish i; 3 run b; 4 finish b; 4 run a; 5 finish a",
            id="only an interrupt preempts a task that is not preemptible",
        ),
        pytest.param(
            "cpu c(context_switch=1); task a(priority=1, period=50, offset=2) {execute 1;}"
            "task b(priority=2, period=50) {execute 3;}",
            "1 run b; 3 run a; 4 finish a; 5 run b; 7 finish b",
            id="each dispatch costs a context switch",
        ),
        pytest.param(
            "cpu c(speed=2); task a(period=50, scale=3) {execute 4;}", "0 run a; 6 finish a", id="speed and scale"
        ),
        pytest.param(
            "cpu c(tick=4); task a(period=50) {execute 1; sleep 8;}",
            "0 run a; 8 run a; 8 finish a",
            id="a sleep of two ticks ends at the second boundary",
        ),
        pytest.param(
            "cpu c(cores=2); task a(priority=1, period=50, offset=1) {execute 1;}"
            "task b(priority=2, period=50) {execute 4;} task d(priority=3, period=50) {execute 2;}",
            "0 run b; 0 run d; 1 run a; 2 finish a; 2 run d; 3 finish d; 4 finish b",
            id="two cores: the least urgent job gives way",
        ),
        pytest.param(
            "cpu x; cpu y; queue q; task a(cpu=x, period=50) {execute 1; send(q, 3); execute 1;}"
            "task b(cpu=y, trigger=q) {execute message * 1ms;}",
            "0 run a; 1 run b; 2 finish a; 4 finish b",
            id="a message releases a job on another CPU",
        ),
        pytest.param(
            "queue q(capacity=1); task a(priority=1, period=50) {send(q); send(q); execute 1;}"
            "task b(priority=2, period=50) {execute 2; recv(q); execute 1;}",
            "0 run a; 0 run b; 2 run a; 3 finish a; 3 run b; 4 finish b",
            id="a send waits for room",
        ),
        pytest.param(
            "task a(priority=1, period=50) {execute 1; a.priority = 3; execute 1;}"
            "task b(priority=2, period=50) {execute 1;}",
            "0 run a; 1 run b; 2 finish b; 2 run a; 3 finish a",
            id="a priority changed at run time",
        ),
    ],
)
def test_schedule(text, expected):
    assert schedule(text, 20) == expected


def test_waiters_wake_most_urgent_first_and_a_semaphore_counts():
    text = """
    cpu c(cores = 4); semaphore s(count = 2);
    procedure use(t) { take(s); execute t; give(s); }
    task a(priority = 3, period = 50) { use(4); }
    task b(priority = 3, period = 50) { use(9); }
    task late(priority = 1, period = 50, offset = 2) { use(1); }
    task early(priority = 2, period = 50, offset = 1) { use(1); }
    """
    assert [jobs(text, 20, task, "finish") for task in ("a", "b", "late", "early")] == [[4], [9], [5], [6]]


TIMEOUT = """
cpu c(kernel = {}); semaphore s(protocol = inherit);
task waiter(priority = 1, period = 50, offset = 1) {{ if (take(s, timeout = 2)) {{ give(s); }} else {{ execute 10; }} }}
task holder(priority = 2, period = 50) {{ take(s); execute 5; give(s); }}
"""


def test_an_ideal_kernel_fails_a_wait_the_moment_it_times_out():
    assert jobs(TIMEOUT.format("ideal"), 40, "waiter", "finish") == [13]


def test_freertos_lets_the_holder_go_on_and_the_late_waiter_succeed():
    assert jobs(TIMEOUT.format("freertos"), 40, "waiter", "finish") == [5]


def test_jobs_of_an_overloaded_task_queue_up_in_order():
    assert jobs("task a(period = 2) { execute 3; }", 13, "a", "response") == [3, 4, 5, 6]


def test_a_new_period_counts_from_the_last_release():
    assert jobs("task a(period = 10) { if (now >= 10) { a.period = 3; } }", 20, "a", "release") == [0, 10, 13, 16, 19]


def test_jitter_beyond_the_period_drops_no_job_and_keeps_their_order():
    releases = np.array(jobs("task a(period = 1, jitter = 5) { }", 1000, "a", "release"))
    lateness = releases - np.arange(len(releases))
    assert 995 <= len(releases) <= 1000
    assert (np.diff(releases) >= 0).all() and lateness.min() >= 0 and 3 < lateness.max() <= 5


def test_an_unfinished_job_past_its_deadline_is_a_miss():
    runs = runs_of("queue q; task a(period = 10ms) { if (now > 15ms) { recv(q); } }", 45 * MS)
    # Those at 0 and 10 finish; those at 20 and 30 are overdue; that at 40 still has time.
    assert runs.query("Probability(a.response <= 10ms)").value == 0.5
    assert "2 jobs of 'a' missed the deadline" in runs.summary()["warnings"][0]


def test_statements_and_operators():
    text = """
    enum Mode { IDLE, BUSY }
    var mode = IDLE; var total = 0;
    procedure add(n) { if (n < 0) { return; } total += n; }
    task a(period = 10) {
        var i = 0;
        while (true) { i++; if (i > 3) { break; } add(i); }
        add(-5);
        repeat (2) { total = total * 2; }
        mode = mode == IDLE ? BUSY : IDLE;
        probe(total_seen, total);
        probe(arithmetic, -7 / 2 * 100 + -7 % 2 * 10 + (6 & 3 | 1 << 2) + max(abs(-1), 0));
        if (mode == BUSY and not (total < 0)) { execute 1; }
    }
    """
    probes = [line for line in log_of("settings(unit = ms);" + text, 15) if " probe " in line]
    assert probes[:3] == ["0 probe a total_seen 24", "0 probe a arithmetic -303", "10 probe a total_seen 120"]
    assert jobs(text, 25, "a", "execution") == [1, 0, 1]


BUSY = """
queue q(capacity = 3); semaphore s(protocol = inherit);
environment e(interarrival = exponential(3ms)) { send(q, timeout = 0); }
task a(priority = 1, period = 2ms, jitter = 1ms) { take(s); execute uniform(100us, 500us); give(s); }
task b(priority = 2, trigger = q) { take(s); execute normal(1ms, 300us); give(s); }
"""


def test_one_seed_gives_one_result_whatever_the_number_of_workers():
    alone, several, other = (
        runs_of(BUSY, "1s", 400, seed=seed, jobs=workers) for seed, workers in ((7, 1), (7, 5), (8, 1))
    )
    for task in ("a", "b"):
        np.testing.assert_equal(alone.jobs(task), several.jobs(task))
    assert alone.summary() == several.summary() != other.summary()


def test_a_change_in_one_task_leaves_the_draws_of_another_alone():
    changed = BUSY.replace("execute uniform(100us, 500us);", "execute uniform(1us, 2us); execute uniform(1us, 9us);")
    before, after = (column(runs_of(text, "100ms"), "b", "execution")[:20] for text in (BUSY, changed))
    assert before == after


@pytest.mark.parametrize(
    ("draw", "mean", "sd"),
    [
        ("uniform(1ms, 3ms)", 2, 2 / 12**0.5),
        ("uniform(1, 3) * 1ms", 2, (2 / 3) ** 0.5),
        ("normal(5ms, 1ms)", 5, 1),
        ("normal(0, 1ms)", (2 / np.pi) ** 0.5, (1 - 2 / np.pi) ** 0.5),
        ("lognormal(2ms, 1ms)", 2, 1),
        ("exponential(2ms)", 2, 2),
        ("exponential(1ms, min = 2ms)", 3, 1),
        ("weibull(2ms, 2)", np.pi**0.5, (4 - np.pi) ** 0.5),
        ("choice(1ms, 3ms)", 2, 1),
        ("weighted(1ms: 0.9, 11ms: 0.1)", 2, 3),
        ("chance(0.2) ? 5ms : 0", 1, 2),
    ],
)
def test_a_draw_has_its_mean_and_deviation(draw, mean, sd):
    drawn = np.array(column(runs_of(f"task a(period = 1s) {{ execute {draw}; }}", "100000s"), "a", "execution"))
    assert drawn.mean() == pytest.approx(mean, abs=5 * sd / len(drawn) ** 0.5)
    assert drawn.std() == pytest.approx(sd, rel=0.03)


def test_drawn_times_are_multiples_of_the_resolution():
    text = "settings(resolution = 1ms); task a(period = 1s) { execute uniform(500us, 3ms); execute exponential(2ms); }"
    assert {value % 1 for value in column(runs_of(text, "100s"), "a", "execution")} == {0}


@pytest.mark.parametrize(
    ("body", "cause", "marked"),
    [
        ("while (true) { }", "an endless loop", "while"),
        ("activate b;", "an endless loop", "activate"),
        ("var n = 0; execute 1ms / n;", "division by zero", "/"),
        ("var t = 1s; while (true) { t = t * 1000; }", "overflow", "*"),
        ("var t = 1ms; execute t - 2ms;", "this time is negative", "execute"),
        ("execute 2ms;", "'a' has a backlog of more than 100,000 jobs", "a("),
        ("repeat (100) { send(q); }", "messages and jobs are waiting", "send"),
    ],
)
def test_a_run_that_cannot_go_on_names_the_line_at_fault(body, cause, marked):
    text = f"queue q;\ntask a(priority = 1, period = 1ms) {{ {body} }} task b(priority = 2) {{ activate a; }}"
    with pytest.raises(rtsdsl.SimulationError, match=cause) as raised:
        runs_of(text, "1000s")
    place, line, caret, remedy = str(raised.value).splitlines()
    assert place.startswith("model.rts:2:")
    assert line[caret.index("^") :].startswith(marked)
    assert remedy.strip()
