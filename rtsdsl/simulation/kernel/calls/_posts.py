"""Keeps the posts, which move messages over networks. A post is code that is to run at a given time.

The last task, an environment, does nothing but wait for the first post and run its code.
"""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined
from rtsdsl.simulation.kernel._constants import MOST_NODES, NEVER, NOBODY, KernelStatus, TaskState
from rtsdsl.simulation.kernel._containers import free_node, new_ticket, reset_timer
from rtsdsl.simulation.kernel._instructions import Instruction
from rtsdsl.simulation.kernel._output import fault
from rtsdsl.simulation.kernel._state import KernelPost, State


@inlined
def _is_before(post: KernelPost, time: int, order: int) -> bool:
    return post.time < time or (post.time == time and post.order < order)


@helper
def add_post(s: State, pc: int) -> None:
    i, r = s.code[pc], s.registers
    time, order = r[i.a], r[i.d] if r[i.d] else new_ticket(s)
    if time < s.now or s.post_count == MOST_NODES:
        fault(s, KernelStatus.NEGATIVE_TIME if time < s.now else KernelStatus.OUT_OF_POSTS, pc, NOBODY)
        return
    place = s.post_count
    s.post_count += 1
    while place > 0 and not _is_before(s.posts[(place - 1) >> 1], time, order):
        s.posts[place] = s.posts[(place - 1) >> 1]
        place = (place - 1) >> 1
    post = s.posts[place]
    post.address, post.time, post.order, post.number, post.value = i.to, time, order, r[i.b], r[i.c]
    carrier = s.tasks[s.task_count - 1]
    if carrier.state == TaskState.WAITING and time < carrier.wake_at:
        carrier.wake_at = time
        reset_timer(s, s.task_count - 1)


@helper
def take_post(s: State, index: int) -> int:
    """Go to the code of the first post if it is due. Return its time, for the task to sleep until if it is not."""
    task, first = s.tasks[index], s.posts[0]
    if not s.post_count or first.time > s.now:
        return first.time if s.post_count else NEVER
    i = s.code[task.pc]
    s.registers[i.a] = first.number
    s.registers[i.b] = first.value
    task.pc = first.address
    s.post_count -= 1
    last, place = s.posts[s.post_count], 0
    while 2 * place + 1 < s.post_count:
        below = 2 * place + 1
        if below + 1 < s.post_count and _is_before(s.posts[below + 1], s.posts[below].time, s.posts[below].order):
            below += 1
        if not _is_before(s.posts[below], last.time, last.order):
            break
        s.posts[place] = s.posts[below]
        place = below
    s.posts[place] = last
    return s.now


@inlined
def leave_line(s: State, i: Instruction) -> None:
    """Take the oldest message out of a waiting line, where messages stay while their time is not yet known."""
    line = s.objects[i.a]
    s.registers[i.b] = s.nodes[line.oldest].first
    s.registers[i.c] = s.nodes[line.oldest].second
    line.oldest = free_node(s, line.oldest)
    line.items -= 1
