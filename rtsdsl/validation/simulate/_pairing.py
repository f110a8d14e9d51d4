"""Two sides of one scenario, profiled alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rtsdsl.base.phrases import counted
from rtsdsl.base.progress import Progress
from rtsdsl.base.units import format_time
from rtsdsl.inspection import quality_sentences
from rtsdsl.language.model import Property, System
from rtsdsl.observation import Observation, after_warmup, apparent_step, lists_of, overhead_in, stated_step
from rtsdsl.query import parts_for
from rtsdsl.statistics.dependence import design_effect
from rtsdsl.validation.measures._measures import Measure, measures_for, measures_of
from rtsdsl.validation.measures._run_statistics import RunStatistics, run_statistics
from rtsdsl.validation.observe._clock_check import clock_warnings
from rtsdsl.validation.observe._comparable import comparable
from rtsdsl.validation.observe._conditions import Conditions, block_counts, conditions_of, job_counts
from rtsdsl.validation.observe._name_matching import in_model_terms
from rtsdsl.validation.observe._unmatched_names import remark_on_names
from rtsdsl.validation.observe._visibility import remark_on_sight
from rtsdsl.validation.options import FULL, ValidationOptions
from rtsdsl.validation.results._remarks import VALIDATION, Remarks, SideNames
from rtsdsl.validation.results._results import ExampleRuns, PropertyResult
from rtsdsl.validation.simulate._hypothesis_test import HypothesisTest
from rtsdsl.validation.simulate._kernel_call_time import padded, padding_for
from rtsdsl.validation.simulate._latencies import (
    affordable_runs,
    asks_only_of,
    measured_series,
    remark_on_counts,
    remark_on_scope,
    split_off_latencies,
)
from rtsdsl.validation.simulate._model_runner import ModelRunner
from rtsdsl.validation.simulate._properties import judge_properties
from rtsdsl.validation.simulate._views import views_of

RECORDED_SAMPLE_SIZE = 1_000_000
# A trace that begins and ends at an event, or a block, can hold a job more or less at each end.
_JOBS_AT_THE_ENDS = 2
# With no response of this many steps, round times and a coarse clock look alike.
_FEWEST_STEPS = 5


@dataclass
class Pairing:
    name: str
    measures: Sequence[Measure]
    model: RunStatistics
    target: RunStatistics
    options: ValidationOptions
    sides: SideNames = VALIDATION
    remarks: Remarks = field(default_factory=Remarks)
    properties: Sequence[PropertyResult] = ()
    step: int = 1
    # One side was rounded to the other's clock, whose phase is not known.
    is_rounded: bool = False
    has_exact_ends: bool = True
    symmetric: bool = False
    views: tuple[ExampleRuns, ...] = ()
    # Where there are traces of tasks and measured latencies too, the pairing of the latter.
    measured: Pairing | None = None
    # The kinds of property that the model has and `measures` leaves out.
    unseen_kinds: set[str] = field(default_factory=set)
    # Under which the model was run, where the target is a recording.
    conditions: Conditions | None = None
    overhead: Mapping[str, float] = field(default_factory=dict)

    @property
    def parts(self) -> list[Pairing]:
        return [self] if self.measured is None else [self, replace(self.measured, remarks=self.remarks)]

    @property
    def executions(self) -> list[float]:
        """The mean execution time of each task on the target; or where there are no jobs, the mean slice."""
        samples = (sample for (_, metric), sample in self.target.samples.items() if metric in ("execution", "slice"))
        return [sample.total / float(sample.weights.sum()) for sample in samples]

    def gather_views(self, model: Observation | ModelRunner, target: Observation | ModelRunner) -> None:
        """From what the profiles were made of, which a pairing does not keep."""
        if self.options.with_views:
            self.views = views_of([(model, self.model), (target, self.target)], self.measures, self.trials)

    def trials(self) -> list[HypothesisTest]:
        """One for each measure that both sides show."""
        trials, typical = [], float(np.median(self.executions or [0]))
        for measure in self.measures:
            if trial := self._trial(measure, self.model, typical):
                if self.model.padded and measure.metric not in ("execution", "load"):
                    padded = self._trial(measure, self.model.padded, typical)
                    trial = replace(trial, padded=padded, padding=self.model.padding)
                trials.append(trial)
        return trials + (self.measured.trials() if self.measured else [])

    def _trial(self, measure: Measure, predicted: RunStatistics, typical_time: float) -> HypothesisTest | None:
        sides = [(side.values[measure], side.origin, side.runs) for side in (predicted, self.target)]
        orders = [side.known_in_order(measure) for side in (predicted, self.target)]
        model, target = (values[order] for (values, _, _), order in zip(sides, orders, strict=True))
        if not len(model) or not len(target):
            return None
        least = self.step if measure.is_time and self.is_rounded else 0
        if measure.aggregate is None and not self.has_exact_ends:
            least = _JOBS_AT_THE_ENDS
        effect = max((design_effect(values, origin) for values, origin, runs in sides if len(origin) > runs), default=1)
        worth = max(1 / effect, self.target.runs / len(self.target.origin))
        leeways = None
        if measure in predicted.leeways and measure in self.target.leeways:
            leeways = predicted.leeways[measure].of(orders[0]), self.target.leeways[measure].of(orders[1])
        return HypothesisTest(measure, model, target, self.options, least, worth, self.symmetric, leeways, typical_time)

    def pad_if_it_differs(self, predictor: ModelRunner, recording: Observation) -> None:
        system, trials = predictor.system, self.trials()
        if not any(trial.rejects(trial.tolerance, system.settings.alpha / len(trials)) for trial in trials):
            return
        if padding := padding_for(system, recording, self.model, self.target, self.options.tolerance):
            longer = replace(predictor, system=replace(padded(system, recording, padding.times), properties=()))
            profile, _ = longer.profile(self.measures, self.model.runs)
            self.model = replace(self.model, padded=profile, padding=padding.least_tolerance)


def pair_with_recording(
    system: System,
    recording: Observation,
    options: ValidationOptions,
    property_level: float | None,
    progress: Progress,
    sides: SideNames = VALIDATION,
    names_matter: bool = True,
) -> Pairing:
    """Without `names_matter`, the caller speaks of the tasks that only one side has."""
    remarks = Remarks(warnings=quality_sentences(recording.quality))
    traced, measured = split_off_latencies(recording)
    series, warmup = measured_series(system, measured), system.settings.warmup
    remark_on_scope(system, measured, traced is not None, remarks)

    def paired(
        recording: Observation,
        measures: list[Measure],
        properties: Sequence[Property],
        conditions: Conditions,
    ) -> Pairing:
        """Of a recording less its warm-up."""
        names = lists_of(recording) if conditions.measured else [task.name for task in system.scheduled]
        counts = block_counts(recording, names) if options.method == FULL else None
        step = stated_step(recording) or apparent_step(recording)
        conditions = replace(conditions, step=step, block_counts=counts, job_counts=job_counts(recording, names))
        target = run_statistics(
            recording, measures, properties, RECORDED_SAMPLE_SIZE, counts, parts_for(len(recording))
        )
        recorded = max(target.jobs.total(), sum(len(recording.rows("absences", name)) for name in names))
        predictor = ModelRunner(
            replace(system, properties=tuple(properties)), conditions, options, "validate", progress
        )
        model, is_rounded = predictor.profile(measures, predictor.runs_for(recorded))
        judged = judge_properties(predictor, model, target, property_level, sides, remarks)
        exact_ends = bool(recording.runs["bounded"].all()) and counts is None
        pairing = Pairing(
            system.scenario, measures, model, target, options, sides, remarks, judged, step, is_rounded, exact_ends
        )
        pairing.conditions = conditions
        if conditions.sight and options.method == FULL and sides == VALIDATION:
            pairing.pad_if_it_differs(predictor, recording)
        pairing.gather_views(predictor, recording)
        remark_on_clock(pairing, is_stated=stated_step(recording) > 0)
        return pairing

    ends, properties = None, list(system.properties)
    if measured is not None and (series or traced is None):
        own = [each for each in properties if traced is None or asks_only_of(series, each.condition)]
        properties = [each for each in properties if each not in own]
        compares = [each for each in system.compares if asks_only_of(series, each.quantity)]
        measured, durations = affordable_runs(after_warmup(measured, warmup), system, series, options, remarks)
        measures = measures_for((), (), (), compares, options.method, series)
        ends = paired(measured, measures, own, Conditions(durations, warmup, measured=series))
        remark_on_counts(ends.model, ends.target, remarks)
        if traced is None:
            return replace(ends, unseen_kinds={measure.kind for measure in measures_of(system, options.method)})
    assert traced is not None
    overhead = overhead_in(traced)
    traced = in_model_terms(traced, system, remarks)
    if clock := clock_warnings(traced, system):
        remarks.warnings += clock
        remarks.remedy = "Check the traces' clock before you change the model: see the warning."
    conditions, compared = conditions_of(traced, system, options.seed)
    unseen = remark_on_sight(traced, system, conditions, overhead, remarks)
    measures = comparable(system, traced, options.method, series, unseen)
    pairing = paired(compared, measures, properties, conditions)
    if names_matter:
        remark_on_names(traced, system, unseen, pairing.model, remarks)
    properties_judged = [*pairing.properties, *(ends.properties if ends else ())]
    return replace(pairing, measured=ends, properties=properties_judged, overhead=overhead)


def remark_on_clock(pairing: Pairing, is_stated: bool) -> None:
    if not pairing.is_rounded:
        return
    step, remarks, tolerance = format_time(pairing.step), pairing.remarks, pairing.options.tolerance
    typical = {
        name: float(np.median(sample.values))
        for (name, metric), sample in pairing.target.samples.items()
        if metric in ("response", "execution", "latency", "age")
    }
    short = [name for name, time in typical.items() if time < _FEWEST_STEPS * pairing.step]
    is_allowed = tolerance is not None and not tolerance.relative and tolerance.amount >= pairing.step
    if short and len(short) == len(typical) and not is_stated and not is_allowed:
        remarks.doubts.append(
            f"All recorded times are multiples of {step}, which is too coarse to tell a clock from round times. "
            f"If it is the clock, write `# resolution: {step}` in the traces; if not, `# resolution: 1ns`."
        )
    elif short:
        tasks = counted(len(short), "task" if pairing.target.jobs else "chain")
        remarks.warnings.append(
            f"The clock's step of {step} is coarse for {tasks}, such as '{short[0]}': "
            "a difference up to one step is not seen."
        )
    else:
        remarks.notes.append(f"The traces' clock has a step of {step}; the other side is rounded to it.")
