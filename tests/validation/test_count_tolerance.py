"""What a tolerance in time leaves out of a count. Each value is worked by hand."""

import numpy as np
import pytest

from rtsdsl.traces.reading import read_traces
from rtsdsl.validation.measures._count_tolerance import count_tolerance_of
from rtsdsl.validation.measures._measures import measures_for
from rtsdsl.validation.measures._run_statistics import run_statistics


def left(tmp_path, events, metric, statistic, tolerances):
    """The run's value without its leeway, at each tolerance in microseconds."""
    lines = [",".join(each.split()) for each in events.split(";")]
    (tmp_path / "t.csv").write_text("\n".join(["time_us,event,task,object,value", *lines]) + "\n")
    observation = read_traces([tmp_path / "t.csv"])
    (measure,) = [
        m for m in measures_for(["a"], ["q"], [], (), "full") if (m.metric, m.statistic) == (metric, statistic)
    ]
    values = run_statistics(observation, [measure], (), 10).values[measure]
    leeway = count_tolerance_of(observation, measure, values)
    return [float(np.ravel(values - leeway.at(1000 * each))[0]) for each in tolerances]


def test_a_preemption_that_is_short_or_near_an_end_of_its_job(tmp_path):
    # After 10 us of work; for 30 us; for long in the middle; and 60 us before the end.
    events = """0 release a; 0 run a; 10 preempt a; 1010 run a; 1500 preempt a; 1530 run a; 2000 preempt a; 3000 run a;
                3500 preempt a; 4500 run a; 4560 finish a"""
    assert left(tmp_path, events, "preemptions", "mean", [0, 10, 30, 50, 60, 500, 600]) == pytest.approx(
        [4, 3, 2, 2, 1, 1, 0], abs=1e-4
    )


def test_a_preemption_of_an_unfinished_job_excuses_none_of_a_finished_one(tmp_path):
    # The one preemption that counts lasts 1 ms, and lies 500 us from either end of its job.
    events = """0 release a; 0 run a; 500 preempt a; 1500 run a; 2000 finish a;
                3000 release a; 3000 run a; 4200 preempt a; 5200 run a; 5300 preempt a"""
    assert left(tmp_path, events, "preemptions", "mean", [1, 400, 500]) == pytest.approx([1, 1, 0], abs=1e-4)


def test_a_length_that_is_never_held_for_long(tmp_path):
    events = "0 send a q 1; 500 send a q 2; 504 recv a q 1; 600 recv a q 0; 1000 release a"
    assert left(tmp_path, events, "length", "max", [0, 3, 4, 400, 500]) == pytest.approx([2, 2, 1, 1, 0], abs=1e-4)


def test_a_message_that_lies_in_a_queue_for_microseconds(tmp_path):
    events = "0 release a; 500 send a q 1; 504 recv a q 0; 1000 release a"
    exact, lenient = left(tmp_path, events, "length", "mean", [0, 4])
    assert exact == pytest.approx(0.004, rel=0.001)
    assert lenient <= 0


def test_a_timeout_just_before_the_message(tmp_path):
    events = "0 timeout a q; 20 send b q 1; 30 recv a q 0; 1000 timeout a q; 5000 send b q 1"
    assert left(tmp_path, events, "timeouts", "count", [0, 20, 3000, 4000]) == pytest.approx([2, 1, 1, 0], abs=1e-4)


@pytest.mark.parametrize("twice", range(1, 12))
def test_a_count_that_is_all_leeway_leaves_nothing_above_zero(tmp_path, twice):
    def job(number):
        at = 1000 * number
        second = f"{at + 200} preempt a; {at + 205} run a;" * (number < twice)
        return f"{at} release a; {at} run a; {at + 100} preempt a; {at + 105} run a; {second} {at + 500} finish a"

    assert left(tmp_path, ";".join(map(job, range(19))), "preemptions", "mean", [10])[0] <= 0
