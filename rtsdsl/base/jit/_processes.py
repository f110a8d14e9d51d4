"""Compiles entry points in another process, since numba keeps one process from compiling two at a time.

That process only fills the cache. Whatever it fails to do is done here in the ordinary way, with its ordinary errors.
"""

from __future__ import annotations

import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import IO

from rtsdsl.base.jit._announcing import announced, announcing_compilation
from rtsdsl.base.jit._entry_points import ENTRY_POINTS, EntryPoint
from rtsdsl.base.progress import Progress

# For each entry point the other process writes a line with the number of steps, one for each step, and a last one.
_STEP, _DONE = ".", "done"


@contextmanager
def compiled_elsewhere(entry_points: Sequence[EntryPoint]) -> Iterator[None]:
    """Have another process compile these in turn. Inside, to load one is to wait for it. At the end it is stopped."""
    places = [f"{each.__module__}:{_of_module(each.__module__).index(each)}" for each in entry_points]
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", *places],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            errors="replace",
        )
    except OSError:
        process = None
    if process is None or process.stdout is None:
        yield
        return
    with process:
        wait_for = partial(_wait_for, list(entry_points), process.stdout, threading.Lock())
        for each in entry_points:
            each.wait = partial(wait_for, each)
        try:
            yield
        finally:
            for each in entry_points:
                each.wait = None
            process.kill()


def _of_module(module: str) -> list[EntryPoint]:
    return [each for each in ENTRY_POINTS if each.__module__ == module]


def _wait_for(pending: list[EntryPoint], reports: IO[str], lock: threading.Lock, wanted: EntryPoint) -> None:
    with lock:
        while wanted in pending:
            lines = iter(lambda: reports.readline().strip() or _DONE, _DONE)  # the process may have died
            if steps := next(filter(str.isdecimal, lines), None):
                with announced(pending[0].name, int(steps)) as advance:
                    for _ in lines:
                        advance(1)
            del pending[0]


class _Reports(Progress):
    @contextmanager
    def compilation(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        print(total, flush=True)
        yield lambda steps: print(f"{_STEP}\n" * steps, end="", flush=True)


def serve() -> None:
    """Be the other process. If the first one is gone, the next report fails and ends it."""
    with announcing_compilation(_Reports()):
        for module, _, index in (place.partition(":") for place in sys.argv[1:]):
            importlib.import_module(module)
            _of_module(module)[int(index)].load()
            print(_DONE, flush=True)
