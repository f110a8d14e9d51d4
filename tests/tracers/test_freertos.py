"""The FreeRTOS port, under a stand-in for the kernel that calls its hooks as a script says."""

import re

import pytest
from tracers.building import PROGRAMS, RECORDER, TRACERS, compile_c, output_of
from traces.tables import read, rows

from rtsdsl.observation import QualityIssue

PORT = TRACERS / "freertos"
SOURCES = RECORDER, PORT / "rtsdsl_freertos.c", PROGRAMS / "kernel.c"

# As FreeRTOS.h of kernel V11.3.0 declares them.
HOOKS = {
    "traceTASK_CREATE": "pxNewTCB",
    "traceTASK_DELETE": "pxTaskToDelete",
    "traceMOVED_TASK_TO_READY_STATE": "pxTCB",
    "traceTASK_SWITCHED_OUT": "",
    "traceTASK_SWITCHED_IN": "",
    "traceTASK_INCREMENT_TICK": "xTickCount",
    "traceENTER_xTaskDelayUntil": "pxPreviousWakeTime, xTimeIncrement",
    "traceQUEUE_CREATE": "pxNewQueue",
    "traceQUEUE_REGISTRY_ADD": "xQueue, pcQueueName",
    "traceQUEUE_DELETE": "pxQueue",
    "traceBLOCKING_ON_QUEUE_SEND": "pxQueue",
    "traceBLOCKING_ON_QUEUE_RECEIVE": "pxQueue",
    **{
        f"traceQUEUE_{verb}{place}{outcome}": "pxQueue"
        for verb in ("SEND", "RECEIVE")
        for place in ("", "_FROM_ISR")
        for outcome in ("", "_FAILED")
    },
}

VERBS = {
    "create": "c", "delete": "d", "periodic": "p", "ready": "r", "wait": "w", "switch": "s",
    "count": "k", "tick": "t", "until": "u", "queue": "Q", "register": "N", "lock": "L", "destroy": "D",
    "send": "S", "receive": "R", "full": "F", "empty": "E", "block": "B",
}  # fmt: skip
# Task 0 is idle. A queue has a number, the kernel's type, and a length.
TASKS = "0 create 0 IDLE; 0 create 1 a; 0 create 2 b;"
MUTEX = "0 queue 0 1 1; 0 send 0; 0 register 0 bus;"


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    program = tmp_path_factory.mktemp("freertos") / "kernel"
    compile_c("cc", f"-I{PROGRAMS}", f"-I{PORT}", *SOURCES, "-o", program)
    return program


@pytest.fixture
def recorded(kernel, tmp_path):
    def record(script):
        lines = []
        for time, verb, *rest in map(str.split, script.split(";")):
            name = rest.pop() if rest and not rest[-1].isdigit() else "-"
            lines.append(" ".join([time, VERBS[verb], *[*rest, "0", "0", "0"][:3], name, "\n"]))
        return read(tmp_path, output_of(kernel, input="".join(lines)))

    return record


def jobs(seen, task):
    return [job[:4] for job in rows(seen, "jobs", task)]


def test_the_macros_have_the_kernels_signatures():
    assert dict(re.findall(r"#define (trace\w+)\((.*?)\)", (PORT / "rtsdsl_freertos.h").read_text())) == HOOKS
    assert set(re.findall(r"\b(trace\w+)\(", SOURCES[2].read_text())) == set(HOOKS)


@pytest.mark.parametrize(("core", "level"), [("m0", "-Os"), ("m3", "-O2"), ("m4", "-O0"), ("m33", "-O3")])
def test_it_compiles_for_cortex_m_without_warnings(core, level, tmp_path):
    target = f"-mcpu=cortex-{core}", "-mthumb", "-ffreestanding", level, "-nostdlib", "-r"
    compile_c("arm-none-eabi-gcc", *target, f"-I{PROGRAMS}", f"-I{PORT}", *SOURCES, "-o", tmp_path / "port.o")
    needed = set(output_of("arm-none-eabi-nm", "-uj", tmp_path / "port.o").split())
    assert {name for name in needed if not name.startswith(("__aeabi_", "__gnu_"))} <= {"memcpy", "memset"}


def test_a_job_reaches_from_ready_to_the_next_wait(recorded):
    seen = recorded(
        TASKS + "1 switch 1; 2 wait; 2 switch 2; 3 wait; 3 switch 0; 10 ready 2; 11 switch 2; 12 switch 2;"
        "13 ready 1; 14 switch 1; 15 ready 1; 17 wait; 17 switch 2; 20 wait; 20 switch 0"
    )
    assert rows(seen, "jobs", "a") == [(13, 14, 17, 3, 4, 0, 0)]
    assert rows(seen, "jobs", "b") == [(10, 11, 20, 6, 10, 0, 1)]
    assert seen.quality == {QualityIssue.JOBS_CUT: 2}
    assert ("jobs", "IDLE") not in seen.tables


