"""What the docstring of the package of formats promises to whoever adds one."""

import textwrap

import pytest
from traces.tables import event_table, plain, read, rows

from rtsdsl.base.errors import TraceError
from rtsdsl.observation import EventKind
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces import formats
from rtsdsl.traces.decoding import _event_pipeline
from rtsdsl.traces.formats import EventPipeline, TraceFormat, _registry, text_lines


@pytest.fixture
def read_with(tmp_path, monkeypatch):
    def reading(reader, text="any"):
        with monkeypatch.context() as patch:
            patch.setattr(_registry, "FORMATS", [TraceFormat("test", bool, reader)])
            return read(tmp_path, text)

    return reading


def read_events(source, options, emit):
    pipeline = EventPipeline(source, emit)
    for _, line in text_lines(source):
        time, kind, task, object, value, cpu = [*line.split(), *"...."][:6]
        names = task.strip("."), object.strip(".")
        numbers = float(value.strip(".") or "nan"), int(cpu.strip(".") or -1)
        pipeline.add(int(time), EventKind[kind.upper()], *names, *numbers)
    return pipeline.finish()


@pytest.mark.parametrize("example", [0, 1])
def test_each_example_gives_its_job(read_with, example):
    code = [block for block in formats.__doc__.split("\n\n") if block.lstrip().startswith("pipeline =")][example]
    names = vars(formats) | {"EventKind": EventKind, "RecordKind": RecordKind, "WaitReason": WaitReason}
    exec("def reader(source, options, emit):\n" + textwrap.indent(code, "  "), names)
    assert [job[:4] for job in rows(read_with(names["reader"]), "jobs", "control")] == [(1000, 1200, 1900, 700)]


def test_added_events_give_what_a_table_of_them_does(read_with, tmp_path, monkeypatch):
    monkeypatch.setattr(_event_pipeline, "_BATCH", 3)
    log = "1 release a; 2 run a . . 1; 4 send a q 1; 3 probe . p 2.5; 5 finish a; 6 lost; 8 release b; 9 run b"
    assert plain(read_with(read_events, log.replace(";", "\n\n"))) == plain(read(tmp_path, event_table(log)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n", "has no events"),
        ("1 run", "'run' names no task"),
        ("1 send a", "'send' names no object"),
        ("1 run a . . 5000", "out of range"),
        (f"{2**63} run a", "out of range"),
        ("20000000 run a\n1 finish a", "steps back"),
        pytest.param("1 run a\n" + "x" * 70_000, "longer than the limit", id="long line"),
    ],
)
def test_faulty_events_are_refused(read_with, text, cause):
    with pytest.raises(TraceError, match=cause):
        read_with(read_events, text)
