from collections import Counter

import pytest
from support.generated import Generated
from support.modelling import MS, US, one_run

from rtsdsl.inspection import timeline_of_events, timeline_of_jobs, worst_job

INVERSION = """
semaphore s(protocol = inherit);
task high(priority = 1, period = 99ms, offset = 1ms) { execute 1ms; take(s); execute 1ms; give(s); }
task middle(priority = 2, period = 99ms, offset = 3ms) { execute 2ms; }
task low(priority = 3, period = 99ms) { take(s); execute 3ms; give(s); execute 1ms; }
"""


def both(batch, task, view=None):
    """From the events, and from the table of jobs."""
    runs = batch.observation
    job = worst_job(runs, task)
    view = view or job.view()
    return timeline_of_events(batch.events[0], runs.subjects("jobs"), job, view), timeline_of_jobs(runs, job, view)


def stretches(timeline, state, unit=MS):
    return {lane.task: (lane.stretches[state] // unit).tolist() for lane in timeline.lanes if state in lane.stretches}


@pytest.mark.parametrize("source", [0, 1], ids=["events", "jobs"])
def test_who_ran_around_a_blocked_job(source):
    timeline = both(one_run(INVERSION, 20 * MS), "high", (0, 10 * MS))[source]
    assert stretches(timeline, "running") == {
        "high": [[1, 2], [4, 5]],
        "middle": [[5, 7]],
        "low": [[0, 1], [2, 4], [7, 8]],
    }
    assert stretches(timeline, "blocked") == {"high": [[2, 4]]}
    assert stretches(timeline, "waiting") == {"high": [[1, 5]], "middle": [[3, 7]], "low": [[0, 8]]}


def test_slices_that_the_jobs_do_not_settle_are_not_made_up():
    batch = one_run("task a(priority = 1, period = 9ms) { execute 1ms; sleep 2ms; execute 1ms; }", 5 * MS)
    logged, inferred = both(batch, "a")
    assert stretches(logged, "running") == {"a": [[0, 1], [3, 4]]}
    assert (stretches(inferred, "running"), stretches(inferred, "partly")) == ({}, {"a": [[0, 4]]})


def test_of_many_tasks_those_that_ran_longest_get_a_lane():
    text = "".join(f"task t{k}(priority = {k}, period = 999ms) {{ execute {14 - k}ms; }}" for k in range(1, 14))
    for timeline in both(one_run(text, 200 * MS), "t13"):
        assert [lane.task for lane in timeline.lanes] == [f"t{k}" for k in (*range(1, 10), 13)]
        assert timeline.left_out == 3


def test_inferred_slices_match_the_events_of_generated_models():
    def running(timeline):
        lanes = stretches(timeline, "running", US)
        return {(task, time) for task, rows in lanes.items() for row in rows for time in range(*row)}

    total = Counter()
    for seed in range(100):
        batch = one_run(Generated(seed).text, 400 * US)
        for task in filter(lambda task: worst_job(batch.observation, task), batch.observation.subjects("jobs")):
            true, claimed = map(running, both(batch, task))
            total.update(true=len(true), claimed=len(claimed), wrong=len(claimed - true))
    assert total["claimed"] > total["true"] / 4 > 1000
    assert total["wrong"] < total["claimed"] / 100
