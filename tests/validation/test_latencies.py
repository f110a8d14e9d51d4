"""The plant is worked out with numpy: a change waits for the next packet of every 10ms, which takes 1 to 2ms."""

import numpy as np
import pytest

MODEL = """settings(duration = 2s, tolerance = 100us);
    node a; node b; link l(between = a and b, delay = uniform(1ms, 2ms));
    message change(from = a, interarrival = uniform(20ms, 40ms), offset = uniform(0, 30ms));
    message up(from = a, to = b, period = 10ms);
    message spare(from = b, to = a, period = 10ms);
    chain press = change -> up;
    chain back = up -> spare;
    task idle(period = 100ms) { execute 1ms; }
    property quick: Max(press.latency) < 12.5ms;
"""


def measured(runs=30, seconds=2, extra=0.0, timed=True, name="press", decimals=6):
    random, lines = np.random.default_rng(runs), ["run,chain,latency_ms" + ",time_ms" * timed]
    for run in range(runs):
        changes = random.uniform(0, 30) + np.cumsum(np.r_[0, random.uniform(20, 40, seconds * 50)])
        changes = changes[changes < seconds * 1000 - 12]
        latencies = np.ceil(changes / 10) * 10 - changes + random.uniform(1, 2, len(changes)) + extra
        rows = zip(latencies.round(decimals), changes, strict=True)
        lines += [f"{run},{name},{latency}" + f",{time:.6f}" * timed for latency, time in rows]
    return "\n".join(lines) + "\n"


@pytest.fixture
def validated(rtsdsl_command, tmp_path):
    def validate(table, *flags, model=MODEL):
        (tmp_path / "m.rts").write_text(model)
        (tmp_path / "traces").mkdir(exist_ok=True)
        (tmp_path / "traces/plant.csv").write_text(table)
        return rtsdsl_command("validate", "m.rts", *flags)

    return validate


@pytest.mark.parametrize(
    "shape", [{}, {"timed": False}, {"runs": 1, "seconds": 60}, {"runs": 1, "seconds": 60, "timed": False}]
)
@pytest.mark.parametrize(("extra", "verdict"), [(0, "valid"), (1, "invalid")])
def test_a_true_model_is_valid_and_one_that_is_a_millisecond_off_is_not(validated, shape, extra, verdict):
    result = validated(measured(extra=extra, **shape), "--json", "--runs", 150 if "runs" not in shape else 3).json
    assert result["verdict"] == verdict
    assert {(each["subject"], each["metric"]) for each in result["scenarios"]["baseline"]["comparisons"]} == {
        ("press", "latency")
    }


def test_the_verdict_says_what_was_not_compared(validated, tmp_path):
    done = validated(measured())
    assert "its end-to-end times match the system's in the baseline" in done.out
    assert (
        "Only the end-to-end times of 'press' were compared, and not the single hops, nor the times of 'idle'"
        in done.err
    )
    assert "No latencies were measured for 'back'" in done.err
    page = (tmp_path / "reports/m.html").read_text()
    assert "Chains, hop by hop" in page and "waiting for it" in page and "(network)" not in page


@pytest.mark.parametrize(
    ("table", "model", "doubt"),
    [
        (measured(name="Press"), MODEL, "'Press' is not in the model: did you mean 'press'?"),
        (measured(name="other"), MODEL, "'other' is not in the model."),
        (
            measured(),
            MODEL.replace("delay = uniform(1ms, 2ms)", "loss = 1"),
            "no value of 'press.latency' in the model",
        ),
        (measured(runs=1)[:200].rpartition("\n")[0], MODEL, "Too little data"),
    ],
    ids=["misspelt", "unknown", "cut", "few"],
)
def test_nothing_is_valid_on_no_data(validated, table, model, doubt):
    done = validated(table, model=model)
    assert (done.code, doubt in done.out) == (3, True), done.out


def test_a_scenario_without_measurements_is_predicted_for_every_chain(validated):
    done = validated(measured(), "--runs", 90, "--json", model=MODEL + "scenario far { l.delay = 4500us; }")
    means = {e["task"]: e["predicted"] for e in done.json["scenarios"]["far"]["impacts"] if e["statistic"] == "mean"}
    assert means["press"] == pytest.approx([6.5e6, 9.5e6], rel=0.02)
    assert means["back"] == pytest.approx([11.5e6, 14.5e6], rel=0.02)


