"""Decodes SEGGER's port of SystemView to FreeRTOS V11, which records the entry and the return of each call.

Calls that the kernel itself makes are recorded too. They show what the outer call does before it returns.
"""

from rtsdsl.traces.formats.systemview.calls._ids import CALLS
from rtsdsl.traces.formats.systemview.calls._port import FreeRtosCallPort

__all__ = ["CALLS", "FreeRtosCallPort"]
