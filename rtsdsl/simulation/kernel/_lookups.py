"""Finds the state's structs by their numbers.

An unsigned index spares the test for a negative one. And each look-up is compiled once here, not at each of its uses.
"""

from __future__ import annotations

import numpy as np

from rtsdsl.base.jit import inlined
from rtsdsl.simulation.kernel._state import KernelCore, KernelCpu, KernelNode, KernelObject, KernelTask, State


@inlined
def task_at(s: State, index: int) -> KernelTask:
    return s.tasks[np.uint32(index)]


@inlined
def cpu_at(s: State, number: int) -> KernelCpu:
    return s.cpus[np.uint32(number)]


@inlined
def core_at(s: State, number: int) -> KernelCore:
    return s.cores[np.uint32(number)]


@inlined
def object_at(s: State, number: int) -> KernelObject:
    return s.objects[np.uint32(number)]


@inlined
def node_at(s: State, number: int) -> KernelNode:
    return s.nodes[np.uint32(number)]
