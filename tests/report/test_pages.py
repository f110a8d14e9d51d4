"""What the pages say."""

import hashlib
import html
import re
from pathlib import Path

import pytest
from support.modelling import system_of

from rtsdsl.language.loading import load_model
from rtsdsl.report.context import Provenance, TraceEntry
from rtsdsl.report.html import _panels, _verdict_pages, marked_stale, validation_page
from rtsdsl.traces.reading import read_traces
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.steps import validate

MODEL = """
settings(duration = 100ms);
param work = 2ms;
queue q(capacity = 2);
task a(priority = 1, period = 10ms) { execute work; send(q, timeout = 0); }
task b(priority = 2, period = 10ms) { execute 1ms; recv(q, timeout = 0); }
property quick: Max(b.response) < 4ms;
scenario slow { work = 4ms; }
"""


def text_of(page):
    page = page.read_text() if isinstance(page, Path) else page
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.partition("<body>")[2])).split())


def record(folder, runs, a=2, tasks="ab"):
    """`a` runs first, and `b` for 1 ms after it."""
    folder.mkdir(parents=True)
    for run in range(runs):
        rows = [f"a,{t},{t},{t + a},{a}" for t in range(100 * run, 100 * run + 100, 10)]
        rows += [f"{tasks[1]},{t},{t + a},{t + a + 1},1" for t in range(100 * run, 100 * run + 100, 10)]
        (folder / f"{run:02}.csv").write_text("\n".join(["task,release_ms,start_ms,finish_ms,execution_ms", *rows]))


@pytest.fixture
def report(rtsdsl_command, tmp_path):
    def run(*flags, model=MODEL):
        (tmp_path / "m.rts").write_text(model)
        return text_of(Path(rtsdsl_command("validate", "m.rts", "--runs", 60, "--json", *flags).json["report"]))

    return run


def test_a_scenario_without_traces_shows_the_prediction_alone(report, tmp_path):
    record(tmp_path / "traces", 30)
    text = report("--tolerance", "1ms")
    assert "slow prediction only: not checked against traces" in text
    assert "b maximum 3ms → 5ms ▲ +66.7% mean" in text
    assert "baseline ✓ holds 3ms" in text and "slow – no traces ✕ fails 5ms" in text


def test_the_impact_predicted_stands_beside_that_observed(report, tmp_path):
    record(tmp_path / "traces" / "baseline", 30)
    record(tmp_path / "traces" / "slow", 30, a=7)
    text = report("--tolerance", "1ms")
    assert "b maximum 3ms → 5ms ▲ +66.7% 3ms → 8ms ▲ +166.7%" in text
    assert "a response time ✓ agrees ✕ +75.0%" in text


def test_coverage_the_passing_tolerance_and_what_reproduces_it(report, tmp_path):
    record(tmp_path / "traces", 30, a=2.25)
    text = report("--tolerance", "100us", model=MODEL.replace("< 4ms", "< 9ms"))
    assert "It would pass at a tolerance of 250us or more." in text
    assert "Semaphores Queues baseline ✓ compared ✓ compared – none ! not in the traces" in text
    assert "rtsdsl validate m.rts --runs 60 --seed 1 --tolerance 100us" in text
    for file in ("m.rts", "traces/07.csv"):
        assert hashlib.sha256((tmp_path / file).read_bytes()).hexdigest() in text


def test_too_few_runs_get_advice(report, tmp_path):
    record(tmp_path / "traces", 2)
    assert "✓ agrees" not in report("--tolerance", "1ms")
    assert re.search(
        r"inconclusive .* Next Record (\d+) more runs of the baseline\. .* ! record \1 more runs",
        report("--tolerance", "1ms"),
    )


