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

_CONSTANTS = (int, float, str, bytes, tuple, np.generic)
# This package decides how everything is compiled.
_OWN_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


def fingerprint(entry_point: FunctionType) -> str:
    """A hash of the function's code, that of all helpers it can reach, and the values of the globals they name."""
    functions, hash = [entry_point], hashlib.sha256(_OWN_SOURCES)
    for function in functions:
        for part in _parts(function.__code__, function.__globals__, functions):
            hash.update(repr(part).encode())
    return hash.hexdigest()


def _parts(code: CodeType, scope: dict[str, object], functions: list[FunctionType]) -> Iterator[object]:
    """Also adds the helpers that the code names to `functions`."""
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _parts(constant, scope, functions) if isinstance(constant, CodeType) else (constant,)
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
            elif helper := getattr(value, "py_func", None):
                if helper not in functions:
                    functions.append(helper)
                yield name, functions.index(helper), getattr(value, "targetoptions", None), helper.__defaults__


def _own_package(scope: dict[str, object]) -> str:
    return str(scope["__name__"]).partition(".")[0]
