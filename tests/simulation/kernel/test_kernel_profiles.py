"""Each rule of docs/kernels.md, with a log worked out by hand from the kernel's source. Times are milliseconds."""

import pytest
from support.modelling import MS, column, one_run, records_of, runs_of, switches_of

PERIODIC = "task {}(priority = {}, period = 100, offset = {}{}) {{ {} }}"


def task(name, priority, offset, body, more=""):
    return PERIODIC.format(name, priority, offset, more and f", {more}", body)


def on(kernel, *declarations, cpu=""):
    return f"cpu main(kernel = {kernel}{cpu and ', '}{cpu}); {' '.join(declarations)}"


# xTaskIncrementTick; _tx_timer_system_activate; z_add_timeout adds a tick; an hrtimer needs none.
@pytest.mark.parametrize(("kernel", "end"), [("freertos", 8), ("threadx", 8), ("zephyr", 12), ("linux", 9)])
@pytest.mark.parametrize("wait", ["sleep 8;", "recv(q, timeout = 8);"])
def test_where_a_wait_of_two_ticks_ends(kernel, end, wait):
    text = on(kernel, "queue q;", task("a", 1, 0, f"execute 1; {wait}"), cpu="tick = 4")
    assert switches_of(text, 20) == f"0 a; {end} a"


def test_zephyrs_timers_and_periodic_waits_get_no_extra_tick():
    text = on("zephyr", "timer t(period = 8) {} task a { loop { execute 1; sleep_until 12; } }", cpu="tick = 4")
    assert switches_of(text, 20) == "0 a; 8 main.timers; 12 a; 16 main.timers"


@pytest.mark.parametrize("kernel", ["freertos", "threadx", "zephyr", "linux", "ideal"])
def test_waits_that_end_together_do_so_in_the_order_in_which_they_began(kernel):
    text = on(kernel, task("a", 1, 1, "sleep 4; execute 1;"), task("b", 1, 0, "sleep 5; execute 1;"))
    assert switches_of(text, 20) == "0 b; 1 a; " + ("5 a; 6 b" if kernel == "ideal" else "5 b; 6 a")


@pytest.mark.parametrize(("kernel", "lengths"), [("freertos", [1, 2, 1]), ("threadx", [1, 2, 1]), ("ideal", [1, 1, 2])])
def test_timers_that_expire_together_do_so_in_the_order_in_which_they_were_armed(kernel, lengths):
    text = on(kernel, "timer a(period = 5ms) { execute 1ms; } timer b(period = 10ms) { execute 2ms; }")
    assert column(runs_of(text, 14 * MS), "main.timers", "execution") == lengths


@pytest.mark.parametrize(
    ("kernel", "cpu", "expected"),
    [
        ("freertos", "", "0 a; 2 main.timers; 3 a"),
        ("freertos", "timer_priority = 2", "0 a; 4 main.timers"),
        ("threadx", "", "0 a; 2 main.timers; 3 a"),
    ],
)
def test_callbacks_run_in_a_task(kernel, cpu, expected):
    timer = "timer t(period = 100, first = 2) { execute 1; }"
    assert switches_of(on(kernel, timer, task("a", 1, 0, "execute 4;"), cpu=cpu), 20) == expected
    held_off = on(kernel, timer, task("a", 1, 0, "execute 4;", "preemptible = false"), cpu=cpu)
    assert switches_of(held_off, 20) == "0 a; 4 main.timers"


def test_zephyrs_callbacks_run_in_an_interrupt_and_so_preempt_a_cooperative_thread():
    text = on("zephyr", "timer t(period = 100, first = 2) { execute 1; }", task("a", -1, 0, "execute 4;"))
    assert switches_of(text, 20) == "0 a; 2 main.timers; 3 a"


def waiters(kernel, lock):
    use = "take(s); execute {}; give(s);"
    holder = task("holder", 1, 0, "take(s); sleep 5; give(s);")
    return on(kernel, lock, holder, task("early", 3, 1, use.format(1)), task("late", 2, 2, use.format(2)))


# tx_mutex_put sorts the waiters only for a mutex that inherits.
@pytest.mark.parametrize(
    ("kernel", "lock", "expected"),
    [
        ("freertos", "semaphore s;", "5 late; 7 early"),
        ("zephyr", "semaphore s;", "5 late; 7 early"),
        ("threadx", "semaphore s;", "5 early; 6 late; 8 early"),
        ("threadx", "semaphore s(protocol = inherit);", "5 late; 7 early"),
        ("threadx", "semaphore s(waiters = priority);", "5 late; 7 early"),
        ("ideal", "semaphore s(waiters = arrival);", "5 early; 6 late; 8 early"),
    ],
)
def test_the_order_of_waiters(kernel, lock, expected):
    assert switches_of(waiters(kernel, lock), 20) == f"0 holder; 1 early; 2 late; 5 holder; {expected}"


