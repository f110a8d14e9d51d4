"""Decodes the events of TraceRecorder's port to FreeRTOS."""

from rtsdsl.traces.formats.percepio.freertos._decoder import FreeRtosDecoder
from rtsdsl.traces.formats.percepio.freertos._ids import EXPIRED

__all__ = ["EXPIRED", "FreeRtosDecoder"]
