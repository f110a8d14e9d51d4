"""Marks the functions that numba compiles, and tells the user when it does."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from rtsdsl.base.jit._fingerprint import fingerprint
from rtsdsl.base.jit._linking import ONLY_FOR_LINKING
from rtsdsl.base.progress import Progress

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def compiled(function: _Function) -> _Function:
    """Make an entry point: a function that Python calls, cached on disk and free of the GIL.

    It may not allocate arrays, since reference counting is off: that makes calls five times slower. It is compiled
    anew whenever its code changes, or any helper or constant that it uses, in whatever file.
    """
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))
    cache: Any = getattr(dispatcher, "_cache", None)
    if key := getattr(cache, "_index_key", None):
        cache._index_key = lambda *given: (key(*given), fingerprint(dispatcher.py_func))
        return cast(_Function, dispatcher)
    # Compilation is turned off, or this numba keys its cache in an unknown way. A stale cache is worse than none.
    return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def _internal(function: _Function, inline: bool) -> _Function:
    options = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(forceinline=inline, **options, **ONLY_FOR_LINKING)(function)
    if template := getattr(dispatcher, "get_call_template", None):
        # Numba would compile the function anew for each kind of integer, and for each constant, that it is given.
        dispatcher.get_call_template = lambda types, named: template(tuple(map(_widened, types)), named)
    return cast(_Function, dispatcher)


def _widened(type: Any) -> Any:
    type = numba.types.unliteral(type)
    if isinstance(type, numba.types.IntEnumMember):
        return numba.int64
    return numba.int64 if isinstance(type, numba.types.Integer) and type.bitwidth < 64 else type


def helper(function: _Function) -> _Function:
    """Make a function that only compiled code calls. Its integer and IntEnum arguments all arrive as int64."""
    return _internal(function, inline=False)


def inlined(function: _Function) -> _Function:
    """Make a helper for a hot path, which is merged into its callers."""
    return _internal(function, inline=True)


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def on_start(self, started: Any) -> None:
        if not _Announcer.announced:
            _Announcer.announced = True
            self._progress.note("Compiling rtsdsl for this machine. That takes up to a minute, and is done once.")

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def announcing_compilation(progress: Progress) -> Iterator[None]:
    """Tell `progress` if something inside has to be compiled, and not when it comes from the cache."""
    with event.install_listener("numba:compile", _Announcer(progress)):
        yield
