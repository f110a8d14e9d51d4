"""Tells which tasks of a trace are the kernel's own activity."""

from __future__ import annotations

import re

# The tick, the threads that only end sleeps and timers, and the tracers' own tasks.
_OVERHEAD = re.compile(
    r"irq:(SysTick|timer|local_timer|arch_timer)|System Timer Thread|ktimers/[0-9]+|ktimersoftd/[0-9]+"
    r"|TzCtrl|tracing_thread"
)


def is_overhead(name: str) -> bool:
    return bool(_OVERHEAD.fullmatch(name))
