"""Bounds of firmware's idioms, worked out by hand. Times are microseconds."""

import json

import pytest
from support.bounding import assert_bound_and_worst_case, assert_refused, bounds, model_of, section
from support.modelling import US
from support.paths import ORACLES

import rtsdsl

ORACLE = json.loads((ORACLES / "rta.json").read_text())
FREERTOS, ZEPHYR, THREADX = (f"cpu c(kernel = {kernel});" for kernel in ("freertos", "zephyr", "threadx"))
LOCKS = "semaphore a(protocol = inherit, recursive = true); semaphore b(protocol = inherit);"


def loop(name, priority, body, attributes=""):
    header = f"task {name}(priority = {priority}, offset = uniform(0, 99), {attributes})"
    return f"{header} {{ loop {{ {body} sleep_until 100; }} }}"


HIGH = loop("high", 1, "execute 5;")
# The model, the task, its bound, and what a run can really give: a job that is to block must begin a step earlier.
BOUNDED = {
    "a set-up counts once": (
        f"task t(priority = 0) {{ execute 12; loop {{ sleep_until 10; execute 1; }} }} {HIGH}", "high", 19, 18,
    ),
    "a first point that comes early is jitter": (
        f"task t(priority = 0) {{ loop {{ execute 3; sleep_until(50, first = 4); }} }} {HIGH}", "high", 11, 11,
    ),
    "a grid that began before the task did": (
        "task t(offset = 25) { loop { sleep_until(10, first = 0); execute 1; } }", "t", 28, 26,
    ),
    "a grid from after the set-up's sleep": (
        f"task t(priority = 0) {{ sleep 40; var s = now; loop {{ execute 3; sleep_until(10, from = s); }} }} {HIGH}",
        "high", 8, 8,
    ),
    "a period is whole ticks": (
        """cpu c(tick = 10); task t(priority = 0) { loop { execute 4; sleep_until 6; } }
        task u(priority = 1) { loop { execute 6; sleep_until 100; } }""",
        "u", 10, 10,
    ),
    "a loop that sleeps comes again after its work and its sleep": (
        f"task t(priority = 0) {{ loop {{ execute 3; sleep 2; }} }} {HIGH}", "high", 14, 14,
    ),
    "Zephyr sleeps a tick longer": (
        "cpu c(kernel = zephyr, tick = 10); task t { loop { sleep 20; execute 1; sleep_until 100; } }", "t", 31, 31,
    ),
    "Linux does not wait for the tick": (
        "cpu c(kernel = linux, tick = 10); task t { loop { sleep 11; execute 1; sleep_until 100; } }", "t", 12, 12,
    ),
    "the cost of the tick": (
        "cpu c(tick = 10, tick_cost = 2); task t { loop { execute 9; sleep_until 100; } }", "t", 13, 13,
    ),
    "one section blocks": (
        HIGH + loop("low", 2, "no_preemption { execute 7; } no_interrupts { execute 9; }"), "high", 14, 13,
    ),
    "only masking blocks an interrupt": (
        "interrupt i(period = 100) { execute 1; }"
        + loop("low", 2, "no_preemption { execute 9; } no_interrupts { execute 7; }"),
        "i", 8, 7,
    ),
    "a threshold blocks those that it reaches": (HIGH + loop("low", 3, "execute 9;", "threshold = 1"), "high", 14, 13),
    "and no others": (HIGH + loop("low", 3, "execute 9;", "threshold = 2"), "high", 5, 5),
    "a cooperative loop keeps the CPU for all its messages": (
        f"""{ZEPHYR} queue q; interrupt i(period = 100) {{ repeat (3) {{ send(q); }} }} {loop("high", -2, "execute 5;")}
        task t(priority = -1) {{ loop {{ recv(q); execute 9; }} }}""",
        "high", 32, 31,
    ),
    "unless it yields": (
        f"""{ZEPHYR} queue q; interrupt i(period = 100) {{ repeat (3) {{ send(q); }} }} {loop("high", -2, "execute 5;")}
        task t(priority = -1) {{ loop {{ recv(q); execute 9; yield; }} }}""",
        "high", 14, 13,
    ),
    "each timer at its own rate": (
        f"timer x(period = 4) {{ execute 1; }} timer y(period = 100) {{ execute 3; }} {HIGH}", "high", 11, 11,
    ),
    "a service below a task": (
        f"""cpu c(kernel = freertos, timer_priority = 2); {HIGH}
        timer x(period = 100) {{ execute 1; }} timer y(period = 100, scale = 2) {{ execute 3; }}""",
        "c.timers", 12, 12,
    ),
    "a loop that a timer wakes": (
        f"""{THREADX} semaphore s(count = 0); timer x(period = 6) {{ give(s); }} {HIGH}
        task t(priority = 0) {{ loop {{ take(s); execute 2; }} }}""",
        "high", 9, 9,
    ),
    "a timeout is a release": (
        f"flags f; task t(priority = 0) {{ loop {{ wait_any(f, 1, timeout = 6); execute 2; }} }} {HIGH}", "high", 9, 7,
    ),
    "a recursive lock is held until its last give": (
        LOCKS + loop("high", 1, section("a", 1)) + loop("low", 2, f"take(a); {section('a', 4)} execute 5; give(a);"),
        "high", 10, 9,
    ),
    "FreeRTOS leaves the holder raised until its last give": (
        FREERTOS + LOCKS + loop("high", 1, section("b", 1))
        + loop("low", 2, f"take(a); execute 2; {section('b', 4)} execute 5; give(a);"),
        "high", 10, 10,
    ),
    "ThreadX does not": (
        THREADX + LOCKS + loop("high", 1, section("b", 1))
        + loop("low", 2, f"take(a); execute 2; {section('b', 4)} execute 5; give(a);"),
        "high", 5, 5,
    ),
    "a waiter queues behind all that came before it": (
        "semaphore a(protocol = inherit, waiters = arrival);"
        + loop("high", 1, section("a", 1)) + loop("middle", 2, section("a", 7)) + loop("low", 3, section("a", 9)),
        "high", 17, 15,
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", BOUNDED)
def test_a_bound_and_what_a_search_finds_below_it(case):
    assert_bound_and_worst_case(*BOUNDED[case], budget=1000)


@pytest.mark.parametrize(
    "body",
    [
        "loop {{ execute {wcet}; sleep_until {period}; }}",
        "loop {{ sleep_until({period}, first = 3, missed = drop); execute {wcet}; }}",
        "var origin = now; loop {{ execute {wcet}; sleep_until({period}, from = origin, missed = restart); }}",
        "loop {{ sleep_until({period}, missed = skip); execute {wcet}; }}",
    ],
)
def test_a_loop_has_the_oracles_bound_of_the_periodic_task(body):
    sets = [each["tasks"] for each in ORACLE["sets"] if not any(task["jitter"] for task in each["tasks"])]
    assert len(sets) > 5
    for tasks in sets:
        found = bounds("\n".join(f"task {{name}}(priority = {{priority}}) {{{{ {body} }}}}".format(**t) for t in tasks))
        assert {name: each.value for name, each in found.items()} == {t["name"]: t["bound"] * US for t in tasks}


# The last line is the one at fault, and `high` the task that has no bound.
REFUSED = {
    "never waits in this loop": f"{HIGH} task t(priority = 0) {{\nloop {{ execute 1; yield; }} }}",
    "any number of times in one job": "task high {\nloop { execute 1; if (chance(0.5)) { sleep_until 10; } } }",
    "no known least distance": "task high { loop { execute 1;\nsleep uniform(0, 9); } }",
    "this take of 'high' may wait": "semaphore go(count = 0); task high {\ntake(go); loop { sleep_until 10; } }",
    "may be suspended here": f"{HIGH}\n{loop('low', 2, 'suspend(high); resume(high);')}",
    "two different things in turn": "queue p; queue q; task high { loop { recv(p); execute 1;\nrecv(q); } }",
    "competes with the loop": f"queue q; task high(priority = 1) {{ loop {{ recv(q); }} }}\n{loop('t', 2, 'recv(q);')}",
    "cannot tell how many jobs": "flags f; task high { loop {\nwait_any(f, 1, clear = false); execute 1; } }",
    "policy = deadline": f"""cpu c(kernel = linux); {HIGH}
        task t(policy = deadline, runtime = 2, period = 10) {{ loop {{ execute 1; yield; }} }}""",
    "when it holds two locks": f"""{ZEPHYR} {LOCKS} {loop("high", 1, section("a", 1))}
        {loop("low", 2, f"take(a); {section('b', 1)} give(a);")}""",
    "still has the priority of a waiter": f"""{FREERTOS} {LOCKS} {loop("high", 1, section("b", 1))}
        {loop("low", 2, f"take(a); {section('b', 1)} sleep 1; give(a);")}""",
    "as long as it has jobs due": f"{HIGH}\n{loop('low', 2, 'execute 99;', 'preemptible = false')}",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_broken_assumption_names_its_line_and_gives_no_number(cause):
    assert_refused(REFUSED[cause], cause)


def test_a_less_urgent_loop_that_never_waits_blocks_only_by_its_sections():
    found = bounds(f"{HIGH} task idle(priority = 9) {{ loop {{ execute 50; no_preemption {{ execute 2; }} }} }}")
    assert (found["high"].value, found["idle"].value) == (7 * US, None)


def test_a_job_that_a_held_tick_keeps_asleep_counts_as_ready_and_replays(tmp_path):
    text = """cpu c(kernel = freertos, tick = 10); task high(priority = 1) { loop { execute 5; sleep_until 100; } }
        task low(priority = 2, offset = 90) { loop { no_preemption { execute uniform(1, 30); } sleep_until 200; } }"""
    model = rtsdsl.parse_model(model_of(text))
    found = rtsdsl.search(model, "high.response", budget=50, out=tmp_path)
    shares = [(each["state"], each["by"], each["time"]) for each in found.details["shares"]]
    assert shares == [("ready", "low", 20 * US), ("own", "high", 5 * US)]
    assert rtsdsl.simulate(model, replay=found.witness).query("Max(high.response)").value == 25 * US
