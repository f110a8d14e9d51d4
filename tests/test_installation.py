"""The package as users get it: built, installed outside the checkout, and run in a process of its own."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support.paths import ROOT

HEAVY = {"numba", "scipy", "duckdb", "jinja2", "numpy"}


def python(*arguments, cwd=ROOT, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def imported_by(*arguments):
    lines = python("-X", "importtime", *arguments).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_a_read_only_wheel_compiles_once_and_runs_every_example(tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", tmp_path)  # the wheel is built from the source archive
    (wheel,) = tmp_path.glob("*.whl")
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    # Permissions would not stop root, but a file in the cache folder's place stops anyone.
    for package in (tmp_path / "site").glob("**/__init__.py"):
        (package.parent / "__pycache__").touch()
    elsewhere = {
        "cwd": tmp_path,
        "PYTHONPATH": str(tmp_path / "site"),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
    }
    assert python("-c", "import rtsdsl; print(rtsdsl.__file__)", **elsewhere).stdout.startswith(str(tmp_path))
    models = json.loads(python("-m", "rtsdsl", "examples", tmp_path / "out", "--json", **elsewhere).stdout)["models"]
    assert len(models) == len(list(ROOT.glob("examples/*/*.rts")))
    elsewhere["cwd"] = tmp_path / "out/arm"
    for run in sorted(elsewhere["cwd"].glob("traces/*/*"))[2:]:
        run.unlink()
    # The reader of tables stands for all compiled code, since the simulator would take a minute.
    first, second = (python("-m", "rtsdsl", "inspect", "traces/baseline", "--json", **elsewhere) for _ in range(2))
    assert (first.stderr.count("Compiling"), second.stderr.count("Compiling")) == (1, 0)
    assert json.loads(first.stdout) == json.loads(second.stdout)
    script = """import sys, rtsdsl
for path in sys.argv[1:]:
    model = rtsdsl.load_model(path, set={"settings.warmup": "0ms"})
    print(len(rtsdsl.simulate(model, runs=2, duration="5ms")))
print(rtsdsl.validate("arm.rts", scenario="baseline", runs=2).verdict)"""
    *runs, verdict = python("-c", script, *models, **elsewhere, NUMBA_DISABLE_JIT="1").stdout.split()
    assert (runs, verdict) == (["2"] * len(models), "inconclusive")
    assert "control.response" in (elsewhere["cwd"] / "reports/arm.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("arguments", [["--help"], ["validate", "--help"], ["check", "examples/arm/arm.rts"]])
def test_help_and_check_import_nothing_heavy(arguments):
    imported = imported_by("-m", "rtsdsl", *arguments)
    assert "typer" in imported
    assert not imported & HEAVY


def test_the_doors_of_the_store_and_of_json_import_no_numba():
    imported = imported_by("-c", "import rtsdsl.store, rtsdsl.report.json")
    assert "duckdb" in imported
    assert "numba" not in imported


def test_the_uncompiled_kernel_gives_the_same_result():
    command = ["-m", "rtsdsl", "simulate", "examples/arm/arm.rts", "--scenario", "slow_logger", "--runs", 2, "--json"]
    assert json.loads(python(*command, NUMBA_DISABLE_JIT="1").stdout) == json.loads(python(*command).stdout)
