"""Compiles hot loops with numba, once per installation, and gives them typed state.

`compiled` marks a function that Python calls, and `helper` or `inlined` one that only compiled code calls. Compiled
code cannot allocate, so its state lives in arrays of `Struct`s that Python makes and grows, and its queues are
`LinkedList`s whose nodes come from one such array.

Importing this loads no numba. `_compiler` gives functions to it, `_cache` names their files, and `shortcuts` has all
that uses its inner parts. `compile_package` and `compiling_meanwhile` compile entry points before they are called.
"""

from rtsdsl.base.jit._addresses import prefetch, store_integer
from rtsdsl.base.jit._ahead import Compilation, compile_package, compiling_meanwhile
from rtsdsl.base.jit._announcing import announcing_compilation
from rtsdsl.base.jit._decorators import compiled, helper, inlined
from rtsdsl.base.jit._hints import rarely
from rtsdsl.base.jit._linked_lists import (
    NO_NODE,
    LinkedList,
    ListNode,
    NodePool,
    append_node,
    is_exhausted,
    nodes_from,
    remove_node,
)
from rtsdsl.base.jit._signatures import Matrix, ReadOnly, Strided
from rtsdsl.base.jit._structs import Struct, StructArray, as_integers, column, grown

__all__ = [
    "NO_NODE",
    "Compilation",
    "LinkedList",
    "ListNode",
    "Matrix",
    "NodePool",
    "ReadOnly",
    "Strided",
    "Struct",
    "StructArray",
    "announcing_compilation",
    "append_node",
    "as_integers",
    "column",
    "compile_package",
    "compiled",
    "compiling_meanwhile",
    "grown",
    "helper",
    "inlined",
    "is_exhausted",
    "nodes_from",
    "prefetch",
    "rarely",
    "remove_node",
    "store_integer",
]
