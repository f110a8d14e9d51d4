"""Gives numba the machine instructions for the functions of `_addresses` and `_hints`."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import extending, types

from rtsdsl.base.jit._addresses import prefetch, store_integer
from rtsdsl.base.jit._hints import rarely


def _store_integer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    typed = zip(arguments, signature.args, strict=True)
    address, value = (context.cast(builder, each, type, types.int64) for each, type in typed)
    builder.store(value, builder.inttoptr(address, value.type.as_pointer()))
    return context.get_dummy_value()


extending.type_callable(store_integer)(lambda context: lambda address, value: types.none)
extending.lower_builtin(store_integer, types.Any, types.Any)(_store_integer)


def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = context.cast(builder, arguments[0], signature.args[0], types.int64)
    pointer, flag = builder.inttoptr(address, ir.IntType(8).as_pointer()), ir.IntType(32)
    type = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
    function = builder.module.globals.get("llvm.prefetch.p0") or ir.Function(builder.module, type, "llvm.prefetch.p0")
    builder.call(function, [pointer, flag(1), flag(3), flag(1)])  # for writing, into all levels, as data
    return context.get_dummy_value()


extending.type_callable(prefetch)(lambda context: lambda address: types.none)
extending.lower_builtin(prefetch, types.Any)(_prefetch)


def _rarely(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    truth = context.cast(builder, arguments[0], signature.args[0], types.boolean)
    type = ir.FunctionType(truth.type, [truth.type, truth.type])
    return builder.call(builder.module.declare_intrinsic("llvm.expect", [truth.type], type), [truth, truth.type(0)])


extending.type_callable(rarely)(lambda context: lambda condition: types.boolean)
extending.lower_builtin(rarely, types.Any)(_rarely)