def test_values_alone_get_fences_and_no_timeline(report, tmp_path):
    (tmp_path / "traces").mkdir()
    (tmp_path / "traces" / "t.csv").write_text("task,response_ms\na,1\na,2\na,3\na,4\na,20\n")
    text = report(model="task a(priority = 1, period = 10ms) { execute 2ms; }")
    assert "target 5 6ms 1ms 2ms 3ms 4ms 20ms -1ms to 7ms 20% -4ms to 10ms 20%" in text
    assert "Response time: in order" in text and "Target: the worst job" not in text


def test_the_worst_job_is_placed_in_its_file(report, tmp_path):
    record(tmp_path / "traces", 30)
    file = tmp_path / "traces" / "07.csv"
    file.write_text(file.read_text().replace("b,730,732,733,1", "b,730,732,738.5,6.5"))
    assert re.search(r"b responds in 8.5ms waiting [^.]* Released at 730ms in traces/07.csv\.", report())


def test_a_diff_gives_direction_size_and_the_tasks_that_came_and_went(rtsdsl_command, tmp_path):
    record(tmp_path / "old", 30, a=4)
    record(tmp_path / "new", 30, a=3, tasks="ac")
    text = text_of(Path(rtsdsl_command("diff", "old", "new", "--tolerance", "1us", "--json").json["report"]))
    assert "New tasks c Tasks gone b" in text
    assert "a response time maximum 4ms 3ms ▼ −25.0% ✕ changed" in text
    assert hashlib.sha256((tmp_path / "new" / "03.csv").read_bytes()).hexdigest() in text


@pytest.mark.parametrize("method", ["full", "statival", "bootstrap"])
def test_a_diff_of_a_recording_and_a_model_keeps_the_sides_apart(rtsdsl_command, tmp_path, method):
    record(tmp_path / "old", 30, a=5)
    (tmp_path / "m.rts").write_text(MODEL)
    done = rtsdsl_command("diff", "old", "m.rts", "--runs", 30, "--method", method, "--json")
    found = re.findall(r"(\w+): the worst job in 30 runs a responds in (\w+)", text_of(Path(done.json["report"])))
    assert found == [("Before", "5ms"), ("After", "2ms")]


@pytest.fixture(scope="module")
def page():
    validation = validate({"baseline": system_of(MODEL)}, {}, ValidationOptions(runs=2))
    rejected = TraceEntry("traces/b\udcffd\x1b.csv", "baseline", "rejected", "line 3: 'x' is no time")
    return validation_page(validation, Provenance("m.rts", "rtsdsl validate m.rts", traces=[rejected]))


def test_a_rejected_file_is_named_with_its_reason(page):
    assert r"traces/b\udcffd\x1b.csv ✕ rejected line 3: 'x' is no time" in text_of(page)


def test_a_stale_page_has_the_latest_error_on_top(page):
    stale = marked_stale(marked_stale(page, "first <!--/stale-->"), r"second \1")
    assert re.match(r"! This report is stale\.[^:]*: second \\1 rtsdsl m.rts", text_of(stale))
    assert stale == marked_stale(page, r"second \1")


def test_outliers_are_marked_and_link_to_their_job(report, tmp_path):
    record(tmp_path / "traces", 30)
    for run in (3, 7, 9, 11, 13, 15):
        file, t = tmp_path / "traces" / f"{run:02}.csv", 100 * run + 30
        file.write_text(file.read_text().replace(f"b,{t},{t + 2},{t + 3},1", f"b,{t},{t + 2},{t + 2.5},0.5"))
    model = MODEL + "compare Min(b.execution);"
    text = report("--tolerance", "100us", "--runs", 600, "--scenario", "baseline", model=model)
    assert (
        "6 outliers" in text
        and "In 6 of 30 runs, “target” lies below all of “model”: as far as 500us, against 1ms" in text
    )
    assert "The KS distance is" not in text
    assert re.search(r"differs b.execution: [^✕]* Show the job .* target: b responds in 2.5ms", text)


