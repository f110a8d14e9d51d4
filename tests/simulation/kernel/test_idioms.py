"""Loops and their jobs, and each call of an RTOS, with logs worked out by hand. Times are milliseconds."""

import numpy as np
import pytest
from support.modelling import MS, column, log_of, records_of, runs_of, switches_of, system_of

import rtsdsl
from rtsdsl.simulation import Plan, simulate_batches


def jobs(text, duration, task="a"):
    """The release and the finish of each."""
    runs = runs_of("settings(unit = ms);" + text, duration * MS)
    return list(zip(column(runs, task, "release"), column(runs, task, "finish"), strict=True))


def probes(text, duration):
    lines = [line.split() for line in log_of("settings(unit = ms);" + text, duration)]
    return [(int(words[0]), int(words[-1])) for words in lines if words[1] == "probe"]


def at(time, body):
    return f"environment e{time}(period = 100, offset = {time}) {{ {body} }}"


def test_a_loop_that_ends_in_sleep_until_is_a_periodic_task():
    def responses(form):
        text = "".join(form.format(name, period, f"execute uniform(1ms, {period}ms / 3);") for name, period in tasks)
        return [column(runs_of(text, "2s"), name, "response") for name, _ in tasks]

    tasks = [("a", 5), ("b", 7), ("c", 11)]
    as_attribute = responses("task {0}(priority = {1}, period = {1}ms) {{ {2} }}")
    assert responses("task {0}(priority = {1}) {{ loop {{ {2} sleep_until {1}ms; }} }}") == as_attribute


@pytest.mark.parametrize(
    ("task", "expected"),
    [
        ("a { loop { execute 1; sleep_until 4; } }", [(0, 1), (4, 5), (8, 9)]),
        ("a { loop { sleep_until 4; execute 1; } }", [(4, 5), (8, 9)]),
        ("a(offset = 2) { loop { execute 1; sleep_until 4; } }", [(2, 3), (6, 7)]),
        ("a { execute 2; loop { sleep_until(4, first = 3); execute 1; } }", [(3, 4), (7, 8)]),
        ("a { execute 2; loop { sleep_until(4, first = 1); execute 1; } }", [(1, 3), (5, 6)]),
        ("a { execute 2; var t = now; loop { execute 1; sleep_until(4, from = t); } }", [(0, 3), (6, 7)]),
        ("a { sleep 2; loop { execute 1; sleep 3; } }", [(2, 3), (6, 7)]),
        ("a { loop { execute 1; sleep 1; execute 1; sleep 3; } }", [(0, 3), (6, 9)]),
        ("a { loop { execute 1; sleep 1; execute 1; sleep_until 5; } }", [(0, 3), (5, 8)]),
        ("a { var n = 0; loop { execute 1; if (n == 1) { break; } n++; sleep 2; } execute 1; }", [(0, 1), (3, 5)]),
    ],
)
def test_the_jobs_of_a_loop(task, expected):
    assert jobs(f"task {task}", 10) == expected


@pytest.mark.parametrize(
    ("missed", "expected"),
    [
        ("catch_up", [(4, 12), (8, 13), (12, 14), (16, 17)]),
        ("drop", [(4, 12), (12, 13), (16, 17)]),
        ("skip", [(12, 13), (16, 17)]),
        ("restart", [(10, 12), (14, 15), (18, 19)]),
    ],
)
def test_what_a_missed_period_does(missed, expected):
    body = f"execute now == 0 ? 11 : 1; if (not sleep_until(4, missed = {missed})) {{ probe(missed, 1); }}"
    text = f"cpu main(tick = 2); task a {{ loop {{ {body} }} }}"
    assert jobs(text, 20) == [(0, 11), *expected]
    assert len(probes(text, 20)) == (3 if missed == "catch_up" else 1)


def test_a_message_that_waited_begins_a_job_that_was_due_when_it_was_sent():
    text = "queue q; task a { loop { recv(q, timeout = 5); execute 2; } }" + at(1, "send(q);") + at(2, "send(q);")
    assert jobs(text, 13) == [(1, 3), (2, 5), (10, 12)]
    assert records_of(text, 11) == [
        "0 create a", "0 wake a 0", "0 in a", "0 out a q message ends",
        "1 send e1 q 1", "1 wake a 1", "1 recv a q 0", "1 in a", "2 send e2 q 1",
        "3 due a 2", "3 pass a q message ends", "3 recv a q 0", "5 out a q message ends",
        "10 wake a 10", "10 timeout a q", "10 in a",
    ]  # fmt: skip


