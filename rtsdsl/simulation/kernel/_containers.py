"""Keeps the kernel's containers: winner trees for what is due, heaps of ready tasks, and nodes for lists."""

from __future__ import annotations

from rtsdsl.base.jit import StructArray, helper, inlined
from rtsdsl.simulation.kernel._constants import MOST_NODES, NEVER, NOBODY, KernelStatus
from rtsdsl.simulation.kernel._output import fault
from rtsdsl.simulation.kernel._state import KernelCpu, KernelTask, State, TreeNode

_FEW_LEAVES = 16


@inlined
def clear_tree(tree: StructArray[TreeNode], leaves: int) -> None:
    for node in range(2 * leaves - 1, 0, -1):
        tree[node].key = NEVER
        tree[node].index = node - leaves if node >= leaves else tree[2 * node].index


@inlined
def set_leaf(tree: StructArray[TreeNode], leaves: int, index: int, key: int) -> None:
    """Set a leaf's key. Node 1 then has the least key; of equals, that with the lowest index."""
    node = leaves + index
    tree[node].key = key
    while node > 1:
        other = tree[node ^ 1]
        other_key, other_index = other.key, other.index
        # A sibling on the left wins a tie. The processor learns the turns of a few tasks; for many, a mask is faster.
        wins = (other_key - (node & 1) - key) >> 63
        if leaves > _FEW_LEAVES:
            index, key = index ^ ((index ^ other_index) & wins), key ^ ((key ^ other_key) & wins)
        elif wins:
            index, key = other_index, other_key
        node >>= 1
        tree[node].key = key
        tree[node].index = index


@inlined
def set_timer(s: State, index: int) -> None:
    task = s.tasks[index]
    due = min(task.next_nominal, task.wake_at)
    if task.delayed != NOBODY:
        due = min(due, s.nodes[task.delayed].first)
    set_leaf(s.timer_tree, s.timer_leaves, index, due)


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
def _put(s: State, cpu: KernelCpu, place: int, index: int) -> None:
    s.heaps[cpu.heap + place] = index
    s.tasks[index].heap_place = place


@inlined
def sift_up(s: State, cpu: KernelCpu, place: int, index: int) -> None:
    while place > 0:
        parent = s.heaps[cpu.heap + ((place - 1) >> 1)]
        if not goes_before(s.tasks[index], s.tasks[parent]):
            break
        _put(s, cpu, place, parent)
        place = (place - 1) >> 1
    _put(s, cpu, place, index)


@inlined
def sift_down(s: State, cpu: KernelCpu, place: int, index: int) -> None:
    while 2 * place + 1 < cpu.ready:
        below = 2 * place + 1
        child = s.heaps[cpu.heap + below]
        if below + 1 < cpu.ready and goes_before(s.tasks[s.heaps[cpu.heap + below + 1]], s.tasks[child]):
            below += 1
            child = s.heaps[cpu.heap + below]
        if not goes_before(s.tasks[child], s.tasks[index]):
            break
        _put(s, cpu, place, child)
        place = below
    _put(s, cpu, place, index)


@inlined
def push_ready(s: State, cpu: KernelCpu, index: int) -> None:
    place = cpu.ready
    cpu.ready += 1
    sift_up(s, cpu, place, index)


@inlined
def pop_ready(s: State, cpu: KernelCpu) -> int:
    first = s.heaps[cpu.heap]
    cpu.ready -= 1
    if cpu.ready:
        sift_down(s, cpu, 0, s.heaps[cpu.heap + cpu.ready])
    return first


@helper
def reorder_ready(s: State, index: int) -> None:
    """Move a ready task whose urgency or ticket has changed."""
    task = s.tasks[index]
    sift_up(s, s.cpus[task.cpu], task.heap_place, index)
    sift_down(s, s.cpus[task.cpu], task.heap_place, index)


@helper
def withdraw(s: State, index: int) -> None:
    """Take a ready task out of the heap."""
    cpu, place = s.cpus[s.tasks[index].cpu], s.tasks[index].heap_place
    cpu.ready -= 1
    if place < cpu.ready:
        last = s.heaps[cpu.heap + cpu.ready]
        _put(s, cpu, place, last)
        reorder_ready(s, last)


@inlined
def new_node(s: State, first: int, second: int, task: int) -> int:
    """When none is left this ends the run, and gives a spare so that the caller need not check."""
    node = s.free_node
    if node != NOBODY:
        s.free_node = s.nodes[node].next
    else:
        node = s.nodes_used
        if node == MOST_NODES:
            fault(s, KernelStatus.OUT_OF_NODES, s.tasks[task].pc, task)
        else:
            s.nodes_used += 1
    s.nodes[node].next = NOBODY
    s.nodes[node].first = first
    s.nodes[node].second = second
    return node


@inlined
def free_node(s: State, node: int) -> int:
    """Free the node, and return the one that followed it."""
    following = s.nodes[node].next
    s.nodes[node].next = s.free_node
    s.free_node = node
    return following
