"""Compiles hot loops with numba, once per installation."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from rtsdsl.base._numba_linking import ONLY_FOR_LINKING
from rtsdsl.base.progress import Progress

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


def hash_of_sources(*paths: Path) -> bytes:
    """For the closure of an entry point that calls into other files, so that the cache notices a change in them."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).digest()


def _internal(function: _Function, inline: bool) -> _Function:
    options = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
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
    """A function that only compiled code calls."""
    return _internal(function, inline=False)


def inlined(function: _Function) -> _Function:
    """A helper on a hot path, merged into its callers."""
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
