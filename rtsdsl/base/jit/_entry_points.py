"""Stands for a compiled function that Python calls, and keeps the list of all."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from rtsdsl.base.jit._helpers import Helper
from rtsdsl.base.jit._signatures import example_arguments

if TYPE_CHECKING:
    from rtsdsl.base.jit._cache import CacheFiles


class EntryPoint(Helper):
    """A function whose machine code is loaded, or else made, when Python first calls it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, is_inlined=False)
        self._code: Callable[..., Any] | None = None
        self.wait: Callable[[], None] | None = None  # for another process that is compiling it
        ENTRY_POINTS.append(self)

    @property
    def name(self) -> str:
        """Its name for the user, such as `simulation.kernel.simulate`."""
        packages = [part for part in self.py_func.__module__.split(".")[1:] if not part.startswith("_")]
        return ".".join([*packages, self.py_func.__name__.lstrip("_")])

    def cache_files(self) -> CacheFiles:
        """Look where the code for the declared types is kept, or would be."""
        from rtsdsl.base.jit._compiler import cache_files

        return cache_files(self.py_func, example_arguments(self.py_func))

    def load(self) -> Callable[..., Any]:
        """Give the machine code for the types that the annotations declare."""
        if self._code is None:
            if wait := self.wait:
                wait()
            self._code = self._code_for(example_arguments(self.py_func))
        return self._code

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        code = self._code or self.load()
        try:
            return code(*arguments, **named)
        except TypeError:  # numba has refused the arguments, before any code ran
            given = inspect.signature(self.py_func).bind(*arguments, **named)
        given.apply_defaults()
        return self._call_with_other_types(given.args)

    def _call_with_other_types(self, arguments: tuple[object, ...]) -> Any:
        """The annotations did not foresee these. The user waits for a second compilation, but gets a result."""
        return self._code_for(arguments)(*arguments)

    def _code_for(self, arguments: tuple[object, ...]) -> Callable[..., Any]:
        from rtsdsl.base.jit._compiler import machine_code

        return machine_code(self.py_func, self.name, arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


# Those of all modules that have been imported.
ENTRY_POINTS: list[EntryPoint] = []
