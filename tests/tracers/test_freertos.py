"""The FreeRTOS port, under a stand-in for the kernel that calls its hooks as a script says."""

import re

import pytest
from tracers.building import PROGRAMS, RECORDER, TRACERS, compile_c, output_of
from traces.tables import read, rows

from rtsdsl.observation import EVENT_NAMES, EventKind
from rtsdsl.traces.formats.freertos_hooks._decoder import WORDS
from rtsdsl.traces.formats.freertos_hooks._quality import HookIssue

PORT = TRACERS / "freertos"
SOURCES = RECORDER, PORT / "rtsdsl_freertos.c", PROGRAMS / "kernel.c"

VERBS = {
    "create": "c", "delete": "d", "periodic": "p", "ready": "r", "inherit": "i", "delay": "z", "wait": "w",
    "switch": "s", "count": "k", "tick": "t", "hint": "h", "until": "u", "enter": "e", "exit": "x", "label": "n",
    "event": "o", "name": "m", "others": "*", "queue": "Q", "register": "N", "lock": "L", "destroy": "D",
    "send": "S", "receive": "R", "full": "F", "empty": "E", "block": "B",
}  # fmt: skip
# Task 0 is idle. A queue has a number, the kernel's type, and a length. A tick has the task that it wakes, and whether
# the scheduler is suspended. An operation has whether it is an interrupt's, and its position or timeout.
TASKS = "0 create 0 IDLE; 0 create 1 a; 0 create 2 b;"
MUTEX = "0 queue 0 1 1; 0 send 0; 0 register 0 bus;"


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("freertos")

    def record(script, version=11):
        if not (program := folder / f"kernel{version}").exists():
            settings = f"-I{PROGRAMS}", f"-I{PORT}", f"-DtskKERNEL_VERSION_MAJOR={version}"
            compile_c("cc", *settings, *SOURCES, "-o", program)
        lines = []
        for time, verb, *rest in map(str.split, script.split(";")):
            name = rest.pop() if rest and not rest[-1].isdigit() else "-"
            lines.append(" ".join([time, VERBS[verb], *[*rest, "0", "0", "0"][:3], name, "\n"]))
        return output_of(program, input="".join(lines))

    return record


@pytest.fixture
def recorded(table, tmp_path):
    return lambda *script: read(tmp_path, table(*script))


def jobs(seen, task):
    """Release, start, finish and execution."""
    return [job[:4] for job in rows(seen, "jobs", task)]


def test_the_stand_in_has_every_hook_and_the_reader_every_word():
    hooks = re.findall(r"#define (trace\w+)\(", (PORT / "rtsdsl_freertos.h").read_text())
    assert set(re.findall(r"\b(trace\w+)\(", SOURCES[2].read_text())) == set(hooks)
    words = re.findall(r'"(\w+)"', re.search(r"words\[\] = {(.*?)}", SOURCES[1].read_text(), re.S)[1])
    assert (
        words
        == [word.lower() for word in re.findall(r"RTSDSL_ON_(\w+)", (PORT / "rtsdsl_freertos.h").read_text())][
            : len(words)
        ]
    )
    assert set(words) == WORDS - set(EVENT_NAMES)


@pytest.mark.parametrize(("core", "level"), [("m0", "-Os"), ("m3", "-O2"), ("m4", "-O0"), ("m33", "-O3")])
def test_it_compiles_for_cortex_m_without_warnings(core, level, tmp_path):
    target = f"-mcpu=cortex-{core}", "-mthumb", "-ffreestanding", level, "-nostdlib", "-r"
    settings = f"-I{PROGRAMS}", f"-I{PORT}", f"-DRTSDSL_WRAP_INTERRUPTS={int(core != 'm3')}"
    compile_c("arm-none-eabi-gcc", *target, *settings, *SOURCES, "-o", tmp_path / "port.o")
    needed = set(output_of("arm-none-eabi-nm", "-uj", tmp_path / "port.o").split())
    assert {name for name in needed if not name.startswith(("__aeabi_", "__gnu_"))} <= {"memcpy", "memset"}


def test_the_hooks_have_the_cells_that_the_guide_gives(table):
    lines = table("0 count 9;" + TASKS + "0 queue 1 0 4; 0 switch 1; 1 others 1 0 5").splitlines()
    assert " ".join(line[2:] for line in lines if line.startswith("1,")).replace('"', "") == (
        "suspend,a,, q_send,queue,64,1 q_front,queue,, q_peek,queue,2, q_peek,queue,, q_wait,queue,, "
        "n_send,a,24, n_send,a,9, n_send,a,25, n_wait,,16, n_wait,,, n_recv,,22, n_recv,,6, "
        "e_set,,16,3 e_clear,,16,1 e_wait,,20,6 e_recv,,22,6 e_wait,,28,5 e_fail,,29,5 "
        "b_recv,,32,7 b_recv,,33,7 b_room,,32,7 b_wait,,32,7 b_send,,32,7 b_send,,33,7 b_recv,,34,7 b_recv,,33,7 "
        "b_fail,,32,7 b_fail,,32,7 t_wait,,, t_poll,queue,, t_call,,,7"
    )


