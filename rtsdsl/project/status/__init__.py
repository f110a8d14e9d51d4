"""Finds a project's models, records their verdicts, and tells whether those are current."""

from rtsdsl.project.status._history import error_summary, inputs_of, record_verdict
from rtsdsl.project.status._models import ProjectModel, models_of
from rtsdsl.project.status._overview import left_out, overview_of, survey, write_index

__all__ = [
    "ProjectModel",
    "error_summary",
    "inputs_of",
    "left_out",
    "models_of",
    "overview_of",
    "record_verdict",
    "survey",
    "write_index",
]
