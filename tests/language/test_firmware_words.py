"""What the checker makes of loops, timers and the other idioms of firmware, and of their misuse."""

import pytest
from support.modelling import MS, system_of

import rtsdsl
from rtsdsl.language.model import kernel_calls_in

OBJECTS = "settings(unit = ms); queue q(capacity = 1); semaphore lock; semaphore signal(count = 0); flags f;"


@pytest.mark.parametrize(
    ("body", "job_end", "ends", "period", "begins_with_job"),
    [
        ("execute 1; sleep_until 4;", "period", [1], 4, True),
        ("sleep_until 4; recv(q); sleep 1; execute 1;", "period", [0], 4, False),
        ("execute 1; if (chance(0.5)) { sleep_until 4; }", "period", [1], None, True),
        ("sleep_until 2; execute 1; sleep_until 4;", "period", [0, 2], None, False),
        ("recv(q); execute 1; sleep 2;", "message", [0], None, False),
        ("var ok = take(signal, timeout = 5); sleep 2;", "message", [0], None, False),
        ("execute 1; sleep 2; wait_any(f, 1);", "message", [2], None, True),
        ("execute 1; recv(q); sleep 2;", "sleep", [2], None, True),
        ("take(lock); send(q); recv(q, timeout = 0); give(lock); execute 1; sleep 2;", "sleep", [5], None, True),
        ("execute 1; sleep 9; execute 1; sleep 2;", "sleep", [1], None, True),
        ("execute 1; if (chance(0.5)) { sleep 1; } sleep 9;", "sleep", [1, 2], None, True),
    ],
)
def test_which_waits_end_the_jobs_of_a_loop(body, job_end, ends, period, begins_with_job):
    (task,) = system_of(f"{OBJECTS} task a {{ loop {{ {body} }} }}").tasks
    steps = [step for step in kernel_calls_in(task.body) if getattr(step, "verb", "") != "evaluate"]
    assert (task.job_end, [number for number, step in enumerate(steps) if step.ends_job]) == (job_end, ends)
    assert task.nominal_period == task.deadline == (period and period * MS)
    assert task.loop.begins_with_job == begins_with_job


def test_tasks_with_both_receives_and_sleeps_have_inner_waits():
    text = """task a(priority = 1, trigger = q) { sleep 1; } task b(priority = 1) { loop { take(signal); sleep 1; } }
    task c(priority = 1) { loop { take(lock); give(lock); sleep 1; } }"""
    assert [task.has_inner_waits for task in system_of(OBJECTS + text).tasks] == [True, True, False]


def test_loops_and_timers_count_for_the_length_and_the_cost_of_a_run():
    text = """cpu main(tick = 4, scheduler = edf); task a { loop { sleep_until 99; } }
    task b(deadline = 5) { loop { sleep 4; sleep 6; } } timer t(period = 50) { }"""
    system = system_of(OBJECTS + text)
    assert (system.duration, system.cost_in_jobs(1000 * MS)) == (20 * 100 * MS, 10 + 100 + 20)


def test_tasks_may_share_a_loop_in_a_procedure():
    text = "procedure run(p) { loop { execute 1; sleep_until p; } } task a { run(7); }"
    assert system_of(OBJECTS + text).tasks[0].nominal_period == 7 * MS


@pytest.mark.parametrize(
    ("kernel", "kind", "trace"),
    [("freertos", "task", "Tmr Svc"), ("threadx", "task", "System Timer Thread"), ("zephyr", "interrupt", None)],
)
def test_the_service_of_timers(kernel, kind, trace):
    text = f"cpu main(kernel = {kernel}); timer t(period = 5) {{ }} task a(priority = 3, threshold = 1) {{ }}"
    service = system_of(OBJECTS + text).tasks[-1]
    assert (service.name, service.kind, service.trace, service.is_service) == ("main.timers", kind, trace, True)
    assert service.priority < 1


WORDS = (
    "loop", "sleep_until", "yield", "flags", "timer", "no_preemption", "no_interrupts", "stream_buffer",
    "message_buffer", "set", "clear", "wait_all", "wait_notify", "select", "selected", "notify", "start", "stop",
    "suspend", "first", "missed", "drop", "rr", "auto",
)  # fmt: skip


@pytest.mark.parametrize("word", WORDS)
def test_the_new_words_are_free_as_names(word):
    for text in (
        "var W = 0; task a(period = 1ms) { W = 1; W += 1; W++; probe(p, W = 3); } scenario s { W = 2; }",
        "procedure W(n) { execute n; } task a(period = 1ms) { W(1ms); W (1ms); }",
        "procedure W { } task a(period = 1ms) { W(); }",
        "task W(period = 1ms) { W.priority = 1; activate W; } scenario s { W.period = 2ms; } scenario t { remove W; }",
        "task a(period = 1ms) { } task b(cpu = c) { } chain W = a -> b; cpu c(scheduler = fifo);",
    ):
        assert system_of(text.replace("W", word)).tasks


