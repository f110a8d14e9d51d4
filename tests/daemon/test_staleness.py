"""Only the project's own verdict on today's files, settings and release is ever shown as current."""

import json
import subprocess
import sys
from contextlib import contextmanager
from xml.etree import ElementTree

import pytest
from support.daemon_rig import HEADER, MODEL, banner, put, rows, status

import rtsdsl
from rtsdsl.project.commands import validate as validating


@pytest.fixture
def validate(project, rtsdsl_command):
    return lambda *flags: rtsdsl_command("validate", project / "m.rts", "--runs", 60, "--jobs", 1, *flags)


def standing(project):
    (model,) = status(project)["models"]
    return model["verdict"], model["stale_since"]


def heartbeat(rig):
    rig.scanner.heartbeat.beat(*rig.scanner.state)
    text = (rig.project / "reports/rtsdsl-heartbeat.js").read_text().strip()
    return json.loads(text.removeprefix("rtsdslHeartbeat(").removesuffix(");"))


def notice(rig, name):
    return rig.page(name).split("<!--daemon-->")[1].split("<!--/daemon-->")[0]


def test_a_what_if_has_a_page_of_its_own_and_no_place_in_the_history(project, validate, tmp_path):
    put(project / "m.rts", MODEL.replace("cost = 1ms", "cost = 1500us"))
    put(project / "traces/slow/a.csv", HEADER + rows(range(30), cost=2000))
    other = put(tmp_path / "other/a.csv", HEADER + rows(range(30), cost=1500)).parent
    assert validate("--traces", project / "traces").code == 1
    own = (project / "reports/m.html").read_bytes()
    for flags in (["--tolerance", "5ms"], ["--set", "cost=1ms", "--scenario", "baseline"], ["--traces", other]):
        result = validate(*flags, "--json", "--junit", tmp_path / "j.xml")
        assert (result.code, flags[0] in result.json["what_if"]) == (0, True)
        assert result.json["report"] == str(project / "reports/what-if/m.html")
        assert flags[0] in ElementTree.parse(tmp_path / "j.xml").find(".//property").get("value")
    assert "This is a what-if" in (project / "reports/what-if/m.html").read_text("utf-8")
    assert ((project / "reports/m.html").read_bytes(), standing(project)) == (own, ("invalid", None))
    assert 'href="what-if/m.html"' in (project / "reports/index.html").read_text("utf-8")


def test_a_model_that_is_no_longer_its_file_is_a_what_if(project):
    model = rtsdsl.load_model(project / "m.rts")
    put(project / "m.rts", MODEL.replace("cost = 1ms", "cost = 3ms"))
    verdict = rtsdsl.validate(model, runs=60, jobs=1)
    assert (verdict.verdict, standing(project)) == ("valid", (None, None))
    assert "This is a what-if" in verdict.report.read_text("utf-8")


def test_a_failed_run_leaves_nothing_passing(project, validate, tmp_path, monkeypatch):
    junit, page = tmp_path / "j.xml", project / "reports/m.html"

    def fails_with(words, *flags):
        assert validate("--junit", junit, *flags).code == 2
        return words in ElementTree.parse(junit).find(".//error").text

    assert validate("--junit", junit).code == 0
    assert (fails_with("kost", "--set", "kost=1ms"), banner(page)) == (True, "")
    assert fails_with("--method", "--method", "guess")
    junk = put(project / "traces/junk.csv", "hello\n")
    assert (fails_with("junk.csv:1", "--out", tmp_path / "new"), "have changed" in banner(page)) == (True, True)
    assert (fails_with("junk.csv:1"), "junk.csv:1" in banner(page)) == (True, True)
    junk.unlink()
    put(project / "m.rts", "task")
    assert (fails_with("m.rts:1"), "m.rts:1" in banner(page)) == (True, True)
    assert "m.rts:1" in (project / "reports/index.html").read_text("utf-8")

    put(project / "m.rts", MODEL)
    assert (validate("--junit", junit).code, banner(page)) == (0, "")
    put(project / "m.rts", MODEL.replace("cost = 1ms", "cost = 3ms"))
    monkeypatch.setattr(validating, "judge", lambda *_: sys.exit(137))  # as a kill, it passes every handler
    assert validate("--junit", junit).code == 137
    assert "have changed" in banner(page)
    assert ElementTree.parse(junit).getroot().get("errors") == "1"