def test_receives_lie_inside_the_jobs_of_a_loop_that_ends_asleep():
    text = "queue q; task a { loop { execute 1; recv(q); execute 1; sleep 5; } }" + at(3, "send(q);")
    assert jobs(text, 20) == [(0, 4)]
    assert "1 out a q message" in records_of(text, 20)


def test_the_log_of_tasks_with_attributes():
    text = """task a(period = 2) { execute now == 0 ? 3 : 0; }
    interrupt i(period = 100, offset = 5) { activate j; activate j; } interrupt j { execute 1; }"""
    assert records_of(text, 8)[:10] == [
        "0 wake a 0", "0 in a", "3 due a 2", "3 pass a period ends", "3 out a ready", "3 in a", "3 out a period ends",
        "4 wake a 4", "4 in a", "4 out a period ends",
    ]  # fmt: skip
    of_j = [line for line in records_of(text, 8) if line.split()[2] == "j"]
    assert of_j == ["5 wake j 5", "5 in j", "6 out j message ends", "6 wake j 5", "6 in j", "7 out j message ends"]


def test_the_log_tells_of_locks_sleeps_and_a_loop_that_is_left():
    text = """semaphore s; task a(priority = 1, offset = 1) { loop { take(s); give(s); execute 1; break; } }
    task b(priority = 2, period = 100) { take(s); sleep 2; give(s); }"""
    assert [line for line in records_of(text, 9) if " out " in line] == [
        "0 out b time", "1 out a s lock", "2 out b ready", "3 out a ever ends", "3 out b period ends",
    ]  # fmt: skip


def test_logging_changes_no_job_and_a_batch_keeps_its_own_log():
    system = system_of("task a(period = 1ms) { execute uniform(0, 900us); }")
    plans = (Plan(5, (50 * MS,), with_records=logged, workers=1) for logged in (True, False))
    logged, plain = (list(simulate_batches(system, plan, lambda batch: batch)) for plan in plans)
    for one, other in zip(logged, plain, strict=True):
        finishes = other.observation.rows("jobs", "a")["finish"]
        np.testing.assert_equal(one.records[2::3, 1], finishes)
        assert len(other.records) == 0


def test_flags():
    waiter = "task a { loop { if (wait_all(f, 3, timeout = 6)) { probe(seen, message); } execute 2; } }"
    text = f"flags f; {waiter} {at(1, 'set(f, 1);')} {at(2, 'set(f, 6);')} {at(3, 'set(f, 3);')}"
    assert jobs(text, 15) == [(2, 4), (3, 6), (12, 14)]
    assert probes(text, 15) == [(2, 7), (4, 7)]


def test_flags_that_are_not_cleared_and_clear():
    waiter = "task a { loop { wait_any(f, 6, clear = false); execute 2; } }"
    assert jobs(f"flags f; {waiter} {at(1, 'set(f, 4);')} {at(4, 'clear(f, 4);')}", 20) == [(1, 3), (1, 5)]


@pytest.mark.parametrize("kernel", ["ideal", "freertos"])
def test_one_set_wakes_all_who_wait_although_each_clears(kernel):
    tasks = "".join(
        f"task {name}(priority = {i}) {{ loop {{ wait_any(f, 1); execute 1; }} }}" for i, name in enumerate("ab")
    )
    assert switches_of(f"cpu c(kernel = {kernel}); flags f; {tasks} {at(2, 'set(f, 1);')}", 9) == "0 a; 0 b; 2 a; 3 b"


@pytest.mark.parametrize(("clear", "expected"), [("true", [(1, 1), (5, 2)]), ("false", [(1, 1), (5, 2), (9, 1)])])
def test_notifications(clear, expected):
    text = f"task a {{ loop {{ wait_notify(clear = {clear}); probe(count, message); execute 4; }} }}"
    text += "".join(at(time, "notify(a);") for time in (1, 2, 3))
    assert probes(text, 20) == expected
    assert [release for release, _ in jobs(text, 20)] == [1, 2, 3][: len(expected)]


