"""Loads cached code without first setting up the compiler, which takes longer than all else in a short command."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import compiler_lock, registry, runtime


@contextmanager
def without_the_compiler() -> Iterator[None]:
    """Before it looks into its cache, numba imports all that it can compile. Have it start only its runtime, once."""
    context = registry.cpu_target.target_context

    def refresh() -> None:
        del context.refresh
        runtime.rtsys.initialize(context)

    with compiler_lock.global_compiler_lock:
        context.refresh = refresh
        try:
            yield
        finally:
            vars(context).pop("refresh", None)
