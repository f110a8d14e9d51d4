"""The command itself, as a process. benchmarks/daemon.py has these trials at full size."""

import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from support.daemon_rig import HEADER, MODEL, make_project, put, rows, sql

from rtsdsl.daemon._file_events import FileEvents

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends signals")


@contextmanager
def watching(project, *flags):
    command = [sys.executable, "-m", "rtsdsl", "watch", project, "--runs", "60", "--settle", "0.1", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition):
    deadline = time.monotonic() + 180  # the first run compiles
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def shows(project, words):
    index = project / "reports/index.html"
    until(lambda: index.exists() and words in index.read_text("utf-8"))


@pytest.mark.parametrize(("flags", "stop"), [((), signal.SIGTERM), (("--poll",), signal.SIGINT)])
def test_life_of_a_daemon(project, rtsdsl_command, flags, stop):
    with watching(project, *flags) as daemon:
        shows(project, "The model is valid")
        put(project / "traces/slow/a.csv", HEADER + rows(range(30), cost=2000))
        shows(project, "valid and robust")
        put(project / "m.rts", MODEL.replace("cost = 2ms", "cost = 3ms"))
        shows(project, "is not robust")
        if not flags:
            with watching(project) as second:
                assert f"already running on this folder (process {daemon.pid} " in second.stderr.read()
                assert second.wait() == 2
        said = rtsdsl_command("status", project, "--json").json
        assert (said["daemon"]["pid"], said["models"][0]["verdict"]) == (daemon.pid, "invalid")
        assert rtsdsl_command("validate", project / "m.rts", "--runs", 60).code == 1
        assert rtsdsl_command("query", "Max(a.response)", project / "traces").out == "2ms\n"
        assert rtsdsl_command("sql", "SELECT count(*) FROM jobs", project, "--json").json["rows"] == [[300]]
        daemon.send_signal(stop)
        daemon.send_signal(stop)
        log = daemon.stderr.read()
        assert (daemon.wait(), log.endswith(" Stopped\n"), "Traceback" in log) == (0, True, False)
    assert rtsdsl_command("status", project, "--json").json["daemon"] is None


def test_kills_leave_what_a_clean_run_gives(project, start, tmp_path):
    clean = make_project(tmp_path / "clean")
    for round in range(3):
        for folder in (project, clean):
            for number in range(round * 20, round * 20 + 30):
                put(folder / f"traces/{number}.csv", HEADER + rows([number], cost=1000 + round))
        with watching(project) as daemon:
            assert "Watching" in daemon.stderr.readline()
            time.sleep(random.Random(round).uniform(0.2, 1.5))
    query = (
        "SELECT path, state, count(*), sum(response) FROM jobs LEFT JOIN files USING (trace) GROUP BY ALL ORDER BY 1"
    )
    assert start(project).history[-1] == start(clean).history[-1] == ("valid", 100)
    assert sql(project, query) == sql(clean, query)


def test_notices_come_from_a_folder_that_was_made_again(tmp_path):
    folder, notices = tmp_path / "traces", FileEvents()
    folder.mkdir()
    try:
        notices.follow({folder: True})
        shutil.rmtree(folder)
        until(lambda: notices._is_broken)
        (folder / "slow").mkdir(parents=True)
        notices.follow({folder: True})
        notices.arrived = False
        put(folder / "slow/a.csv", "")
        until(lambda: notices.arrived)
    finally:
        notices.close()
