"""Stands for a function that compiled code calls."""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any, cast


class Helper:
    """A function that is compiled into the entry points that reach it. When Python calls it, it runs uncompiled."""

    def __init__(self, function: Callable[..., Any], is_inlined: bool) -> None:
        functools.update_wrapper(self, function)
        self.py_func = cast(FunctionType, function)
        self.is_inlined = is_inlined

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.py_func(*arguments, **named)
