"""Keeps the kernel's containers: winner trees for what is due, heaps of ready tasks, and nodes for lists."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.jit import helper, inlined, rarely
from rtsdsl.simulation.kernel._constants import MOST_NODES, MOST_TASKS, NEVER, NOBODY, KernelStatus
from rtsdsl.simulation.kernel._output import fault
from rtsdsl.simulation.kernel._state import KernelCpu, KernelTask, State, Tree

INDEX_BITS = (MOST_TASKS - 1).bit_length()
# A tree cannot tell apart times that are this long after its origin, or longer. It is 13 days.
TREE_SPAN = NEVER >> INDEX_BITS


@helper
def clear_tree(tree: Tree) -> None:
    for index in range(tree.leaves):
        tree.times[index] = NEVER
    move_origin(tree, 0)
    tree.time = NEVER


@helper
def move_origin(tree: Tree, origin: int) -> None:
    """Count the tree's times from a new origin, before which it has none."""
    nodes, leaves = tree.nodes, int(tree.leaves)
    tree.origin = origin
    for place in range(2 * leaves - 1, 0, -1):
        if place < leaves:
            nodes[place] = min(nodes[2 * place], nodes[2 * place + 1])
        else:
            nodes[place] = _leaf(tree, place - leaves, tree.times[place - leaves])
    _crown(tree, nodes[1])


@inlined
def _leaf(tree: Tree, index: int, time: int) -> int:
    return min(time - tree.origin, TREE_SPAN) << INDEX_BITS | int(index)


@inlined
def _crown(tree: Tree, node: int) -> None:
    tree.time, tree.index = tree.origin + (node >> INDEX_BITS), node & (MOST_TASKS - 1)


@inlined
def _play_up(tree: Tree, index: int, time: int) -> None:
    """Set a leaf's time, and the winners above it."""
    nodes, place, node = tree.nodes, int(np.uint32(tree.leaves + index)), _leaf(tree, index, time)
    tree.times[np.uint32(index)] = time
    while place > 1:
        nodes[place] = node
        node = min(node, nodes[place ^ 1])
        place >>= 1
    _crown(tree, node)


@inlined
def has_tie(tree: Tree) -> bool:
    """Tell whether another leaf has the winner's time."""
    place = int(np.uint32(tree.leaves + tree.index))
    while place > 1 and tree.nodes[place ^ 1] >> INDEX_BITS != tree.time - tree.origin:
        place >>= 1
    return place > 1


@helper
def _set_one_of_many(tree: Tree, index: int, time: int) -> None:
    _play_up(tree, index, time)


@inlined
def set_leaf(tree: Tree, index: int, time: int, is_plain: bool) -> None:
    """Set the time of a core or a CPU. Where there is only one, the nodes are not kept."""
    if is_plain or tree.leaves == 1:
        tree.time = time
    else:
        _set_one_of_many(tree, index, time)


@inlined
def set_timer(s: State, index: int) -> None:
    task = s.tasks[index]
    due = min(task.next_nominal, task.wake_at)
    if rarely(task.delayed != NOBODY):
        due = min(due, s.nodes[task.delayed].first)
    _play_up(s.timer_tree, index, due)


@helper
def reset_timer(s: State, index: int) -> None:
    """This is `set_timer` for its rarer callers, which share one copy of its code."""
    set_timer(s, index)


@inlined
def new_ticket(s: State) -> int:
    s.tickets += 1
    return s.tickets


@helper
def set_alarm(s: State, index: int, due: int) -> None:
    """Set the alarm that ends a task's wait, or that of a timer. NEVER cancels it."""
    task = s.tasks[index]
    task.due, task.wake_at, task.armed = due, max(due, s.now), new_ticket(s)
    set_timer(s, index)


@inlined
def goes_before(a: KernelTask, b: KernelTask) -> bool:
    return a.urgency < b.urgency or (a.urgency == b.urgency and a.ticket < b.ticket)


@inlined
def ready_at(s: State, cpu: KernelCpu, place: int) -> int:
    """Return the task at this place of the CPU's heap. The one at 0 is the first in line."""
    return s.heaps[np.uint32(cpu.heap + place)]


@inlined
def _put(s: State, cpu: KernelCpu, place: int, index: int) -> None:
    s.heaps[np.uint32(cpu.heap + place)] = index
    s.tasks[index].heap_place = place


@inlined
def _sift_up(s: State, cpu: KernelCpu, place: int, index: int) -> None:
    while place > 0:
        parent = ready_at(s, cpu, (place - 1) >> 1)
        if not goes_before(s.tasks[index], s.tasks[parent]):
            break
        _put(s, cpu, place, parent)
        place = (place - 1) >> 1
    _put(s, cpu, place, index)


@inlined
def _sift_down(s: State, cpu: KernelCpu, place: int, index: int) -> None:
    while 2 * place + 1 < cpu.ready:
        below = 2 * place + 1
        child = ready_at(s, cpu, below)
        if below + 1 < cpu.ready and goes_before(s.tasks[ready_at(s, cpu, below + 1)], s.tasks[child]):
            below += 1
            child = ready_at(s, cpu, below)
        if not goes_before(s.tasks[child], s.tasks[index]):
            break
        _put(s, cpu, place, child)
        place = below
    _put(s, cpu, place, index)


@inlined
def push_ready(s: State, cpu: KernelCpu, index: int) -> None:
    place = cpu.ready
    cpu.ready += 1
    _sift_up(s, cpu, place, index)


@inlined
def pop_ready(s: State, cpu: KernelCpu) -> int:
    index = ready_at(s, cpu, 0)
    cpu.ready -= 1
    if cpu.ready:
        _sift_down(s, cpu, 0, ready_at(s, cpu, cpu.ready))
    return index


@helper
def reorder_ready(s: State, index: int) -> None:
    """Move a ready task whose urgency or ticket has changed."""
    task = s.tasks[index]
    cpu = s.cpus[task.cpu]
    _sift_up(s, cpu, task.heap_place, index)
    _sift_down(s, cpu, task.heap_place, index)


@helper
def withdraw(s: State, index: int) -> None:
    """Take a ready task out of the heap."""
    task = s.tasks[index]
    cpu = s.cpus[task.cpu]
    cpu.ready -= 1
    if task.heap_place < cpu.ready:
        last = ready_at(s, cpu, cpu.ready)
        _put(s, cpu, task.heap_place, last)
        reorder_ready(s, last)


@inlined
def new_node(s: State, first: int, second: int, task: int) -> int:
    """When none is left this ends the run, and gives a spare so that the caller need not check."""
    node = s.free_node
    if node != NOBODY:
        s.free_node = s.nodes[node].next
    else:
        node = s.nodes_used
        if rarely(node == MOST_NODES):
            fault(s, KernelStatus.OUT_OF_NODES, s.tasks[task].pc, task)
        else:
            s.nodes_used += 1
    own = s.nodes[node]
    own.next, own.first, own.second = NOBODY, first, second
    return node


@inlined
def free_node(s: State, node: int) -> int:
    """Free the node, and return the one that followed it."""
    own = s.nodes[node]
    following = own.next
    own.next, s.free_node = s.free_node, node
    return following
