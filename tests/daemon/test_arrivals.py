"""However a trace arrives, it counts once, and only when it is whole."""

import gzip
import os
import shutil
import sys
from itertools import pairwise

import pytest
from support.daemon_rig import HEADER, make_project, put, rows, sql, status

from rtsdsl.traces.formats import _registry

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc, or names of any bytes")


def test_a_drop_rewrites_the_report_and_a_removal_too(rig, project):
    late = put(project / "traces/slow/day1/late.csv", HEADER + rows(range(30), cost=1000))
    assert rig.wait(0.9).states["slow/day1/late.csv"] == "pending"
    assert status(project)["models"][0]["stale"]
    rig.wait(0.1)
    assert "is not robust" in rig.page()
    assert "is not robust" in rig.page("index")
    late.unlink()
    assert rig.wait().history == [("valid", 30), ("invalid", 60), ("valid", 30)]
    assert "removed traces/slow/day1/late.csv" in rig.lines


def test_a_burst_gives_one_verdict_and_an_endless_one_does_not_starve(rig, project):
    def drop(numbers, pause):
        for number in numbers:
            put(project / f"traces/{number}.csv", HEADER + rows([number]))
            rig.wait(pause)

    drop(range(4), 0.5)
    assert rig.wait().history == [("valid", 30), ("valid", 34)]
    drop(range(4, 24), 0.9)
    assert len(rig.history) == 3


def test_temporary_names_wait_for_their_rename(rig, project):
    names = [".a.csv.Xy12Ab", "b.csv.part", "c.csv.crdownload", "~$d.csv", "e.csv~", ".f.csv.swp"]
    for name in names:
        put(project / "traces" / name, HEADER + rows([99]))
    assert rig.wait().states == {"first.csv": "ingested"}
    (project / "traces" / names[0]).rename(project / "traces/a.csv")
    (project / "traces" / names[1]).rename(project / "traces/b.csv")
    assert rig.wait().states == {"a.csv": "ingested", "b.csv": "duplicate", "first.csv": "ingested"}
    assert rig.history == [("valid", 30), ("valid", 31)]


def test_a_renamed_trace_is_not_parsed_again(project, start, monkeypatch):
    monkeypatch.setattr("rtsdsl.store._files.is_fresh", lambda status: False)
    rig = start(project)
    (project / "traces/first.csv").rename(project / "traces/renamed.csv")
    start(project)
    assert rig.states == {"renamed.csv": "ingested"}
    assert sql(project, "SELECT trace FROM traces") == [(1,)]


@linux
def test_a_file_that_is_open_for_writing_is_not_judged_however_long_it_rests(rig, project):
    with (project / "traces/slow.csv").open("w") as file:
        file.write(HEADER + rows([1]))
        file.flush()
        assert rig.wait(7).states["slow.csv"] == "pending"
        assert f"process {os.getpid()} has it open for writing" in rig.page("index")
        assert "leaves out 1 file of &#39;baseline&#39; that may not be complete" in rig.page()
        file.write(rows([2]))
    assert rig.wait(10).history == [("valid", 30), ("valid", 30), ("valid", 32)]
    assert status(project)["models"][0]["warnings"] == []


def test_appends_with_pauses(rig, project):
    text = HEADER + rows([1, 2, 3])
    path, cuts = project / "traces/grows.csv", [0, len(HEADER) + 14, len(HEADER + rows([1])), len(text)]
    for begin, end in pairwise(cuts):
        with path.open("a") as file:
            file.write(text[begin:end])
        assert rig.wait(3).states["grows.csv"] == "pending"
    assert rig.wait(3).history[-1] == ("valid", 33)
    rig.wait(10)
    with path.open("a") as file:
        file.write(rows([4]))
    assert rig.wait().history[-1] == ("valid", 34)
    assert sql(project, "SELECT count(*) FROM jobs") == [(34 * 5,)]


def test_what_came_while_the_daemon_was_down(rig, project, start):
    assert start(project).history == [("valid", 30)]
    put(project / "traces/first.csv", HEADER + rows(range(40), cost=3000))
    assert start(project).history == [("valid", 30), ("invalid", 40)]


def test_a_bad_file_is_named_everywhere_stops_nothing_and_heals(rig, project):
    bad = put(project / "traces/<b>.csv" if sys.platform != "win32" else project / "traces/b.csv", HEADER + "1,a,x\n")
    put(project / "traces/good.csv", HEADER + rows([50]))
    rig.wait()
    ((model,), (trace, *_)) = status(project).values()
    assert (model["verdict"], model["stale"], trace["state"]) == ("valid", False, "rejected")
    assert model["warnings"] == ["The verdict leaves out 1 file of 'baseline' that could not be read."]
    assert trace["reason"].startswith(f"{bad}:2: 'x'")
    assert "valid, but not on all traces" in rig.page("index")
    assert any(line.startswith("m.rts: valid, but not on all traces") for line in rig.lines)
    for page in (rig.page(), rig.page("index")):
        assert ".csv:2: &#39;x&#39;" in page
        assert "<b>.csv" not in page
    put(bad, HEADER + rows([51]))
    assert rig.wait(2).history[1:] == [("valid", 31), ("valid", 32)]


def test_a_fault_in_a_reader_rejects_that_file_alone(rig, project, monkeypatch):
    decode = _registry.decode
    monkeypatch.setattr(_registry, "decode", lambda s, *rest: [][0] if s.path.stem == "a" else decode(s, *rest))
    for number, name in enumerate("ab"):
        put(project / f"traces/{name}.csv", HEADER + rows([number]))
    assert rig.wait().states == {"a.csv": "rejected", "b.csv": "ingested", "first.csv": "ingested"}


def test_a_folder_that_names_no_scenario(rig, project):
    put(project / "traces/slwo/a.csv", HEADER + rows([1]))
    rig.wait()
    said = "The folder 'slwo' names no scenario, so its traces are not used: did you mean 'slow'?"
    assert status(project)["models"][0]["warnings"] == [said]
    assert "names no scenario" in rig.page("index")


@linux
def test_odd_names_a_link_loop_and_a_gzip_bomb(rig, project):
    names = ["run[1].csv", "run1.csv", "a'b;.csv", "baseline/task=x/a.csv", os.fsdecode(b"\xff\xfe.csv"), "a\nb.csv"]
    for number, name in enumerate(names):
        put(project / "traces" / name, HEADER + rows([number]))
    (project / "traces/baseline/up").symlink_to(project / "traces")
    (project / "traces/self").symlink_to("self")
    (project / "traces/bomb.gz").write_bytes(gzip.compress(HEADER.encode()) + gzip.compress(b"\n" * 2**24) * 200)
    assert rig.wait().history[-1] == ("valid", 36)
    assert {name for name, state in rig.states.items() if state != "ingested"} == {"bomb.gz", "self"}
    assert "past the limit" in rig.page("index")


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be deleted")
@pytest.mark.parametrize("part", [".", "traces", "reports", ".rtsdsl"])
def test_deleted_and_made_again(rig, project, part):
    shutil.rmtree(project / part)
    rig.wait(10)
    assert project.exists() == (part != ".")
    for number in range(20):
        put(make_project(project) / f"traces/{number}.csv", HEADER + rows([number]))
    assert rig.wait().history[-1] == ("valid", 50)
    assert rig.scanner.lock.is_held
    assert "50 runs" in rig.page()
