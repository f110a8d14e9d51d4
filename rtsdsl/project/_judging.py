"""Takes the steps from a model and its recordings to a verdict and its page, unless the cache has their results.

The cache has the page, the verdict, each simulated scenario and each set of the model's runs. So a change costs only
the steps that depend on it, and no change costs not even the import of the simulator.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from rtsdsl.base.cache import CachedCall
from rtsdsl.base.progress import Progress
from rtsdsl.language.model import System
from rtsdsl.project._recordings import Recordings
from rtsdsl.report.context import Provenance
from rtsdsl.report.html import dated, validation_page
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results import Validation

if TYPE_CHECKING:
    from rtsdsl.validation.steps import ScenarioInput, SimulatedScenario

_ANY_TIME = datetime(2000, 1, 1, tzinfo=UTC)


def verdict_on(
    systems: Mapping[str, System],
    recordings: Recordings,
    options: ValidationOptions,
    only: str | None,
    progress: Progress,
) -> Validation:
    """Observes, simulates and compares all scenarios, or `only` one."""
    from rtsdsl.base.jit import announcing_compilation
    from rtsdsl.validation.steps import compare, scenarios_of

    scenarios = [
        replace(each, copied_runs=recordings.copied.get(each.system.scenario, 0))
        for each in scenarios_of(systems, recordings.runs, options, only, recordings.names)
    ]
    with announcing_compilation(progress):
        if len(scenarios) == 1:  # it changes whenever the verdict does, so to keep it too would gain nothing
            simulated = [_simulated(scenarios[0], progress)]
        else:
            simulated = [CachedCall(_simulated, each, progress).result() for each in scenarios]
    return compare(systems, simulated, options)


def page_of(verdict: CachedCall[Validation], provenance: Provenance) -> str:
    """Gives the model's page."""
    return dated(CachedCall(_page, verdict, replace(provenance, time=_ANY_TIME)).result(), provenance.time)


def _simulated(scenario: ScenarioInput, progress: Progress) -> SimulatedScenario:
    from rtsdsl.validation.steps import observe, simulate

    return simulate(observe(scenario), progress)


def _page(verdict: CachedCall[Validation], provenance: Provenance) -> str:
    return validation_page(verdict.result(), provenance)
