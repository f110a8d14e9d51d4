"""Compiles hot loops with numba, once per installation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """An entry point: cached on disk, and free of the GIL. It may not allocate arrays.

    Reference counting is off because it makes calls between compiled functions five times slower.
    The cache notices a change in the function's own file and closure only.
    """
    options = {"nogil": True, "_nrt": False, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return cast(_Function, numba.njit(**options)(function))


def _internal(function: _Function, inline: bool) -> _Function:
    options = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(forceinline=inline, **options)(function))


def helper(function: _Function) -> _Function:
    """A function that only compiled code calls."""
    return _internal(function, inline=False)


def inlined(function: _Function) -> _Function:
    """A helper on a hot path, merged into its callers."""
    return _internal(function, inline=True)
