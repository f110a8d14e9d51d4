"""status, sql and prune, and the index that validate writes."""

import sys

import pytest
from support.daemon_rig import HEADER, put, rows, sql


def test_status_writes_nothing(project, rtsdsl_command):
    said = rtsdsl_command("status", project, "--json").json
    assert (said["daemon"], said["models"][0]["verdict"], said["traces"][0]["state"]) == (None, None, "pending")
    assert sorted(path.name for path in project.iterdir()) == ["m.rts", "traces"]


def test_validate_writes_the_index_and_status_knows_when_it_is_out_of_date(project, rtsdsl_command):
    assert rtsdsl_command("validate", "project/m.rts", "--runs", 60).code == 0
    index = project / "reports/index.html"
    assert '<a href="m.html">' in index.read_text("utf-8")
    assert "m.rts: valid at " in rtsdsl_command("status", project).out
    put(project / "traces/first.csv", "junk\n")
    assert "m.rts: stale, since the model or the traces have changed" in rtsdsl_command("status", project).out
    assert rtsdsl_command("validate", "project/m.rts").code == 2
    assert "valid (stale)" in index.read_text("utf-8")
    assert "first.csv:1: this is not a trace" in rtsdsl_command("status", project).out


def test_an_index_of_the_users_is_kept(project, rtsdsl_command):
    own = put(project / "site/index.html", "mine")
    assert "not made by rtsdsl" in rtsdsl_command("validate", project / "m.rts", "--out", own.parent, "--runs", 60).err
    assert own.read_text() == "mine"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_validate_refuses_a_trace_that_is_being_written(project, rtsdsl_command):
    with (project / "traces/first.csv").open("a"):
        result = rtsdsl_command("validate", project / "m.rts")
    assert (result.code, "has it open for writing" in result.err) == (2, True)


def test_sql(rig, project, rtsdsl_command):
    query = "SELECT task, sum(response) AS n, 1.5 AS n, 'inf'::DOUBLE, NULL, DATE '2020-01-02' FROM jobs GROUP BY 1"
    said = rtsdsl_command("sql", query, project, "--json").json
    assert said["columns"][:3] == ["task", "n", "n"]
    assert said["rows"] == [["a", 150_000_000, 1.5, "inf", None, "2020-01-02"]]
    assert rtsdsl_command("sql", "SELECT 1 AS one, chr(27) AS text", project).out == "one  text\n1    \\x1b\n"
    assert "verdicts" in rtsdsl_command("sql", "SHOW TABLES", project).out
    assert "preemptions" in rtsdsl_command("sql", "DESCRIBE jobs", project).out
    for query in (
        "DELETE FROM verdicts",
        "SELECT 1; DROP TABLE verdicts",
        "COPY verdicts TO 'out.csv'",
        f"FROM read_csv('{project}/traces/first.csv')",
        "SELECT nextval('trace_numbers')",
        "SELEC 1",
        "",
    ):
        result = rtsdsl_command("sql", query, project)
        assert (result.code, result.err[:5]) == (2, "sql: "), query
    put(project / "traces/more.csv", HEADER + rows([1]))
    assert rig.wait().history == [("valid", 30), ("valid", 31)]


def test_prune(rig, project, rtsdsl_command, tmp_path):
    put(tmp_path / "elsewhere/a.csv", HEADER + rows(range(20_000)))
    rig.scanner._store.sync(tmp_path / "elsewhere")
    put(project / "traces/more.csv", HEADER + rows([1]))
    rig.wait()
    put(project / "m.rts", "broken")
    rig.wait()
    kept = rtsdsl_command("prune", project, "--json").json
    assert (kept["verdicts"], kept["traces"]) == (0, 0)
    done = rtsdsl_command("prune", project, "--older-than", 0, "--json").json
    assert (done["verdicts"], done["traces"], done["bytes_after"] < done["bytes_before"]) == (1, 1, True)
    assert rig.history == [("valid", 31), ("error", 0)]
    put(project / "traces/last.csv", HEADER + rows([2]))
    rig.wait()
    assert sql(project, "SELECT trace, count(*) FROM jobs GROUP BY 1 ORDER BY 1") == [(1, 150), (3, 5), (4, 5)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["watch", "nowhere"], "no such folder"),
        (["watch", "project/m.rts"], "not a folder"),
        (["watch", "project/traces"], "watch the folder above"),
        (["watch", "project", "--settle", "nan"], "out of range"),
        (["prune", "project", "--older-than", "-1"], "out of range"),
        (["sql", "SELECT 1", "project"], "no store yet"),
    ],
)
def test_bad_usage(project, rtsdsl_command, arguments, words):
    result = rtsdsl_command(*arguments)
    assert (result.code, words in result.err) == (2, True)
