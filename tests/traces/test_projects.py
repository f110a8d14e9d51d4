"""What a project and a model state about traces, and that every command heeds it."""

from html import unescape

import pytest
from support.daemon_rig import Rig, put
from traces.encoders.linux import TRACEFS, lines
from traces.stories import Thread, story
from traces.tables import read, rows

from rtsdsl.base.errors import TraceError
from rtsdsl.traces.reading import read_traces

OWN = """
[traces]
clock_rate = 2_000_000
wrap = 0x10000
columns = { Stamp = "time", What = "event", Thread = "task", Task = "ignore" }
events = { Ready = "release", In = "run", Done = "finish", Log = "ignore" }
"""
OWN_TABLE = "Stamp;What;Thread;Task\n65530;Ready;a;x\n65532;In;a;x\n1;Log;;x\n14;Done;a;x\n"


def test_a_project_names_its_columns_events_and_clock(rtsdsl_command, tmp_path):
    put(tmp_path / "rtsdsl.toml", OWN)
    trace = put(tmp_path / "traces/one.csv", OWN_TABLE)
    (task,) = rtsdsl_command("inspect", trace, "--json").json["tasks"]
    assert (task["name"], task["response"]["max"], task["running"]) == ("a", 10_000, 9_000)
    assert rtsdsl_command("query", "Max(a.response)", "traces", "--json").json["value"] == 10_000
    assert rtsdsl_command("diff", "traces", trace).code != 2


def test_a_job_table_wraps_in_its_own_unit(tmp_path):
    put(tmp_path / "rtsdsl.toml", "[traces]\nwrap = 1000")
    observation = read(tmp_path, "task,release_us,finish_us\na,700,710\na,990,20\nb,980,30\na,300,305\n")
    assert [job[:3:2] for job in rows(observation, "jobs", "a")] == [(700e3, 710e3), (990e3, 1020e3), (1300e3, 1305e3)]
    assert rows(observation, "jobs", "b")[0][:3:2] == (980e3, 1030e3)


def test_a_table_of_latencies_may_count_ticks(tmp_path):
    put(tmp_path / "rtsdsl.toml", "[traces]\nclock_rate = 1000")
    assert read(tmp_path, "chain,latency_ticks\nc,3\n").rows("chains", "c", "latency").columns.popitem()[1] == [3e6]