def test_ticks_and_switches_at_which_nothing_happens_take_no_room(table):
    idling = "".join(f"{time} enter 15; {time} tick; {time} exit 15; {time} switch 0;" for time in range(10, 50, 10))
    lines = table(TASKS + "1 switch 0;" + idling + "45 ready 1").splitlines()
    assert lines[-3:] == ["1,switch,,,", "40,tick,,,4", '45,ready,"a",,']


@pytest.mark.parametrize(("version", "hint"), [(11, False), (11, True), (10, False), (10, True)])
@pytest.mark.parametrize("first", [0, 65533])
def test_an_overrun_does_not_merge_periodic_jobs(recorded, first, version, hint):
    def until(time, previous):
        return f"{time} hint {first + previous} 2;" * hint + f"{time} until {first + previous} 2;"

    seen = recorded(
        f"0 count {first}; 0 create 0 IDLE; 0 create 1 a; 0 periodic 1 2 {first}; 0 switch 1; {until(3, 0)} 3 switch 0;"
        f"10 tick; 20 tick 1; 21 switch 1; {until(24, 2)} 24 switch 0; 30 tick; 40 tick 1; 41 switch 1;"
        f"50 tick; 60 tick; 70 tick; 80 tick; {until(82, 4)} 82 switch 1; {until(85, 6)} 85 switch 1; {until(88, 8)}"
        "88 switch 0; 90 tick; 100 tick 1; 101 switch 1",
        version,
    )
    assert jobs(seen, "a") == [(0, 0, 3, 3), (20, 21, 24, 3), (40, 41, 82, 41), (60, 82, 85, 3), (80, 85, 88, 3)]
    assert rows(seen, "unfinished", "a") == [(100,)]
    assert not seen.quality


@pytest.mark.parametrize("version", [10, 11])
def test_a_task_may_begin_a_new_grid_after_each_miss(recorded, version):
    seen = recorded(
        TASKS + "0 switch 1; 1 until 0 2; 1 switch 2; 10 tick; 20 tick 1; 20 switch 1; 21 until 2 2; 21 switch 2;"
        "30 tick; 40 tick 1; 40 switch 1; 50 tick; 60 tick; 70 tick; 72 until 4 2; 72 switch 1; 75 switch 2; 80 tick;"
        "90 tick; 100 tick; 101 switch 1; 102 until 7 2; 102 switch 1; 104 until 10 2; 104 switch 2",
        version,
    )
    assert jobs(seen, "a")[-3:] == [(40, 40, 72, 32), (70, 72, 102, 4), (100, 102, 104, 2)]


def test_a_job_is_due_at_its_tick_though_the_scheduler_was_suspended(recorded):
    seen = recorded(
        TASKS + "0 switch 1; 2 delay 2; 2 switch 2; 10 tick; 11 event 12 0 1; 20 tick 0 1; 30 tick 0 1;"
        "34 tick 1; 34 tick; 35 switch 1; 37 delay 2; 37 switch 2; 40 tick; 50 tick 1; 51 switch 1; 53 delay 2;"
        "53 switch 2"
    )
    assert jobs(seen, "a") == [(0, 0, 2, 2), (20, 35, 37, 2), (50, 51, 53, 2)]


@pytest.mark.parametrize("hint", ["", "0 lock 0;"])
@pytest.mark.parametrize("kind", [1, 3])
def test_a_wait_for_a_lock_is_inside_a_job_and_inheritance_begins_none(recorded, kind, hint):
    seen = recorded(
        TASKS + f"0 queue 0 {kind} 1; {hint} 0 send 0; 0 register 0 bus; 1 switch 1; 1 wait; 1 switch 2; 1 wait;"
        "1 switch 0; 10 ready 2; 10 switch 2; 11 receive 0 0 9; 13 ready 1; 13 switch 1; 14 block 0; 14 inherit 2;"
        "14 switch 2; 18 send 0; 18 inherit 2; 18 ready 1; 18 switch 1; 20 receive 0 0 9; 22 send 0; 23 wait;"
        "23 switch 2; 24 wait; 24 switch 0"
    )
    assert jobs(seen, "a") == [(13, 13, 23, 6)]
    assert jobs(seen, "b") == [(10, 10, 24, 8)]
    assert rows(seen, "holds", "bus") == [(18, 7), (22, 2)]


def test_a_mutex_that_is_made_while_tasks_run_can_deadlock(recorded):
    seen = recorded(TASKS + "0 switch 1;" + MUTEX + "1 receive 0; 2 block 0; 2 switch 0")
    assert rows(seen, "deadlocks") == [(2,)]