@pytest.mark.parametrize("kernel", ["freertos", "threadx", "zephyr", "linux"])
def test_only_freertos_lets_a_giver_take_the_lock_back_before_the_woken_waiter(kernel):
    giver = task("giver", 1, 0, "take(s); sleep 2; give(s); take(s); execute 3; give(s);")
    text = on(kernel, "semaphore s;", giver, task("waiter", 2, 1, "take(s); execute 1; give(s);"))
    expected = "5 waiter" if kernel == "freertos" else "2 waiter; 3 giver; 6 waiter"
    assert switches_of(text, 20) == f"0 giver; 1 waiter; 2 giver; {expected}"


LOCKS = "semaphore x(protocol = inherit); semaphore y(protocol = inherit);"


# xTaskPriorityInherit, tx_mutex_get and k_mutex_lock change the priority of the owner alone.
@pytest.mark.parametrize("kernel", ["freertos", "threadx", "zephyr", "linux", "ideal"])
def test_inheritance_reaches_the_holder_of_a_holder_only_under_linux_and_the_ideal_kernel(kernel):
    text = on(
        kernel,
        LOCKS,
        task("low", 4, 0, "take(y); execute 5; give(y);"),
        task("chained", 3, 1, "take(x); take(y); give(y); give(x);"),
        task("high", 1, 2, "take(x); give(x);"),
        task("other", 2, 3, "execute 10;"),
    )
    assert finish(text, "high") == (5 if kernel in ("linux", "ideal") else 15)


def finish(text, name):
    (time,) = column(runs_of(f"settings(unit = ms); {text}", 90 * MS), name, "finish")
    return time


def nested(kernel, wanted):
    """`low` takes x and y, and gives y at 3 and x at 5. `other` starts as soon as `low` is lowered."""
    body = "take(x); take(y); execute 3; give(y); execute 2; give(x); execute 1;"
    high = task("high", 1, 1, f"take({wanted}); give({wanted});")
    return on(kernel, LOCKS, task("low", 3, 0, body), high, task("other", 2, 2, "execute 10;"))


# xTaskPriorityDisinherit waits for the last mutex. tx_mutex_put looks at those still owned. k_mutex_unlock puts back
# owner_orig_prio, although the outer mutex is still waited for.
@pytest.mark.parametrize(
    ("kernel", "wanted", "lowered"),
    [
        ("freertos", "y", 5),
        ("freertos", "x", 5),
        ("threadx", "y", 3),
        ("threadx", "x", 5),
        ("zephyr", "y", 3),
        ("zephyr", "x", 3),
    ],
)
def test_when_an_inherited_priority_ends(kernel, wanted, lowered):
    assert finish(nested(kernel, wanted), "other") == lowered + 10


# vTaskPriorityDisinheritAfterTimeout and k_mutex_lock lower the holder when the waiter runs; tx_mutex_cleanup never.
@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        ("ideal", "3 high; 4 other; 5 low"),
        ("freertos", "4 high; 5 other; 6 low"),
        ("zephyr", "4 high; 5 other; 6 low"),
        ("threadx", "4 high; 5 low; 9 other; 10 low"),
    ],
)
def test_inheritance_after_a_timeout(kernel, expected):
    low = task("low", 3, 0, "take(x); execute 4; sleep 1; execute 4; give(x);")
    high = task("high", 1, 1, "if (not take(x, timeout = 2)) { execute 1; }")
    found = switches_of(on(kernel, LOCKS, low, high, task("other", 2, 2, "execute 1;")), 20)
    assert found.startswith(f"0 low; 1 high; 1 low; {expected}")


def equals(kernel, cpu, *others, work=3, more=""):
    return on(kernel, *(task(name, 2, 0, f"execute {work};", more) for name in "ab"), *others, cpu=cpu)


def test_freertos_rotates_equals_at_every_tick():
    assert switches_of(equals("freertos", "tick = 2"), 20) == "0 a; 2 b; 4 a; 5 b"
    assert switches_of(equals("freertos", "tick = 2, time_slice = 0"), 20) == "0 a; 3 b"


def test_freertos_rotates_equals_at_every_choice_but_not_for_an_interrupt_alone():
    assert switches_of(equals("freertos", "tick = 50", task("c", 1, 1, "execute 1;")), 20) == "0 a; 1 c; 2 b; 5 a"
    interrupt = "interrupt i(period = 100, offset = 1) { execute 1; }"
    assert switches_of(equals("freertos", "tick = 50", interrupt), 20) == "0 a; 1 i; 2 a; 4 b"


