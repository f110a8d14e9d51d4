"""A verdict from the cache is the one that would be reached anew, and a change costs only what it touches."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import pytest
from support.daemon_rig import HEADER, put, rows

from rtsdsl.base.progress import Progress
from rtsdsl.project.commands.validate import load, validate_project
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status import TraceFolder
from rtsdsl.report.json import validation_json
from rtsdsl.store import Store

MODEL = """\
include "costs.rts";
settings(tolerance = 10us, duration = 50ms);
task a(priority = 1, period = 10ms) { execute cost + empirical("extra.csv"); }
property quick: Max(a.response) < 5ms;
scenario slow { cost = 2ms; }
"""
UNITLESS = HEADER.replace("_us", "")
BOTH = ["baseline", "slow"]


class Project(Progress):
    def __init__(self, folder):
        self.folder, self.simulated = folder, []
        put(folder / "m.rts", MODEL)
        put(folder / "costs.rts", "param cost = 1ms;")
        put(folder / "extra.csv", "extra_us\n0\n2\n")
        put(folder / "rtsdsl.toml", '[traces]\ntime_unit = "us"\n')
        put(folder / "traces/first.csv", UNITLESS + rows(range(30)))

    @contextmanager
    def stage(self, title, total):
        self.simulated += [title.split()[1]] * (title.startswith("Simulating") and total in (61, 62))
        yield lambda steps: None

    def judged(self, **flags):
        """The verdict as JSON. `simulated` then has the scenarios whose main runs were made."""
        self.simulated.clear()
        options, store = CommandOptions(**{"runs": 61, "jobs": 1} | flags), Store(self.folder / "store/store.duckdb")
        model, traces = options.load_model(self.folder / "m.rts"), self.folder / "traces"
        loaded = load(model, store, TraceFolder.synced(store, traces, options.read_options, self), options)
        # The report's examples and the detectable changes would take most of the time.
        quick = replace(loaded.options, with_examples=False, with_detectable_changes=False)
        return validation_json(replace(loaded, options=quick).verdict(self).result())

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        put(self.folder / name, text.replace(old, new))


# Each has an edit or flags, and the scenarios that it has simulated again.
CHANGES = {
    "a task": (("m.rts", "10ms)", "11ms)"), BOTH),
    "an included file": (("costs.rts", "1ms", "1100us"), ["baseline"]),
    "an empirical sample": (("extra.csv", "2", "3"), BOTH),
    "an empirical weight": (("extra.csv", "2", "2\n2"), BOTH),
    "a scenario": (("m.rts", "2ms", "3ms"), ["slow"]),
    "the warm-up": (("m.rts", "settings(", "settings(warmup = 10ms, "), BOTH),
    "the tolerance": (("m.rts", "10us", "1us"), []),
    "a property's limit": (("m.rts", "5ms;", "500us;"), []),
    "a recorded value": (("traces/first.csv", "\n3,a,0,1000,1000", "\n3,a,0,3000,3000"), []),
    "a property's aggregate": (("m.rts", "Max", "Min"), BOTH),
    "the runs' length": (("traces/first.csv", ",50000", ",70000"), BOTH),
    "an exclusion": (("rtsdsl.toml", "[traces]", '[exclude]\n"traces/first.csv#2" = "why"\n[traces]'), BOTH),
    "the seed": ({"seed": 2}, BOTH),
    "the runs": ({"runs": 62}, BOTH),
    "the method": ({"method": "statival"}, BOTH),
    "--set": ({"set": ["cost=900us"]}, BOTH),
}


@pytest.fixture
def project(tmp_path, result_cache):
    return Project(tmp_path)


def test_each_change_gives_the_verdict_that_an_empty_cache_would(project, monkeypatch):
    first = project.judged()
    assert (project.judged(jobs=2), project.simulated) == (first, [])
    for name, (change, simulated) in CHANGES.items():
        flags = change if isinstance(change, dict) else {}
        if not flags:
            text = (project.folder / change[0]).read_text()
            project.edit(*change)
        cached = project.judged(**flags)
        assert (list(dict.fromkeys(project.simulated)), cached != first) == (simulated, True), name
        if simulated != BOTH or "property" in name:
            with monkeypatch.context() as patch:
                patch.setenv("RTSDSL_CACHE_MB", "0")
                assert cached == project.judged(**flags), name
        if not flags:
            put(project.folder / change[0], text)


def test_a_new_store_that_read_the_same_file_in_another_way(project):
    put(project.folder / "rtsdsl.toml", "")
    assert project.judged(time_unit="us")["verdict"] == "valid"
    shutil.rmtree(project.folder / "store")
    assert project.judged(time_unit="ns")["verdict"] != "valid"


def test_a_warning_names_the_line_where_it_is_now(project):
    project.edit("m.rts", "cost = 2ms", "cost = -2ms")
    assert "m.rts:3:" in json.dumps(project.judged())
    project.edit("m.rts", "include", "\ninclude")
    assert ("m.rts:4:" in json.dumps(project.judged()), project.simulated.count("baseline")) == (True, 0)


def test_the_next_process_writes_the_same_page_without_the_simulator_or_the_statistics(project, result_cache):
    options = CommandOptions(runs=61, jobs=1)
    report = validate_project(options.load_model(project.folder / "m.rts"), None, None, options, project).report
    pages = [report.read_text("utf-8")]
    script = f"""if True:
        import pathlib, sys, rtsdsl.base.cache
        rtsdsl.base.cache._entries.results_folder = lambda: pathlib.Path({str(result_cache)!r})
        print(rtsdsl.validate(sys.argv[1], runs=61).verdict, *sys.modules)
    """
    verdict, *modules = subprocess.check_output(
        [sys.executable, "-c", script, project.folder / "m.rts"], text=True
    ).split()
    assert (verdict, "rtsdsl.store" in modules) == ("valid", True)
    assert not {"numba", "rtsdsl.simulation", "rtsdsl.traces.formats", "scipy.special", "scipy.stats"} & set(modules)
    pages.append(report.read_text("utf-8"))
    old, new = (re.search('<time datetime="(.*?)"', page)[1] for page in pages)
    assert "2025" < old < new
    assert len({re.sub(r'<time .*?</time>|name="stamp" content="\w*"', "", page) for page in pages}) == 1
