"""The verdict's rules, on a simulated target. Its error rates are measured in benchmarks/calibration.py."""

from dataclasses import replace

import numpy as np
import pytest
from recorder import recording, systems_of
from support.modelling import MS, US

from rtsdsl.observation import Observation
from rtsdsl.validation.options import METHODS, ValidationOptions
from rtsdsl.validation.steps import validate

MODEL = """
param spike = 0.0;
queue q(capacity = 4);
semaphore s;
task fast(priority = 1, period = 5ms) { execute uniform(500us, 1ms); send(q, timeout = 0); }
task slow(priority = 2, period = 12ms) {
    take(s);
    execute chance(spike) ? 30ms : uniform(2ms, 4ms);
    give(s);
    while (recv(q, timeout = 0));
}
"""


def target(*changes, text=MODEL, runs=30, length=200 * MS, clock=1, scenario="baseline"):
    return recording(systems_of(text, *changes)[scenario], 1, [length] * runs, clock)


def judged(recorded, *changes, text=MODEL, **options):
    return validate(systems_of(text, *changes), {"baseline": recorded}, ValidationOptions(**options)).scenarios[
        "baseline"
    ]


def differing(result):
    return {f"{each.name} {each.statistic}" for each in result.comparisons if each.differs}


def test_a_true_model_is_valid_and_all_four_kinds_of_property_are_covered():
    result = judged(target())
    assert result.verdict == "valid"
    assert list(result.coverage.values()) == [True] * 4
    assert result.detectable < 0.5


@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_a_slower_task(method):
    result = judged(target("slow.scale = 1.2"), method=method, runs=200)
    assert result.verdict == "invalid"
    assert "slow.response" in {each.name for each in result.comparisons if each.differs}


@pytest.mark.parametrize(("method", "metrics"), [("statival", {"response"}), ("ttval", {"response", "execution"})])
def test_the_published_methods_test_maxima_alone_with_no_tolerance_or_correction(method, metrics):
    result = judged(target("slow.scale = 1.01"), "settings.tolerance = 1ms", method=method)
    assert {(c.metric, c.statistic, c.tolerance) for c in result.comparisons} == {(m, "max", 0) for m in metrics}
    assert [c.differs for c in result.comparisons] == [c.p <= 0.05 for c in result.comparisons]


@pytest.mark.parametrize("method", METHODS)
class TestNeverValid:
    def test_with_no_data(self, method):
        nothing = target().of_runs(np.empty(0, int))
        for recordings in ({}, {"baseline": nothing}):
            validation = validate(systems_of(MODEL), recordings, ValidationOptions(method))
            assert (validation.verdict, validation.robust) == ("inconclusive", None)

    def test_with_runs_that_hold_nothing(self, method):
        assert judged(replace(target(), tables={}), method=method, runs=60).verdict != "valid"

    def test_with_a_modelled_task_missing_from_the_traces(self, method):
        text = MODEL + "task rare(priority = 3, period = 10s, offset = 5s) { execute 1us; }"
        result = judged(target(), text=text, method=method, runs=60)
        assert result.verdict != "valid"
        assert "No trace has the modelled task 'rare'" in " ".join(result.findings + result.doubts)

    @pytest.mark.parametrize("in_the_model_too", [True, False])
    def test_with_a_task_whose_jobs_never_finish(self, method, in_the_model_too):
        text = MODEL + "param hangs = true; queue never; task stuck(priority = 3, period = 50ms) {"
        text += "execute 1us; if (hangs) { recv(never); } }"
        result = judged(
            target(text=text), f"hangs = {str(in_the_model_too).lower()}", text=text, method=method, runs=60
        )
        assert result.verdict != "valid"

    def test_with_a_task_that_hangs_in_one_run(self, method):
        text = MODEL.replace("take(s);", "take(s); if (now > hangs_at) { take(s); }") + "param hangs_at = 1s;"
        runs = [target("hangs_at = 100ms", text=text, runs=1), target(text=text).of_runs(np.arange(1, 30))]
        assert judged(Observation.joined(runs), text=text, method=method, runs=60).verdict != "valid"

    def test_with_two_runs(self, method):
        assert judged(target(runs=2), method=method).verdict != "valid"


def test_the_advised_number_of_runs_is_enough_and_one_less_is_not():
    more = judged(target(runs=5)).more_runs
    assert [judged(target(runs=5 + more - less)).verdict for less in (0, 1)] == ["valid", "inconclusive"]


def test_a_traced_task_that_the_model_lacks_is_told_with_its_share():
    result = judged(target(text=MODEL + "task idle(priority = 9, period = 20ms) { execute 1ms; }"))
    assert result.verdict == "valid"
    # Ten milliseconds of the 196 or so that a run's events span.
    assert "The traced task 'idle' is not in the model, and takes 5.1% of the CPU." in result.notes
    assert any(each.startswith("The model leaves out 'idle', with 5% of the CPU") for each in result.warnings)