def test_a_compare_sets_a_chains_tolerance_and_a_coarse_clock_is_allowed_for(validated):
    assert validated(measured(extra=0.3), "--runs", 150, model=MODEL + "compare press.latency within 1ms;").code == 0
    baseline = validated(measured(decimals=0), "--runs", 150, "--json").json["scenarios"]["baseline"]
    assert (baseline["verdict"], baseline["resolution"]) == ("valid", 1_000_000)


def test_latencies_and_traces_of_tasks_are_judged_side_by_side(validated, tmp_path):
    (tmp_path / "traces").mkdir()
    rows = [f"{run},idle,{release},1,1,0,2000\n" for run in range(30) for release in range(0, 2000, 100)]
    header = "run,task,release_ms,execution_ms,response_ms,run_begin_ms,run_end_ms\n"
    (tmp_path / "traces/tasks.csv").write_text(header + "".join(rows))
    baseline = validated(measured(timed=False), "--runs", 150, "--json").json["scenarios"]["baseline"]
    assert (baseline["verdict"], baseline["runs"], baseline["properties"][0]["target"]["holds"]) == ("valid", 60, True)
    assert {each["subject"] for each in baseline["comparisons"]} == {"idle", "press"}
    assert validated(measured(extra=1), "--runs", 150).code == 1


def test_a_table_can_be_inspected_queried_and_compared_without_a_model(rtsdsl_command, tmp_path):
    (tmp_path / "t.csv").write_text("Chain;Latency (ms);Age (ms)\nt1;2,5;4\nt1;3,5;\nt2;7;\n")
    chains = rtsdsl_command("inspect", "t.csv", "--json").json["chains"]
    assert [(each["name"], each["metric"], each["count"]) for each in chains] == [
        ("t1", "latency", 2), ("t2", "latency", 1), ("t1", "age", 1),
    ]  # fmt: skip
    assert rtsdsl_command("query", "Mean(t1.latency)", "t.csv", "--json").json["value"] == 3_000_000
    for name, table in {"old": measured(), "same": measured(31), "slow": measured(31, extra=1)}.items():
        (tmp_path / f"{name}.csv").write_text(table)
    assert [rtsdsl_command("diff", "old.csv", new).code for new in ("same.csv", "slow.csv")] == [0, 1]


@pytest.mark.parametrize(("change", "code"), [("idle.priority = 3", 0), ("l.delay = 3ms", 1), ("l.loss = 1", 3)])
def test_two_models_are_compared_by_their_chains(rtsdsl_command, tmp_path, change, code):
    (tmp_path / "m.rts").write_text(f"{MODEL} scenario s {{ {change}; }}")
    assert rtsdsl_command("diff", "m.rts", "m.rts:s", "--runs", 100).code == code


def test_a_summary_has_messages_and_chains_and_nothing_that_moves_them(rtsdsl_command, tmp_path):
    (tmp_path / "m.rts").write_text(MODEL)
    summary = rtsdsl_command("simulate", "m.rts", "--runs", 2, "--json").json
    names = [[each["name"] for each in summary[kind]] for kind in ("tasks", "objects", "messages", "chains")]
    assert names == [["idle"], [], ["change", "up", "spare"], ["press", "back"]]
    assert (summary["messages"][1]["sent"], summary["messages"][1]["lost"]) == (400, 0)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("chain,latency_ms\nt1,-2\n", "t.csv:2: the latency is negative"),
        ("chain,latency_ms\n,2\n", "t.csv:2: the row names no chain"),
        ("chain,latency\nt1,2\n", "has no time unit"),
        ("chain,time_s,latency_ms\nt1,,2\n", "the row has no time"),
        ("transaction,latency_ms\nt1,2\n", "no column 'chain'"),
        ("chain,latency_ms\n", "has a header but no latencies"),
    ],
)
def test_a_bad_table_is_refused(rtsdsl_command, tmp_path, table, words):
    (tmp_path / "t.csv").write_text(table)
    done = rtsdsl_command("inspect", "t.csv")
    assert (done.code, words in done.err) == (2, True), done.err
