from pathlib import Path

import pytest

MODEL = "task a(period = 10ms) {\n    execute 1ms;\n}\nscenario slow { a.scale = 2; }\n"


@pytest.mark.parametrize("command", ["check", "simulate", "validate"])
@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ("1ms", "m.rts:2:16: a ';' is missing"),
        ("C;", "m.rts:2:13: unknown name 'C'"),
        ("1;", "m.rts:2:13: what follows 'execute' is a time, but this number has no unit"),
    ],
)
def test_a_fault_in_the_model(rtsdsl_command, command, wrong, message):
    Path("m.rts").write_text(MODEL.replace("1ms;", wrong))
    result = rtsdsl_command(command, "m.rts")
    assert (result.code, result.out) == (2, "")
    assert result.err.startswith(message)


@pytest.mark.parametrize(
    "command", [["inspect", "traces"], ["query", "Max(a.response)", "traces"], ["validate", "m.rts"]]
)
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time_ns,event,task\n", "no "),
        (b"Dear reader,\nthis is a letter.\n", "not a trace"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a trace"),
        (b"time,event,task\n0,release,a\n", "unit"),
    ],
)
def test_a_file_that_is_no_trace(rtsdsl_command, command, content, cause):
    Path("m.rts").write_text(MODEL)
    Path("traces").mkdir()
    Path("traces/run1.csv").write_bytes(content)
    result = rtsdsl_command(*command)
    assert (result.code, result.out) == (2, "")
    place, _, said = result.err.partition("run1.csv")
    assert place.rstrip("/\\").endswith("traces")
    assert cause in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check absent.rts", "absent.rts"),
        ("inspect absent.csv", "absent.csv"),
        ("simulate m.rts --scenario slwo", "did you mean 'slow'?"),
        ("simulate m.rts --runs 0", "--runs"),
        ("simulate m.rts --duration 5", "--duration:1:"),
        ("simulate m.rts --set a.peroid=1ms", "did you mean 'period'?"),
        ("simulate m.rts --set nothing", "NAME=VALUE"),
        ("simulate m.rts --out o --format xml", "--format"),
        ("query Max(b.response) m.rts", "query:1:5: unknown name 'b'"),
        ("validate m.rts --method guess", "statival"),
        ("validate m.rts --tolerance -1us", "--tolerance"),
        ("validate m.rts --traces absent", "there is no such folder"),
        ("validate m.rts --colour", "--colour"),
        ("search m.rts --maximize a.response --runs 0 --budget 0", "--budget"),
        ("watch absent --runs 0", "there is no such folder"),
    ],
)
def test_bad_usage(rtsdsl_command, arguments, message):
    Path("m.rts").write_text(MODEL)
    result = rtsdsl_command(*arguments.split())
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_a_simulation_does_not_overwrite_a_recording(rtsdsl_command):
    Path("m.rts").write_text(MODEL)
    Path("run01.csv").write_text("precious")
    assert rtsdsl_command("simulate", "m.rts", "--out", ".").code == 2
    assert Path("run01.csv").read_text() == "precious"
