"""Finds a project's models, records their verdicts, and tells whether those are current."""

from rtsdsl.project.status._current import (
    mark_outdated_pages,
    project_status,
    skipped_trace_warnings,
    survey,
    write_index,
)
from rtsdsl.project.status._history import error_summary, read_history, record_verdict
from rtsdsl.project.status._inputs import TraceFolder, are_unchanged, inputs_digest, project_settings
from rtsdsl.project.status._models import ProjectModel, models_of

__all__ = [
    "ProjectModel",
    "TraceFolder",
    "are_unchanged",
    "error_summary",
    "inputs_digest",
    "mark_outdated_pages",
    "models_of",
    "project_settings",
    "project_status",
    "read_history",
    "record_verdict",
    "skipped_trace_warnings",
    "survey",
    "write_index",
]
