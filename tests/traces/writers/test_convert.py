"""Writing BTF and Perfetto, from simulations and from traces."""

import random

import pytest
from support.paths import ROOT
from traces.encoders.linux import TRACEFS, lines
from traces.stories import story
from traces.tables import event_table, plain, rows

from rtsdsl.observation import QualityIssue
from rtsdsl.traces.reading import read_traces

BUSY = """
settings(duration = 60ms, runs = 2);
cpu main(cores = 2);
queue q(capacity = 2);
semaphore s(protocol = inherit);
environment source(interarrival = exponential(1ms)) { send(q, timeout = 300us); }
interrupt tick(period = 1ms) { execute 20us; }
task sink(priority = 1, trigger = q) { take(s); execute uniform(100us, 1500us); give(s); probe(load, 0.25); }
task late(priority = 2, period = 2ms) {
    if (take(s, timeout = 200us)) { execute 1ms; give(s); }
    sleep 1ms;
    execute 1ms;
}
task slow(priority = 3, period = 7ms) { execute uniform(1ms, 6ms); }
"""


def jobs_of(observation):
    return {task: rows(observation, "jobs", task) for task in observation.subjects("jobs")}


@pytest.fixture
def simulated(rtsdsl_command, tmp_path):
    (tmp_path / "busy.rts").write_text(BUSY)

    def simulate(format):
        assert rtsdsl_command("simulate", "busy.rts", "--out", format, "--format", format).code == 0
        return tmp_path / format

    return simulate


def test_a_simulation_reads_back_from_btf_as_from_its_events(simulated):
    observation = read_traces([simulated("btf")])
    assert plain(observation) == plain(read_traces([simulated("events")]))
    assert all(
        len(observation.rows(*key)) for key in [("unfinished", "late"), ("blocked", "late", "sink"), ("timeouts", "s")]
    )


def test_a_cut_btf_does_not_keep_its_stated_span(simulated):
    path = simulated("btf") / "run01.btf"
    path.write_bytes(path.read_bytes()[:3000])
    observation = read_traces([path])
    assert (observation.runs["bounded"][0], observation.quality[QualityIssue.UNFINISHED_FILES]) == (False, 1)


@pytest.mark.parametrize("format", ["btf", "events"])
def test_recordings_convert_to_the_same_jobs(rtsdsl_command, tmp_path, format):
    traces = sorted((ROOT / "examples/arm/traces/slow_logger").iterdir())[:2]
    assert rtsdsl_command("convert", *traces, "--out", "out", "--format", format).code == 0
    assert plain(read_traces([tmp_path / "out"])) == plain(read_traces(traces))


def test_flawed_events_convert_to_the_same_jobs(rtsdsl_command, tmp_path):
    draw = random.Random(1)
    log = "{0} release a; {1} run a; {2} block a m; {3} wake a; {4} run a; {5} preempt a; {6} run a; {7} finish a"
    entries = ";".join(log.format(*range(start, start + 8)) for start in range(0, 2000, 10)).split(";")
    kept = [entry if draw.random() > 0.01 else f"{entry.split()[0]} lost" for entry in entries[3:]]
    (tmp_path / "a.csv").write_text(event_table(";".join(kept)))
    assert rtsdsl_command("convert", "a.csv", "--out", "a.btf.gz").code == 0
    original = jobs_of(read_traces([tmp_path / "a.csv"]))
    assert 150 < len(original["a"]) < 199
    assert jobs_of(read_traces([tmp_path / "a.btf.gz"])) == original


@pytest.mark.parametrize("name", ["a,b", "Core_0", "send:x", "50%41", "τ 1"])
def test_names_survive_btf(rtsdsl_command, tmp_path, name):
    text = event_table("0 release N; 1 run N; 2 take N N; 3 send N N 1; 4 finish N").replace("N", f'"{name}"')
    (tmp_path / "a.csv").write_text(text, "utf-8")
    rtsdsl_command("convert", "a.csv", "--out", "a.btf")
    assert plain(read_traces([tmp_path / "a.btf"])) == plain(read_traces([tmp_path / "a.csv"]))


@pytest.mark.parametrize("out", ["t.csv", "t.btf"])
def test_inferred_jobs_keep_their_releases(rtsdsl_command, tmp_path, out):
    steps = story("0 wake b; 1 ->b; 2 wake a; 3 enter; 4 exit; 9 b>a sleep; 12 a>- sleep; 13 wake b; 14 enter; 15 exit")
    (tmp_path / "t.txt").write_text(lines(steps, TRACEFS))
    assert "rule 'wait'" in rtsdsl_command("convert", "t.txt", "--out", out).err
    observation = read_traces([tmp_path / out])
    assert jobs_of(observation) == jobs_of(read_traces([tmp_path / "t.txt"]))
    assert (rows(observation, "unfinished", "b"), observation.quality) == ([(13_000,)], {})


def test_perfettos_own_classes_find_each_slice(simulated):
    protos = pytest.importorskip("perfetto.protos.perfetto.trace.perfetto_trace_pb2")
    trace = protos.Trace.FromString((simulated("perfetto") / "run01.pftrace").read_bytes())
    running, since, marks = {}, {}, []
    for bundle in (packet.ftrace_events for packet in trace.packet):
        for event in bundle.event:
            marks.append(event.print.buf[:1])
            if event.HasField("sched_switch"):
                pid, time = since.get(bundle.cpu, (0, 0))
                assert pid == event.sched_switch.prev_pid
                name = event.sched_switch.prev_comm
                running[name] = running.get(name, 0) + event.timestamp - time
                since[bundle.cpu] = event.sched_switch.next_pid, event.timestamp
    observation = read_traces([simulated("events") / "run01.csv"])
    del running["swapper"]
    assert running == {task: rows(observation, "running", task)[0][0] for task in observation.subjects("jobs")}
    assert marks.count("F") == sum(map(len, jobs_of(observation).values()))


def test_a_job_table_is_drawn_and_says_what_that_is_worth(rtsdsl_command, tmp_path):
    (tmp_path / "j.csv").write_text("task,release_ns,start_ns,finish_ns\na,0,1,9\na,5,,12\nb,2,3,4\n")
    assert "to look at, not to validate" in rtsdsl_command("convert", "j.csv", "--out", "j.btf").err
    assert [job[:3] for job in rows(read_traces([tmp_path / "j.btf"]), "jobs", "a")] == [(0, 1, 9), (5, 9, 12)]
    assert "--format jobs" in rtsdsl_command("convert", "j.csv", "--out", "o", "--format", "events").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.csv --out a.csv --replace", "is a trace to convert"),
        ("a.csv --out b.csv", "is there already"),
        ("a.csv b.csv --out c.btf", "holds one run"),
        ("a.csv --out c", "tells no format"),
        ("a.csv --out c.btf --format perfetto", "not the suffix"),
        ("a.csv --out c --format bft", "did you mean 'btf'"),
    ],
)
def test_convert_refuses_and_changes_nothing(rtsdsl_command, tmp_path, arguments, message):
    files = {tmp_path / f"{name}.csv": event_table(f"0 release {name}") for name in "ab"}
    for path, text in files.items():
        path.write_text(text)
    result = rtsdsl_command("convert", *arguments.split())
    assert (result.code, message in result.err) == (2, True)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == files
