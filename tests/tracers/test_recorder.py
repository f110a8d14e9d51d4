"""The C recorder, on a clock that the tests set."""

import pytest
from tracers.building import PROGRAMS, RECORDER, compile_c, output_of
from traces.tables import read, rows

from rtsdsl.observation import EVENT_NAMES, QualityIssue


@pytest.fixture
def recorded(tmp_path):
    """The table for a script of 'counter verb arguments' entries, with settings as macros."""

    def record(script, **settings):
        macros = [f"-DRTSDSL_{name}={value}" for name, value in settings.items()]
        compile_c("cc", f"-I{PROGRAMS}", *macros, RECORDER, PROGRAMS / "script.c", "-o", tmp_path / "script")
        entries = [[*entry.strip().split(" ", 2), ""] for entry in script.split(";")]
        verbs = [EVENT_NAMES.index(verb) if verb in EVENT_NAMES else verb for _, verb, *_ in entries]
        lines = (f"{time} {verb} {rest}\n" for (time, _, rest, *_), verb in zip(entries, verbs, strict=True))
        return output_of(tmp_path / "script", input="".join(lines))

    return record


def test_every_event_has_its_word(recorded):
    table = recorded("0 name a; 0 name q;" + ";".join(f"5 {word} 1 2 -7" for word in EVENT_NAMES))
    header = ["# resolution: 1ns", "time_ns,event,task,object,value"]
    assert table.splitlines() == [*header, *(f'5,{word},"a","q",-7' for word in EVENT_NAMES)]


def test_a_16_bit_counter_at_32768_hz_is_unwrapped(recorded, tmp_path):
    script = "0 name a; 65024 release 1; 65024 run 1; 512 finish 1; 33280 release 1; 33280 run 1; 1 finish 1"
    seen = read(tmp_path, recorded(script, CLOCK_BITS=16, CLOCK_HZ=32768))
    assert [job[:3] for job in rows(seen, "jobs", "a")] == [
        (1_984_375_000, 1_984_375_000, 2_015_625_000),
        (3_015_625_000, 3_015_625_000, 4_000_030_517),
    ]
    assert seen.runs["resolution"].tolist() == [30518]


def test_loss_is_marked_and_lasts_until_half_the_ring_is_free(recorded, tmp_path):
    def job(time):
        return f"{time} release 1; {time + 1} run 1; {time + 2} finish 1"

    script = f"0 name a; {job(10)}; {job(20)}; {job(30)}; 35 drain 2; {job(40)}; 45 drain 9; {job(50)}; {job(60)}"
    table = recorded(script, RECORDS=8)
    assert "32,lost,,,4\n" in table
    seen = read(tmp_path, table)
    assert [job[0] for job in rows(seen, "jobs", "a")] == [10, 20, 50, 60]
    assert seen.quality == {QualityIssue.GAPS: 1, QualityIssue.JOBS_AT_GAPS: 1}


def test_loss_at_the_end_is_marked_unless_the_recording_was_stopped(recorded):
    script = "0 name a;" + ";".join(f"{time} release 1" for time in range(4)) + "; 4 {}; 5 run 1; 6 finish 1"
    assert recorded(script.format("wait"), RECORDS=4).endswith("\n5,lost,,,2\n")
    assert recorded(script.format("stop"), RECORDS=4).endswith('\n3,release,"a",,\n')


def test_names(recorded, tmp_path):
    names = ['say "a, b"', "twin", "twin", "0123456789abcdef"]
    script = "".join(f"0 name {name};" for name in names) + "0 forget 3; 0 name twin; 0 name too many;"
    table = recorded(script + ";".join(f"{id} release {id}" for id in range(1, 6)), NAMES=4, NAME_LENGTH=12)
    assert table.endswith("\n5,lost,,,1\n")
    tasks = {key[1] for key in read(tmp_path, table).tables if key[0] == "jobs"}
    assert tasks == {'say "a, b"', "twin", "twin#2", "0123456789ab"}


def test_the_core_is_a_column(recorded):
    assert recorded("0 name a; 1 run 1", **{"CORE()": 3}).endswith('value,cpu\n1,run,"a",,,3\n')


def test_interrupts_lose_and_swap_nothing(tmp_path):
    settings = "-DWITH_SIGNALS", "-DRTSDSL_CLOCK()=++counter"
    compile_c("cc", f"-I{PROGRAMS}", *settings, RECORDER, PROGRAMS / "interrupted.c", "-o", tmp_path / "program")
    seen = read(tmp_path, output_of(tmp_path / "program"))
    loop, interrupt = (rows(seen, "probes", name) for name in ("loop", "interrupt"))
    assert [value for _, value in interrupt] == list(range(500))
    assert [value for _, value in loop] == list(range(len(loop)))
    assert sorted(time for time, _ in loop + interrupt) == list(range(1, len(loop) + 501))
    assert not seen.quality