def test_a_flag_wins_over_the_file(rtsdsl_command, tmp_path):
    put(tmp_path / "rtsdsl.toml", '[traces]\ntime_unit = "ms"')
    put(tmp_path / "j.csv", "task,response\na,3\n")
    asked = ("query", "Max(a.response)", "j.csv", "--json")
    assert [rtsdsl_command(*asked, *flag).json["value"] for flag in ([], ["--time-unit", "us"])] == [3 * 10**6, 3000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[traces]\nclockrate = 5", r"rtsdsl.toml:2: .*did you mean 'clock_rate'"),
        ("wrap = 5", r"below a line \[traces\]"),
        ('[traces]\nclock_rate = "48 MHz"', "a whole number such as 32768"),
        ("[traces]\nwrap = true", "'wrap' cannot be"),
        ('[traces]\ncolumns = { time_us = "Stamp" }', "your title stands on the left"),
        ('[traces]\nevents = { In = "runn" }', "did you mean 'run'"),
        ("[traces", "not TOML"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, message):
    put(tmp_path / "rtsdsl.toml", text)
    with pytest.raises(TraceError, match=f"(?s){message}"):
        read_traces([put(tmp_path / "j.csv", "task,response_us\na,3\n")])


MODEL = """
settings(tolerance = 10us);
task a(priority = 1, period = 10ms{}) {{ execute 1ms; sleep 2ms; execute 1ms; }}
"""


def ftrace(run):
    """Five jobs that wait for a device in their middle."""
    job = "{0} wake a; {0} ->a; {1} a>- end; {2} wake a; {2} ->a; {3} a>- sleep"
    starts = range(run * 10**6, run * 10**6 + 50_000, 10_000)
    log = ";".join(job.format(start, start + 1000, start + 3000, start + 4000) for start in starts)
    return lines(story(log), TRACEFS).replace("prev_state=X", "prev_state=D")


@pytest.fixture
def project(tmp_path):
    put(tmp_path / "split.rts", MODEL.format(""))
    put(tmp_path / "whole.rts", MODEL.format(", jobs = sleep"))
    for run in range(30):
        put(tmp_path / f"traces/{run}.txt", ftrace(run))
    return tmp_path.resolve()


def test_the_models_rule_decides_and_is_told(rtsdsl_command, project):
    split = rtsdsl_command("validate", "split.rts", "--runs", 60)
    assert (split.code, "300 jobs were inferred by the rule 'wait'" in split.out + split.err) == (0, True)
    result = rtsdsl_command("validate", "whole.rts", "--runs", 60)
    assert result.code == 0
    assert "150 jobs were inferred by the rule 'sleep'" in result.out + result.err
    assert "150 jobs were inferred by the rule" in (project / "reports/whole.html").read_text("utf-8")
    assert rtsdsl_command("query", "Max(a.response)", "traces", "--model", "whole.rts", "--json").json["value"] == 4e6
    assert rtsdsl_command("diff", "whole.rts", "traces", "--runs", 60).code == 0


def test_the_daemon_heeds_each_models_rule_and_the_file(project):
    rig = Rig(project)
    try:
        assert [verdict for verdict, _ in rig.wait(3).history] == ["valid", "valid"]
        assert "by the rule 'sleep'" in unescape((project / "reports/whole.html").read_text("utf-8"))
        put(project / "traces/own.csv", OWN_TABLE)
        assert rig.wait(8).states["own.csv"] == "rejected"
        put(project / "rtsdsl.toml", OWN)
        assert rig.wait(3).states["own.csv"] == "ingested"
    finally:
        rig.scanner.lock.release()


def test_a_name_that_two_traced_tasks_share_is_named(rtsdsl_command, project):
    steps = story("1 wake a; 2 ->a; 3 wake b; 4 a>b sleep; 5 b>- sleep", b=Thread(12, "a"))
    put(project / "two.txt", lines(steps, TRACEFS))
    assert "'a#1' and 'a#2'" in rtsdsl_command("query", "Max(a.response)", "two.txt", "--model", "split.rts").err


def test_a_folder_that_is_one_trace_is_read_again_when_a_part_changes(rtsdsl_command, tmp_path):
    put(tmp_path / "m.rts", MODEL.format(", jobs = sleep"))
    put(tmp_path / "traces/per_cpu/cpu0/trace", ftrace(0))
    other = put(tmp_path / "traces/per_cpu/cpu1/trace", "# tracer: nop\n")

    def stored():
        rtsdsl_command("validate", "m.rts", "--runs", 10)
        return rtsdsl_command("status", ".", "--json").json["traces"], (tmp_path / "reports/m.html").read_text("utf-8")

    traces, page = stored()
    assert [(each["path"], each["state"]) for each in traces] == [("traces/per_cpu", "ingested")]
    assert "5 jobs were inferred" in page
    put(other, ftrace(1).replace("[000]", "[001]"))
    assert "10 jobs were inferred" in stored()[1]


@pytest.mark.parametrize(
    ("fast", "slow", "said"),
    [(10, 25, "1,000 times shorter"), (15_000, 37_500, "1.5 times longer"), (10, 25_000, None)],
)
def test_periods_that_are_all_off_by_one_factor_point_at_the_clock(rtsdsl_command, tmp_path, fast, slow, said):
    put(tmp_path / "m.rts", MODEL.format("") + "task b(priority = 2, period = 25ms) { execute 1ms; }")
    jobs = [f"{task},{job * period},1\n" for task, period in (("a", fast), ("b", slow)) for job in range(5)]
    put(tmp_path / "traces/j.csv", "".join(["task,release_us,response_us\n", *jobs]))
    result = rtsdsl_command("validate", "m.rts", "--runs", 10)
    assert result.out.startswith("INCONCLUSIVE")
    text = " ".join((result.out + result.err).split())
    assert f"is {said} than in the model" in text if said else "Every period" not in text
