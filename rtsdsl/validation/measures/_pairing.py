"""Sets the two sides of a scenario beside each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rtsdsl.statistics.dependence import design_effect
from rtsdsl.validation.measures._hypothesis_test import HypothesisTest
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.measures._run_statistics import RunStatistics
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results._remarks import VALIDATION, Remarks, SideNames
from rtsdsl.validation.results._results import DetectableChange, ExampleRuns, PropertyResult

# A trace that begins and ends at an event, or a block, can hold a job more or less at each end.
_JOBS_AT_THE_ENDS = 2


@dataclass
class Pairing:
    """Both sides of one scenario, reduced by the same measures. In a diff, `model` is the earlier version."""

    name: str
    measures: Sequence[Measure]
    model: RunStatistics
    target: RunStatistics
    options: ValidationOptions
    sides: SideNames = VALIDATION
    remarks: Remarks = field(default_factory=Remarks)
    properties: Sequence[PropertyResult] = ()
    # The step of the recorder's clock.
    step: int = 1
    # Whether one side was rounded to the other's clock, whose phase is not known.
    is_rounded: bool = False
    # Whether each run begins and ends at a stated time, so that its count of jobs is exact.
    has_exact_ends: bool = True
    # Whether the model follows the recorded clocks. Those then explain why neighbouring blocks resemble each other.
    is_replayed: bool = False
    # Whether a tail counts on either side, as in a diff.
    symmetric: bool = False
    examples: tuple[ExampleRuns, ...] = ()
    # Where there are traces of tasks and measured latencies too, the pairing of the latter.
    latencies: Pairing | None = None
    # The kinds of property that the model has and `measures` leaves out.
    unseen_kinds: set[str] = field(default_factory=set)
    # Those of the target's runs, where they are known.
    run_names: Sequence[str] = ()
    # In a diff of two recordings, which cuts their runs to one length: both sides' runs whole.
    uncut: tuple[RunStatistics, RunStatistics] | None = None
    overhead: Mapping[str, float] = field(default_factory=dict)
    detectable_changes: Mapping[str, DetectableChange] = field(default_factory=dict)

    @property
    def parts(self) -> list[Pairing]:
        """This pairing, and that of its latencies if it has one."""
        return [self] if self.latencies is None else [self, replace(self.latencies, remarks=self.remarks)]

    @property
    def unit(self) -> str:
        """What each of the target's values is taken of."""
        return "block" if len(self.target.origin) > self.target.runs else "run"

    @property
    def executions(self) -> list[float]:
        """The mean execution time of each task on the target; or where there are no jobs, the mean slice."""
        samples = (sample for (_, metric), sample in self.target.samples.items() if metric in ("execution", "slice"))
        return [sample.described.mean for sample in samples]

    def tests(self) -> list[HypothesisTest]:
        """Gives a test for each measure that both sides show."""
        tests, typical = [], float(np.median(self.executions or [0]))
        for measure in self.measures:
            if test := self._test(measure, self.model, typical):
                if self.model.padded and measure.metric not in ("execution", "load"):
                    padded = self._test(measure, self.model.padded, typical)
                    test = replace(test, padded=padded, padding=self.model.padding)
                tests.append(test)
        return tests + (self.latencies.tests() if self.latencies else [])

    def _test(self, measure: Measure, predicted: RunStatistics, typical_time: float) -> HypothesisTest | None:
        model, order = predicted.in_order(measure), self.target.known_in_order(measure)
        if not len(model) or not len(order):
            return None
        least = self.step if measure.is_time and self.is_rounded else 0
        if measure.aggregate is None and not self.has_exact_ends:
            least = _JOBS_AT_THE_ENDS
        cut = [] if self.is_replayed else [side for side in (predicted, self.target) if len(side.origin) > side.runs]
        effect = max((design_effect(side.values[measure], side.origin) for side in cut), default=1)
        effective_share = max(1 / effect, self.target.runs / len(self.target.origin))
        count_tolerances = None
        if measure in predicted.count_tolerances and measure in self.target.count_tolerances:
            count_tolerances = (
                predicted.count_tolerances[measure].of(predicted.known_in_order(measure)),
                self.target.count_tolerances[measure].of(order),
            )
        low, high = (self.run_names[self.target.origin[order[end]]] if self.run_names else "" for end in (0, -1))
        target = self.target.values[measure][order]
        return HypothesisTest(
            measure, model, target, self.options, least, effective_share, self.symmetric, count_tolerances,
            typical_time, unit=self.unit, end_runs=(low, high), bound=predicted.bounds.get(measure),
        )  # fmt: skip
