"""Defines `CachedCall`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Generic, ParamSpec, TypeVar

from rtsdsl.base.cache._entries import Entry

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class CachedCall(Generic[_Result]):
    """A call of a module's function, which is made only if the cache does not have its result. Errors are not kept.

    It may itself be an argument of another, which then need not ask for its result.
    """

    def __init__(
        self, function: Callable[_Parameters, _Result], *arguments: _Parameters.args, **named: _Parameters.kwargs
    ) -> None:
        self._call = partial(function, *arguments, **named)
        self._entry = Entry[_Result](self._call)
        self._result: _Result | None = None

    def result(self) -> _Result:
        """Gives what the function returns."""
        if self._result is None:
            self._result = self._entry.read()
        if self._result is None:
            self._result = self._call()
            self._entry.write(self._result)
        return self._result

    def cache_key(self) -> Iterator[object]:
        yield self._entry.name or self._call
