"""Has numba load or compile an entry point, through the interfaces that it offers to extensions."""

from __future__ import annotations

import functools
import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import FunctionType
from typing import Any

import numba
from numba import extending, types

from rtsdsl.base.jit._addresses import store_integer
from rtsdsl.base.jit._announcing import announced
from rtsdsl.base.jit._cache import CacheFiles
from rtsdsl.base.jit._fingerprint import helpers_of
from rtsdsl.base.jit._helpers import Helper

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_shortcuts: Callable[[], AbstractContextManager[None]] = nullcontext
# The shortcuts rely on numba's inner parts, so any other release compiles in the ordinary way, to the same effect.
if numba.__version__.startswith("0.68."):
    from rtsdsl.base.jit._shortcuts import Pipeline, replacing_slow_methods

    _OPTIONS["pipeline_class"], _shortcuts = Pipeline, replacing_slow_methods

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
        dispatcher.compile(signature)
    except Exception:  # a damaged file can raise nearly anything when it is unpickled
        files.discard()
        return None
    return dispatcher


def _compile(function: FunctionType, name: str, files: CacheFiles, signature: _Signature) -> Any:
    helpers = set(helpers_of(function)) - _reached
    dispatcher = files.dispatcher(nogil=True, **_OPTIONS)
    # The last third of the time goes to making machine code of all functions together.
    with announced(name, len(helpers) * 3 // 2 + 1) as advance, _shortcuts():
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
        self._kept = numba.njit(helper.py_func, forceinline=helper.is_inlined, no_cpython_wrapper=True, **_OPTIONS)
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


def _store_integer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    typed = zip(arguments, signature.args, strict=True)
    address, value = (context.cast(builder, each, type, types.int64) for each, type in typed)
    builder.store(value, builder.inttoptr(address, value.type.as_pointer()))
    return context.get_dummy_value()


extending.type_callable(store_integer)(lambda context: lambda address, value: types.none)
extending.lower_builtin(store_integer, types.Any, types.Any)(_store_integer)
