"""Reduces a recording to the values that are compared, and notes the conditions under which it was made."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from rtsdsl.inspection import implausibilities, quality_sentences
from rtsdsl.language.model import Property, Series
from rtsdsl.observation import (
    Observation,
    QualityIssue,
    after_warmup,
    apparent_clock_step,
    list_names,
    overhead_shares,
    stated_clock_step,
)
from rtsdsl.query import blocks_per_run
from rtsdsl.validation._scenarios import ScenarioInput
from rtsdsl.validation.conditions._conditions import Conditions, block_counts, conditions_of, filling_blocks, job_counts
from rtsdsl.validation.conditions._logged_clocks import logged_clocks, tasks_send
from rtsdsl.validation.conditions._logged_stuffing import logged_stuffing
from rtsdsl.validation.measures._measures import Measure, measures_for
from rtsdsl.validation.measures._pairing import Pairing
from rtsdsl.validation.measures._run_statistics import RECORDED_SAMPLE_SIZE, RunStatistics, run_statistics
from rtsdsl.validation.observe._can_logs import logged_series
from rtsdsl.validation.observe._clock_check import clock_warnings
from rtsdsl.validation.observe._comparable import comparable_measures
from rtsdsl.validation.observe._frame_measures import excusing_rare_messages, period_tolerances, with_spacing_tolerances
from rtsdsl.validation.observe._latencies import (
    affordable_runs,
    asks_only_of,
    measured_series,
    remark_on_scope,
    split_off_latencies,
)
from rtsdsl.validation.observe._name_matching import in_model_terms
from rtsdsl.validation.observe._visibility import remark_on_visibility
from rtsdsl.validation.options import FULL
from rtsdsl.validation.results._remarks import Remarks


@dataclass(frozen=True)
class ObservedRuns:
    """Recorded runs of one kind, less their warm-up, with the measures and properties that they can be judged by."""

    scenario: ScenarioInput
    runs: Observation
    measures: Sequence[Measure]
    properties: Sequence[Property]
    conditions: Conditions
    statistics: RunStatistics
    # The number of jobs, or of slices where there are more of those. It tells what a like simulation costs.
    size: int
    remarks: Remarks

    @property
    def _is_whole(self) -> bool:
        """Whether these are the scenario's recorded runs, one for one."""
        return not self.conditions.measured and len(self.runs) == len(self.scenario.run_names)

    def paired_with(self, model: RunStatistics, is_rounded: bool) -> Pairing:
        """Sets the model's runs beside these. `is_rounded` says that they had to be rounded to the recorder's clock."""
        return Pairing(
            self.scenario.system.scenario,
            self.measures,
            model,
            self.statistics,
            self.scenario.options,
            self.scenario.sides,
            step=self.conditions.step,
            is_rounded=is_rounded,
            run_names=self.scenario.run_names if self._is_whole else (),
            has_exact_ends=bool(self.runs.runs["bounded"].all()) and self.conditions.block_counts is None,
            is_replayed=bool(self.conditions.periods) and not tasks_send(self.scenario.system),
        )


@dataclass(frozen=True)
class TaskRuns:
    """The runs that trace tasks."""

    observed: ObservedRuns
    # The runs whole, under the model's names.
    named: Observation
    # The modelled tasks that the tracer does not record as such.
    unrecorded: Collection[str]
    # The share of the CPU that each of the kernel's own activities takes.
    overhead: Mapping[str, float]


@dataclass(frozen=True)
class ObservedScenario:
    """The target's side of a scenario. It may have traces of tasks, end-to-end latencies, both or neither."""

    scenario: ScenarioInput
    remarks: Remarks
    tasks: TaskRuns | None = None
    latencies: ObservedRuns | None = None