@pytest.mark.parametrize(
    ("condition", "response"),
    [
        ("Probability(b.response < 4ms) = 1", "8ms"),
        ("Count(b.response > 4ms) = 0", "8ms"),
        ("Probability(b.response > 2.7ms) >= 1", "2.5ms"),
        ("!(Mean(b.response) > 1ms)", "8ms"),
        ("3ms <= Min(b.response)", "2.5ms"),
    ],
)
def test_a_broken_property_shows_the_job_that_breaks_it(tmp_path, condition, response):
    jobs = [f"b,{10 * k},{10 * k + 2},{10 * k + end},{end - 2}" for k, end in enumerate((3, 5, 8, 2.5, 3))]
    (tmp_path / "t.csv").write_text("\n".join(["task,release_ms,start_ms,finish_ms,execution_ms", *jobs]))
    system = system_of(f"task b(priority = 1, period = 10ms) {{ execute 3ms; }} property p: {condition};")
    options = ValidationOptions(runs=2, with_examples=True)
    result = validate({"baseline": system}, {"baseline": read_traces([tmp_path / "t.csv"])}, options)
    page = validation_page(result, Provenance("m.rts", ""))
    (link,) = re.findall(r'href="#(\w+)">Show the job', page.partition('<h2 id="properties">')[2])
    assert re.search(rf'id="{link}"[^>]*>\s*<summary>[^\n]*target: b responds in {response};', page)


def test_a_page_without_room_keeps_what_differs_and_counts_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr(_panels, "_MOST_LISTED", 1)
    monkeypatch.setattr(_verdict_pages, "_MOST_ROWS", 2)
    monkeypatch.setattr(_verdict_pages, "_FEWEST_ROWS", 1)
    record(tmp_path / "t", 30)
    text = """task a(priority = 1, period = 10ms) { execute 2ms; } task b(priority = 2, period = 10ms) { execute 3ms; }
              scenario slow { b.scale = 2; }"""
    systems = load_model(Path("m.rts"), text=text).systems
    result = validate(systems, {"baseline": read_traces([tmp_path / "t"])}, ValidationOptions(runs=30))
    page = validation_page(result, Provenance("m.rts", ""))
    matrix, impact, panels = (
        text_of("<body>" + page.partition(f'<h2 id="{name}">')[2].partition("<h2")[0])
        for name in ("matrix", "impact", "charts")
    )
    assert re.search(r"b response time ✕ [^✕]* 1 more are left out", matrix)
    assert re.search(r"b maximum 5ms → 8ms [^→]* 3 more are left out", impact)
    assert re.search(r"b task ✕ differs .* 1 more are left out.* slow .* 2 more are left out", panels)
    assert all(f'id="{link}"' in page for link in re.findall(r'<a href="#(\w+)">\s*<span class="mark', page))


def test_a_deadlock_that_the_model_lacks_stands_beside_the_models_job_of_that_task(tmp_path):
    rows = "0,release,b, 0,run,b, 1,take,b,y 5,release,a, 5,preempt,b, 5,run,a, 6,take,a,x 7,block,a,y"
    runs = [
        f"{run},{row}" for run in range(30) for row in (*rows.split(), "7,run,b,", "9,block,b,x", "50000,release,a,")
    ]
    (tmp_path / "t.csv").write_text("\n".join(["run,time_us,event,task,object", *runs]))
    system = system_of(
        """semaphore x(); semaphore y();
        task a(priority = 1, period = 10ms) { take(x); execute 1ms; give(x); }
        task b(priority = 2, period = 10ms) { take(y); execute 1ms; give(y); }"""
    )
    recording = read_traces([tmp_path / "t.csv"], with_schedule=True)
    result = validate({"baseline": system}, {"baseline": recording}, ValidationOptions(runs=60, with_examples=True))
    shown = [side.timelines["", "deadlocks"] for side in result.scenarios["baseline"].examples]
    assert [(each.job.task, each.job.is_finished) for each in shown] == [("b", True), ("b", False)]
    assert "Blocked on x, held by a 49.99ms" in text_of(validation_page(result, Provenance("m.rts", "")))