def test_a_failed_diff_marks_its_page(project, rtsdsl_command, tmp_path):
    arguments = "diff", project / "traces", project / "traces", "--out", tmp_path, "--junit", tmp_path / "j.xml"
    rtsdsl_command(*arguments)
    put(project / "traces/junk.csv", "hello\n")
    assert rtsdsl_command(*arguments).code == 2
    assert all("junk.csv:1" in text for text in (banner(tmp_path / "diff.html"), (tmp_path / "j.xml").read_text()))


def test_settings_and_releases_make_a_verdict_stale(project, validate, rtsdsl_command, monkeypatch):
    put(project / "m.rts", MODEL.split("scenario")[0])
    settings = put(project / "rtsdsl.toml", '[traces]\ntime_unit = "us"')
    assert validate("--time-unit", "us", "--json").json["robust"]
    said = rtsdsl_command("status", project).out + (project / "reports/m.html").read_text("utf-8")
    assert ("m.rts: valid at" in said, "and robust" in said, "Robust" in said) == (True, False, False)
    for text, since in (
        ('[traces]\ntime_unit = "ms"', "rtsdsl.toml has changed"),
        ('[traces]\ntime_unit = "us"\n[exclude]\n"traces/a.csv" = "a stall"', "rtsdsl.toml has changed"),
        ("[traces", "there is an error"),
        ('# as before\n[traces]\ntime_unit = "us"', None),
    ):
        put(settings, text)
        assert standing(project) == ("valid", since)
    monkeypatch.setattr("rtsdsl.project.status._inputs.VERSION", "99.0")
    assert standing(project) == ("valid", "another release of rtsdsl made the verdict")


def test_files_that_are_passed_over_are_named(project, validate, rtsdsl_command):
    doubtful, plain = ["#2.csv", "a.json", "b.temp", "readme_run.csv"], [".gitkeep", "README.md"]
    for name in doubtful + plain:
        put(project / "traces" / name, "")
    for warned in (validate().err, rtsdsl_command("inspect", project / "traces").err):
        assert [name for name in doubtful + plain if name in warned] == doubtful
    pages = [(project / f"reports/{name}.html").read_text("utf-8") for name in ("m", "index")]
    for text in (*pages, *(rtsdsl_command("status", project, *flags).out for flags in ([], ["--json"]))):
        assert all(f"traces/{name}" in text for name in doubtful + plain)


def test_a_model_renamed_while_no_daemon_ran(project, validate, start):
    validate()
    (project / "m.rts").rename(project / "n.rts")
    start(project)
    assert "removed or renamed" in banner(project / "reports/m.html")


def test_the_flags_of_a_daemon_are_a_warning_and_its_verdict_comes_back(project, start, validate):
    put(project / "m.rts", MODEL.replace("cost = 1ms", "cost = 1500us"))
    rig = start(project, tolerance="5ms")
    assert "--tolerance 5ms" in status(project)["models"][0]["warnings"][0]
    assert "valid, but not with the project&#39;s settings" in rig.page("index")
    assert (validate().code, "<script data-live" in rig.page()) == (1, True)
    assert [verdict for verdict, _ in rig.wait(60).history] == ["valid", "invalid", "valid"]


def test_an_edit_drops_the_work_that_it_outdates(rig, project, monkeypatch):
    put(project / "m.rts", MODEL.replace("cost = 1ms", "cost = 3ms"))
    seen = []

    @contextmanager
    def stage(title, total):
        if not seen:
            seen.append((heartbeat(rig)["state"], "is behind" in notice(rig, "index")))
            put(project / "m.rts", MODEL + "// mended")
        yield lambda steps: None

    monkeypatch.setattr(rig, "stage", stage)
    assert (rig.wait(3).history, seen) == ([("valid", 30)] * 2, [("behind", True)])
    assert "m.rts: edited meanwhile, so its simulation is dropped" in rig.lines
    assert (heartbeat(rig)["state"], notice(rig, "index")) == ("watching", "")
    rig.scanner.stop()
    assert all("has stopped" in notice(rig, name) for name in ("index", "m"))


def test_a_store_that_is_kept_open_is_told(project, start, monkeypatch):
    monkeypatch.setattr("rtsdsl.daemon._scanner._STORE_PATIENCE", 0.01)
    rig = start(project)
    code = "import duckdb, sys; kept = duckdb.connect(sys.argv[1], read_only=True); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", code, project / ".rtsdsl/store.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        put(project / "traces/more.csv", HEADER + rows([1]))
        said = heartbeat(rig.wait())
        assert (said["state"], "keeps the store open" in said["error"]) == ("failing", True)
        assert "keeps the store open" in banner(project / "reports/index.html")
    assert (rig.wait(5).history[-1], heartbeat(rig)["state"]) == (("valid", 31), "watching")
