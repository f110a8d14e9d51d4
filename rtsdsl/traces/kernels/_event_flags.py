"""Decides whether a wait for event flags that did not block begins a job."""

from __future__ import annotations

from rtsdsl.traces.kernels._pending_messages import PendingMessages


class EventFlags:
    """Follows which posts of event flags each thread has used.

    Flags that stay set are a gate, which a thread passes again and again. Only its first pass begins a job.
    """

    def __init__(self, pending: PendingMessages) -> None:
        self._pending = pending
        self._taken: dict[tuple[int, int], int] = {}  # by thread and group: the moment that last met its wait

    def take(self, thread: int, group: int, mask: int, needs_all: bool, clears: bool) -> int | None:
        """Returns the moment at which a thread's wait was met, or None if that moment met its last wait too."""
        moment = self._pending.bits_met(group, mask, needs_all)
        is_new = self._taken.get((thread, group)) != moment
        self._taken[thread, group] = moment
        if clears:
            self._pending.clear_bits(group, mask)
        return moment if is_new or clears else None
