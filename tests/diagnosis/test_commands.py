import pytest

import rtsdsl

MODEL = """settings(tolerance = 10us, duration = 50ms);
param cost = 1ms;
task a(period = 10ms) { execute cost; }
"""
WRONG = MODEL.replace("cost = 1ms", "cost = 3ms")
SENTENCE = "'a' executes for 1ms on average on the target, and for 3ms in the model."


@pytest.fixture
def project(tmp_path):
    jobs = "".join(f"{run},a,{10 * job},1,1\n" for run in range(30) for job in range(5))
    (tmp_path / "traces").mkdir()
    (tmp_path / "traces/jobs.csv").write_text("run,task,release_ms,execution_ms,response_ms\n" + jobs)
    (tmp_path / "m.rts").write_text(WRONG)
    return tmp_path


@pytest.mark.parametrize(
    ("right", "wrong", "subject", "kind", "line"),
    [
        ("take(bus, timeout = 2ms)", "take(bus)", "bus", "timeout", 21),
        ("kernel = freertos", "kernel = ideal", "main", "kernel", 7),
    ],
)
def test_the_arm_that_is_not_robust_is_explained(rtsdsl_command, example, right, wrong, subject, kind, line):
    model = example("arm") / "arm.rts"
    true_text = model.read_text()
    model.write_text(text := true_text.replace(right, wrong))
    result = rtsdsl_command("validate", model, "--explain", "--json", "--runs", 300)
    causes = {name: each["causes"] for name, each in result.json["scenarios"].items()}
    first = causes.pop("slow_logger")[0]
    assert (result.code, first["subject"], first["kind"], first["verdict"]) == (1, subject, kind, "valid")
    before, after = (each.split("\n")[line - 1] for each in (text, true_text))
    assert first["edits"] == [{"file": "arm.rts", "line": line, "before": before, "after": after}]
    assert (first["breaks"], list(causes.values()), model.read_text()) == ([], [[], [], []], text)


def test_the_terminal_shows_the_edit(rtsdsl_command, project):
    result = rtsdsl_command("validate", project / "m.rts", "--explain", "--runs", 60)
    assert result.out.splitlines()[-8:-1] == [
        "Why, in baseline:",
        f"  Cause (execution): {SENTENCE}",
        "      m.rts:2",
        "      - param cost = 3ms;",
        "      + param cost = 1ms;",
        "      With this edit, 'baseline' is valid.",
        "Next: Edit m.rts:2. With this edit, 'baseline' is valid.",
    ]


def test_the_page_shows_the_edit_as_text(project):
    (project / "m.rts").write_text(WRONG.replace("3ms;", "3ms; // <script>"))
    page = rtsdsl.validate(rtsdsl.load_model(project / "m.rts"), runs=60, explain=True).report.read_text("utf-8")
    first_screen = page[page.index("<h1>") : page.index("</section>")].replace("&#39;", "'")
    assert f"<dt>Why</dt><dd>{SENTENCE}</dd>" in first_screen
    assert "<ins>+ param cost = 1ms; // &lt;script&gt;</ins>" in first_screen


def test_an_explanation_changes_nothing_else(project):
    model = rtsdsl.load_model(project / "m.rts")
    plain, explained = (rtsdsl.validate(model, runs=60, explain=wanted).details for wanted in (False, True))
    for scenario in explained["scenarios"].values():
        del scenario["causes"], scenario["causes_cut_short"]
    assert explained == plain


def test_no_repair_is_said(rtsdsl_command, project):
    (project / "m.rts").write_text(MODEL.replace("execute cost;", "execute cost; sleep 2ms;"))
    result = rtsdsl_command("validate", project / "m.rts", "--explain", "--runs", 60)
    assert "Next: No single edit was found that repairs the model, or that brings it much closer." in result.out


def test_a_fault_in_the_search_leaves_the_verdict(rtsdsl_command, project, monkeypatch):
    monkeypatch.setattr("rtsdsl.diagnosis.explain", lambda *_: 1 / 0)
    result = rtsdsl_command("validate", project / "m.rts", "--explain", "--json", "--runs", 60)
    assert (result.code, result.json["verdict"]) == (1, "invalid")
    assert "the verdict stands, but has no explanation" in result.err


def test_latencies_alone_get_no_causes(rtsdsl_command, project):
    (project / "m.rts").write_text(
        "settings(duration = 50ms); queue q; chain c = a -> b;"
        "task a(priority = 1, period = 10ms) { send(q); } task b(priority = 2, trigger = q) { execute 3ms; }"
    )
    latencies = "".join(f"{run},c,{1000 + job}\n" for run in range(30) for job in range(5))
    (project / "traces/jobs.csv").write_text("run,chain,latency_us\n" + latencies)
    result = rtsdsl_command("validate", project / "m.rts", "--explain", "--runs", 60)
    assert "Why, in baseline: Causes are found in traces of tasks, and there are only measured latencies." in result.out
