"""The capture script, on a folder that stands in for tracefs."""

import os
import subprocess
import sys

import pytest
from tracers.building import TRACERS

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the script needs a POSIX shell")

EVENTS = "sched/sched_switch", "sched/sched_wakeup", "sched/sched_wakeup_new"
FILES = {
    **dict.fromkeys(("tracing_on", "buffer_size_kb", "trace_clock", "trace_marker"), ""),
    **{f"events/{event}/enable": "0\n" for event in EVENTS},
    "trace": "# tracer: nop\n",
    "per_cpu/cpu0/stats": "entries: 9\noverrun: 0\ncommit overrun: 0\ndropped events: 0\n",
}


@pytest.fixture
def capture(tmp_path):
    """Runs the script. As in tracefs, mkdir fills the instance; rmdir keeps it as 'removed'."""

    def run(*arguments, files=FILES):
        tools = {"bin/mkdir": '#!/bin/sh\ncp -R fresh "$1"\n', "bin/rmdir": '#!/bin/sh\nmv "$1" removed\n'}
        for name, text in {**{f"fresh/{name}": text for name, text in files.items()}, **tools}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
            (tmp_path / name).chmod(0o755)
        (tmp_path / "tracefs/instances").mkdir(parents=True)
        settings = {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}", "TRACEFS": str(tmp_path / "tracefs")}
        command = ["sh", TRACERS / "ftrace/capture.sh", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True, check=False)
        assert not os.listdir(tmp_path / "tracefs/instances")
        return done.returncode, done.stdout, done.stderr

    return run


def test_it_records_while_the_command_runs(capture, tmp_path):
    command = 'cat "$(dirname "$RTSDSL_MARKERS")/tracing_on"; exit 7'
    assert capture("-o", "run 1.txt", "-b", "64", "sh", "-c", command) == (7, "1\n", "")
    assert (tmp_path / "run 1.txt").read_text() == "# tracer: nop\n"
    names = "tracing_on", "buffer_size_kb", "trace_clock", *(f"events/{event}/enable" for event in EVENTS)
    assert "".join((tmp_path / "removed" / name).read_text() for name in names) == "0\n64\nmono\n1\n1\n1\n"


def test_it_tells_of_loss(capture):
    files = FILES | {"per_cpu/cpu1/stats": "entries: 9\noverrun: 40\ncommit overrun: 1\ndropped events: 1\n"}
    assert "42 events were lost" in capture("-d", "0", files=files)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "bin/mkdir"], "exists"),
        (["-o", "absent/trace.txt"], "does not exist"),
        (["-b", "4M"], "whole number"),
        (["-d", "1", "true"], "not both"),
        (["no-such-command"], "not found"),
        (["true"], "no event sched/sched_switch"),
    ],
)
def test_it_refuses(capture, arguments, message):
    code, _, error = capture(*arguments, files={name: "" for name in FILES if "sched_switch" not in name})
    assert code == 2
    assert message in error
