"""Describes runs without judging them.

It offers a `Summary` of all runs, an `Overview` of them for a page,
 the `Timeline` of a window, a `JobTimeline` around one job, a `TimeSeries` over one run, and the `ChainBreakdown`
of a latency. `implausibilities` says what cannot be true of a recording.
"""

from rtsdsl.inspection._chain_breakdown import ChainBreakdown, chain_breakdowns
from rtsdsl.inspection._figures import TimeStatistics
from rtsdsl.inspection._overview import Overview, Quantiles, overview_of
from rtsdsl.inspection._plausibility import implausibilities
from rtsdsl.inspection._summaries import (
    Anomalies,
    Summary,
    anomalies_in,
    joined_summaries,
    quality_sentences,
    summary_of,
)
from rtsdsl.inspection._time_series import TimeSeries, time_series_of
from rtsdsl.inspection.timelines._job_choice import (
    extreme_moment,
    job_released_at,
    job_using,
    stretch_from,
    with_previous_release,
    worst_job,
)
from rtsdsl.inspection.timelines._job_timelines import JobSpan, JobTimeline, PartKind, ResponsePart, job_timeline
from rtsdsl.inspection.timelines._timeline import Timeline, TimelineLane, merge_stretches
from rtsdsl.inspection.timelines._windows import observation_of_events

__all__ = [
    "Anomalies",
    "ChainBreakdown",
    "JobSpan",
    "JobTimeline",
    "Overview",
    "PartKind",
    "Quantiles",
    "ResponsePart",
    "Summary",
    "TimeSeries",
    "TimeStatistics",
    "Timeline",
    "TimelineLane",
    "anomalies_in",
    "chain_breakdowns",
    "extreme_moment",
    "implausibilities",
    "job_released_at",
    "job_timeline",
    "job_using",
    "joined_summaries",
    "merge_stretches",
    "observation_of_events",
    "overview_of",
    "quality_sentences",
    "stretch_from",
    "summary_of",
    "time_series_of",
    "with_previous_release",
    "worst_job",
]
