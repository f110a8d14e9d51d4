"""Writes the events or jobs of runs as CSV tables, BTF or Perfetto."""

from rtsdsl.traces.writers._registry import OUTPUT_FORMATS, OutputFormat, output_format_named
from rtsdsl.traces.writers._run_events import RunEvents, events_from_jobs
from rtsdsl.traces.writers._spool import EventSpool
from rtsdsl.traces.writers._tables import write_jobs

__all__ = [
    "OUTPUT_FORMATS",
    "EventSpool",
    "OutputFormat",
    "RunEvents",
    "events_from_jobs",
    "output_format_named",
    "write_jobs",
]
