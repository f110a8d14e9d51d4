"""Two sides of one scenario, profiled alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rtsdsl._progress import Progress
from rtsdsl._units import counted, format_time
from rtsdsl.analysis._clock_check import clock_warnings
from rtsdsl.analysis._conditions import Conditions, block_counts, durations_like, job_counts
from rtsdsl.analysis._dependence import design_effect
from rtsdsl.analysis._measures import Measure, measures_of
from rtsdsl.analysis._naming import in_model_terms, remark_on_names
from rtsdsl.analysis._options import FULL, Options
from rtsdsl.analysis._prediction import Predictor
from rtsdsl.analysis._profiles import Profile, profile_of
from rtsdsl.analysis._properties import judge_properties
from rtsdsl.analysis._remarks import VALIDATION, Remarks, Sides
from rtsdsl.analysis._results import PropertyResult, Views
from rtsdsl.analysis._summaries import quality_sentences
from rtsdsl.analysis._trials import Trial
from rtsdsl.analysis._views import views_of
from rtsdsl.language._model import System
from rtsdsl.observation._clock import apparent_step, stated_step
from rtsdsl.observation._cutting import after_warmup
from rtsdsl.observation._observation import Observation
from rtsdsl.query._answers import parts_for

RECORDED_SAMPLE_SIZE = 1_000_000
# A trace that begins and ends at an event, or a block, can hold a job more or less at each end.
_JOBS_AT_THE_ENDS = 2
# With no response of this many steps, round times and a coarse clock look alike.
_FEWEST_STEPS = 5


@dataclass
class Pairing:
    name: str
    measures: Sequence[Measure]
    model: Profile
    target: Profile
    options: Options
    sides: Sides = VALIDATION
    remarks: Remarks = field(default_factory=Remarks)
    properties: Sequence[PropertyResult] = ()
    step: int = 1
    # One side was rounded to the other's clock, whose phase is not known.
    is_rounded: bool = False
    has_exact_ends: bool = True
    symmetric: bool = False
    views: tuple[Views, ...] = ()

    def gather_views(self, model: Observation | Predictor, target: Observation | Predictor) -> None:
        """From what the profiles were made of, which a pairing does not keep."""
        if self.options.with_views:
            self.views = views_of([(model, self.model), (target, self.target)], self.measures, self.trials)

    def trials(self) -> list[Trial]:
        """One for each measure that both sides show."""
        trials = []
        for measure in self.measures:
            sides = [(side.values[measure], side.origin, side.runs) for side in (self.model, self.target)]
            model, target = (np.sort(values[~np.isnan(values)]) for values, _, _ in sides)
            if not len(model) or not len(target):
                continue
            least = self.step if measure.is_time and self.is_rounded else 0
            if measure.aggregate is None and not self.has_exact_ends:
                least = _JOBS_AT_THE_ENDS
            effect = max(
                (design_effect(values, origin) for values, origin, runs in sides if len(origin) > runs), default=1
            )
            worth = max(1 / effect, self.target.runs / len(self.target.origin))
            trials.append(Trial(measure, model, target, self.options, least, worth, self.symmetric))
        return trials


def pair_with_recording(
    system: System,
    recording: Observation,
    options: Options,
    property_level: float | None,
    progress: Progress,
    sides: Sides = VALIDATION,
    names_matter: bool = True,
) -> Pairing:
    """Without `names_matter`, the caller speaks of the tasks that only one side has."""
    remarks = Remarks(warnings=quality_sentences(recording.quality))
    recording = in_model_terms(recording, system, remarks)
    remarks.warnings += clock_warnings(recording, system)
    if names_matter:
        remark_on_names(recording, system, remarks)
    measures = [m for m in measures_of(system, options.method) if not _hides_its_jobs(recording, m)]
    durations, warmup = durations_like(recording, system), system.settings.warmup
    recording = after_warmup(recording, warmup)
    counts = block_counts(recording, [task.name for task in system.scheduled]) if options.method == FULL else None
    step = stated_step(recording) or apparent_step(recording)
    has_slices = bool(recording.runs["has_events"].all())
    conditions = Conditions(durations, warmup, step, has_slices, counts, job_counts(recording, system))
    target = profile_of(recording, measures, system.properties, RECORDED_SAMPLE_SIZE, counts, parts_for(len(recording)))
    predictor = Predictor(system, conditions, options, "validate", progress)
    model, is_rounded = predictor.profile(measures, predictor.runs_for(target.jobs.total()))
    properties = judge_properties(predictor, model, target, property_level, sides, remarks)
    exact_ends = bool(recording.runs["bounded"].all()) and counts is None
    pairing = Pairing(
        system.scenario, measures, model, target, options, sides, remarks, properties, step, is_rounded, exact_ends
    )
    pairing.gather_views(predictor, recording)
    remark_on_clock(pairing, is_stated=stated_step(recording) > 0)
    return pairing


def _hides_its_jobs(recording: Observation, measure: Measure) -> bool:
    """A task that runs and is never released has jobs that the trace does not show, which is not to have none."""
    if measure.aggregate is not None:
        return False
    jobs, unfinished, running = (recording.rows(table, measure.subject) for table in ("jobs", "unfinished", "running"))
    return not len(jobs) and not len(unfinished) and bool(running["running"].any())


def remark_on_clock(pairing: Pairing, is_stated: bool) -> None:
    if not pairing.is_rounded:
        return
    step, remarks, tolerance = format_time(pairing.step), pairing.remarks, pairing.options.tolerance
    typical = {
        name: float(np.median(sample.values))
        for (name, metric), sample in pairing.target.samples.items()
        if metric in ("response", "execution")
    }
    short = [name for name, time in typical.items() if time < _FEWEST_STEPS * pairing.step]
    is_allowed = tolerance is not None and not tolerance.relative and tolerance.amount >= pairing.step
    if short and len(short) == len(typical) and not is_stated and not is_allowed:
        remarks.doubts.append(
            f"All recorded times are multiples of {step}, which is too coarse to tell a clock from round times. "
            f"If it is the clock, write `# resolution: {step}` in the traces; if not, `# resolution: 1ns`."
        )
    elif short:
        tasks = counted(len(short), "task")
        remarks.warnings.append(
            f"The clock's step of {step} is coarse for {tasks}, such as '{short[0]}': "
            "a difference up to one step is not seen."
        )
    else:
        remarks.notes.append(f"The traces' clock has a step of {step}; the other side is rounded to it.")
