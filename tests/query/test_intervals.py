"""True values come from formulas. benchmarks/intervals.py has the full trials of coverage."""

import numpy as np
import pytest
from scipy import stats
from support.modelling import MS

import rtsdsl
from rtsdsl.prediction.estimates import Replications
from rtsdsl.statistics.ratio_intervals import share_beyond_end, variance_interval

# One run in 50 is slow throughout, so the mean response is 0.98 * 1.5ms + 0.02 * 9ms.
RARE = "var slow = chance(0.02); task t(period = 100ms) { execute slow ? 9ms : uniform(1ms, 2ms); }"
RARE_MEAN = 1.65 * MS


@pytest.fixture
def ask(rtsdsl_command, tmp_path):
    def asked(command, query, text, *flags):
        (tmp_path / "m.rts").write_text(text)
        return rtsdsl_command(command, query, "m.rts", "--jobs", 1, "--json", *flags)

    return asked


def seed_without_the_mode():
    model = rtsdsl.parse_model(RARE)
    runs = ((seed, rtsdsl.simulate(model, seed=seed, jobs=1)) for seed in range(50))
    return next(seed for seed, each in runs if each.query("Max(t.response)").value < 9 * MS)


@pytest.mark.parametrize(("share", "size"), [(0.5, 100), (0.01, 1000), (0.9, 40), (0.001, 10**7)])
def test_the_rank_of_an_end_is_the_binomial_one(share, size):
    rank = share_beyond_end(share, size, 0.025) * (size + 1)
    assert int(rank) == stats.binom.ppf(0.025, size, share)


def test_the_variance_of_a_skewed_time_is_covered():
    """With a true coverage of 94%, under 360 of 400 has a chance of 0.1%."""
    time, covered = stats.lognorm(0.8), 0
    for values in time.rvs((400, 30, 20), random_state=0):
        squares = ((values - values.mean()) ** 2).sum(axis=1)
        low, high = variance_interval(squares, np.full(30, 20.0), values.var(ddof=1), 0.025, False)
        covered += low <= time.var() <= high
    assert covered >= 360


def test_a_percentile_beyond_the_data_is_declined_with_a_reason(ask):
    done = ask("query", "Percentile(t.response, 99.9)", "task t(period = 100ms) { execute exponential(1ms); }")
    assert done.json["interval"][1] is None
    assert "has no upper end" in done.json["warnings"][0]
    assert "has no upper end" in done.err


def test_values_that_are_alike_within_a_run_count_once(ask):
    """The 6,000 values are 30 independent ones, which all lie below the 95th percentile with a chance of 21%."""
    text = "var time = uniform(1ms, 2ms); task t(period = 5ms) { execute time; }"
    assert ask("query", "Percentile(t.response, 95)", text).json["interval"][1] is None
    assert None not in ask("query", "Median(t.response)", text).json["interval"]


@pytest.mark.parametrize("command", ["query", "estimate"])
def test_a_mode_that_the_runs_missed_widens_the_interval(ask, command):
    found = ask(command, "Mean(t.response)", RARE, "--seed", seed_without_the_mode()).json
    assert found["value"] < 1.55 * MS < RARE_MEAN < found["interval"][1] < 2 * MS
    assert found["runs"] == 30


def test_control_runs_that_contradict_the_runs_are_named(ask):
    found = ask("query", "Std(t.response)", RARE, "--seed", seed_without_the_mode()).json
    assert "600 control runs give another value" in found["warnings"][0]


def test_a_count_is_controlled_for_as_many_runs_as_were_asked_for(ask):
    found = ask("query", "Count(t.response)", RARE).json
    assert (found["interval"], found["warnings"]) == (pytest.approx([600, 600]), [])


def test_a_fault_in_a_control_run_is_a_warning(ask):
    """A run fails with a chance of 1%, so most seeds have a fault in the 600 control runs and none in the 30."""
    text = "task t(period = 100ms) { execute 1ms / (chance(0.0005) ? 0 : 1); }"
    answers = (ask("query", "Mean(t.response)", text, "--seed", seed) for seed in range(20))
    assert "division by zero" in next(done for done in answers if done.code == 0).json["warnings"][0]


def test_an_estimate_of_what_was_never_seen_is_not_exactly_zero(ask):
    found = ask("estimate", "Probability(t.response > 1s)", "task t(period = 100ms) { execute exponential(1ms); }").json
    assert found["interval"] == pytest.approx([0, stats.binomtest(0, 30).proportion_ci().high])


def test_an_estimate_from_skewed_runs_is_covered():
    """With a true coverage of 95%, under 925 of 1,000 has a chance of 0.03%."""
    time = stats.lognorm(1)
    trials = [Replications(values, 0.95) for values in time.rvs((1000, 30), random_state=0)]
    assert sum(abs(each.mean - time.mean()) <= each.half_width for each in trials) >= 925
