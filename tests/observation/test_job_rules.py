"""The rules that find jobs in a scheduler's records."""

import random

import numpy as np
import pytest
from traces.records import inferred, jobs
from traces.tables import rows

from rtsdsl.observation import QualityIssue, records
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.options import JobRule

WAITS_MIDWAY = "0 WAKE a; 1 SWITCH a; 5 WAIT a {} m; 6 SWITCH; 20 WAKE a; 22 SWITCH a; 30 WAIT a FOR_TIME; 31 SWITCH"


def test_a_wait_for_a_lock_does_not_end_a_job():
    observation = inferred(WAITS_MIDWAY.format("FOR_LOCK"))
    assert jobs(observation) == [(0, 1, 31, 14)]
    assert observation.rows("jobs", "a")["blocking"].tolist() == [14]
    assert observation.quality == {QualityIssue.BY_WAIT: 1}


@pytest.mark.parametrize("reason", ["FOR_EVENT", "FOR_DEVICE"])
def test_another_wait_ends_a_job_unless_the_rule_is_sleep(reason):
    assert jobs(inferred(WAITS_MIDWAY.format(reason))) == [(0, 1, 6, 5), (20, 22, 31, 9)]
    observation = inferred(WAITS_MIDWAY.format(reason), JobRule("*", "sleep"))
    assert jobs(observation) == [(0, 1, 31, 14)]
    assert observation.quality == {QualityIssue.BY_SLEEP: 1}


def test_a_rule_for_a_name_wins_over_one_for_a_glob():
    assert len(jobs(inferred(WAITS_MIDWAY.format("FOR_EVENT"), JobRule("*", "sleep"), JobRule("a", "wait")))) == 2


def test_jobs_without_wakes_begin_at_the_switch_in():
    log = "1 SWITCH a; 5 SWITCH . FOR_TIME; 20 SWITCH a; 27 SWITCH . FOR_TIME"
    assert inferred(log).quality == {QualityIssue.BY_RUN: 1, QualityIssue.JOBS_CUT: 1}
    assert jobs(inferred(log)) == jobs(inferred(log, JobRule("a", "run"))) == [(20, 20, 27, 7)]
    assert jobs(inferred(log, JobRule("a", "wait"))) == []


def test_a_wake_before_the_task_has_left_begins_the_next_job():
    log = "0 WAKE a; 1 SWITCH a; 5 WAIT a FOR_TIME; 7 WAKE a; 12 WAIT a FOR_TIME; 13 SWITCH"
    assert jobs(inferred(log)) == [(0, 1, 7, 6), (7, 7, 13, 6)]


def test_a_task_that_waits_is_done_when_the_interrupt_that_switches_begins():
    log = "0 WAKE a; 1 SWITCH a; 5 WAIT a FOR_TIME; 6 INTERRUPT_ENTRY i; 8 SWITCH; 9 INTERRUPT_EXIT"
    assert rows(inferred(log), "jobs", "a") == [(0, 1, 6, 5, 6, 0, 0)]


def test_interrupts_nest():
    log = """0 WAKE a; 0 SWITCH a; 10 INTERRUPT_ENTRY i; 12 INTERRUPT_ENTRY j; 15 INTERRUPT_EXIT; 19 INTERRUPT_EXIT
             30 SWITCH . FOR_TIME"""
    assert [jobs(inferred(log), task) for task in "aij"] == [[(0, 0, 30, 21)], [(10, 10, 19, 6)], [(12, 12, 15, 3)]]


def test_an_interrupt_with_no_exit_does_not_swallow_the_task():
    observation = inferred("0 WAKE a; 0 SWITCH a; 10 INTERRUPT_ENTRY i; 30 SWITCH . FOR_TIME", nests_switches=False)
    assert jobs(observation) == [(0, 0, 30, 30)]
    assert observation.quality[QualityIssue.OPEN_INTERRUPTS] == 1