def test_a_tick_that_falls_into_an_interrupt_still_rotates_equals():
    interrupt = "interrupt i(period = 100, offset = 3) { execute 2; }"
    assert switches_of(equals("freertos", "tick = 4", interrupt, work=4), 20) == "0 a; 3 i; 5 b; 8 a; 9 b"


def test_freertos_puts_a_woken_task_before_the_one_that_its_list_points_at():
    """When b ends, the pointer falls back to a. So c, which comes later, goes before a."""
    a, b = task("a", 2, 0, "execute 3;"), task("b", 2, 0, "execute 1;")
    text = on("freertos", a, task("d", 1, 1, ""), b, task("h", 1, 2, "execute 2;"), task("c", 2, 3, ""))
    assert switches_of(text, 20) == "0 a; 1 d; 1 b; 2 h; 4 c; 4 a"


# ThreadX saves _tx_timer_time_slice with the thread; z_reset_time_slice runs at every switch.
@pytest.mark.parametrize(("kernel", "turn"), [("threadx", 6), ("zephyr", 8)])
def test_a_slice_after_a_preemption(kernel, turn):
    text = equals(kernel, "tick = 1", task("c", 1, 2, "execute 2;"), work=20, more="time_slice = 4")
    assert switches_of(text, turn + 5) == f"0 a; 2 c; 4 a; {turn} b; {turn + 4} a"


# Zephyr's tick wakes threads first, and update_cache then starts a new slice for the one that is to run.
@pytest.mark.parametrize(("kernel", "expected"), [("threadx", "3 b"), ("zephyr", "3 a; 4 b")])
def test_a_slice_that_ends_as_a_more_urgent_task_is_woken(kernel, expected):
    text = equals(kernel, "tick = 1, time_slice = 2", task("c", 1, 2, "execute 1;"))
    assert switches_of(text, 5) == f"0 a; 2 c; {expected}"


def test_a_threadx_slice_counts_ticks_and_is_renewed_at_a_wait():
    a = task("a", 2, 1, "execute 2; sleep 2; execute 9;", "time_slice = 4")
    text = on("threadx", a, task("b", 2, 5, "execute 1;"), cpu="tick = 2")
    assert switches_of(text, 20) == "1 a; 4 a; 8 b; 9 a"


def test_a_threshold_holds_once_the_thread_has_started_and_turns_slices_off():
    low = task("low", 20, 0, "execute 6;", "threshold = 8, time_slice = 1")
    others = task("equal", 20, 0, "execute 1;"), task("at", 8, 1, "execute 1;"), task("above", 7, 2, "execute 1;")
    assert switches_of(on("threadx", low, *others, cpu="tick = 1"), 20) == "0 low; 2 above; 3 low; 7 at; 8 equal"
    assert switches_of(on("threadx", low, task("at", 8, 0, "execute 1;")), 20) == "0 at; 1 low"


@pytest.mark.parametrize(("kernel", "expected"), [("zephyr", "0 a; 3 b"), ("threadx", "0 a; 1 b; 2 a")])
def test_a_negative_priority_is_cooperative_under_zephyr(kernel, expected):
    assert switches_of(on(kernel, task("a", -1, 0, "execute 3;"), task("b", -2, 1, "execute 1;")), 20) == expected


def test_under_edf_a_new_priority_leaves_the_order_of_equal_deadlines():
    """Both `early` and `late` are due by 20, so the one released first runs first. No log is kept."""
    first = task("first", 1, 0, "execute 3; early.priority = 4;", "deadline = 5")
    early, late = task("early", 3, 1, "execute 2;", "deadline = 19"), task("late", 2, 2, "execute 1;", "deadline = 18")
    text = "settings(unit = ms);" + on("zephyr", first, early, late, cpu="scheduler = edf, time_slice = 0")
    rows = one_run(text, 20 * MS, logged=False).observation.rows
    assert [rows("jobs", name)["start"].tolist() for name in ("early", "late")] == [[3 * MS], [5 * MS]]


def test_a_cooperative_thread_lets_others_in_where_it_yields():
    text = on("zephyr", task("a", -1, 0, "execute 2; yield; execute 3;"), task("b", -2, 1, "execute 1; sleep 1;"))
    assert switches_of(text, 20) == "0 a; 2 b; 3 a; 6 b"


# xTaskIncrementTick only counts xPendedTicks while the scheduler is suspended; k_sched_lock leaves the timer alone.
@pytest.mark.parametrize(
    ("kernel", "section", "woken"),
    [("freertos", "no_preemption", 5), ("zephyr", "no_preemption", 4), ("zephyr", "no_interrupts", 5)],
)
def test_a_section_may_delay_the_work_of_the_tick(kernel, section, woken):
    a = "task a(priority = 1) { loop { sleep_until 4; execute 1; } }"
    log = records_of(on(kernel, a, task("b", 2, 0, f"{section} {{ execute 5; }} execute 1;"), cpu="tick = 1"), 6)
    assert log[-3:] == [f"{woken} wake a 4", "5 out b ready", "5 in a"]


