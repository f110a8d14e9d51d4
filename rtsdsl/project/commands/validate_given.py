"""Judges a model by recordings that the caller has read, and that lie in no project's folder of traces.

Such a verdict is a what-if: it uses no store, and enters no history.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rtsdsl.base.output import write_atomically
from rtsdsl.base.phrases import listed
from rtsdsl.base.progress import Progress
from rtsdsl.extraction.provenance import reused_trace_warnings
from rtsdsl.language.loading import CheckedModel
from rtsdsl.observation import Observation
from rtsdsl.project._recordings import Recordings
from rtsdsl.project.commands.validate import ValidateInput, explain, render
from rtsdsl.project.destination import Destination
from rtsdsl.project.options import CommandOptions
from rtsdsl.report.context import Provenance, TraceEntry
from rtsdsl.traces.files import excluded_runs
from rtsdsl.validation.results import Validation

WHAT_IF = "traces given in Python"


@dataclass(frozen=True)
class GivenRuns:
    """The runs of one scenario, with the trace's own names and with their warm-up, and the traces that hold them."""

    observation: Observation
    traces: Sequence[TraceEntry]
    # Those of the traces that are files.
    files: Sequence[Path] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class GivenOutput:
    """The verdict, its page if one was written, and the warnings that concern more than one scenario."""

    validation: Validation
    report: Path | None
    warnings: Sequence[str]

    def about(self) -> dict[str, object]:
        """Gives the keys that the JSON of `validate` has beside those of the validation."""
        return {"report": self.report and str(self.report.absolute()), "warnings": self.warnings, "what_if": WHAT_IF}


def validate_given(
    model: CheckedModel, given: Mapping[str, GivenRuns], out: Path | None, options: CommandOptions, progress: Progress
) -> GivenOutput:
    """Judges the model by the runs given for each scenario, and writes its page into `out` unless that is None."""
    given = {name: given[name] for name in model.systems if name in given}
    traces = [replace(trace, scenario=name) for name, each in given.items() for trace in each.traces]
    hashes = {trace.sha256 for trace in traces if trace.sha256}
    warnings = reused_trace_warnings(model.texts.values(), hashes) + _warnings(model, given)
    files = {str(path): sha256 for path, sha256 in model.files.items()}
    provenance = Provenance(model.path.name, "rtsdsl.validate(...)", files, traces, warnings, what_if=WHAT_IF)
    recordings = Recordings({name: each.observation for name, each in given.items()}, {}, [], _copied_runs(traces))
    method = replace(
        options.validation_options(), with_examples=out is not None, with_detectable_changes=True, with_cache=True
    )
    loaded = ValidateInput(model, recordings, method, options.scenario, provenance, "")
    validation = loaded.verdict(progress).result()
    if options.explain:
        validation = explain(validation, loaded, progress)
    report = None if out is None else Destination(model.path, out, WHAT_IF).page
    if report is not None:
        write_atomically(report, render(validation, loaded))
    return GivenOutput(validation, report, warnings)


def _copied_runs(traces: Sequence[TraceEntry]) -> dict[str, int]:
    """Counts the runs of each scenario that an earlier one has too, since they say nothing of robustness."""
    first: dict[str, str] = {}
    copied = dict.fromkeys((trace.scenario for trace in traces), 0)
    for trace in traces:
        if trace.sha256 and first.setdefault(trace.sha256, trace.scenario) != trace.scenario:
            copied[trace.scenario] += trace.runs
    return copied


def _warnings(model: CheckedModel, given: Mapping[str, GivenRuns]) -> list[str]:
    """Says where the runs are taken otherwise than they would be in a folder of traces."""
    warnings = list(dict.fromkeys(warning for each in given.values() for warning in each.warnings))
    for name, each in given.items():
        if others := sorted({path.parent.name for path in each.files} & model.systems.keys() - {name}):
            remedy = f"If they are not, write traces={{'{others[0]}': ...}}."
            warnings.append(f"The runs in {listed(others)} are taken for runs of '{name}'. {remedy}")
    if any(map(excluded_runs, {path.parent for each in given.values() for path in each.files})):
        warnings.append("The runs that rtsdsl.toml excludes count here. To leave them out, give the folder of traces.")
    return warnings
