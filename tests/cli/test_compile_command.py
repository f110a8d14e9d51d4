"""`compile`. That no call has other types than its entry point declares is checked in all tests: see conftest.py."""

import ast
import inspect
import io
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.paths import EXAMPLES, ROOT

from rtsdsl.base.jit._ahead import entry_points_of
from rtsdsl.cli._console import TerminalProgress
from rtsdsl.language.syntax import _parser
from rtsdsl.report.html import _rendering

pytestmark = pytest.mark.skipif(not entry_points_of("rtsdsl.statistics"), reason="nothing is compiled")

USING_ALL = """
import sys, rtsdsl
from numba.core import event
from rtsdsl.base.jit._ahead import entry_points_of
with event.install_recorder("numba:compile") as compilations:
    rtsdsl.simulate(rtsdsl.load_model(sys.argv[1]), runs=2, duration="200ms")
    loaded = [each.load() for each in entry_points_of("rtsdsl")]
print(len(loaded), len(compilations.buffer))
"""


def test_nothing_is_compiled_after_it(rtsdsl_command, monkeypatch, tmp_path):
    rtsdsl_command("compile", "--jobs", 1)
    monkeypatch.setattr(_parser, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(_parser, "_parser", _parser.build_parser)
    monkeypatch.setattr(_rendering, "cache_folder", lambda: tmp_path)
    _rendering._environment.cache_clear()
    again = rtsdsl_command("compile", "--json").json
    _rendering._environment.cache_clear()
    assert again["compiled"] == []
    assert {"simulation.kernel.simulate", "traces.formats.ftrace.scan_lines"} < set(again["cached"])
    assert (tmp_path / "grammar").exists()
    assert len(list(tmp_path.glob("template-*"))) == len(list(ROOT.glob("reports/**/*.html")))
    script = [sys.executable, "-c", USING_ALL, EXAMPLES / "freertos/freertos.rts"]
    assert subprocess.check_output(script, cwd=ROOT, text=True).split() == [str(len(again["cached"])), "0"]


def test_it_finds_every_entry_point():
    """It could miss one that numba is given directly, or that is made only when some function runs."""
    declared = set()
    for path in (ROOT / "rtsdsl").rglob("*.py"):
        source = path.read_text("utf-8")
        if "jit" in path.relative_to(ROOT).parts:
            continue
        assert not re.search(r"^ *(import|from) numba", source, re.M), path
        if "base.jit" in source and "compiled" in source:
            tree = ast.parse(source)
            decorated = {each: node.name for node in tree.body for each in getattr(node, "decorator_list", ())}
            uses = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node.id == "compiled"]
            declared |= {(path, decorated.get(use, "not at the top level")) for use in uses}
    assert {(Path(inspect.getfile(each.py_func)), each.__name__) for each in entry_points_of("rtsdsl")} == declared


def test_it_says_so_if_the_code_cannot_be_kept(rtsdsl_command, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    result = rtsdsl_command("compile")
    assert result.code == 2
    assert "set NUMBA_CACHE_DIR" in result.err


def test_a_compilation_gets_a_bar_beside_that_of_the_work(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    progress = TerminalProgress()
    with progress.stage("Reading", 10), progress.compilation("Compiling", 4) as advance:
        advance(3)
        progress._bars.refresh()
    assert any(
        "Reading" in frame and "Compiling" in frame and "75%" in frame for frame in terminal.getvalue().split("\r")
    )
    assert sys.stderr is terminal
