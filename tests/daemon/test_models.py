"""The reports follow the models."""

import os

from support.daemon_rig import HEADER, MODEL, banner, put, rows, sql, status

from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status import models_of


def test_an_edit_to_the_model_or_to_what_it_includes(project, start, tmp_path):
    costs = put(tmp_path / "common/costs.rts", "param cost = 1ms;")
    model = put(project / "m.rts", MODEL.replace("param cost = 1ms;", 'include "../common/costs.rts";'))
    rig = start(project).wait()
    assert costs.parent.resolve() in {folder.resolve() for folder in rig.scanner.folders}
    put(costs, "param cost = 1500us;")
    assert "differs from the system" in rig.wait().page()
    put(model, MODEL)
    assert [verdict for verdict, _ in rig.wait().history] == ["valid", "invalid", "valid"]


def test_only_what_a_change_touches_is_simulated_again(project, start, result_cache):
    put(project / "traces/slow/a.csv", HEADER + rows(range(30), cost=2000))
    put(project / "other.rts", MODEL)
    rig = start(project)

    def simulated():
        rig.stages.clear()
        return sorted({stage for stage in rig.wait().stages if stage.startswith("Simulating")})

    put(project / "traces/slow/b.csv", HEADER + rows([1], cost=2000))
    assert simulated() == ["Simulating slow"]
    put(project / "notes.txt", "no model")
    assert simulated() == []
    put(project / "m.rts", MODEL.replace("cost = 2ms", "cost = 3ms"))
    assert simulated() == ["Simulating slow"]
    assert sql(project, "SELECT model, count(*) FROM verdicts GROUP BY 1 ORDER BY 1") == [
        ("m.rts", 3),
        ("other.rts", 2),
    ]

    def undated():
        return [line for line in rig.page().splitlines() if "<time" not in line and 'name="stamp"' not in line]

    reused = undated()
    start(project)
    assert reused == undated()


def test_an_error_keeps_the_last_report_marked_stale_even_over_a_restart(rig, project, start):
    put(project / "m.rts", MODEL.replace("execute cost", "execute kost"))
    for daemon in (rig.wait, lambda: start(project)):
        rig = daemon()
        assert "m.rts:3:47: " in banner(project / "reports/m.html")
        assert "The model is valid" in rig.page()
        assert "m.rts:3:47: " in rig.page("index")
        (model,) = status(project)["models"]
        assert (model["verdict"], model["stale"], "kost" in model["error"]) == ("valid", True, True)
    put(project / "m.rts", MODEL)
    assert [verdict for verdict, _ in rig.wait().history] == ["valid", "error", "valid"]
    assert banner(project / "reports/m.html") == ""


def test_an_error_in_one_simulation_stops_no_other_model(project, start):
    put(project / "broken.rts", "var n = 0;\n" + MODEL.replace("execute cost", "execute cost / n"))
    start(project)
    broken, good = status(project)["models"]
    assert (broken["verdict"], good["verdict"]) == (None, "valid")
    assert "zero" in broken["error"]


def test_the_page_of_a_removed_model_is_marked(rig, project):
    (project / "m.rts").unlink()
    assert "There is no model" in rig.wait().page("index")
    assert "was removed" in banner(project / "reports/m.html")


def test_which_files_are_models(tmp_path):
    files = {
        "params.rts": "param cost = 1ms;",
        "tasks.rts": "task a(priority = 1, period = 10ms) { execute cost; }",
        "both.rts": 'include "params.rts"; include "tasks.rts";',
        "base.rts": 'include "both.rts"; task b(priority = 2, period = 10ms) { execute cost; }',
        "variant.RTS": 'include "base.rts"; scenario slow { cost = 2ms; }',
        "typo.rts": 'include "more.rts";\ntask {',
        "more.rts": "param more = 1;",
        "unused.rts": "param unused = 1;",
        "ping.rts": 'include "pong.rts";',
        "pong.rts": 'include "ping.rts";',
        ".#base.rts": "",
        "base.rts~": "",
    }
    for name, text in files.items():
        put(tmp_path / name, text)
    found = {each.path.stem: each.error is None for each in models_of(tmp_path, CommandOptions())}
    assert found == {"base": True, "variant": True, "typo": False, "unused": False, "ping": False, "pong": False}


def test_old_drafts_are_swept(project, start):
    old, young = (put(project / f"reports/.m.html.{process}.1.tmp", "") for process in (1, 2))
    os.utime(old, (0, 0))
    start(project)
    assert (old.exists(), young.exists()) == (False, True)
