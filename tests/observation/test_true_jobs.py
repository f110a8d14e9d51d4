"""Jobs from the evidence of a kernel's calls. Each value is worked by hand: (release, start, finish, execution)."""

import pytest
from traces.records import inferred, jobs
from traces.tables import rows

from rtsdsl.observation import QualityIssue, Visibility, overhead_shares
from rtsdsl.observation._visibility import visibility_of
from rtsdsl.traces.options import JobRule


def rounds(count, period, template):
    """The template once a period. Each entry's time counts from the round's beginning."""
    entries = [entry.split(maxsplit=1) for entry in template.split(";")]
    return ";".join(f"{int(time) + n * period} {rest}" for n in range(count) for time, rest in entries) + ";"


def shows(observation, task="a"):
    return Visibility(int(visibility_of(observation, task)[0]))


def test_a_receive_that_does_not_wait_begins_a_job_released_at_its_send():
    log = """0 SWITCH; 10 WAKE a; 11 SWITCH a; 14 MOMENT . 0; 20 DUE_AT_MOMENT a 0; 20 PASS a FOR_MESSAGE q
             30 WAIT a FOR_MESSAGE q; 30 SWITCH"""
    observation = inferred(log)
    assert jobs(observation) == [(10, 11, 20, 9), (14, 20, 30, 10)]
    assert Visibility.CALLS in shows(observation)
    assert jobs(inferred(log, JobRule("a", "wait"))) == [(10, 11, 30, 19)]


def test_a_message_sent_before_the_trace_gives_no_job():
    log = "10 WAKE a; 11 SWITCH a; 20 DUE_AT_MOMENT a; 20 PASS a FOR_MESSAGE q; 30 SWITCH . FOR_MESSAGE"
    assert jobs(inferred(log)) == [(10, 11, 20, 9)]


def test_an_overrun_is_two_jobs_and_a_late_tick_counts_from_when_it_was_due():
    ticks = "0 TICK . 0; 100 TICK . 1; 200 TICK . 2; 300 TICK . 3;"
    log = """440 TICK . 4; 440 DUE_AT_TICK a 4; 440 WAKE a; 441 SWITCH a; 500 TICK . 5; 600 TICK . 6
             620 DUE_AT_TICK a 6; 620 PASS a FOR_PERIOD; 650 SWITCH . FOR_PERIOD; 700 TICK . 7"""
    assert jobs(inferred(ticks + log)) == [(400, 441, 620, 179), (600, 620, 650, 30)]


def test_ticks_held_back_keep_their_grid_and_lost_ones_move_it():
    before = "".join(f"{100 * n} TICK . {n};" for n in range(8))
    job = "{0} DUE_AT_TICK a {1}; {0} WAKE a; {0} SWITCH a; {2} SWITCH . FOR_TIME"
    held = f"1050 TICK . 8; 1051 TICK . 9; {job.format(1051, 9, 1060)}"
    assert jobs(inferred(before + held)) == [(900, 1051, 1060, 9)]
    lost = f"1050 TICK . 8; 1100 TICK . 9; 1200 TICK . 10; {job.format(1200, 10, 1210)}"
    assert jobs(inferred(before + lost)) == [(1200, 1200, 1210, 10)]


def test_a_sleep_lies_inside_the_job_of_a_periodic_task():
    log = rounds(3, 100, "0 WAKE a; 1 SWITCH a; 5 SWITCH . FOR_TIME; 20 WAKE a; 20 SWITCH a; 26 SWITCH . FOR_PERIOD")
    assert jobs(inferred(log)) == [(100 * n, 100 * n + 1, 100 * n + 26, 10) for n in range(3)]


TWO_SLEEPS = """0 WAKE a; 0 SWITCH a; 5 SLEEP a {}; 5 SWITCH . FOR_TIME;
                20 WAKE a; 20 SWITCH a; 26 SLEEP a {}; 26 SWITCH . FOR_TIME"""


@pytest.mark.parametrize(("short", "long", "count"), [(2, 9, 3), (8, 9, 8), (9, 9, 8)])
def test_only_the_long_sleep_of_a_cycle_ends_a_job(short, long, count):
    """In a cycle, the first wake-up may be from the short sleep, and so begins no job."""
    assert len(jobs(inferred(rounds(4, 100, TWO_SLEEPS.format(short, long))))) == count


def test_a_model_chooses_between_a_receive_and_a_sleep():
    log = rounds(4, 100, "0 WAKE a; 0 SWITCH a; 5 SWITCH . FOR_TIME; 20 WAKE a; 20 SWITCH a; 26 SWITCH . FOR_MESSAGE")
    assert jobs(inferred(log))[1] == jobs(inferred(log, JobRule("a", "receives first")))[1] == (100, 100, 126, 11)
    assert jobs(inferred(log, JobRule("a", "sleeps first")))[1] == (20, 20, 105, 11)


def test_a_semaphore_that_its_taker_gives_is_a_lock():
    guarded = "0 WAKE a; 0 SWITCH a; 5 SWITCH . FOR_MESSAGE s; 20 WAKE a; 20 SWITCH a; 20 TAKE a . s; 24 GIVE a . s"
    observation = inferred(rounds(3, 100, f"{guarded}; 26 SWITCH . FOR_MESSAGE q"))
    assert jobs(observation) == [(100 * n, 100 * n, 100 * n + 26, 11) for n in range(3)]
    assert observation.rows("jobs", "a")["blocking"].tolist() == [15] * 3


