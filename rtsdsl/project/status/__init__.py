"""Finds a project's models, records their verdicts, and tells whether those are current."""

from rtsdsl.project.status._current import project_status, skipped_trace_warnings, survey, write_index
from rtsdsl.project.status._history import error_summary, inputs_digest, record_verdict
from rtsdsl.project.status._models import ProjectModel, models_of

__all__ = [
    "ProjectModel",
    "error_summary",
    "inputs_digest",
    "models_of",
    "project_status",
    "record_verdict",
    "skipped_trace_warnings",
    "survey",
    "write_index",
]
