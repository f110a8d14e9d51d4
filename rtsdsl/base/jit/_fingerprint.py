"""Hashes all that numba compiles into an entry point, so that its cache notices any change.

Numba itself looks only at the entry point's own file, and an upgrade leaves its cache behind. A helper or a constant
that changed in another file would go unnoticed, and the old machine code would go on running.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from enum import EnumType
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

from rtsdsl.base.jit._helpers import Helper

_CONSTANTS = (int, float, str, bytes, tuple, np.generic)
# These modules decide how everything is compiled.
_OWN_MODULES = ("_compiler.py", "_intrinsics.py", "shortcuts/compiling.py")
_OWN_SOURCES = b"".join((Path(__file__).parent / name).read_bytes() for name in _OWN_MODULES)


def fingerprint(entry_point: FunctionType) -> str:
    """A hash of the function's code, that of all helpers it can reach, and the values of the globals they name."""
    hash = hashlib.sha256(_OWN_SOURCES)
    for part in _all_parts(entry_point, []):
        hash.update(repr(part).encode())
    return hash.hexdigest()


def helpers_of(entry_point: FunctionType) -> list[Helper]:
    """All helpers that the function can reach."""
    helpers: list[Helper] = []
    list(_all_parts(entry_point, helpers))
    return helpers


def _all_parts(entry_point: FunctionType, helpers: list[Helper]) -> Iterator[object]:
    yield from _parts(entry_point.__code__, entry_point.__globals__, helpers)
    for helper in helpers:
        yield from _parts(helper.py_func.__code__, helper.py_func.__globals__, helpers)


def _parts(code: CodeType, scope: dict[str, object], helpers: list[Helper]) -> Iterator[object]:
    """Also adds the helpers that the code names to `helpers`."""
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _parts(constant, scope, helpers) if isinstance(constant, CodeType) else (constant,)
    # Names of globals and of attributes are listed together, so each is looked up in every module that is named.
    scopes = [scope]
    for each in scopes:
        for name in code.co_names:
            value = each.get(name)
            if isinstance(value, _CONSTANTS):
                yield name, value
            elif isinstance(value, np.ndarray):
                yield name, value.dtype, value.shape, value.tobytes()
            elif isinstance(value, EnumType):
                yield name, dict(value.__members__)
            elif isinstance(value, ModuleType):
                if value.__name__.startswith(_own_package(scope)) and not any(vars(value) is seen for seen in scopes):
                    scopes.append(vars(value))
            elif isinstance(value, Helper):
                if value not in helpers:
                    helpers.append(value)
                yield name, helpers.index(value), value.is_inlined, value.py_func.__defaults__


def _own_package(scope: dict[str, object]) -> str:
    return str(scope["__name__"]).partition(".")[0]