@pytest.mark.parametrize(("first_work", "first_jobs"), [(1, []), (9, [(3, 3, 12, 9)]), (40, [])])
def test_set_up_is_no_job_but_a_loop_may_begin_with_its_work(first_work, first_jobs):
    start = f"0 CREATE a; 0 WAKE a; 3 SWITCH a; {3 + first_work} SWITCH . FOR_TIME;"
    later = "100 WAKE a; 100 SWITCH a; 110 SWITCH . FOR_TIME; 200 WAKE a; 200 SWITCH a; 212 SWITCH . FOR_TIME"
    observation = inferred(start + later)
    assert jobs(observation) == [*first_jobs, (100, 100, 110, 10), (200, 200, 212, 12)]
    assert QualityIssue.JOBS_CUT not in observation.quality


def test_each_callback_of_the_timer_task_is_a_job_and_a_command_is_none():
    log = """0 TICK . 0; 100000 TICK . 1; 100000 WAKE a; 100001 SWITCH a; 100002 SWITCH . FOR_TIME; 200000 TICK . 2
             200000 WAKE a; 200001 SWITCH a; 200002 DUE_AT_TICK a 2; 200002 CALLBACK_BEGIN; 260002 CALLBACK_END
             260003 DUE_AT_TICK a 2; 260003 CALLBACK_BEGIN; 260013 CALLBACK_END; 260014 SWITCH . FOR_TIME"""
    assert jobs(inferred(log)) == [(200000, 200002, 260002, 60000), (200000, 260003, 260013, 10)]


def interrupted_by(middle):
    return inferred(f"0 WAKE a; 0 SWITCH a; {middle}; 100 SWITCH . FOR_TIME")


@pytest.mark.parametrize(
    ("middle", "overhead", "preemptions"),
    [
        ("10 INTERRUPT_ENTRY irq:SysTick; 13 INTERRUPT_EXIT", ["irq:SysTick"], 0),
        ("10 INTERRUPT_ENTRY irq_15; 11 TICK . 1; 13 INTERRUPT_EXIT", ["irq 15"], 0),
        ("10 WAKE TzCtrl; 10 SWITCH TzCtrl; 13 SWITCH a FOR_TIME", ["TzCtrl"], 0),
        ("10 SWITCH_OUT a; 13 SWITCH_IN a", [], 0),
        ("10 INTERRUPT_ENTRY irq_24; 13 INTERRUPT_EXIT", [], 1),
    ],
)
def test_the_kernels_own_activity_is_measured_and_preempts_nobody(middle, overhead, preemptions):
    observation = interrupted_by(middle)
    assert jobs(observation) == [(0, 0, 100, 97)]
    assert observation.rows("jobs", "a")["preemptions"].tolist() == [preemptions]
    assert overhead_shares(observation) == dict.fromkeys(overhead, 3 / 101)


@pytest.mark.parametrize("name", ["irq:SysTick", "irq_24"])
def test_an_interrupt_and_the_task_that_it_wakes_are_one_preemption(name):
    observation = interrupted_by(
        f"10 INTERRUPT_ENTRY {name}; 11 WAKE b; 13 INTERRUPT_EXIT; 14 SWITCH b; 40 SWITCH a FOR_TIME"
    )
    assert observation.rows("jobs", "a")["preemptions"].tolist() == [1]
    assert rows(observation, "absences", "a") == ([(10, 30, 10)] if name == "irq_24" else [(14, 26, 11)])


def test_switches_alone_give_absences_and_no_jobs():
    observation = inferred("0 SWITCH a; 10 SWITCH b; 30 SWITCH a; 35 SWITCH; 500000 SWITCH a; 500007 SWITCH b")
    assert (jobs(observation), Visibility.SLICES_ONLY in shows(observation)) == ([], True)
    assert rows(observation, "absences", "a") == [(10, 20, 10), (35, 499965, 15)]


def test_a_wait_for_a_device_after_every_message_lies_inside_its_job():
    message = "0 WAKE a; 0 SWITCH a; 0 RECV a . q; 5 SWITCH . FOR_MESSAGE s; 20 WAKE a; 20 SWITCH a"
    observation = inferred(rounds(5, 100, f"{message}; 26 SWITCH . FOR_MESSAGE q"))
    assert jobs(observation) == [(100 * n, 100 * n, 100 * n + 26, 11) for n in range(5)]
    assert Visibility.CALLS | Visibility.INNER_RECEIVES in shows(observation)


def test_a_delay_before_the_loop_belongs_to_the_set_up():
    start = "0 CREATE a; 0 WAKE a; 0 SWITCH a; 1 SWITCH . FOR_TIME; 50 WAKE a; 50 SWITCH a; 51 SWITCH . FOR_PERIOD;"
    later = rounds(3, 100, "100 WAKE a; 100 SWITCH a; 110 SWITCH . FOR_PERIOD")
    assert jobs(inferred(start + later)) == [(time, time, time + 10, 10) for time in (100, 200, 300)]


def test_a_wait_inside_a_job_ends_at_the_post_even_if_the_kernel_wakes_the_task_later():
    waits = (
        "0 WAKE a; 0 SWITCH a; 5 SWITCH . FOR_MESSAGE s; 12 MOMENT . 0; 20 DUE_AT_MOMENT a 0; 20 WAKE a; 20 SWITCH a"
    )
    observation = inferred(rounds(3, 100, f"{waits}; 26 SWITCH . FOR_PERIOD"))
    assert observation.rows("jobs", "a")["blocking"].tolist() == [7] * 3


@pytest.mark.parametrize(("count", "first_release"), [(3, 0), (12, 100)])
def test_without_a_creation_only_many_rounds_show_that_a_short_first_job_is_set_up(count, first_release):
    later = rounds(count, 100, "100 WAKE a; 100 SWITCH a; 110 SWITCH . FOR_TIME")
    assert jobs(inferred("0 WAKE a; 0 SWITCH a; 1 SWITCH . FOR_TIME;" + later))[0][0] == first_release
