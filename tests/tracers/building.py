"""Builds the tracers into small C programs."""

import shutil
import subprocess
from pathlib import Path

import pytest

PROGRAMS = Path(__file__).resolve().parent / "programs"
TRACERS = PROGRAMS.parents[2] / "tracers"
RECORDER = TRACERS / "recorder/rtsdsl_recorder.c"
STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Wundef", "-Werror")


def compile_c(compiler: str, *arguments) -> None:
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    command = [compiler, *STRICT, f"-I{TRACERS / 'recorder'}", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


def output_of(*command, input: str = "") -> str:
    done = subprocess.run(list(map(str, command)), input=input, capture_output=True, text=True, check=True, timeout=60)
    return done.stdout
