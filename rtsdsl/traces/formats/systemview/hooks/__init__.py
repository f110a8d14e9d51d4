"""Decodes SystemView's older ports to FreeRTOS, SEGGER's up to V10 and Espressif's, which record the kernel's hooks.

A receive is recorded as it returns, and in the same way whether it succeeds or fails. A wait is not recorded at all, or
without its object. So the receive that follows a wake-up shows what the task had waited for.
"""

from rtsdsl.traces.formats.systemview.hooks._port import FreeRtosHookPort

__all__ = ["FreeRtosHookPort"]
