"""Marks the functions that numba compiles. Numba itself is imported only when an entry point is first called."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

from rtsdsl.base.jit._entry_points import EntryPoint
from rtsdsl.base.jit._helpers import Helper

_Function = TypeVar("_Function", bound=Callable[..., Any])

_IS_OFF = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")


def compiled(function: _Function) -> _Function:
    """Make an entry point: a function that Python calls, cached on disk and free of the GIL.

    Its annotations are its signature, so that `rtsdsl compile` can compile it without calling it. An array is taken to
    be writable, contiguous and of one dimension, unless it is marked `ReadOnly`, `Strided` or `Matrix`.

    It may not allocate arrays, since reference counting is off: that makes calls five times slower. It is compiled
    anew whenever its code changes, or any helper or constant that it uses, in whatever file.
    """
    return function if _IS_OFF else cast(_Function, EntryPoint(function))


def helper(function: _Function) -> _Function:
    """Make a function for compiled code to call. Its integer and IntEnum arguments all arrive as int64."""
    return function if _IS_OFF else cast(_Function, Helper(function, is_inlined=False))


def inlined(function: _Function) -> _Function:
    """Make a helper for a hot path, which is merged into its callers."""
    return function if _IS_OFF else cast(_Function, Helper(function, is_inlined=True))
