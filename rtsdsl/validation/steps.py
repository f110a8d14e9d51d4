"""The steps of a validation, in their order. A caller that keeps results between verdicts takes them one by one."""

from __future__ import annotations

from collections.abc import Mapping

from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.language.model import System
from rtsdsl.observation import Observation
from rtsdsl.validation._scenarios import ScenarioInput, scenarios_of
from rtsdsl.validation.compare import compare
from rtsdsl.validation.observe import observe
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results import Validation
from rtsdsl.validation.simulate import SimulatedScenario, simulate

__all__ = ["ScenarioInput", "SimulatedScenario", "compare", "observe", "scenarios_of", "simulate", "validate"]


def validate(
    systems: Mapping[str, System],
    recordings: Mapping[str, Observation],
    options: ValidationOptions,
    progress: Progress = SILENT,
    only: str | None = None,
) -> Validation:
    """Judges each scenario against its recording. With `only`, it judges that scenario alone."""
    scenarios = scenarios_of(systems, recordings, options, only)
    return compare(systems, [simulate(observe(each), progress) for each in scenarios], options)