def test_queues_have_levels_and_timeouts(recorded):
    seen = recorded(
        TASKS + "0 queue 0 0 2; 0 queue 1 3 1; 1 switch 1; 2 send 0; 3 send 0 1; 4 send 0; 5 full 0; 6 full 0 1;"
        "7 receive 0; 8 receive 0 1; 9 empty 0; 10 empty 0 1; 11 send 1 1; 12 full 1 1"
    )
    assert rows(seen, "levels", "queue")[1:] == [(2, 1), (3, 2), (4, 2), (7, 1), (8, 0)]
    assert rows(seen, "timeouts", "queue") == [(5,), (6,), (9,), (10,)]
    assert rows(seen, "timeouts", "semaphore") == []
    assert seen.quality[HookIssue.UNSEEN_INTERRUPTS] == 5


def test_each_message_is_a_job_and_a_poll_is_none(recorded):
    seen = recorded(
        TASKS + "0 queue 0 0 9; 0 switch 1; 1 block 0; 1 switch 2; 10 send 0; 10 ready 1; 11 send 0; 12 switch 1;"
        "12 receive 0 0 9; 13 send 0 1; 14 switch 2; 15 send 0 0 1; 16 switch 1; 17 receive 0 0 9; 19 receive 0 0 9;"
        "20 receive 0; 22 block 0; 22 switch 2"
    )
    assert sorted(jobs(seen, "a")) == [(10, 12, 17, 3), (11, 19, 22, 3), (15, 17, 19, 2)]


def test_interrupts_are_named_and_an_exit_alone_is_none(recorded):
    seen = recorded(
        "0 label 24;" + TASKS + "0 switch 1; 1 delay 1; 1 switch 0; 10 tick 1; 10 switch 1; 12 enter 24; 13 enter 25;"
        "14 exit 25; 14 exit 25; 15 exit 26; 16 exit 24; 17 exit 26; 20 delay 1; 20 switch 0"
    )
    assert jobs(seen, "a")[-1] == (10, 10, 20, 6)
    assert (jobs(seen, "irq:a"), jobs(seen, "irq 25")) == ([(12, 12, 16, 3)], [(13, 13, 14, 1)])
    assert not seen.quality


def test_the_firmwares_own_events_are_read(recorded):
    release, run, finish, send, probe = (int(EventKind[word]) for word in ["RELEASE", "RUN", "FINISH", "SEND", "PROBE"])
    seen = recorded(
        TASKS + "0 name uart; 0 name speed; 0 name ring; 0 switch 1; 1 delay 1; 1 switch 0; 10 tick 1; 10 switch 1;"
        f"12 event {release} 3; 12 event {run} 3; 13 event {send} 3 5; 14 event {finish} 3; 15 event {probe} 0 4;"
        f"16 event {finish} 1; 20 delay 1; 20 switch 0"
    )
    assert (jobs(seen, "a")[-1], jobs(seen, "uart")) == ((10, 10, 20, 8), [(12, 12, 14, 2)])
    assert (rows(seen, "probes", "speed"), rows(seen, "levels", "ring")[-1]) == ([(15, 5)], (13, 5))
    assert seen.quality[HookIssue.OWN_EVENTS] == 1


def test_a_deleted_task_leaves_its_name_but_not_its_open_job(recorded):
    seen = recorded(
        TASKS + "1 switch 0; 2 switch 1; 4 delete 1; 4 switch 0; 5 create 1 a; 6 switch 1; 8 delete 1; 8 switch 0;"
        "9 create 1 a; 10 switch 1; 11 switch 2; 12 delete 1; 13 create 1 a; 13 switch 1; 15 delete 1; 15 switch 0"
    )
    assert jobs(seen, "a#1")[-1] == (5, 6, 8, 2)
    assert rows(seen, "unfinished", "a#1") == [(9,)]
    assert jobs(seen, "a#2") == [(13, 13, 15, 2)]


@pytest.mark.parametrize(
    ("detail", "releases"),
    [(22, [110, 210, 310]), (30, [110, 220]), (18, [110])],
    ids=["any bit", "all bits", "bits that stay set"],
)
def test_a_wait_for_bits_that_are_set_already_begins_a_job_at_their_setting(tmp_path, detail, releases):
    again = f"310,e_set,,16,1 320,e_recv,,{detail},3" if detail != 30 else ""
    hooks = (
        f"0,create,a,, 0,create,b,, 10,ready,a,0,0 20,switch,a,0, 30,e_wait,,{detail},3 40,switch,b,0, 100,e_set,,16,3 "
        f"110,ready,a,0,0 120,switch,a,0, 130,e_recv,,{detail},3 200,enter,,,16 210,e_set,,16,1 220,e_set,,16,2 "
        f"230,exit,,,16 300,e_recv,,{detail},3 {again} 400,e_wait,,{detail},4 410,switch,b,0, 500,switch,,1,"
    )
    seen = read(tmp_path, "\n".join(["time_ns,freertos_hook,subject,detail,value", *hooks.split(), ""]))
    assert [release for release in seen.rows("jobs", "a")["release"].tolist() if release > 100] == releases
