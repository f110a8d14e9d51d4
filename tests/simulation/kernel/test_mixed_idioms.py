"""Random mixtures of all idioms, for what must hold of any schedule. Times are microseconds."""

import random

import numpy as np
import pytest
from support.modelling import US, system_of

from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.simulation import Plan, simulate_batches

OBJECTS = """settings(unit = us, resolution = 1us); flags f; queue q(capacity = 2); queue r(capacity = 3);
semaphore s(count = 0, limit = 2); semaphore x(protocol = inherit, recursive = true); semaphore y(protocol = inherit);
stream_buffer b(capacity = 12, trigger_level = 4); message_buffer m(capacity = 20);"""
WORK = "execute uniform(1, 4);"
CALLS = (
    WORK, "set(f, uniform(1, 3));", "clear(f, 1);", "give(s);", "notify(t{task});", "resume(t{task});",
    "send(q, timeout = 0);", "send(r, timeout = 0);", "send(b, uniform(1, 6), timeout = 0);", "reset(once);",
    "stop(once);", "send(m, uniform(1, 9), timeout = 0);", f"no_interrupts {{{{ {WORK} }}}}",
)  # fmt: skip
WAITS = (
    "sleep {time};", "sleep_until({time} * 4, missed = {missed});", "yield;", "suspend(t{task});", "recv(q{timeout});",
    "send(q{timeout});", "take(s{timeout});", "wait_all(f, 3{timeout});", "wait_any(f, 2, clear = false{timeout});",
    "wait_notify();", "recv(b, 5{timeout});", "send(b, 7{timeout});", "recv(m{timeout});", "send(m, 8{timeout});",
    "if (select(r, s{timeout})) {{ if (selected(r)) {{ recv(r, timeout = 0); }} else {{ take(s, timeout = 0); }} }}",
    "no_preemption {{ {inner} }}", "if (take(x{timeout})) {{ take(x); {inner} give(x); {more} give(x); }}",
    "if (take(y{timeout})) {{ {more} give(y); }}",
)  # fmt: skip


def mixture(seed):
    pick = random.Random(seed)
    kernel, count = pick.choice(["ideal", "freertos", "freertos", "threadx", "zephyr", "linux"]), pick.randint(2, 5)

    def body(forms, length):
        return " ".join(
            pick.choice(forms).format(
                task=pick.randrange(count),
                time=pick.randint(1, 9),
                missed=pick.choice(["catch_up", "drop", "skip", "restart"]),
                timeout=pick.choice(["", ", timeout = 0", ", timeout = 5", ", timeout = 11"]),
                inner=body(CALLS, 2) if forms is not CALLS else "",
                more=body(WAITS[:14] + (WORK,) * 9, 1) if len(forms) > 30 else "",
            )
            for _ in range(length)
        )

    cpu = f"kernel = {kernel}, tick = {pick.choice([0, 3])}, cores = {pick.choice([1, 1, 1, 2])}"
    lines = [OBJECTS, f"cpu c({cpu}, context_switch = {pick.choice([0, 0, 0, 1])});"]
    lines += [f"timer once(delay = 7) {{ {body(CALLS, 1)} }} timer again(period = 29) {{ {body(CALLS, 2)} }}"]
    lines += [f"interrupt i(interarrival = uniform(9, 30)) {{ {body(CALLS, 3)} }}"]
    for index in range(count):
        attributes = f"priority = {pick.randint(-1, 2)}" + pick.choice(["", "", ", time_slice = 4", ", threshold = -1"])
        if kernel == "linux" and pick.random() < 0.4:
            attributes = "policy = deadline, runtime = 3, period = 12"
        statements = body(CALLS + WAITS, pick.randint(2, 5))
        lines.append(f"task t{index}({attributes}, offset = {pick.randint(0, 5)}) {{ loop {{ {WORK} {statements} }} }}")
    return "\n".join(lines)


def time_on_cores(rows, count):
    """Of each task. A task runs on one core at a time, a core runs one task, and none runs while it waits."""
    on, since, waiting, total = {}, {}, set(range(count)), [0] * count
    for _, time, kind, task, _, value, core in rows.tolist():
        if kind == RecordKind.WAKE:
            waiting.remove(task)
        elif kind == RecordKind.SWITCH_IN:
            assert core not in on and task not in on.values() and task not in waiting
            on[core], since[task] = task, time
        elif kind == RecordKind.SWITCH_OUT:
            assert on.pop(core) == task
            total[task] += time - since[task]
            waiting |= set() if value == WaitReason.READY else {task}
        elif kind == RecordKind.PASS:
            assert on[core] == task
        if kind in (RecordKind.WAKE, RecordKind.DUE):
            assert 0 <= value <= time
    return total, set(on.values())


@pytest.mark.parametrize("first_seed", [0, 450])
def test_any_mixture_gives_a_schedule_whose_log_and_tables_agree(first_seed):
    jobs = 0
    for seed in range(first_seed, first_seed + 150):
        system = system_of(mixture(seed))
        plan = Plan(3, (400 * US,), with_records=True, workers=1)
        *_, batch = simulate_batches(system, plan, lambda batch: batch)
        # A run leaves nothing behind in the state: the last is the same when it is simulated alone.
        (alone,) = simulate_batches(system, Plan(1, (400 * US,), first_run=2, with_records=True), lambda batch: batch)
        np.testing.assert_equal(batch.records[batch.records[:, 0] == 1, 1:], alone.records[:, 1:], f"seed {seed}")
        total, running = time_on_cores(alone.records, len(system.tasks))
        for index, task in enumerate(system.tasks):
            rows = alone.observation.rows("jobs", task.name)
            (time_running,) = alone.observation.rows("running", task.name)["running"]
            assert index in running or time_running == total[index], f"seed {seed}"
            assert (np.diff(rows["release"]) >= 0).all() and (rows["release"] <= rows["start"]).all(), f"seed {seed}"
            assert (rows["start"] + rows["execution"] <= rows["finish"]).all(), f"seed {seed}"
            jobs += len(rows)
    assert jobs > 5000
