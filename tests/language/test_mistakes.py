import pytest

import rtsdsl

A = "task a(period = 10ms)"

# The text, with @ before the place at fault; words of the cause; words of the remedy.
MISTAKES = [
    (A + " { execute 1ms@ }", "a ';' is missing", "add ';'"),
    (A + " @{ execute 1ms;", "never closed", "add the missing '}'"),
    ("task a(period = 10ms @{ }", "the '(' on line 1 is never closed", "add the missing ')'"),
    (A + " { } @}", "closes nothing", "remove it"),
    ("task a(priority = 1 @period = 10ms);", "cannot follow a number", "add ','"),
    ("@tsk a(period = 10ms);", "does not begin a declaration", "did you mean 'task'?"),
    ("@taskfoo(period = 10ms);", "does not begin a declaration", "did you mean 'task'?"),
    (A + " { @exectue 1ms; }", "does not begin a statement", "did you mean 'execute'?"),
    (A + " { @int n = 0; }", "does not begin a statement", "var NAME = VALUE"),
    ("task a(period@: 10ms);", "':' cannot stand here", "write '='"),
    ("@execute 1ms;", "does not begin a declaration", "the body of a task"),
    ("@# a comment", "'#' cannot stand here", "comments begin with //"),
    (A + "; @/* to do", "comment is never closed", "*/"),
    ("include @“parts.rts”;", "cannot stand here", "plain double quotes"),
    ('include @"nowhere.rts";', "cannot read 'nowhere.rts'", "relative to this file"),
    ("task a(@peroid = 10ms);", "not an attribute", "did you mean 'period'?"),
    ("task a(period = 10ms, @wcet = 1ms);", "not an attribute", "execute 1ms"),
    ("task a(period = 10ms, @period = 5ms);", "given twice", "keep one"),
    ("task a(period = @10);", "has no unit", "as in 10ms"),
    (A + " { execute 1ms + @2; }", "has no unit", "settings(unit = us)"),
    ("task a(period = @10msec);", "'msec' is not a unit", "did you mean '10ms'?"),
    ("task a(period = 1,@5ms);", "cannot follow a ','", "decimals with a point"),
    ("task a(period = @0ms);", "out of range", "more than 0"),
    (A + " { execute @-1ms; }", "cannot be negative", "0 or more"),
    ("task a(period = @99999999999999s);", "too large for a time in 64 bits", "146 years"),
    ("task a(period = 10ms, priority = @1ms);", "must be an integer", "without a unit"),
    ("task a(period = @uniform(1ms, 2ms));", "is random", "interarrival"),
    ("task a(period = 10ms, interarrival = @5ms);", "both period and interarrival", "keep one"),
    ("task @a(period = 10ms); task b(period = 5ms, priority = 1);", "has no priority", "lower is more urgent"),
    (A + "; task @a(period = 5ms);", "declared twice", "rename one"),
    ("cpu x; cpu y; task @a(period = 10ms);", "several CPUs", "add cpu = x or y"),
    (A + "; cpu c(scheduler = @rms);", "cannot be 'rms'", "fixed_priority, edf, fifo"),
    ("cpu c(scheduler = edf); task @a(interarrival = 10ms);", "no deadline", "add deadline"),
    (A + " { execute @hodl; } param hold = 1ms;", "unknown name 'hodl'", "did you mean 'hold'?"),
    (A + "; param x = y; param y = @x;", "in terms of itself", "a plain value"),
    (A + " { @n = 2; } param n = 1;", "cannot be changed", "only a var"),
    (A + " { n = @1ms; } var n = 0;", "is an integer, but this is a time", "var n = 0ms"),
    (A + " { execute 1ms @* 1ms; }", "cannot be multiplied by a time", "a plain number"),
    (A + " { execute @uniform(3ms, 1ms); }", "above the upper", "swap them"),
    (A + " { execute @uniform(3ms); }", "too few arguments", "uniform(least, most)"),
    (A + " { execute @gauss(3ms, 1ms); }", "no function 'gauss'", "normal"),
    (A + " { if (chance(@20)) { } }", "between 0 and 1", "5%"),
    (A + " { if (@n) { } } var n = 0;", "must be true or false", "compare it"),
    (A + " { @break; }", "outside any loop", "return"),
    (A + " { take(@q); } queue q;", "is a queue", "name a semaphore"),
    (A + " { take(@buss); } semaphore bus;", "no semaphore 'buss'", "did you mean 'bus'?"),
    (A + " { @recv(q, 1ms); } queue q;", "too many arguments", "timeout = "),
    (A + "; semaphore s(protocol = @inheritance);", "cannot be 'inheritance'", "did you mean 'inherit'?"),
    ("environment e(period = 10ms) { @execute 1ms; }", "cannot execute", "use 'sleep'"),
    ("semaphore s; interrupt i(period = 10ms) { @take(s); }", "cannot block", "timeout = 0"),
    (A + " { p(); } procedure p() { @p(); }", "recursion is not allowed: p -> p", "while"),
    (A + "; module M() { instance inner = @M(); } instance m = M();", "contains itself", "recursion"),
    (A + "; property p: @a.response < 1ms;", "has many values", "Probability(...)"),
    (A + "; property p: @Max(a.response);", "must be true or false", "compare it"),
    (A + "; property p: Max(@a.respones) < 1ms;", "no series 'respones'", "did you mean 'response'?"),
    (A + "; property p: @max(a.response) < 1ms;", "takes two values", "Max(series)"),
    (A + "; property p: Probability(a.response < @10) = 1;", "has no unit", "settings(unit = us)"),
    (A + "; scenario s { @b.priority = 1; }", "no 'b' to change (in scenario 's')", "name a param"),
    (A + "; settings(duration = 1s, warmup = @2s);", "takes the whole run", "longer than"),
    ("@queue q;", "has no task", "declare one"),
]


@pytest.mark.parametrize(("text", "cause", "remedy"), MISTAKES, ids=[text for text, *_ in MISTAKES])
def test_a_likely_mistake_gets_place_cause_and_remedy(text, cause, remedy):
    with pytest.raises(rtsdsl.ModelError) as raised:
        rtsdsl.parse_model(text.replace("@", ""))
    first, *_, last = str(raised.value).splitlines()
    assert first.startswith(f"model.rts:1:{text.index('@') + 1}: ")
    assert cause in first
    assert remedy in last


def test_all_of_the_checkers_errors_come_at_once_each_with_a_caret():
    with pytest.raises(rtsdsl.ModelError) as raised:
        rtsdsl.parse_model("task a(peroid = 1ms) {\n  execute 5;\n  give(s);\n}")
    lines = str(raised.value).splitlines()
    assert [line.split(": ")[0] for line in lines[::4]] == ["model.rts:1:8", "model.rts:2:11", "model.rts:3:8"]
    assert lines[5:7] == ["      execute 5;", "              ^"]


def test_a_models_text_cannot_steer_the_terminal():
    with pytest.raises(rtsdsl.ModelError) as raised:
        rtsdsl.parse_model('task a(period = 1ms) { execute empirical("\x1b[2J"); }')
    assert "\x1b" not in str(raised.value)
