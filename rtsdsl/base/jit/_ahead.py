"""Compiles entry points before they are called: all of them, or those that a command is about to need."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from rtsdsl.base.cores import usable_cores
from rtsdsl.base.errors import RtsdslError
from rtsdsl.base.jit._announcing import announcing_compilation, before_compilation
from rtsdsl.base.jit._entry_points import ENTRY_POINTS, EntryPoint
from rtsdsl.base.jit._fingerprint import helpers_of
from rtsdsl.base.progress import Progress

# The simulator alone is a fifth of the work, so more would only take memory.
_MOST_PROCESSES = 4
# What an entry point takes whatever its size, in the unit of `_size`.
_OVERHEAD = 1000


@dataclass(frozen=True)
class Compilation:
    """The names of the entry points that had to be compiled and of those that were cached, and where all now are."""

    compiled: list[str]
    cached: list[str]
    folders: list[Path]
    processor: str


def entry_points_of(package: str) -> list[EntryPoint]:
    """Find all in the package and below, the largest first. Only the modules that have one are imported."""
    folder = Path(importlib.import_module(package).__path__[0])
    modules = [
        ".".join([package, *path.relative_to(folder).with_suffix("").parts]).removesuffix(".__init__")
        for path in sorted(folder.rglob("*.py"))
        if b"\n@compiled" in path.read_bytes()
    ]
    for module in modules:
        importlib.import_module(module)
    return sorted((each for each in ENTRY_POINTS if each.__module__ in modules), key=_size, reverse=True)


def _size(entry_point: EntryPoint) -> int:
    """The bytes of its bytecode and its helpers', to which the time to compile is roughly proportional."""
    helpers = [entry_point, *helpers_of(entry_point.py_func)]
    return _OVERHEAD + sum(len(each.py_func.__code__.co_code) for each in helpers)


def compile_package(package: str, processes: int | None, progress: Progress) -> Compilation:
    """Fill the cache with every entry point of the package, in so many processes or else in one for each core."""
    from rtsdsl.base.jit._cache import processor_name
    from rtsdsl.base.jit._processes import compiled_elsewhere

    if not (entry_points := entry_points_of(package)):
        raise RtsdslError("nothing is compiled while NUMBA_DISABLE_JIT is set\n  unset it")
    missing = [each for each in entry_points if not each.cache_files().exist]
    if any(each.cache_files().folder is None for each in missing):
        raise RtsdslError(
            "compiled code cannot be kept, since neither its usual folder nor your cache folder can be written\n"
            "  set NUMBA_CACHE_DIR to a folder that can, now and whenever rtsdsl runs"
        )
    own, *others = _shares(missing, min(processes or usable_cores(), _MOST_PROCESSES))
    note = f"Compiling {len(missing)} of the {len(entry_points)} compiled parts. All of them take a minute or so."
    with ExitStack() as stack:
        stack.enter_context(announcing_compilation(progress, note))
        for share in filter(None, others):
            stack.enter_context(compiled_elsewhere(share))
        # The shares are about equal, so this one's progress stands for all.
        with progress.stage("Compiling", sum(map(_size, own))) as advance:
            for each in own:
                each.load()
                advance(_size(each))
        for each in entry_points:  # loading waits for the other processes, and makes a damaged file anew
            each.load()
    folders = set()
    for files in (each.cache_files() for each in entry_points):
        if not files.exist or files.root is None:
            raise RtsdslError(f"{files.folder}: compiled code could not be written\n  see that its disk has room")
        folders.add(files.root)
    cached = [each.name for each in entry_points if each not in missing]
    return Compilation(sorted(each.name for each in missing), sorted(cached), sorted(folders), processor_name())


def _shares(entry_points: list[EntryPoint], count: int) -> list[list[EntryPoint]]:
    """Deal them out, each to the share that is smallest so far."""
    shares: list[list[EntryPoint]] = [[] for _ in range(count)]
    sizes = {each: _size(each) for each in entry_points}
    for each in entry_points:
        min(shares, key=lambda share: sum(map(sizes.__getitem__, share))).append(each)
    return shares


@contextmanager
def compiling_meanwhile(package: str, processes: int | None) -> Iterator[None]:
    """Say that what is inside will need the package's entry points, after work that needs others.

    If one of those others has to be compiled, another process compiles the package's meanwhile, unless only one of
    `processes` or of cores may be used. Where nothing has to be compiled this costs nothing.
    """

    def start(name: str) -> None:
        from rtsdsl.base.jit._processes import compiled_elsewhere

        wanted = entry_points_of(package)
        missing = [each for each in wanted if not (files := each.cache_files()).exist and files.folder is not None]
        if missing and name not in [each.name for each in wanted]:
            stack.enter_context(compiled_elsewhere(missing))

    with ExitStack() as stack:
        # In a frozen program, sys.executable is that program and not Python.
        if min(processes or 2, usable_cores()) > 1 and sys.executable and not hasattr(sys, "frozen"):
            stack.enter_context(before_compilation(start))
        yield