@pytest.mark.parametrize(("limit", "releases"), [(", limit = 1", [1, 2]), ("", [1, 2, 3])])
def test_a_give_past_the_limit_is_lost(limit, releases):
    text = f"semaphore s(count = 0{limit}); task a {{ loop {{ take(s); execute 4; }} }}"
    assert [release for release, _ in jobs(text + "".join(at(t, "give(s);") for t in (1, 2, 3)), 20)] == releases


@pytest.mark.parametrize("kernel", ["ideal", "freertos"])
def test_select_gives_the_objects_in_the_order_in_which_things_came(kernel):
    text = f"""cpu c(kernel = {kernel}); queue q; semaphore s(count = 0);
    task a {{ loop {{
        if (not select(q, s, timeout = 9)) {{ probe(found, 0); }}
        if (selected(q)) {{ recv(q, timeout = 0); probe(found, message); }}
        if (selected(s)) {{ take(s, timeout = 0); probe(found, 9); }}
        execute 2;
    }} }} {at(1, "send(q, 5);")} {at(2, "give(s); send(q, 6); give(s);")}"""
    assert probes(text, 20) == [(1, 5), (3, 9), (5, 6), (7, 9), (18, 0)]
    assert [release for release, _ in jobs(text, 21)] == [1, 2, 2, 2, 18]


def test_a_recursive_lock_is_let_go_at_its_last_give():
    text = """semaphore s(recursive = true);
    task a(priority = 2, period = 100) { take(s); take(s); execute 2; give(s); execute 2; give(s); }
    task b(priority = 1, period = 100, offset = 1) { take(s); give(s); }"""
    operations = [line for line in records_of(text, 9) if line.split()[1] in ("take", "give")]
    assert operations == ["0 take a s", "4 give a s", "4 take b s", "4 give b s"]


def test_a_stream_wakes_its_reader_at_the_trigger_level_and_gives_what_is_there():
    text = """stream_buffer b(capacity = 100, trigger_level = 8);
    task a { loop { recv(b, 10, timeout = 9); probe(bytes, message); execute 3; } }"""
    text += "".join(at(time, f"send(b, {size});") for time, size in ((1, 4), (2, 4), (3, 6), (4, 6), (12, 1)))
    assert probes(text, 25) == [(2, 8), (5, 10), (8, 2), (20, 1)]
    assert [release for release, _ in jobs(text, 25)] == [2, 3, 4, 20]


def test_a_full_stream_takes_what_fits_when_the_time_is_up():
    text = """stream_buffer b(capacity = 10);
    task a(period = 100) { send(b, 6); send(b, 6, timeout = 3); recv(b); probe(bytes, message); }"""
    assert probes(text, 9) == [(3, 10)]


def test_a_message_buffer_keeps_messages_whole_and_its_writer_waits_for_room():
    text = """message_buffer b(capacity = 20);
    task w(priority = 1, period = 100) { send(b, 8); send(b, 4); send(b, 5); probe(sent, 0); }
    task a(priority = 2, offset = 2) { loop { recv(b); probe(bytes, message); execute 1; } }"""
    assert probes(text, 9) == [(2, 0), (2, 8), (3, 4), (4, 5)]


@pytest.mark.parametrize(
    ("timer", "calls", "expiries"),
    [
        ("period = 6", {}, [6, 12, 18]),
        ("period = 6, first = 1", {}, [1, 7, 13, 19]),
        ("period = 6", {7: "stop(t);", 10: "start(t);"}, [6, 16]),
        ("period = 6, started = false", {2: "start(t, 1);"}, [3, 9, 15]),
        ("delay = 5", {}, []),
        ("delay = 5, started = true", {}, [5]),
        ("delay = 5", {1: "start(t);", 4: "reset(t);", 12: "start(t);", 16: "stop(t);"}, [9]),
    ],
)
def test_timers(timer, calls, expiries):
    text = f"timer t({timer}) {{ }}" + "".join(at(*call) for call in calls.items())
    assert [release for release, _ in jobs(text, 20, "cpu.timers")] == expiries


