"""Keeps a context for each of Zephyr's threads and interrupts, and knows which runs on each core."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import MISSING
from rtsdsl.traces.decoding._slots import SLOTS, clear_slots, slot_of
from rtsdsl.traces.kernels._posts import forget_posts
from rtsdsl.traces.kernels.zephyr._state import NO_CALL, Context, Core, ZephyrState, thread_of
from rtsdsl.traces.kernels.zephyr._work_queues import forget_work

# Within this time a call leads to its wait, and the thread of a work queue looks for its next item.
AT_ONCE = 20_000


@helper
def new_context(state: ZephyrState) -> int:
    index = state.free_context
    if index:
        state.free_context = state.contexts[index].outer
    elif state.contexts_used < SLOTS - 1:
        index = state.contexts_used = state.contexts_used + 1
    else:
        state.thread_slots.is_full = True
    state.contexts[index] = state.blank
    return index


@helper
def end_interrupt(state: ZephyrState, core: Core) -> None:
    ended = state.contexts[core.interrupt]
    core.interrupt, ended.outer, state.free_context = ended.outer, state.free_context, core.interrupt


@helper
def end_interrupts(state: ZephyrState, core: Core) -> None:
    """Ends the interrupts whose exits are missing."""
    while core.interrupt:
        end_interrupt(state, core)


@helper
def core_of(state: ZephyrState, cpu: int) -> Core:
    core = state.cores[slot_of(state.core_slots, cpu, 0)]
    if not core.thread:
        core.thread = new_context(state)
    return core


@helper
def running(state: ZephyrState, core: Core) -> Context:
    """Returns the innermost interrupt, or else the thread."""
    return state.contexts[core.interrupt if core.interrupt else core.thread]


@helper
def context_of(state: ZephyrState, id: int) -> int:
    thread = thread_of(state, id)
    if thread.era != state.era:
        thread.era, thread.context = state.era, new_context(state)
        state.contexts[thread.context].thread = id
    return thread.context


@helper
def create_thread(state: ZephyrState, id: int) -> None:
    """The id is a new thread's. A core that runs the old one keeps that one's context."""
    thread = thread_of(state, id)
    is_unused = thread.era == state.era
    for slot in range(1, state.core_slots.count + 1):
        is_unused &= state.cores[slot].thread != thread.context
    if is_unused:
        state.contexts[thread.context].outer, state.free_context = state.free_context, thread.context
    thread.era = 0


@helper
def claim(state: ZephyrState, core: Core, id: int) -> Context:
    """An event names the thread that runs. If that is another than was thought, events are lost."""
    context = state.contexts[core.thread]
    if core.is_known and context.thread != id:
        state.kept_call = context.call
        forget(state)
        context = state.contexts[core.thread]
        if state.kept_call.verb != NO_CALL and state.out.time - state.kept_call.since < AT_ONCE:
            context.call = state.kept_call
    if not core.is_known:
        thread = thread_of(state, id)
        context.thread, core.is_known, thread.era, thread.context = id, True, state.era, core.thread
    return context


@helper
def forget(state: ZephyrState) -> None:
    """Voids all that a loss of events may have changed."""
    state.losses += 1
    state.era += 1
    state.raised, state.contexts_used, state.free_context = MISSING, 0, 0
    forget_posts(state.posts)
    forget_work(state.work)
    for slot in range(1, state.core_slots.count + 1):
        core = state.cores[slot]
        core.thread, core.is_known, core.interrupt = new_context(state), False, 0


@helper
def begin_pass(state: ZephyrState, time: int) -> None:
    """Voids all but what the first pass has found for the second."""
    forget(state)
    for slot in range(1, state.core_slots.count + 1):
        core = state.cores[slot]
        core.thread = core.last_kind = core.last_time = 0
    clear_slots(state.core_slots)
    for slot in range(1, state.posts.takers.count + 1):
        state.posts.taken[slot] = 0
    state.begin, state.losses, state.entries, state.posts.moments = time, 0, 0, 0
    state.doubled_switches = state.undated_periods = state.joined_work = state.untraced_calls = 0
