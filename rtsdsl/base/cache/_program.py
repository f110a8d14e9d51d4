"""Tells one installed program from another, so that no result outlives the code that made it."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from rtsdsl.base import IMPORTED_AT
from rtsdsl.base.resources import shipped_folder

# These take part in a verdict or its page. What the others read is in the arguments of a call.
LIBRARIES = ("duckdb", "jinja2", "llvmlite", "markupsafe", "numba", "numpy", "scipy")
PACKAGE = Path(__file__).parents[2]


@functools.cache
def program_digest() -> bytes:
    """Hashes Python's version, numba's settings, and the stamps of rtsdsl's files and of each library's first file.

    An upgrade writes that file anew. To ask a library for its version would take the time of importing it.
    """
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    try:
        files = [(path, os.stat(path)) for path in sorted({__file__, *_own_files(), *_libraries()})]
    except OSError:
        return os.urandom(32)
    if any(status.st_ctime_ns >= IMPORTED_AT for _, status in files):
        return os.urandom(32)  # this process may run the code that was there before, so it shares no results
    stamps = [(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns) for path, status in files]
    return hashlib.sha256(ascii((sys.version, settings, stamps)).encode()).digest()


def _own_files() -> Iterator[str]:
    for folder, subfolders, names in os.walk(PACKAGE):
        subfolders[:] = [name for name in subfolders if name not in ("__pycache__", "_data")]
        yield from (os.path.join(folder, name) for name in names if name.endswith(".py"))
    for folder, _, names in os.walk(shipped_folder("reports")):
        yield from (os.path.join(folder, name) for name in names)


def _libraries() -> Iterator[str]:
    return (spec.origin for spec in map(find_spec, LIBRARIES) if spec and spec.origin)
