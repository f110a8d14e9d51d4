"""Bounds small models, whose times are microseconds, and checks the results."""

from support.modelling import US
from support.searching import highest

import rtsdsl


def model_of(text):
    return f"settings(unit = us, resolution = 1, duration = 1000);\n{text}"


def bounds(text):
    return rtsdsl.bound(rtsdsl.parse_model(model_of(text)))


def section(lock, time):
    return f"take({lock}); execute {time}; give({lock});"


def assert_bound_and_worst_case(text, task, bound, worst, budget):
    found = bounds(text)[task], highest(model_of(text), f"{task}.response", budget)
    assert found == (rtsdsl.Bound(bound * US, None), worst * US), found


def assert_refused(text, cause):
    """The task `high` must have no bound, for this cause, and the text's last line must be the one at fault."""
    found, last_line = bounds(text)["high"], len(model_of(text).splitlines())
    assert found.value is None, found
    assert found.reason.startswith(f"model.rts:{last_line}:"), found
    assert cause in found.reason, found
