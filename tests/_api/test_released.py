"""What was released keeps working: each line of released.txt is a public name, with its parameters if it has any."""

import inspect
from functools import reduce
from pathlib import Path

import pytest

import rtsdsl

RELEASED = Path(__file__).with_name("released.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition("(")[0])
def test_a_released_name_takes_the_same_arguments(line):
    name, bracket, parameters = line.partition("(")
    found = reduce(getattr, name.split("."), rtsdsl)
    if bracket:
        released = inspect.signature(eval(f"lambda {parameters[:-1]}: None")).parameters
        now = {name: each.replace(annotation=each.empty) for name, each in inspect.signature(found).parameters.items()}
        # A later release may add optional parameters after the others.
        assert list(now.values())[: len(released)] == list(released.values())
        assert [name for name in now.keys() - released.keys() if now[name].default is inspect.Parameter.empty] == []
