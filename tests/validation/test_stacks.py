"""Tasks and objects that are reduced together must not see each other's rows."""

from dataclasses import replace

import numpy as np
import pytest

from rtsdsl.traces.reading import read_traces
from rtsdsl.validation.measures._measures import Measure, measures_for
from rtsdsl.validation.measures._run_statistics import run_statistics
from rtsdsl.validation.measures._stacks import families_of, stacks_of

# Both tasks have two jobs, and a third that is 3 ms old at the end.
EVENTS = """0 release a; 0 run a; 100 send a p 1; 400 finish a; 1000 release b; 1000 run b; 1100 send b q 1;
    1150 send b q 2; 1200 finish b; 2000 release a; 2000 run a; 2600 finish a; 5000 release b; 5000 run b;
    5100 finish b; 7000 release a; 7000 release b; 9999.999 timeout a p"""


@pytest.fixture
def observation(tmp_path):
    lines = [",".join(each.split()) for each in EVENTS.split(";")]
    (tmp_path / "t.csv").write_text("\n".join(["time_us,event,task,object,value", *lines]) + "\n")
    return replace(read_traces([tmp_path / "t.csv"]), deadlines={"a": 4_000_000, "b": 2_000_000})


def test_each_subject_of_a_stack_has_its_own_values_and_deadline(observation):
    measures = measures_for(["a", "b"], ["p", "q"], [], (), "full")
    stacks = [stack for family in families_of(measures) for stack in stacks_of(observation, family)]
    assert [len(stack.members) for stack in stacks] == [2, 2]
    found = run_statistics(observation, measures, (), 10)

    def values(subjects, metric, statistic):
        return np.concatenate([found.values[Measure(each, metric, statistic, "", None)] for each in subjects]).tolist()

    assert values("ab", "response", "max") == values("ab", "response", "tail") == [600_000, 3_000_000]
    assert values("ab", "response", "median") == [500_000, 150_000]
    assert values("ab", "interarrival", "mean") == [2_000_000, 4_000_000]
    assert values("pq", "length", "max") == [1, 2]
    assert values("pq", "timeouts", "count") == [1, 0]
    assert [found.samples[task, "execution"].total for task in "ab"] == [1_000_000, 300_000]