@pytest.mark.parametrize(("kernel", "again"), [("freertos", 3), ("threadx", 10), ("zephyr", 10)])
def test_only_freertos_ends_a_sleep_at_a_resume(kernel, again):
    text = on(kernel, task("a", 1, 0, "sleep 10;"), task("b", 2, 1, "suspend(a); execute 2; resume(a);"))
    assert f"{again} in a" in records_of(text, 20)


def test_linux_slices_round_robin_tasks_alone():
    assert switches_of(equals("linux", "time_slice = 2", more="policy = rr"), 20) == "0 a; 2 b; 4 a; 5 b"
    assert switches_of(equals("linux", "time_slice = 2"), 20) == "0 a; 3 b"


def test_linux_ends_a_slice_at_a_tick_whose_phase_is_random():
    text = "settings(unit = ms);" + equals("linux", "tick = 4, time_slice = 4", work=9, more="policy = rr")
    starts = sorted(column(runs_of(text, 50 * MS, 400), "b", "start"))
    assert 0 < starts[0] < 0.1 and 3.9 < starts[-1] <= 4 and 1.7 < starts[200] < 2.3


def test_linux_does_not_renew_a_slice_at_a_wait():
    a = task("a", 2, 0, "execute 3; sleep 1; execute 9;", "policy = rr")
    assert switches_of(on("linux", a, task("b", 2, 4, "execute 1;"), cpu="time_slice = 4"), 9) == "0 a; 4 a; 5 b; 6 a"


def reserved(name, runtime, period, body, offset=0):
    attributes = f"policy = deadline, runtime = {runtime}, period = {period}, offset = {offset}"
    return f"task {name}({attributes}) {{ loop {{ {body} }} }}"


def test_deadline_tasks_go_first_and_by_deadline_and_a_yield_waits_for_the_next_period():
    tasks = task("fifo", -99, 0, "execute 1;"), reserved("a", 4, 20, "execute 3; yield;")
    text = on("linux", *tasks, reserved("b", 2, 8, "execute 1; yield;", offset=1))
    assert switches_of(text, 21) == "0 a; 1 b; 2 a; 4 fifo; 9 b; 17 b; 20 a"


def test_a_task_past_its_runtime_is_throttled_and_comes_back_with_no_wake():
    assert records_of(on("linux", reserved("a", 2, 10, "execute 3; yield;")), 21) == [
        "0 create a", "0 wake a 0", "0 in a", "2 out a ready", "10 in a", "11 out a period ends",
        "20 wake a 20", "20 in a",
    ]  # fmt: skip


def test_throttling_is_noticed_at_a_tick_and_the_overrun_is_paid_back():
    """Two periods give it 8, and what it overruns in the second, which is up to a tick. Half the time that makes 9."""
    text = on("linux", reserved("a", 4, 20, "execute 9; yield;"), cpu="tick = 2")
    finishes = column(runs_of(f"settings(unit = ms); {text}", 50 * MS, 400), "a", "finish")
    early, late = [each for each in finishes if each < 40], [each for each in finishes if each >= 40]
    assert len(finishes) == 400 and len(early) == pytest.approx(200, abs=40)
    assert 23 <= min(early) <= max(early) <= 25 and max(late) <= 41


def test_a_deadline_task_that_wakes_with_too_much_left_gets_a_new_deadline():
    """At 8 it has 3 of 4 left for the 2 to its deadline. Its new deadline, 18, lies after b's 17."""
    a = reserved("a", 4, 10, "execute 1; sleep 7; execute 1; yield;")
    assert switches_of(on("linux", a, reserved("b", 3, 10, "execute 2; yield;", offset=7)), 12) == "0 a; 7 b; 9 a"


# z_thread_prio_set takes the thread off the run queue and adds it again. _tx_mutex_priority_change puts it back first.
@pytest.mark.parametrize(("kernel", "after"), [("zephyr", "4 peer; 8 holder"), ("threadx", "4 holder; 5 peer")])
def test_where_a_holder_stands_among_its_equals_when_its_inheritance_ends(kernel, after):
    text = on(
        kernel,
        "semaphore m(protocol = inherit);",
        task("holder", 7, 0, "take(m); execute 3; give(m); execute 1;"),
        task("peer", 7, 1, "execute 4;"),
        task("hi", 3, 2, "take(m); execute 1; give(m);"),
    )
    assert switches_of(text, 20) == f"0 holder; 2 hi; 2 holder; 3 hi; {after}"
