"""What a batch holds must not depend on the room that its tables got, nor on where the kernel paused."""

import numpy as np
import pytest
from support.modelling import MS, US, one_run, system_of

from rtsdsl.inspection import joined_summaries, summary_of
from rtsdsl.observation import Observation
from rtsdsl.simulation import Plan, simulate_batches

DAY = 86_400_000 * MS


def batches_of(system, plan):
    return list(simulate_batches(system, plan, lambda batch: batch))


def columns_of(observation):
    return {key: {"offsets": rows.offsets, **rows.columns} for key, rows in observation.tables.items()}


def test_runs_with_far_more_rows_than_the_first_are_as_they_are_alone():
    system = system_of(
        """queue q(capacity = 3);
        task steady(priority = 1, period = 100ms) { execute uniform(1us, 9us); recv(q, timeout = 0); }
        task late(priority = 2, period = 20us, offset = 10ms) { execute uniform(1us, 9us); send(q, timeout = 0); }"""
    )
    durations = (10 * MS, 20 * MS, 30 * MS)
    batches = batches_of(system, Plan(6, durations, with_records=True))
    alone = [batches_of(system, Plan(1, durations, first_run=run, with_records=True))[0] for run in range(6)]
    together = Observation.joined([batch.observation for batch in batches])
    assert len(batches) == 2 and together.rows("jobs", "late").counts.tolist() == [0, 500, 1000] * 2
    np.testing.assert_equal(columns_of(together), columns_of(Observation.joined([run.observation for run in alone])))
    np.testing.assert_equal(*(np.concatenate([each.records[:, 1:] for each in side]) for side in (batches, alone)))


def test_an_environment_that_a_pause_interrupts_goes_on_before_the_others():
    text = """var last = 0;
    environment busy(priority = 2, period = 1s) {
        activate(urgent); repeat (600000) { probe(a, 0); probe(a, 0); } last = 1;
    }
    environment urgent(priority = 1) { probe(seen, last); }"""
    assert one_run(text, MS, logged=False).observation.rows("probes", "seen")["value"].tolist() == [1]


@pytest.mark.parametrize("cores", [1, 2])
def test_a_run_of_months_keeps_every_nanosecond(cores):
    text = f"""cpu c(cores = {cores});
    task a(priority = 1, period = {30 * DAY + 1}ns) {{ execute {14 * DAY}ns; sleep 1us; }}
    task b(priority = 2, period = {30 * DAY}ns, offset = 7ns) {{ execute 3ns; }}"""
    observation = one_run(text, 80 * DAY, logged=False).observation
    starts = [30 * DAY * job + job for job in range(3)]
    assert observation.rows("jobs", "a")["finish"].tolist() == [start + 14 * DAY + US for start in starts]
    expected = [start + 14 * DAY + 3 for start in starts] if cores == 1 else [30 * DAY * job + 10 for job in range(3)]
    assert observation.rows("jobs", "b")["finish"].tolist() == expected


def test_the_summaries_of_batches_add_up_beyond_64_bits():
    system = system_of(
        f"""task long(priority = 1, period = {20_000 * DAY}ns) {{ execute {10_000 * DAY}ns; }}
        task never(priority = 2, period = {DAY}ns, offset = {30_000 * DAY}ns) {{ execute 1ms; }}"""
    )
    plan = Plan(20, (15_000 * DAY,))
    tasks = joined_summaries(simulate_batches(system, plan, lambda batch: summary_of(batch.observation, False))).tasks
    response = tasks["long"].response
    assert (tasks["long"].jobs, response.sum, response.min) == (20, 200_000 * DAY, 10_000 * DAY)
    assert (tasks["never"].jobs, tasks["never"].response.max, tasks["never"].running.count) == (0, None, 20)


@pytest.mark.parametrize("tasks", [4, 200])
def test_a_column_that_is_kept_is_not_overwritten_by_later_batches(tasks):
    lines = (f"task t{n}(priority = {n}, period = {tasks}ms) {{ execute uniform(1us, 900us); }}" for n in range(tasks))
    system, plan = system_of("\n".join(lines)), Plan(9, (400_000 * MS,), workers=1)

    def keep_some(batch):
        column = batch.observation.rows("jobs", "t1")["execution"]
        return (column[:50], column[:50].copy()) if batch.first_run % 3 == 1 else None

    kept = [pair for pair in simulate_batches(system, plan, keep_some) if pair]
    assert len(kept) > 1 and all((view == copy).all() for view, copy in kept)
