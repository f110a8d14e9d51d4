"""Keeps numba from making machine code for functions that only compiled code calls.

Numba optimises and assembles each function together with all that it calls, so the kernel's inner functions would be
done again at every level above them. That is half of the time of the first use.
"""

from __future__ import annotations

from typing import Any

import numba
from numba.core import codegen, compiler

# This relies on numba's internals, so any other release compiles in the ordinary way.
_TESTED = ("0.68.",)


class _NoEngine:
    """Stands for the code generator, whose engine never gets the function and so has no place for its environment."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._generator, name)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> _NoEngine:
        return _NoEngine(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.state.library = _Library(self.state.targetctx.codegen(), "internal")


# The options that make `numba.njit` compile in this way.
ONLY_FOR_LINKING = {"pipeline_class": _Compiler} if numba.__version__.startswith(_TESTED) else {}