def test_callbacks_run_one_after_another_and_each_is_a_job():
    text = "cpu c(kernel = freertos); timer t(period = 9) { execute 2; } timer u(period = 10, scale = 3) { execute 1; }"
    assert records_of(text, 15) == [
        "9 wake c.timers 9", "9 in c.timers", "11 due c.timers 10", "11 pass c.timers message ends",
        "14 out c.timers message ends",
    ]  # fmt: skip
    assert runs_of("settings(unit = ms);" + text, 15 * MS).query("Max(c.timers.response)").value == 4 * MS


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("no_preemption { execute 4; } execute 1;", "0 a; 2 i; 3 a; 5 b; 6 a"),
        ("no_interrupts { execute 4; } execute 1;", "0 a; 4 i; 5 b; 6 a"),
        ("no_preemption { no_interrupts { execute 3; } execute 1; } execute 1;", "0 a; 3 i; 4 a; 5 b; 6 a"),
        ("while (true) { no_interrupts { execute 4; break; } } execute 1;", "0 a; 4 i; 5 b; 6 a"),
        ("no_interrupts { execute 4; return; }", "0 a; 4 i; 5 b; 6 a"),
    ],
)
def test_sections(body, expected):
    others = """task b(priority = 1, period = 100, offset = 1) { execute 1; }
    interrupt i(period = 100, offset = 2) { execute 1; }"""
    assert switches_of(f"task a(priority = 2, period = 100) {{ {body} }} {others}", 20) == expected


@pytest.mark.parametrize("kernel", ["ideal", "freertos", "threadx"])
def test_a_yield_lets_equals_run_and_no_others(kernel):
    text = f"""cpu c(kernel = {kernel}); task a(priority = 1, period = 100) {{ repeat (3) {{ execute 1; yield; }} }}
    task b(priority = 1, period = 100) {{ execute 2; }} task d(priority = 2, period = 100) {{ execute 1; }}"""
    assert switches_of(text, 20) == "0 a; 1 b; 3 a; 5 d"


def test_a_task_that_suspends_itself_is_due_at_the_resume_and_an_early_resume_is_lost():
    text = "task a { loop { suspend(); execute 3; } }" + "".join(at(time, "resume(a);") for time in (1, 2, 6))
    assert jobs(text, 20) == [(1, 4), (6, 9)]
    assert records_of(text, 5)[-3:] == ["1 wake a 1", "1 in a", "4 out a event ends"]


def test_a_task_that_is_suspended_while_it_runs_just_stays_off_the_cpu():
    text = f"task a(period = 100) {{ execute 3; }} {at(1, 'suspend(a);')} {at(5, 'resume(a);')}"
    assert records_of(text, 20) == ["0 wake a 0", "0 in a", "1 out a ready", "5 in a", "7 out a period ends"]


def test_the_cost_of_a_tick():
    text = "cpu c(tick = 4, tick_cost = 1); task a { loop { execute 5; sleep_until 12; } }"
    assert jobs(text, 20) == [(0, 6), (12, 19)]


def test_an_environment_may_be_a_loop():
    text = "queue q; environment e { loop { sleep_until 3; send(q); } } task a(trigger = q) { execute 1; }"
    assert jobs(text, 9) == [(3, 4), (6, 7)]


def test_a_woken_loop_that_never_gets_the_cpu_has_an_unfinished_job():
    text = """cpu c(kernel = freertos); queue q; task a(priority = 2, deadline = 5ms) { loop { recv(q); } }
    task b(priority = 1, period = 100ms, offset = 1ms) { send(q); execute 50ms; }"""
    assert runs_of(text, 20 * MS).query("Probability(a.response < 5ms)").value == 0


@pytest.mark.parametrize(
    ("body", "cause"), [("loop { yield; }", "an endless loop"), ("var t = 0ms; loop { sleep_until t; }", "this period")]
)
def test_a_loop_that_lets_no_time_pass_is_a_fault(body, cause):
    with pytest.raises(rtsdsl.SimulationError, match=cause):
        runs_of(f"task a {{ {body} }}", "1s")