MARKED = """
    0 WAKE a; 2 SWITCH a; 3 MARK_BEGIN . frame; 4 MARK_BEGIN . other; 5 MARK_END; 6 SWITCH . FOR_TIME
    10 WAKE a; 11 SWITCH a; 14 MARK_END; 15 MARK_BEGIN . frame; 19 MARK_END . frame; 20 SWITCH . FOR_TIME
    30 WAKE a; 31 SWITCH a; 32 SWITCH . FOR_TIME
    40 WAKE a; 41 SWITCH a; 42 MARK_BEGIN . frame; 44 MARK_END; 45 SWITCH . FOR_TIME
"""


def test_markers_span_sleeps_and_split_overruns():
    observation = inferred(MARKED, JobRule("a", "marker", "frame"))
    assert jobs(observation) == [(0, 3, 14, 6), (15, 15, 19, 4), (40, 42, 44, 2)]
    assert rows(observation, "running", "a") == [(18,)]
    assert observation.quality == {QualityIssue.BY_MARKER: 3, QualityIssue.UNWOKEN_MARKERS: 1}


def test_a_marker_that_is_never_written_is_named():
    assert inferred(MARKED, JobRule("a", "marker", "frme")).quality == {QualityIssue.UNMARKED: 1}


def test_an_overrun_of_a_periodic_task_is_counted():
    log = ";".join(
        f"{t} WAKE a; {t} SWITCH a; {t + length} SWITCH . FOR_TIME" for t, length in [(0, 5), (100, 5), (200, 130)]
    )
    assert inferred(log).quality == {QualityIssue.BY_WAIT: 3, QualityIssue.OVERRUNS: 1}


def test_a_job_that_takes_two_messages_is_counted():
    log = """0 SWITCH a; 1 WAIT a FOR_EVENT q; 1 SWITCH; 5 WAKE a; 6 SWITCH a; 7 RECV . . q; 9 RECV . . q
             12 WAIT a FOR_EVENT q; 12 SWITCH"""
    assert inferred(log).quality[QualityIssue.BATCHES] == 1


def test_a_restart_is_another_run_of_the_same_tasks():
    job = "5 WAKE a; 6 SWITCH a; 9 SWITCH . FOR_TIME"
    observation = inferred(f"{job}; restart; 0 SWITCH b; {job}")
    assert observation.rows("jobs", "a").counts.tolist() == [1, 1]
    assert observation.runs["begin"].tolist() == [5, 0]


def test_streams_merge_across_their_stretches():
    def stream(*stretches):
        return [records.records(np.array(times, np.int64), RecordKind.OTHER) for times in stretches]

    parts = records.merge_streams([stream([1, 4], [], [4, 9]), stream([2], [3, 5, 12]), stream()])
    assert np.concatenate(list(parts))[:, records.TIME].tolist() == [1, 2, 3, 4, 4, 5, 9, 12]


def test_any_records_give_sound_jobs():
    draw = random.Random(0)
    kinds = ["SWITCH", "SWITCH", "SWITCH_IN", "SWITCH_OUT", "WAKE", "WAKE", "WAIT", "CAUSE", "NEXT_JOB", "CREATE"]
    kinds += ["INTERRUPT_ENTRY", "INTERRUPT_EXIT", "MARK_BEGIN", "MARK_END", "TAKE", "GIVE", "SEND", "LOST"]
    values = [".", "READY", "FOR_TIME", "FOR_EVENT", "FOR_LOCK", "FOR_EVER", "m"]
    log = ";".join(
        f"{time} {draw.choice(kinds)} {draw.choice('abc.')} {draw.choice(values)} {draw.choice('q.')}"
        for time in range(20_000)
    )
    observation = inferred(log, JobRule("a", "marker", "m"), JobRule("b", "run"))
    found = [job for task in observation.subjects("jobs") for job in jobs(observation, task)]
    assert len(found) > 100
    assert all(release <= finish and execution <= finish - release for release, _, finish, execution in found)


def test_more_jobs_wait_at_the_end_than_one_buffer_of_events_holds():
    log = "0 SWITCH a;" + ";".join(f"{task} WAKE {task}" for task in range(1, 33_000))
    observation = inferred(log)
    assert [rows(observation, "unfinished", str(task)) for task in (1, 32_999)] == [[(1,)], [(32_999,)]]
    assert len(observation.subjects("unfinished")) == 32_999
