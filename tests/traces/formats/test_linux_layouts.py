"""The released layouts of Linux's events, names that look like fields, and Perfetto's packed packets."""

import pytest
import zstandard
from traces.encoders import perfetto
from traces.formats.test_linux import RT_APP, ftrace, responses
from traces.tables import read

from rtsdsl.base.errors import TraceError
from rtsdsl.observation import QualityIssue
from rtsdsl.traces.kernels.linux._quality import LinuxIssue
from rtsdsl.traces.reading import read_traces

TRACEFS, PERF = "{:>16}-{:<5} [000] d..2 {}: ", "{} {:5} [000] {}: sched:"
KEYED = "prev_comm={} prev_pid={} prev_prio=120 prev_state={} ==> next_comm={} next_pid={} next_prio=120"
PLUGIN = "{}:{} [120] {} ==> {}:{} [120]"
# The header, the wake-up and the switch.
LAYOUTS = {
    "2.6.32": ("{:>16}-{:<5} [000] {}: ", "task {}:{} [120] success=1 [000]", "task {}:{} [120] ({}) ==> {}:{} [120]"),
    "2.6.33": (TRACEFS, "comm={} pid={} prio=120 success=1 target_cpu=000", KEYED),
    "4.3": (TRACEFS, "comm={} pid={} prio=120 target_cpu=000", KEYED),
    "latency": ("{}-{} 0d..2 {}: ", "comm={} pid={} prio=120 target_cpu=000", KEYED),
    "plugin": (TRACEFS, "{}:{} [120] success=1 CPU:000", PLUGIN),
    "ts-diff": (TRACEFS + "(+12) ", "{}:{} [120] CPU:000", PLUGIN),
    "perf": (PERF, "{}:{} [120]<CANT FIND FIELD success> CPU:000", PLUGIN),
}
NAMES = (
    "a", "a pid=1 pid=2", "a pid=1 prio=2", "a prev_pid=1", "a next_pid=1", "a prev_state=D", "next_comm=b",
    "comm=a pid=1", "a:1 [2] b", "a:1 [2]", "a ==> b", "a:1 [2] S ==> b", "[1] 2.5: x", "a-1 2d 3us : x", "task 1",
    "a success=0", "sched_wakeup: x", "#1",
)  # fmt: skip


def trace(layout, name, states=("R", "R", "S"), event="sched_wakeup"):
    """One job from 10 to 40 us, of which another task takes 20 to 25. The states: of idle, preempted, asleep."""
    head, wake, switch = LAYOUTS[layout]
    idle, task, other = ("swapper", 0), (name, 102), ("other", 7)
    events = [
        (10, idle, f"{event}: {wake.format(*task)}"),
        *(
            (time, leaver, f"sched_switch: {switch.format(*leaver, state, *arriver)}")
            for time, leaver, state, arriver in (
                (12, idle, states[0], task),
                (20, task, states[1], other),
                (25, other, states[2], task),
                (40, task, states[2], idle),
            )
        ),
    ]
    return "".join(f"{head.format(*thread, f'5.{time:06}')}{text}\n" for time, thread, text in events)


def job(observation, name):
    (row,) = zip(
        *(observation.rows("jobs", name)[column].tolist() for column in ("response", "execution")), strict=True
    )
    return row


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_name_may_look_like_any_field(tmp_path, layout):
    # In this layout the word 'task' leaves no way to tell a name with an arrow from a switch.
    for name in (name for name in NAMES if (layout, name) != ("2.6.32", "a:1 [2] S ==> b")):
        observation = read(tmp_path, trace(layout, name))
        assert (job(observation, name), QualityIssue.FOREIGN_LINES in observation.quality) == ((30_000, 23_000), False)


def test_a_name_does_not_pass_for_the_event_sched_wakeup(tmp_path):
    assert responses(read(tmp_path, trace("4.3", "sched_wakeup: x", event="sched_waking")), "sched_wakeup: x") == [30]


@pytest.mark.parametrize(
    "states", [("0", "256", "1"), ("R", "R+", "D|N"), ("0", "1024", "1026"), ("0", "4096", "128"), ("R", "R", "I")]
)
def test_states_of_each_version(tmp_path, states):
    observation = read(tmp_path, trace("4.3", "a", states))
    assert (job(observation, "a"), QualityIssue.AT_DEVICES in observation.quality) == ((30_000, 23_000), False)


@pytest.mark.parametrize(
    ("layout", "states"), [("4.3", "SSD"), ("plugin", "SSD"), ("4.3", "112"), ("4.3", ("1", "256", "2"))]
)
def test_states_that_the_kernel_shifted_are_corrected(tmp_path, layout, states):
    observation = read(tmp_path, trace(layout, "a", states))
    assert (job(observation, "a"), observation.quality[LinuxIssue.SHIFTED_STATES]) == ((30_000, 23_000), 1)


