from pathlib import Path

import pytest

from rtsdsl.language.editing import Draft, Edit, Editor, EditScope, NotEditableError
from rtsdsl.language.loading import load_model
from rtsdsl.language.model import Action, QueueOrSemaphoreCall, find

PARAM, USE, SCENARIO = EditScope
TASK = "task a(period = 5ms) { execute 1ms; }"


def draft_of(text, *overrides):
    return Draft.of(load_model(Path("m.rts"), [("--set", each) for each in overrides], text))


def edited(draft, change, edit_scope=PARAM, scenario="baseline"):
    editor = Editor(draft, scenario, edit_scope)
    change(editor)
    return draft.edited(editor.replacements)


def text_after(text, change, edit_scope=PARAM, scenario="baseline"):
    return edited(draft_of(text), change, edit_scope, scenario).sources["m.rts"]


def first(kind, text):
    return next(find(kind, draft_of(text).model.system().tasks[0].body)).place


def urgent(editor):
    editor.set("a", "priority", "7")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("task a;", "task a(priority = 7);"),
        ("task a();", "task a(priority = 7);"),
        ("task a(period = 5 ms, /* ) */ );", "task a(period = 5 ms, priority = 7 /* ) */ );"),
        ('task a(trace = "x)" // (\n);', 'task a(trace = "x)", priority = 7 // (\n);'),
        ("task a(priority = (1 + 2) * -(3), scale = 2);", "task a(priority = 7, scale = 2);"),
        ("queue τ; task a(\n\tpriority = max(1,\n2));", "queue τ; task a(\n\tpriority = 7);"),
        ("param P = Q; param Q = 1; task a(priority = P);", "param P = Q; param Q = 7; task a(priority = P);"),
    ],
)
def test_an_attribute_is_set_however_it_is_written(before, after):
    assert text_after(before, urgent) == after


def test_a_param_can_be_left_alone():
    assert text_after("param P = 1; task a(priority = P);", urgent, USE) == "param P = 1; task a(priority = 7);"


@pytest.mark.parametrize(
    ("before", "edit_scope", "after"),
    [
        ("{}", SCENARIO, "{ a.priority = 7; }"),
        ("{ a.scale = 2; }", SCENARIO, "{ a.scale = 2; a.priority = 7; }"),
        ("{\n    a.scale = 2; // slow\n}", SCENARIO, "{\n    a.scale = 2; // slow\n    a.priority = 7;\n}"),
        ("{ a.priority = 2; }", PARAM, "{ a.priority = 7; }"),
    ],
)
def test_a_scenario_is_edited(before, edit_scope, after):
    assert text_after(f"{TASK} scenario s {before}", urgent, edit_scope, "s") == f"{TASK} scenario s {after}"


def test_the_baseline_has_no_scenario_to_edit():
    with pytest.raises(NotEditableError):
        text_after(TASK, urgent, SCENARIO)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("uniform(800us, 2ms)", "uniform(1.2ms, 3ms)"),
        ("normal(100, 10, max = 200)", "normal(150, 15, max = 300)"),
        ("1ms + uniform(0, 5)", "1.5 * (1ms + uniform(0, 5))"),
        ("weibull(1ms, 2)", "1.5 * weibull(1ms, 2)"),
    ],
)
def test_an_operand_is_scaled(before, after):
    text = "settings(unit = us); task a { execute %s; }"
    place = first(Action, text % before)
    assert text_after(text % before, lambda editor: editor.scale_operand("a", place, 1.5)) == text % after


@pytest.mark.parametrize(
    ("before", "value", "after"),
    [("q", "2ms", "q, timeout = 2ms"), ("q, timeout = 1ms", "0", "q, timeout = 0"), ("q, timeout = 1ms", None, "q")],
)
def test_a_timeout_comes_changes_and_goes(before, value, after):
    text = "queue q; procedure p() { recv(%s); } task a { p(); }"
    place = first(QueueOrSemaphoreCall, text % before)
    assert text_after(text % before, lambda editor: editor.set_timeout("a", place, value)) == text % after


def test_the_default_cpu_gets_a_declaration():
    after = text_after(f"{TASK} // one\nqueue main;", lambda editor: editor.set("cpu", "tick", "1ms"))
    assert after == f"{TASK} // one\ncpu main_(tick = 1ms);\nqueue main;"


def test_a_flag_is_edited_where_it_gives_the_value():
    draft = draft_of(TASK, "a.scale=2", "a.priority=1")
    assert edited(draft, urgent).edits_since(draft) == (Edit("--set", None, "a.priority=1", "a.priority=7"),)


def test_an_included_file_is_edited_in_memory(tmp_path):
    (tmp_path / "parts").mkdir()
    saved = "// Größe\r\ntask a(priority = 1);\r\n".encode("utf-16")
    (tmp_path / "parts/a.rts").write_bytes(saved)
    (tmp_path / "m.rts").write_text('include "parts/a.rts";')
    draft = Draft.of(load_model(tmp_path / "m.rts"))
    expected = Edit("parts/a.rts", 2, "task a(priority = 1);", "task a(priority = 7);")
    assert edited(draft, urgent).edits_since(draft) == (expected,)
    assert (tmp_path / "parts/a.rts").read_bytes() == saved
