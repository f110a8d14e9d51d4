"""Halves the time that numba takes to compile."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import (
    cgutils,
    codegen,
    compiler,
    compiler_lock,
    compiler_machinery,
    ir,
    lowering,
    transforms,
    typed_passes,
)
from numba.core.postproc import PostProcessor, VariableLifetime
from numba.np import arrayobj

# They serve closures, expressions on whole arrays, and the release of allocated memory.
_NEEDLESS = {"inline_closure_likes", "nopython_rewrites", "ir_legalization"}
# The places of some members in numba's structure for an array.
_DATA, _SHAPE = 4, 5


class Pipeline(compiler.Compiler):  # type: ignore[misc]
    """Numba's passes without the needless ones, and with the lowering and the libraries of this module."""

    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        own = {typed_passes.NopythonTypeInference: _TypingPass, typed_passes.NativeLowering: _LoweringPass}
        manager.passes = [(own.get(each, each), text) for each, text in manager.passes if each.name() not in _NEEDLESS]
        manager.finalize()
        library = _HelperLibrary if self.state.flags.no_cpython_wrapper else _EntryPointLibrary
        self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return [manager]


@contextmanager
def replacing_slow_methods() -> Iterator[None]:
    """Replace three of numba's methods by quicker ones, while no other thread can compile."""
    with compiler_lock.global_compiler_lock:
        resolve, analyse, spell = types.BaseFunction.get_call_type, PostProcessor.run, types.Record.__repr__
        known: dict[object, Any] = {}

        def remembered(function: Any, context: Any, arguments: Any, named: Any) -> Any:
            """Numba would try all its rules anew for each `+`."""
            key = (function, context, tuple(arguments), tuple(dict(named).items()))
            if key not in known:
                known[key] = resolve(function, context, arguments, named)
            return known[key]

        def analyse_lazily(processor: Any, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
            """Numba would find each variable's lifetime after each pass. Only generators and `del` need it."""
            code = processor.func_ir
            if code.is_generator or emit_dels:
                analyse(processor, emit_dels, extend_lifetimes)
            else:
                code.blocks = transforms.canonicalize_cfg(code.blocks)
                code.variable_lifetime, code.generator_info = VariableLifetime(code.blocks), None

        types.BaseFunction.get_call_type, PostProcessor.run = remembered, analyse_lazily
        types.Record.__repr__ = types.Type.__repr__  # numba spells out whole structs, for messages that it drops
        try:
            yield
        finally:
            types.BaseFunction.get_call_type, PostProcessor.run, types.Record.__repr__ = resolve, analyse, spell


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _TypingPass(typed_passes.NopythonTypeInference):  # type: ignore[misc]
    """First removes the call of `bool` that numba puts before each branch, which converts its condition anyway."""

    _name = "rtsdsl_typing"

    def run_pass(self, state: Any) -> Any:
        for block in state.func_ir.blocks.values():
            match block.body[-3:]:
                case [ir.Assign() as load, ir.Assign() as call, ir.Branch() as branch]:
                    if load.target.name.startswith("$bool") and branch.cond == call.target:
                        block.body[-3:] = [ir.Branch(call.value.args[0], branch.truebr, branch.falsebr, branch.loc)]
        return super().run_pass(state)


class _Lowering(lowering.Lower):  # type: ignore[misc]
    """Reaches an element of an array in a few instructions. Numba takes some eighty, and leaves them to LLVM."""

    def lower_expr(self, result: Any, expression: Any) -> Any:
        if expression.op == "getattr" and isinstance(result, types.NestedArray):
            struct = self.typeof(expression.value.name)
            if isinstance(struct, types.Record) and struct.typeof(expression.attr) == result:
                return self._nested_array(self.loadvar(expression.value.name), struct.offset(expression.attr), result)
        return super().lower_expr(result, expression)

    def _nested_array(self, struct: Any, offset: int, array: Any) -> Any:
        data = cgutils.get_record_member(self.builder, struct, offset, self.context.get_data_type(array.dtype))
        members = [None, None, array.nitems, array.size, None, array.shape, array.strides]
        return self.builder.insert_value(self.context.get_value_type(array)(members), data, _DATA)

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if (element := self._element(array, index)) is None:
            return super().lower_getitem(result, expression, array, index, signature)
        type = self.typeof(array.name)
        value = arrayobj.load_item(self.context, self.builder, type, element)
        return self.context.cast(self.builder, value, type.dtype, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (element := self._element(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        type = self.typeof(array.name)
        given = self._cast_var(value, signature.args[2])
        given = self.context.cast(self.builder, given, signature.args[2], type.dtype)
        return arrayobj.store_item(self.context, self.builder, type, given, element)

    def _element(self, array: Any, index: Any) -> Any:
        """The address, if this is a contiguous array with an integer for each dimension."""
        type, index_type = self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(index_type, types.BaseTuple)
        index_types = list(index_type) if is_tuple else [index_type]
        if not (isinstance(type, types.Array) and type.layout == "C" and type.ndim == len(index_types)):
            return None
        if self.context.enable_boundscheck or not all(isinstance(each, types.Integer) for each in index_types):
            return None
        builder, value, given = self.builder, self.loadvar(array.name), self.loadvar(index.name)
        shape = [builder.extract_value(value, [_SHAPE, axis]) for axis in range(type.ndim)]
        indexes = cgutils.unpack_tuple(builder, given, type.ndim) if is_tuple else [given]
        place = None
        for index_type, each, length in zip(index_types, indexes, shape, strict=True):
            each = arrayobj.fix_integer_index(self.context, builder, index_type, each, length)
            place = each if place is None else builder.add(builder.mul(place, length), each)
        return builder.gep(builder.extract_value(value, _DATA), [place])

    def alloca_lltype(self, name: str, type: Any, datamodel: Any = None) -> Any:
        """Numba would have LLVM measure each variable, for a debugger."""
        return cgutils.alloca_once(self.builder, type, name=name)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "rtsdsl_lowering"
    lowering_class = _Lowering


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """All is optimised once more when it has been linked."""
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_Library):
    """Numba would link, optimise and assemble each helper with all that it calls, again at each level above them."""

    @property
    def codegen(self) -> _NoEngine:
        return _NoEngine(self._codegen)

    def finalize(self) -> None:
        self._finalized = True


class _NoEngine:
    """Stands for the code generator, whose engine never gets the helper and so has no place for its environment."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._generator, name)


class _EntryPointLibrary(_Library):
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        reached = list(dict.fromkeys(self._linking_libraries))
        for library in reached:
            if isinstance(library, _HelperLibrary):
                reached += [each for each in dict.fromkeys(library._linking_libraries) if each not in reached]
        self._linking_libraries = reached
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Numba would first run a lesser pipeline, which serves only reference counting."""
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal  # so LLVM knows all its callers
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
