"""Modules, includes, scenarios, overrides, tables of values, and how a file may be saved."""

import pytest
from support.modelling import MS, column, runs_of

import rtsdsl

ARMS = """
param base = 1ms;
semaphore bus;
module Arm(work, rank) {
    queue orders(capacity = 2);
    var served = 0;
    task planner(priority = rank, period = 20ms) { send(orders); }
    task control(priority = rank + 1, trigger = orders) { served++; take(bus); execute work * served; give(bus); }
    property quick: Max(control.response) < 10ms;
}
instance left = Arm(base, 1);
instance right = Arm(2 * base, 11);
scenario slow { base = 2ms; }
scenario swapped { left.control.priority = 20; }
scenario alone { remove left; }
scenario disturbed { interrupt noise(period = 20ms) { execute 5ms; } }
"""


@pytest.mark.parametrize(
    ("scenario", "finishes"),
    [("baseline", [3, 26]), ("slow", [6, 32]), ("swapped", [2, 24]), ("alone", [2, 24]), ("disturbed", [8, 31])],
)
def test_instances_have_members_of_their_own_and_scenarios_change_them(scenario, finishes):
    assert column(runs_of(ARMS, 40 * MS, scenario=scenario), "right.control", "finish") == finishes


def test_an_override_wins_over_a_scenario():
    model = rtsdsl.parse_model(ARMS, set={"base": "500us", "right.control.scale": 3})
    runs = rtsdsl.simulate(model, scenario="slow", runs=1, duration="10ms")
    assert column(runs, "right.control", "execution") == [3]


def test_includes_are_relative_to_the_including_file_and_count_once(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "params.rts").write_text("param C = 3ms;")
    (tmp_path / "parts" / "tasks.rts").write_text('include "params.rts"; task a(period = 10ms) { execute C; }')
    (tmp_path / "main.rts").write_text('include "parts/tasks.rts"; include "parts/params.rts";')
    runs = rtsdsl.simulate(rtsdsl.load_model(tmp_path / "main.rts"))
    assert runs.query("Max(a.response)").value == 3 * MS


def test_attribute_names_and_keywords_are_not_reserved():
    text = "param period = 4ms; queue timeout; task priority(period = period,) { var offset = 1ms; execute offset; }"
    assert column(runs_of(text, 9 * MS), "priority", "finish") == [1, 5]


def test_the_papers_property_reads_as_written():
    text = "settings(unit = us); task τ(period = 100) { execute uniform(2, LONGEST); } param LONGEST = 9;"
    for longest, holds in ((9, True), (11, False)):
        runs = rtsdsl.simulate(rtsdsl.parse_model(text, set={"LONGEST": longest}), runs=2)
        assert runs.query("Probability(τ.response < 10) = 1").value is holds


@pytest.mark.parametrize(
    ("table", "arguments"),
    [
        ("1ms\n1ms\n1ms\n2.5ms\n", ""),
        ("# unit: us\n1000\n1000\n\n1000\n2500\n", ""),
        ("Measured on the rig\nTime (ms);Count\n1,0;3\n2,5;1\n", ""),
        ("task,execution_us\na,1000\na,1000\na,1000\na,2500\n", ', "execution"'),
    ],
)
def test_an_empirical_draw_follows_its_table(tmp_path, table, arguments):
    (tmp_path / "times.csv").write_text(table)
    (tmp_path / "m.rts").write_text(f'task a(period = 10ms) {{ execute empirical("times.csv"{arguments}); }}')
    runs = rtsdsl.simulate(rtsdsl.load_model(tmp_path / "m.rts"), runs=100)
    assert set(column(runs, "a", "execution")) == {1, 2.5}
    assert runs.query("Probability(a.execution = 1ms)").value == pytest.approx(0.75, abs=0.02)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("task,time_us\na,10\nb,20\nTotal,30\n", "times.csv:4: the row 'Total' looks like a summary"),
        ("task;time_us\na;10,5\nb;1.250\n", "times.csv:3: '1.250' has a point"),
        ("task,time_us\na,10\nb,NaN\n", "times.csv:3: 'NaN' is not a value"),
    ],
)
def test_a_doubtful_row_of_an_empirical_table_is_named(tmp_path, table, message):
    (tmp_path / "times.csv").write_text(table)
    (tmp_path / "m.rts").write_text('task a(period = 10ms) { execute empirical("times.csv", "time"); }')
    with pytest.raises(rtsdsl.ModelError, match=message):
        rtsdsl.load_model(tmp_path / "m.rts")


SAVED = "// Größe\ntask prüfen(period = 1_000µs) {\n\texecute 1.5 µs; /* für\n später */\n}\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_model_reads_the_same_however_it_is_saved(tmp_path, encoding, line_end):
    path = tmp_path / "m.rts"
    path.write_bytes(SAVED.replace("\n", line_end).encode(encoding))
    runs = rtsdsl.simulate(rtsdsl.load_model(path), runs=1, duration="2ms")
    assert column(runs, "prüfen", "finish", unit=1) == [1500, 1_001_500]
    path.write_bytes((SAVED + "oops").replace("\n", line_end).encode(encoding))
    with pytest.raises(rtsdsl.ModelError, match=r"m\.rts:6:1: "):
        rtsdsl.load_model(path)
