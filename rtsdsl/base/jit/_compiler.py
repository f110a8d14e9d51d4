"""Has numba load or compile an entry point, through the interfaces that it offers to extensions."""

from __future__ import annotations

import functools
import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FunctionType
from typing import Any

import numba
from numba import extending, types

from rtsdsl.base.jit import _intrinsics, shortcuts  # noqa: F401  # importing the first registers them
from rtsdsl.base.jit._announcing import announced
from rtsdsl.base.jit._cache import CacheFiles
from rtsdsl.base.jit._fingerprint import helpers_of
from rtsdsl.base.jit._helpers import Helper

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

_Signature = tuple[Any, ...]
_lock = threading.RLock()
_loaded: dict[tuple[FunctionType, _Signature], Callable[..., Any]] = {}
# The helpers that the compilation under way has yet to reach, each with the way to report that it has.
_awaited: dict[Helper, Callable[[int], None]] = {}
_reached: set[Helper] = set()


def cache_files(function: FunctionType, arguments: tuple[object, ...]) -> CacheFiles:
    """Tell where the code for the types of these arguments is kept, or would be."""
    return CacheFiles(function, tuple(map(numba.typeof, arguments)))


def machine_code(function: FunctionType, name: str, arguments: tuple[object, ...]) -> Callable[..., Any]:
    """Give the code for the types of these arguments. It raises TypeError for any that do not convert to them."""
    signature = tuple(map(numba.typeof, arguments))
    with _lock:
        if (function, signature) not in _loaded:
            files = CacheFiles(function, signature)
            with _without_collector():
                dispatcher = _from_cache(files, signature) or _compile(function, name, files, signature)
            dispatcher.disable_compile()
            _loaded[function, signature] = dispatcher
        return _loaded[function, signature]


def _from_cache(files: CacheFiles, signature: _Signature) -> Any:
    if not files.exist:
        return None
    dispatcher = files.dispatcher(nogil=True, **_OPTIONS)
    try:
        with ExitStack() as stack:
            if shortcuts.ARE_TESTED:
                from rtsdsl.base.jit.shortcuts.loading import without_the_compiler

                stack.enter_context(without_the_compiler())
            dispatcher.compile(signature)
    except Exception:  # a damaged file can raise nearly anything when it is unpickled
        files.discard()
        return None
    return dispatcher


def _compile(function: FunctionType, name: str, files: CacheFiles, signature: _Signature) -> Any:
    helpers = set(helpers_of(function)) - _reached
    dispatcher = files.dispatcher(nogil=True, **_options_to_compile())
    # The last third of the time goes to making machine code of all functions together.
    with announced(name, len(helpers) * 3 // 2 + 1) as advance, ExitStack() as stack:
        if shortcuts.ARE_TESTED:
            from rtsdsl.base.jit.shortcuts.compiling import replacing_slow_methods

            stack.enter_context(replacing_slow_methods())
        _awaited.update(dict.fromkeys(helpers, advance))
        try:
            dispatcher.compile(signature)
        except Exception:
            if not dispatcher.signatures:  # else only the saving has failed, as on a full disk
                raise
        finally:
            _awaited.clear()
    files.discard_outdated()
    return dispatcher


def _options_to_compile() -> dict[str, Any]:
    if not shortcuts.ARE_TESTED:
        return _OPTIONS
    from rtsdsl.base.jit.shortcuts.compiling import Pipeline

    return {**_OPTIONS, "pipeline_class": Pipeline}


@contextmanager
def _without_collector() -> Iterator[None]:
    """Numba makes millions of lasting objects, which the garbage collector would go over again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _HelperType(types.Dispatcher):  # type: ignore[misc]
    """Numba would compile a helper anew for each kind of integer, and for each constant, that it is given."""

    def __init__(self, helper: Helper) -> None:
        self._helper = helper
        options = {"forceinline": helper.is_inlined, "no_cpython_wrapper": True, **_options_to_compile()}
        self._kept = numba.njit(helper.py_func, **options)  # the type refers to it only weakly
        super().__init__(self._kept)

    def get_call_type(self, context: Any, arguments: _Signature, named: dict[str, Any]) -> Any:
        signature = super().get_call_type(context, tuple(map(_widened, arguments)), named)
        _reached.add(self._helper)
        if advance := _awaited.pop(self._helper, None):
            advance(1)
        return signature


def _widened(type: Any) -> Any:
    type = types.unliteral(type)
    is_narrow = isinstance(type, types.IntEnumMember) or (isinstance(type, types.Integer) and type.bitwidth < 64)
    return types.int64 if is_narrow else type


_type_of = functools.cache(_HelperType)
extending.register_model(_HelperType)(extending.models.OpaqueModel)
extending.typeof_impl.register(Helper)(lambda helper, context: _type_of(helper))