@pytest.mark.parametrize("first", [0, 65533])
def test_an_overrun_does_not_merge_periodic_jobs(recorded, first):
    seen = recorded(
        f"0 count {first};" + TASKS + f"0 periodic 1 2 {first}; 1 switch 1; 10 tick; 20 tick; 25 tick 1; 30 tick;"
        f"40 tick; 42 until {first} 2; 43 switch 1; 45 until {first + 2} 2; 46 switch 1; 48 until {first + 4} 2;"
        "48 wait; 49 switch 0; 50 tick; 60 tick; 60 ready 1; 61 switch 1"
    )
    assert jobs(seen, "a") == [(1, 1, 42, 41), (20, 43, 45, 2), (40, 46, 48, 2)]
    assert rows(seen, "unfinished", "a") == [(60,)]
    assert not seen.quality


def test_a_period_is_learnt_and_a_late_change_of_it_is_a_gap(recorded):
    seen = recorded(
        TASKS + "1 switch 1; 2 until 0 1; 2 wait; 2 switch 0; 10 tick; 10 ready 1; 11 switch 1; 12 until 1 1; 12 wait;"
        "12 switch 0; 20 tick; 20 ready 1; 21 switch 1; 30 tick; 32 until 2 1; 33 switch 1; 40 tick; 41 until 3 2;"
        "41 wait; 41 switch 0; 50 tick; 50 ready 1; 51 switch 1; 53 until 5 2"
    )
    assert jobs(seen, "a") == [(10, 11, 12, 1), (20, 21, 32, 11), (30, 33, 41, 8), (50, 51, 53, 2)]
    assert seen.quality == {QualityIssue.JOBS_CUT: 1, QualityIssue.GAPS: 1, QualityIssue.JOBS_AT_GAPS: 1}


@pytest.mark.parametrize("lock", [MUTEX, "0 queue 0 3 1; 0 lock 0; 0 register 0 bus; 0 send 0;"])
def test_waits_for_a_lock_and_while_holding_one_are_inside_a_job(recorded, lock):
    seen = recorded(
        TASKS + lock + "1 switch 1; 1 wait; 1 switch 2; 1 wait; 1 switch 0; 10 ready 2; 10 switch 2; 11 receive 0;"
        "12 wait; 12 switch 0; 13 ready 1; 13 switch 1; 14 block 0; 14 wait; 14 switch 0; 15 ready 2; 15 switch 2;"
        "18 send 0; 18 ready 1; 19 wait; 19 switch 1; 20 receive 0; 22 send 0; 23 wait; 23 switch 0"
    )
    assert rows(seen, "jobs", "a") == [(13, 13, 23, 5, 10, 4, 0)]
    assert jobs(seen, "b") == [(10, 10, 19, 6)]
    assert rows(seen, "holds", "bus") == [(18, 7), (22, 2)]


def test_a_mutex_that_is_made_while_tasks_run_can_deadlock(recorded):
    seen = recorded(TASKS + "0 switch 1;" + MUTEX + "1 receive 0; 2 block 0; 2 wait; 2 switch 0")
    assert rows(seen, "deadlocks") == [(2,)]


def test_queues_have_levels_and_timeouts(recorded):
    seen = recorded(
        TASKS + "0 queue 0 0 2; 0 queue 1 3 1; 1 switch 1; 2 send 0; 3 send 0 1; 4 send 0; 5 full 0; 6 full 0 1;"
        "7 receive 0; 8 receive 0 1; 9 empty 0; 10 empty 0 1; 11 send 1 1; 12 full 1 1"
    )
    assert rows(seen, "levels", "queue") == [(1, 0), (2, 1), (3, 2), (4, 2), (7, 1), (8, 0)]
    assert rows(seen, "timeouts", "queue") == [(5,), (6,), (9,), (10,)]
    assert rows(seen, "timeouts", "semaphore") == []


def test_a_deleted_task_leaves_its_name_but_not_its_open_job(recorded):
    seen = recorded(
        TASKS + "1 switch 1; 1 wait; 1 switch 0; 2 ready 1; 3 switch 1; 4 delete 1; 4 switch 0; 5 create 1 a;"
        "5 switch 1; 6 wait; 6 switch 0; 7 ready 1; 8 delete 1; 9 create 1 a; 9 switch 1; 10 wait; 10 switch 0"
    )
    assert jobs(seen, "a") == [(2, 3, 4, 1)]
    assert rows(seen, "unfinished", "a") == [(7,)]
    assert rows(seen, "running", "a#2") == [(1,)]
