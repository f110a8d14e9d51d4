"""Places the switches of ThreadX on one core, from which thread acts and which the kernel says is to run next."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.traces.kernels.threadx import _events as tx
from rtsdsl.traces.kernels.threadx._state import ThreadXState, log_switch, thread_at


@helper
def switch_before(kernel: ThreadXState, event: tx.ThreadXEvent) -> None:
    """Takes a thread's event for proof that it runs."""
    if tx.is_thread(event.context):
        _switch(kernel, event.context)


@helper
def switch_after(kernel: ThreadXState, event: tx.ThreadXEvent) -> None:
    """Makes the switch that an event causes, unless a recorded interrupt is still open."""
    is_in_interrupt = kernel.cores[0].depth > 0
    if event.id == tx.RESUME or (event.id == tx.SUSPEND and event.second == tx.CHANGES_PRIORITY):
        kernel.chosen = event.fourth
    elif event.id == tx.SUSPEND and event.first == kernel.running and not is_in_interrupt:
        _switch(kernel, event.fourth)
    elif event.id == tx.TIME_SLICE:
        kernel.chosen = event.first
    elif event.id == tx.RELINQUISH:
        kernel.chosen = event.second
    # The scheduler starts after the last event of the start-up.
    is_starting = event.context == tx.IN_START_UP and (event.next_context == tx.IN_START_UP or not event.next_context)
    if not is_in_interrupt and not is_starting:
        _dispatch(kernel, event.next_context, tx.is_thread(event.context))


@helper
def _dispatch(kernel: ThreadXState, next_context: int, in_thread: bool) -> None:
    """Switches after a call or an interrupt, unless the next event shows that the kernel put it off."""
    if next_context == tx.IN_INTERRUPT and not in_thread and not kernel.chosen:
        return
    kernel.dispatches += 1
    if kernel.chosen and next_context != kernel.running:
        _switch(kernel, kernel.chosen)
    elif thread_at(kernel, next_context).woken_in == kernel.dispatches:
        _switch(kernel, next_context)
    kernel.chosen = 0


@helper
def _switch(kernel: ThreadXState, thread: int) -> None:
    if thread != kernel.running:
        kernel.running = thread
        log_switch(kernel, 0, thread)