def test_an_idle_task_that_sleeps_is_reported(tmp_path):
    assert read(tmp_path, trace("4.3", "a", "SRS")).quality[LinuxIssue.SLEEPING_IDLE] == 1


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("sys_futex(uaddr: 0x7f00a0 (0xb) tid: 11, FUTEX_LOCK_PI|FUTEX_PRIVATE_FLAG)", [40]),
        ("sys_futex(uaddr: 0x7f00a0 (1), FUTEX_WAIT_BITSET|FUTEX_PRIVATE_FLAG, val: 1)", [5, 10]),
        ("sys_enter_futex: uaddr: 0x7f00a0 (0xb) cmd=FUTEX_LOCK_PI2  val: 0x0", [40]),
        ("sys_enter_futex: op=FUTEX_LOCK_PI|FUTEX_PRIVATE_FLAG uaddr=0x007f00a0 utime=0x00000000", [40]),
        ("sys_enter_futex: __syscall_nr=202 uaddr=0x7f00a0 op=134 val=0", [40]),
        ("sys_enter_futex: __syscall_nr=202 uaddr=0x7f00a0 op=0x86 val=0", [40]),
        ("sys_futex_time32(uaddr: 7f00a0, op: 86, val: 0)", [40]),
    ],
)
def test_each_spelling_of_a_futex_call(tmp_path, call, expected):
    end = "sys_exit_futex: 0x0" if "enter" in call else call.partition("(")[0] + " -> 0x0"
    log = f"10 wake a; 12 ->a; 14 ={call}; 15 a>- sleep; 40 wake a; 41 ->a; 42 ={end}; 50 a>- sleep"
    assert responses(read(tmp_path, ftrace(log))) == expected


@pytest.mark.parametrize(
    "line",
    [
        "demo  42/42  [001] 100.000000:    1000000   cpu-clock: ",
        "demo  42 100.000000:     250000 cpu_core/cycles:P/:  ffffffff81000000 work (/bin/demo)",
        "demo-1 42 100.000000: sched:sched_switch: demo-1:42 [120] S ==> b:2 [120]",
    ],
)
def test_perf_without_switches_or_cores_gets_the_advice_for_perf(tmp_path, line):
    with pytest.raises(TraceError, match=r"no scheduling events[\s\S]*perf sched record"):
        read(tmp_path, f"{line}\n" * 3)


@pytest.mark.parametrize(
    ("file", "task"),
    [("rt-app1-thread0-0.log", "thread0"), ("mp3-audio-out-0.log", "audio-out"), ("rt-app-child-2-0001.log", "child")],
)
def test_rt_apps_task_is_named_without_the_logs_base_name(tmp_path, file, task):
    (tmp_path / file).write_text(RT_APP)
    assert responses(read_traces([tmp_path / file]), task) == [2100, 10450]


def test_rt_apps_logs_are_grouped_into_runs_by_their_base_names(tmp_path):
    for file in ("rt-app1-a-0.log", "rt-app1-b-1-0001.log", "rt-app2-a-0.log", "rt-app2-b-1.log"):
        (tmp_path / file).write_text(RT_APP + "\n" * file.startswith("rt-app2"))
    observation = read_traces([tmp_path])
    assert [observation.rows("jobs", task).counts.tolist() for task in "ab"] == [[2, 2], [2, 2]]


def bundle(start, *more):
    """A job with a response of 30 us."""
    events = (
        perfetto.event(start + 10_000, 17, "a", 11, 120, 1, 0),
        perfetto.event(start + 12_000, 4, "swapper", 0, 120, 0, "a", 11, 120),
        perfetto.event(start + 40_000, 4, "a", 11, 120, 1, "swapper", 0, 120),
    )
    return perfetto.packet((1, perfetto.message((1, 0), *events, *more)))


def test_perfetto_with_zstd(tmp_path):
    packed = [zstandard.ZstdCompressor(write_content_size=False).compress(bundle(n * 10**6)) for n in range(3)]
    assert responses(read(tmp_path, b"".join(perfetto.packet((133, each)) for each in packed))) == [30] * 3
    packed[1] = packed[1][:-5]
    observation = read(tmp_path, b"".join(perfetto.packet((133, each)) for each in packed))
    assert (responses(observation)[0], observation.quality[QualityIssue.DAMAGED_GAPS]) == (30, 1)


def test_a_packet_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("rtsdsl.traces.formats.perfetto._reader._LARGEST_PACKET", 2**20)
    with pytest.raises(TraceError, match="more than the limit of 1 MiB"):
        read(tmp_path, perfetto.packet((133, zstandard.compress(bytes(2**22)))))


@pytest.mark.parametrize(
    ("entry", "exit"), [((559, 236), (560, 236)), ((327, "local_timer_entry"), (327, "local_timer_exit"))]
)
def test_perfetto_has_the_timer_of_x86(tmp_path, entry, exit):
    assert job(read(tmp_path, bundle(0, perfetto.event(20_000, *entry), perfetto.event(23_000, *exit))), "a") == (
        30_000,
        25_000,
    )


def test_a_page_that_perfetto_could_not_parse_is_a_gap(tmp_path):
    observation = read(tmp_path, bundle(0) + bundle(10**6, (8, perfetto.message((2, 11)))))
    assert observation.quality[QualityIssue.GAPS] == 1


def test_a_packet_with_too_many_events_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("rtsdsl.traces.formats.perfetto._reader._MOST_EVENTS", 2**15)
    bundle = perfetto.message((1, 0), (4, perfetto.message((5, "a"), (1, b"\1" * (2**15 + 1)))))
    (tmp_path / "t").write_bytes(perfetto.packet((8, 0)) + perfetto.packet((1, bundle)))
    with pytest.raises(TraceError, match="limit of 32,768 events"):
        read_traces([tmp_path / "t"])
