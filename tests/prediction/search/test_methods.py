import pickle

import numpy as np
import pytest
from support.modelling import MS, US
from support.random_systems import RandomSystem
from support.searching import WORST_CASE, highest, problem_of

from rtsdsl.observation import after_warmup
from rtsdsl.prediction.search._objective import PeakReader, peak_in
from rtsdsl.prediction.search.methods._evaluator import Restart
from rtsdsl.prediction.search.methods._restarts import run_restart, run_search
from rtsdsl.prediction.search_options import SEARCH_METHODS
from rtsdsl.simulation import BLANK_TAPE, Bias, SteeredSimulator, TapeRow

MANY_DRAWS = "settings(duration = 5ms); task t(period = 1ms) { repeat (20) { execute uniform(0, 40us); } }"


def one_job(statement):
    return f"settings(duration = 10s); task t(period = 10s) {{ {statement} }}"


@pytest.mark.parametrize("method", SEARCH_METHODS)
def test_the_result_does_not_depend_on_the_workers(method):
    problem = problem_of(MANY_DRAWS, "t.response", method=method)
    for budget in (700, 1900):
        alone, together = run_search(problem, budget, 1), run_search(problem, budget, 5)
        assert (alone.simulations, alone.improvements) == (budget, together.improvements)
        assert together.simulations == budget
        np.testing.assert_equal(alone.tape, together.tape)


def test_a_restart_is_pure_and_travels():
    restart = Restart(problem_of(MANY_DRAWS, "t.response", method="hcrr"), 3, 200)
    there = pickle.loads(pickle.dumps(run_restart(pickle.loads(pickle.dumps(restart)))))
    assert (there.simulations, there.improvements) == (200, run_restart(restart).improvements)


def test_the_methods_rank_as_published_on_model_2():
    def mean(method):
        return np.mean(
            [highest(WORST_CASE / "model2.rts", "swcC_et1.response", 2000, method=method, seed=s) for s in (1, 2)]
        )

    assert max(mean("monte-carlo"), mean("mabera")) < mean("hcrr") <= 6200 * US


def test_mabera_builds_on_the_prefix_of_its_parents():
    """A count that only grows rewards keeping a lucky beginning, which independent runs cannot."""
    text = "settings(duration = 100ms); var n = 0; task t(period = 1ms) { n += uniform(0, 1); execute n * 1us; }"
    assert highest(text, "t.response", 6000, method="mabera") > highest(text, "t.response", 6000, method="monte-carlo")


@pytest.mark.parametrize(
    ("draw", "least", "most"),
    [
        ("uniform(1ms, 3ms)", 1 * MS, 3 * MS),
        ("uniform(1.5, 2.5) * 1ms", 1500 * US, 2500 * US),
        ("uniform(1ms, choice(2ms, 4ms))", 1 * MS, 4 * MS),
        ("weighted(2ms: 1, 9ms: 0, 3ms: 0.000001, 1us: 0)", 2 * MS, 3 * MS),
        ("chance(0) || !chance(1) ? 9ms : 1ms", 1 * MS, 1 * MS),
        ("normal(5ms, 1us, min = 1ms, max = 7ms)", 1 * MS, 7 * MS),
        # Quantiles 0.001 and 0.999, from scipy.stats.
        ("normal(5ms, 1ms)", 1_909_768, 8_090_232),
        ("exponential(1ms)", 1001, 6_907_755),
        ("weibull(1ms, 2)", 31_631, 2_628_261),
    ],
)
def test_a_search_reaches_both_ends_of_a_draw_and_no_further(draw, least, most):
    text = one_job(f"execute {draw};")
    assert (-highest(text, "0 - t.response", 60), highest(text, "t.response", 60)) == (least, most)


def test_monte_carlo_draws_as_the_model_says():
    system = problem_of(
        one_job("repeat (4000) { execute weighted(3us: 0.1, 1us: 0.7, 2us: 0.2); }"), "t.response"
    ).system
    choices = SteeredSimulator(system, 0.999, 1, "test", False).run(BLANK_TAPE, Bias.NATURAL, 1)[TapeRow.CHOICE]
    assert np.bincount(choices) / 4000 == pytest.approx([0.7, 0.2, 0.1], abs=0.03)


@pytest.mark.parametrize("series", ["t1.response", "t0.execution", "t1.preemptions", "q.length", "s0.wait", "s0.hold"])
def test_the_short_cut_reads_what_a_query_would(series):
    for seed in range(12):
        text = RandomSystem(seed).text.replace("duration = 1500", f"duration = {300 + seed}, warmup = {seed % 2 * 100}")
        problem = problem_of(text if seed % 3 == 0 else text.replace("execute ", "execute 5 * "), series)
        simulator = SteeredSimulator(problem.system, 0.999, seed, "test", False)
        simulator.run(BLANK_TAPE, Bias.UNIFORM, 1)
        runs = after_warmup(simulator.observation(), problem.system.settings.warmup)
        assert PeakReader(problem.system, problem.objective).read(simulator) == peak_in(runs, problem.objective)


def test_a_job_that_never_ends_counts_with_its_age():
    text = """settings(duration = 100ms); semaphore s(count = 0);
        task t(period = 10ms) { execute 1ms; if (now > 20ms && chance(0.000001)) { take(s); } }"""
    assert highest(text, "t.response", 50) == 80 * MS