def test_a_task_is_found_under_the_name_that_it_has_in_traces():
    recorded = target(text=MODEL.replace("task slow", "task worker_17"))
    assert judged(recorded).verdict == "invalid"
    assert judged(recorded, 'slow.trace = "worker_*"').verdict == "valid"


def test_a_few_runs_beyond_the_models_reach_reject_it_and_one_withholds_valid():
    def with_spikes(runs):
        return Observation.joined([target("spike = 0.3", runs=runs), target().of_runs(np.arange(runs, 30))])

    assert "slow.execution tail" in differing(judged(with_spikes(3)))
    once = judged(with_spikes(1))
    assert once.verdict == "inconclusive"
    assert any("higher in 1 of 30 runs on the target" in each for each in once.doubts)


def test_the_model_is_rounded_to_a_coarse_clock():
    result = judged(target(clock=100 * US), "settings.tolerance = 0")
    assert (result.verdict, result.resolution) == ("valid", 100 * US)


def test_the_quiet_ends_of_a_trace_count_in_a_mean_over_time():
    text = """
    settings(duration = 40ms, tolerance = 0);
    queue q;
    task a(period = 10ms, offset = 3ms) { send(q); execute uniform(1ms, 2ms); recv(q); }
    """
    result = judged(target(text=text, length=40 * MS), text=text)
    (mean,) = (each for each in result.comparisons if (each.name, each.statistic) == ("q.length", "mean"))
    assert (result.verdict, mean.target) == ("valid", pytest.approx(0.15, abs=0.01))


def test_runs_of_a_single_job_are_simulated_to_that_jobs_end():
    text = "task a(period = 10ms) { execute uniform(1ms, 2ms); }"
    result = judged(target(text=text, length=10 * MS), text=text, runs=300)
    assert min(each.model_runs for each in result.comparisons) > 280


def test_one_long_trace_is_cut_into_blocks():
    assert judged(target("slow.scale = 1.1", runs=1, length=20_000 * MS)).verdict == "invalid"
    result = judged(target(runs=1, length=24_000 * MS))
    assert (result.verdict, result.runs, result.blocks) == ("valid", 1, 40)
    assert "1 long run cut into 40 blocks. No dependence between them was found." in result.notes


def test_blocks_that_depend_on_each_other_count_for_less():
    text = "task a(period = 5ms) { execute uniform(1ms, 1100us) + now % 10s / 10000; }"
    result = judged(target(text=text, runs=1, length=20_000 * MS), text=text)
    assert result.verdict == "inconclusive"
    assert any("They depend on each other" in note for note in result.notes)


def test_a_margin_asks_for_proof_of_a_small_distance():
    verdicts = [judged(target(runs=runs), "settings.margin = 0.25").verdict for runs in (30, 300)]
    assert verdicts == ["inconclusive", "valid"]


def test_within_wins_over_the_general_tolerance():
    text = "settings(tolerance = 20%); task a(period = 5ms) { execute uniform(1ms, 2ms); }"
    recorded = target("a.scale = 1.05", text=text)
    assert judged(recorded, text=text).verdict == "valid"
    assert differing(judged(recorded, text=text + "compare Mean(a.execution) within 10us;")) == {"a.execution mean"}


def test_a_rare_miss_in_the_model_is_a_warning_and_a_sure_one_a_finding():
    text = MODEL + "property in_time: Probability(slow.response < 12ms) = 1;"
    rare = judged(target(), "spike = 0.0002", text=text)
    assert rare.verdict == "valid"
    assert any("the traces may be too short to show it" in warning for warning in rare.warnings)
    sure = judged(target("slow.scale = 1.01"), text=MODEL + "property quick: Max(slow.execution) <= 4ms;")
    assert (sure.verdict, differing(sure), sure.properties[0].differs) == ("invalid", set(), True)


def test_impacts_are_predicted_for_every_scenario_and_observed_where_there_are_traces():
    text = "task a(period = 10ms) { execute 2ms; } scenario twice { a.scale = 2; } scenario thrice { a.scale = 3; }"
    recordings = {"baseline": target(text=text), "twice": target("a.scale = 2.5", text=text)}
    validation = validate(systems_of(text), recordings, ValidationOptions())
    twice, thrice = (validation.scenarios[name] for name in ("twice", "thrice"))
    assert (twice.impacts[0].predicted, twice.impacts[0].observed) == ((2 * MS, 4 * MS), (2 * MS, 5 * MS))
    assert (thrice.impacts[0].predicted, thrice.impacts[0].observed) == ((2 * MS, 6 * MS), None)
    assert (validation.verdict, validation.robust, thrice.has_traces) == ("invalid", False, False)
    unproven = validate(systems_of(text), {"baseline": recordings["baseline"]}, ValidationOptions())
    assert (unproven.verdict, unproven.robust) == ("valid", None)


def test_a_period_that_is_off_by_less_than_the_tolerance_shows_in_the_rate():
    text = "settings(tolerance = 100us); task a(period = 500us) { execute uniform(100us, 200us); }"
    assert "a.jobs count" in differing(
        judged(target(text=text, length=50 * MS), "a.period = 570us", text=text, runs=90)
    )
