import pytest
from support.modelling import MS

import rtsdsl

# Arrivals every 2ms and service in 1ms, on average: a mean response of 1 / (1/1ms - 1/2ms) = 2ms.
MM1 = "task server(interarrival = exponential(2ms)) { execute exponential(1ms); }"
# 5ms a job for the first 200ms of a run, then about 1ms.
SETTLING = "task t(period = 10ms) { execute now < 200ms ? 5ms : uniform(900us, 1100us); }"


@pytest.fixture
def five_runs(tmp_path):
    """After a first job of 50ms, their maxima are 10, 12, 11, 15 and 12ms: mean 12, variance 3.5."""
    rows = [f"{run},t,0,50\n{run},t,100,3\n{run},t,200,{most}\n" for run, most in enumerate((10, 12, 11, 15, 12))]
    (tmp_path / "runs.csv").write_text("run,task,release_ms,response_ms\n" + "".join(rows))
    return "runs.csv"


@pytest.mark.parametrize(("level", "t"), [("95%", 2.7764), ("0.999", 8.6103), ("90", 2.1318)])
def test_an_interval_worked_by_hand(rtsdsl_command, five_runs, level, t):
    done = rtsdsl_command("estimate", "Max(t.response)", five_runs, "--warmup", "60ms", "--confidence", level, "--json")
    half_width = t * (3.5 / 5) ** 0.5
    assert (done.code, done.json["value"], done.json["runs"]) == (0, 12 * MS, 5)
    assert done.json["interval"] == pytest.approx([(12 - half_width) * MS, (12 + half_width) * MS], abs=100)


def test_the_text_says_that_a_mean_of_maxima_is_no_bound(rtsdsl_command, five_runs):
    done = rtsdsl_command("estimate", "Max(t.response)", five_runs, "--warmup", "60ms")
    assert done.out.splitlines() == [
        "12ms ± 2.323ms  (95% interval: 9.677ms to 14.32ms)",
        "The mean of 5 runs, less a warm-up of 60ms. Single runs gave 10ms to 15ms.",
    ]
    assert "The mean of run maxima is not a bound" in done.err
    assert "bound" not in rtsdsl_command("estimate", "Mean(t.response)", five_runs).err


@pytest.mark.parametrize(
    ("query", "value"),
    [
        ("Count(t.response > 11ms)", 1.6),
        ("Probability(t.response < 11ms)", 0.4),
        ("Median(t.response)", 12 * MS),
        ("Max(t.response) - Min(t.response)", 47 * MS),
    ],
)
def test_any_aggregate_is_taken_of_each_run(rtsdsl_command, five_runs, query, value):
    assert rtsdsl_command("estimate", query, five_runs, "--json").json["value"] == pytest.approx(value)


def test_intervals_cover_the_mean_of_an_mm1_queue():
    """The benchmark has the full experiment. With a true coverage of 94%, under 178 of 200 has a chance of 0.2%."""
    model = rtsdsl.parse_model(MM1)
    found = [
        rtsdsl.estimate("Mean(server.response)", model, runs=20, duration="2s", warmup="100ms", seed=seed, jobs=1)
        for seed in range(200)
    ]
    assert 178 <= sum(each.interval[0] <= 2 * MS <= each.interval[1] for each in found) < 200


def test_a_warmup_is_chosen_from_the_data():
    model = rtsdsl.parse_model(SETTLING)
    chosen = rtsdsl.estimate("Mean(t.response)", model, duration="2s", warmup="auto")
    assert 200 * MS <= chosen.warmup <= 400 * MS
    assert chosen.value == pytest.approx(MS, rel=0.01)
    assert rtsdsl.estimate("Mean(t.response)", model, duration="2s").value == pytest.approx(1.4 * MS, rel=0.01)


def test_a_queue_that_never_settles_is_named():
    model = rtsdsl.parse_model("task t(period = 10ms) { execute uniform(10ms, 12ms); }")
    assert "may not have settled" in rtsdsl.estimate("Mean(t.response)", model, warmup="auto").warnings[0]


@pytest.mark.parametrize(("precision", "half_width"), [("1%", 0.0205 * MS), (0.01, 0.0205 * MS), ("30us", 0.03 * MS)])
def test_runs_are_added_until_the_interval_is_narrow(precision, half_width):
    model = rtsdsl.parse_model(MM1)
    found = rtsdsl.estimate("Mean(server.response)", model, precision=precision)
    assert found.is_precise and found.runs > 30
    assert half_width / 2 < found.interval[1] - found.value <= half_width
    assert found.interval == rtsdsl.estimate("Mean(server.response)", model, runs=found.runs, jobs=1).interval


def test_a_precision_out_of_reach_is_inconclusive(rtsdsl_command, five_runs, tmp_path):
    done = rtsdsl_command("estimate", "Max(t.response)", five_runs, "--warmup", "60ms", "--precision", "1ms")
    assert (done.code, "about 27 runs: record more" in done.err) == (3, True)
    (tmp_path / "m.rts").write_text(MM1)
    done = rtsdsl_command("estimate", "Mean(server.response)", "m.rts", "--precision", "1ns", "--json")
    assert (done.code, done.json["runs"], done.json["is_precise"]) == (3, 30, False)


def test_what_was_never_seen_is_not_called_precise():
    found = rtsdsl.estimate("Probability(server.response > 1s)", rtsdsl.parse_model(MM1), precision="5%")
    assert (found.value, found.is_precise) == (0, False)
    assert "cannot show a rarer one" in found.warnings[0]


def test_no_data_and_one_run_give_no_interval(rtsdsl_command, five_runs, tmp_path):
    done = rtsdsl_command("estimate", "Mean(t.response given t.response > 1s)", five_runs)
    assert (done.code, done.out) == (3, "no data\n")
    (tmp_path / "m.rts").write_text(MM1)
    done = rtsdsl_command("estimate", "Mean(server.response)", "m.rts", "--runs", 1, "--json")
    assert (done.code, done.json["interval"]) == (3, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["Max(t.response) < 1ms"], "true or false, and has no mean"),
        (["Max(t.response)", "--confidence", "0.05"], "'0.05' is not a confidence level"),
        (["Max(t.response)", "--confidence", "100%"], "is not a confidence level"),
        (["Max(t.response)", "--confidence", "high"], "is not a confidence level"),
        (["Max(t.response)", "--warmup", "1s"], "does not fit into runs of 212ms"),
        (["Max(t.response)", "--warmup", "5"], "has no unit"),
        (["Max(t.response)", "--precision", "5"], "out of range"),
        (["Count(t.response)", "--precision", "5ms"], "the query's value is not"),
    ],
)
def test_bad_options_are_refused(rtsdsl_command, five_runs, arguments, message):
    done = rtsdsl_command("estimate", arguments[0], five_runs, *arguments[1:])
    assert (done.code, message in done.err) == (2, True), done.err