def observe(scenario: ScenarioInput) -> ObservedScenario:
    """Takes one value of each measure from each recorded run. It leaves its argument as it is."""
    system, recording = scenario.system, scenario.recording
    if recording is None:
        return ObservedScenario(scenario, Remarks())
    doubts = implausibilities(recording, sum(cpu.cores for cpu in system.cpus))
    if any(recording.quality.get(issue) for issue in (QualityIssue.NO_RELEASE_PIN, QualityIssue.ONLY_RUNNING_PIN)):
        doubts.append("No pin shows when jobs are due, so responses are unknown. Give each task a 'release' pin.")
    remarks = Remarks(doubts=doubts, warnings=quality_sentences(recording.quality))
    traced, measured = split_off_latencies(recording)
    series = measured_series(system, measured)
    remark_on_scope(system, measured, traced is not None, remarks)
    if measured is not None:
        measured, logged = logged_series(measured, system, remarks)
        series += tuple(logged)
    latencies, properties = None, list(system.properties)
    if measured is not None and (series or traced is None):
        own = [each for each in properties if traced is None or asks_only_of(series, each.condition)]
        properties = [each for each in properties if each not in own]
        latencies = _observe_latencies(scenario, measured, series, own)
    tasks = None if traced is None else _observe_tasks(scenario, traced, series, properties)
    return ObservedScenario(scenario, remarks, tasks, latencies)


def _observe_latencies(
    scenario: ScenarioInput, measured: Observation, series: tuple[Series, ...], properties: Sequence[Property]
) -> ObservedRuns:
    system, options, remarks = scenario.system, scenario.options, Remarks()
    warmup = system.settings.warmup
    runs, durations = affordable_runs(after_warmup(measured, warmup), system, series, options, remarks)
    compares = [each for each in system.compares if asks_only_of(series, each.quantity)]
    measures = measures_for((), (), (), compares, options.method, series)
    tolerances = period_tolerances(series, measures, system, options.tolerance)
    measures = with_spacing_tolerances(measures, system, options.tolerance, remarks)
    measures = excusing_rare_messages(measures, runs, system, tolerances, remarks)
    stuffing = logged_stuffing(runs, system, series)
    phases, periods = logged_clocks(runs, system, tolerances, stuffing)
    conditions = Conditions(durations, warmup, measured=series, phases=phases, periods=periods, stuffing=stuffing)
    return _reduce(scenario, runs, measures, properties, conditions, remarks)


def _observe_tasks(
    scenario: ScenarioInput, traced: Observation, measured: Sequence[Series], properties: Sequence[Property]
) -> TaskRuns:
    system, options, remarks = scenario.system, scenario.options, Remarks()
    overhead = overhead_shares(traced)
    named = in_model_terms(traced, system, remarks)
    if clock := clock_warnings(named, system):
        remarks.warnings += clock
        remarks.remedy = "Check the traces' clock before you change the model: see the warning."
    conditions, runs = conditions_of(named, system, options.seed)
    unrecorded = remark_on_visibility(named, system, conditions, overhead, remarks)
    measures = comparable_measures(system, named, options.method, measured, unrecorded)
    return TaskRuns(_reduce(scenario, runs, measures, properties, conditions, remarks), named, unrecorded, overhead)


def _reduce(
    scenario: ScenarioInput,
    runs: Observation,
    measures: Sequence[Measure],
    properties: Sequence[Property],
    conditions: Conditions,
    remarks: Remarks,
) -> ObservedRuns:
    names = list_names(runs) if conditions.measured else [task.name for task in scenario.system.scheduled]
    # A bus has messages that are too rare for any block to hold many. They still count, in the blocks that have them.
    is_logged = any(each.kind == "message" for each in conditions.measured)
    blocks = (
        block_counts(runs, filling_blocks(runs, names) if is_logged else names)
        if scenario.options.method == FULL
        else None
    )
    step = stated_clock_step(runs) or apparent_clock_step(runs)
    conditions = replace(conditions, step=step, block_counts=blocks, job_counts=job_counts(runs, names))
    conditions = conditions.with_room_for(runs)
    statistics = run_statistics(runs, measures, properties, RECORDED_SAMPLE_SIZE, blocks, blocks_per_run(len(runs)))
    size = max(statistics.jobs.total(), sum(len(runs.rows("absences", name)) for name in names))
    return ObservedRuns(scenario, runs, measures, properties, conditions, statistics, size, remarks)