def test_a_procedure_of_the_models_own_goes_before_a_call_of_the_kernel_and_a_var_does_not():
    text = "procedure set(a, b) { execute 1; } var clear = 0; task a(period = 5) { set(1, 2); clear(f, clear); }"
    assert [step.verb for step in kernel_calls_in(system_of(OBJECTS + text).tasks[0].body)] == ["execute", "clear"]


LINUX = "cpu c(kernel = linux);"


@pytest.mark.parametrize(
    ("text", "marked", "cause", "remedy"),
    [
        ("task a(period = 5) { loop { sleep 1; } }", "5", "is a loop, so it cannot have 'period'", "sleep_until"),
        ("task a { if (true) { loop { sleep 1; } } }", "loop", "stands in no other statement", "while (true)"),
        ("task a { loop { loop  { sleep 1; } } }", "loop  ", "one `loop`", "while (true)"),
        ("interrupt a { loop { execute 1; } }", "loop", "cannot loop for ever", "period"),
        ("task a { loop execute 1; }", "loop", "needs a block", "loop { ... }"),
        ("task a { no_preempt { } }", "no_preempt", "does not begin a block", "no_preemption"),
        ("task a(period = 5) { sleep_until 5; }", "sleep_until", "belongs in a task that is a `loop`", "sleep"),
        ("task a { loop { sleep_until 0; } }", "0;", "cannot be 0", "more than 0"),
        ("task a { loop { sleep_until(5, missed = skp); } }", "skp", "cannot be 'skp'", "skip"),
        ("task a { loop { sleep_until(5, frist = 1); } }", "frist", "takes no 'frist'", "first"),
        ("task a { loop { sleep_until(5, first = 1, from = 2); } }", "2", "both place the grid", "keep one"),
        ("task a { loop { sleep 1; activate a; } }", "activate", "cannot be activated", "notify(a)"),
        ("task a { no_preemption { take(lock); } }", "take", "cannot wait or yield inside", "timeout = 0"),
        ("task a { no_interrupts { sleep 1; } }", "sleep", "inside `no_interrupts`", "elsewhere"),
        ("environment a { no_preemption { } }", "no_preemption", "on no CPU", "drop"),
        ("interrupt a { wait_any(f, 1); }", "wait_any", "an interrupt cannot block", "timeout = 0"),
        ("interrupt a { yield; }", "yield", "an interrupt cannot yield", "into a task"),
        ("task a { wait_all(f, 0); }", "0", "waits for no bit", "mask"),
        ("task a { set(q, 1); }", "q,", "a group of flags belongs here", "name a group of flags"),
        ("task a { if (set(f, 1)) { } }", "set", "cannot be used as a value", "statement"),
        ("task a { suspend a; }", "suspend", "needs parentheses", "suspend(a"),
        ("task a { if (selected(q)) { } }", "selected", "never selects 'q'", "select(q"),
        ("task a(trigger = q) { select(q); }", "select", "receives every message", "leave it out"),
        ("timer t { }", "t {", "either a period or a delay", "one shot"),
        ("timer t(period = 5, offset = 1) { }", "offset", "not an attribute of this timer", "first"),
        ("timer t(period = 5, priority = 1) { }", "priority", "not an attribute", "timer_priority"),
        ("timer t(period = 5) { sleep 1; }", "sleep", "this callback runs in an interrupt", "elsewhere"),
        ("stream_buffer b;", "b;", "has no capacity", "capacity = BYTES"),
        ("stream_buffer b(capacity = 4, trigger_level = 5);", "b(", "never reach its trigger", "within"),
        ("message_buffer b(capacity = 8); task a { send(b, 5); }", "5", "never fit", "fewer bytes"),
        ("semaphore s(count = 2, limit = 1); task a { }", "s(", "above its limit", "raise"),
        ("semaphore s(count = 0, recursive = true); task a { }", "s(", "must be a lock", "recursive"),
        ("task a(priority = 1, threshold = 2) { }", "2", "less urgent than the priority", "1 or lower"),
        ("cpu c(tick_cost = 1); task a { }", "1", "less than the tick", "tick"),
        ("task a(policy = rr) { }", "rr", "has no scheduling policies", "kernel = linux"),
        (LINUX + "task a(policy = deadline) { }", "deadline", "needs a runtime", "yield"),
        (LINUX + "task a(runtime = 1) { }", "1", "needs policy = deadline", "add"),
        (LINUX + "task a(policy = deadline, runtime = 6, period = 5) { loop { } }", "6", "refuses", "runtime <="),
    ],
)
def test_misuse_gets_place_cause_and_remedy(text, marked, cause, remedy):
    with pytest.raises(rtsdsl.ModelError) as raised:
        system_of(f"{OBJECTS}\n{text}")
    (problem,) = raised.value.problems
    assert text[problem.place.column - 1 :].startswith(marked)
    assert cause in problem.cause
    assert remedy in problem.remedy
