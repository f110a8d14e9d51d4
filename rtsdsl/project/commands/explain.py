"""Adds the causes to a verdict that has been reached, and to its page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from rtsdsl.base.progress import Progress
from rtsdsl.language.loading import CheckedModel
from rtsdsl.observation import Observation
from rtsdsl.project.options import CommandOptions
from rtsdsl.report.context import Provenance
from rtsdsl.report.html import validation_page
from rtsdsl.validation.results import Validation


@dataclass(frozen=True)
class Grounds:
    """What a verdict and its page were made from."""

    model: CheckedModel
    recordings: Mapping[str, Observation]
    request: CommandOptions
    provenance: Provenance


def explained(validation: Validation, grounds: Grounds, progress: Progress) -> tuple[Validation, str]:
    """With its page, which is the caller's to write."""
    from rtsdsl.diagnosis import explain  # twenty modules that a plain verdict need not wait for

    model, request = grounds.model, grounds.request
    validation = explain(model, grounds.recordings, validation, request.options(), progress, request.scenario)
    return validation, validation_page(validation, grounds.provenance)
