from pathlib import Path
from xml.etree import ElementTree

import pytest

MODEL = """
settings(duration = 200ms);
task a(priority = 1, period = 5ms) { execute uniform(500us, 1ms); }
task b(priority = 2, period = 12ms) { execute uniform(2ms, 4ms); }
property quick: Max(b.response) < 6500us;
scenario slower { b.scale = 1.5; }
scenario replaced { remove b; task c(priority = 2, period = 12ms) { execute 1ms; } }
"""


@pytest.fixture
def run(rtsdsl_command):
    Path("m.rts").write_text(MODEL)
    rtsdsl_command("simulate", "m.rts", "--out", "traces/baseline")
    rtsdsl_command("simulate", "m.rts", "--out", "again", "--seed", 2, "--format", "jobs")
    rtsdsl_command("simulate", "m.rts", "--out", "traces/slower", "--seed", 3, "--scenario", "slower")
    return rtsdsl_command


@pytest.mark.parametrize("old", ["m.rts", "traces/baseline"])
def test_models_and_traces_in_each_combination(run, old):
    for new in ("m.rts", "again"):
        same = run("diff", old, new, "--json")
        assert (same.code, same.json["verdict"]) == (0, "same")
    for new in ("m.rts:slower", "traces/slower"):
        result = run("diff", old, new, "--json")
        assert (result.code, result.json["verdict"]) == (1, "different")
        changes = {(c["subject"], c["metric"], c["statistic"]): c for c in result.json["comparisons"] if c["differs"]}
        assert {subject for subject, *_ in changes} == {"b"}
        assert changes["b", "execution", "mean"]["change"] == pytest.approx(1_500_000, rel=0.15)
        assert "b.execution" in Path(result.json["report"]).read_text(encoding="utf-8")


def test_tasks_that_came_or_went_are_named(run):
    result = run("diff", "traces/baseline", "m.rts:replaced", "--json")
    assert (result.code, result.json["came"], result.json["went"]) == (1, ["c"], ["b"])


def test_one_run_each_is_inconclusive(run):
    assert run("diff", "traces/baseline/run01.csv", "again/run01.csv").code == 3


def failures(path):
    cases = ElementTree.parse(path).iter("testcase")
    return {f"{case.get('classname')}: {case.get('name')}" for case in cases if case.find("failure") is not None}


def test_a_property_that_the_target_breaks_fails_only_when_required(run):
    assert (run("validate", "m.rts", "--junit", "j.xml").code, failures("j.xml")) == (0, set())
    required = run("validate", "m.rts", "--junit", "j.xml", "--require-properties")
    assert (required.code, failures("j.xml")) == (1, {"m.slower: property quick"})
    lax = ["traces/baseline", "traces/slower", "--tolerance", "200%", "--model", "m.rts", "--junit", "j.xml"]
    assert run("diff", *lax).code == 1  # it held before, so no tolerance makes that the same
    assert failures("j.xml")
    broken = ["traces/slower", *lax[1:]]
    assert (run("diff", *broken).code, failures("j.xml")) == (0, set())
    required = run("diff", *broken, "--require-properties")
    assert (required.code, failures("j.xml")) == (1, {"diff.baseline: property quick"})


def test_a_small_change_needs_more_runs_than_a_large_one(run):
    Path("slightly.rts").write_text(MODEL.replace("uniform(2ms, 4ms)", "uniform(2ms, 4060us)"))
    large, small = (
        run("sample-size", "m.rts", new, "--method", "ttval", "--json").json for new in ("m.rts:slower", "slightly.rts")
    )
    assert large["verdict"] == small["verdict"] == "different"
    # Two samples of four that do not overlap have p = 2 / 70; of three, 2 / 20.
    assert large["fewest"] == 4 < small["fewest"] < 250
    assert [step["runs"] for step in large["steps"][:3]] == [250, 63, 16]
