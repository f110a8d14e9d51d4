import json
import re

import pytest
from support.paths import ROOT

from rtsdsl.language._keywords import RTOS_COMMANDS, RTOS_CONDITIONS
from rtsdsl.language.checking.expressions._queries import QueryChecker
from rtsdsl.language.checking.statements._bodies import BodyChecker

PATTERNS = json.loads((ROOT / "editors/syntaxes/rts.tmLanguage.json").read_text(encoding="utf-8"))["patterns"]


def scope_at_start(text):
    for pattern in PATTERNS:
        if re.match(pattern.get("match") or pattern["begin"], text):
            return pattern.get("name") or pattern["captures"]["1"]["name"]
    return None


def test_every_keyword_and_function_of_the_language_is_highlighted():
    rules = re.findall(r"^\w+\.2: /\(?([a-z_|]+)\)?\\b", (ROOT / "grammar/rts.lark").read_text(encoding="utf-8"), re.M)
    following = {"loop": " {", "no_preemption": " {", "no_interrupts": " {", "yield": ";"}
    keywords = [word + following.get(word, " x") for rule in rules for word in rule.split("|")]
    calls = [
        f"{name}(x)" for name in (*BodyChecker.functions, *QueryChecker.functions, *RTOS_CONDITIONS, *RTOS_COMMANDS)
    ]
    assert len(keywords) > 30
    assert [text for text in keywords + calls if scope_at_start(text) is None] == []


@pytest.mark.parametrize(
    ("text", "scope"),
    [
        ("task τ(", "storage.type.rts"),
        ("1.5µs", "constant.numeric.rts"),
        ("// execute", "comment.line.double-slash.rts"),
        ("taskfoo", None),
        ("loop = sense -> control;", None),
        ("bus.timeouts", None),
    ],
)
def test_scopes(text, scope):
    assert scope_at_start(text) == scope
