"""Infers when a task's jobs become due: by a period with offset and jitter, or at drawn intervals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.language.editing import time_text
from rtsdsl.language.writing import rough_time, roundest_time, time_draw_text

# Around a grid, releases scatter half as much as their intervals do. Without one, they wander off.
_SCATTER = 0.8
# Intervals that vary by less than this share are periodic, even if they drift.
_STEADY = 0.01
# A task that is silent for this many times its longest interval has stopped.
_STOPPED = 4


@dataclass(frozen=True)
class ArrivalPattern:
    """Says how a task is released: with a `period`, or else with an `interarrival` time as the text of a draw."""

    period: int = 0
    jitter: int = 0
    interarrival: str = ""
    offset: str = ""
    # For each run, this is when the first job was due before jitter, or NaN. `error` is how far off that may be.
    phases: Sequence[float] = ()
    error: float = 0
    # No run shows two releases.
    is_guessed: bool = False
    # Its releases end long before the runs do.
    stops: bool = False
    # This is the number of intervals that it rests on.
    intervals: int = 0
    # If its releases fall on ticks, these are the tick, and for each run the one at which the model's time begins.
    tick: int = 0
    origins: Sequence[int] = ()

    def attributes(self) -> list[str]:
        """Spells the pattern as the attributes of a task."""
        period, jitter = (time_text(time) if time else "" for time in (self.period, self.jitter))
        given = {"period": period, "interarrival": self.interarrival, "offset": self.offset, "jitter": jitter}
        return [f"{name} = {text}" for name, text in given.items() if text and text != time_text(0)]


def arrival_pattern_of(
    runs: Sequence[Sequence[Integers]], lengths: Integers, clock_step: int, tie_margin: int
) -> ArrivalPattern:
    """Fits a pattern to release times. Each run has its times from its beginning, in stretches that no gap cuts."""
    if sum(len(run) - 1 for run in runs if run) > sum(len(stretch) - 1 for run in runs for stretch in run):
        # Most intervals span a gap. They hold whole periods all the same, though a task's first may be shorter.
        for first in (0, 1):
            joined = [[times[first:]] if run and len(times := np.concatenate(run)) > first else [] for run in runs]
            if (found := arrival_pattern_of(joined, lengths, clock_step, tie_margin)).period:
                return found
    stretches = [stretch for run in runs for stretch in run if len(stretch) > 1]
    firsts = np.array([run[0][0] for run in runs if run])
    duration = int(lengths.max())
    if not stretches:
        rarer = duration * len(runs) // len(firsts)
        offset = _offset_text(firsts, tie_margin) if rarer == duration else f"uniform(0, {rough_time(rarer)})"
        return ArrivalPattern(interarrival=rough_time(2 * rarer), offset=offset, is_guessed=True)
    intervals = np.concatenate([np.diff(stretch) for stretch in stretches])
    silences = lengths[[bool(run) for run in runs]] - [run[-1][-1] for run in runs if run]
    stops = bool(np.median(silences) > _STOPPED * intervals.max())
    if stops:  # one long interval a run keeps the rate
        intervals = np.concatenate([intervals, silences + firsts])
    elif periodic := _periodic(runs, intervals, tie_margin):
        return replace(periodic, intervals=len(intervals))
    interarrival = (
        time_draw_text(intervals, clock_step) if intervals.mean() > clock_step else rough_time(max(duration, 1))
    )
    phases = [float(run[0][0]) if run else math.nan for run in runs]
    pattern = ArrivalPattern(interarrival=interarrival, phases=phases, error=tie_margin, stops=stops)
    return replace(pattern, offset=_offset_text(firsts, tie_margin), intervals=len(intervals))


def _offset_text(times: Integers | Reals, tie_margin: float) -> str:
    low, high = (
        roundest_time(max(edge, 0), max(tie_margin, np.ptp(times) / 10)) for edge in (times.min(), times.max())
    )
    return time_text(low) if high <= low + tie_margin else f"uniform({time_text(low)}, {time_text(high)})"


def _periodic(runs: Sequence[Sequence[Integers]], intervals: Integers, tie_margin: int) -> ArrivalPattern | None:
    """Fits a grid to the releases by least squares, and gives None if they do not keep to one."""
    typical = float(np.median(intervals))
    if typical <= 0:
        return None
    skips = _has_whole_turns(intervals / typical)
    stretches = [stretch for run in runs for stretch in run]
    counts = [
        np.cumsum(np.round(np.diff(s, prepend=s[0]) / typical)) if skips else np.arange(float(len(s)))
        for s in stretches
    ]
    (slope, scatter, squares), releases = _fitted_grid(counts, stretches), sum(map(len, stretches))
    slips = (np.diff(s) - slope * np.diff(c) for s, c in zip(stretches, counts, strict=True))
    spread = float(np.square(np.concatenate(list(slips))).mean())
    # A few intervals lie on some grid by chance, unless they are much alike.
    is_sure = len(intervals) >= 30 or math.sqrt(spread) < 0.15 * slope
    if math.sqrt(spread) > _STEADY * slope and not (scatter <= _SCATTER * spread and is_sure):
        return None
    longest = max(float(count[-1]) for count in counts)
    slack = max(3 * math.sqrt(scatter / squares), tie_margin / longest / 2, slope / 10**6 * bool(scatter))
    period = roundest_time(slope, min(slack, slope / 20))
    lateness = [stretch - period * count for stretch, count in zip(stretches, counts, strict=True)]
    # A uniform jitter of J moves an interval by J / sqrt(6). The range tells J better, but one late release skews it.
    several = [each for each in lateness if len(each) > 1]
    widths = [float(np.ptp(each)) * (len(each) + 1) / (len(each) - 1) for each in several]
    width, each_has = float(np.average(widths, weights=list(map(len, several)))), releases / len(stretches)
    is_even = abs(width - math.sqrt(6 * spread)) <= 3 * width / math.sqrt(releases)
    width = width if is_even else math.sqrt(6 * spread)
    jitter = roundest_time(width, 2 * width / each_has / math.sqrt(len(stretches))) if width > tie_margin else 0
    middles = [float(each.min() + each.max()) / 2 if is_even else float(np.median(each)) for each in lateness]
    firsts = np.cumsum([0, *map(len, runs)])[:-1]
    phases = [middles[first] - jitter / 2 if run else math.nan for run, first in zip(runs, firsts, strict=True)]
    error = tie_margin + (2 * jitter / each_has if is_even else jitter / math.sqrt(each_has))
    return ArrivalPattern(max(period, 1), jitter, phases=phases, error=error)


def _has_whole_turns(lengths: Reals) -> bool:
    """A job that the trace lacks leaves a whole number of periods. `lengths` are the intervals, in usual ones."""
    turns = np.round(lengths)
    return bool((turns == 1).mean() >= 0.9 and (np.abs(lengths - turns) < 0.25).mean() >= 0.99)


def _fitted_grid(counts: Sequence[Reals], stretches: Sequence[Integers]) -> tuple[float, float, float]:
    """Gives the slope of times over their counts, the variance around it, and the counts' sum of squares."""
    k, time = (np.concatenate([part - part.mean() for part in parts]) for parts in (counts, stretches))
    slope = float(k @ time / (k @ k))
    time -= slope * k
    return slope, float(np.square(time).sum()) / max(len(k) - len(stretches) - 1, 1), float(k @ k)


def with_offsets(arrivals: Mapping[str, ArrivalPattern]) -> tuple[dict[str, ArrivalPattern], list[str]]:
    """Gives each periodic task an offset, and also lists those whose phase changes from run to run.

    A run begins at its first event, whichever that is, so phases are taken against the steadiest task's.
    """
    periodic = {name: each for name, each in arrivals.items() if each.period}
    origins = next((np.array(each.origins) for each in arrivals.values() if each.tick), None)
    done = {name: each if each.period else _with_first_offset(each, origins) for name, each in arrivals.items()}
    if not periodic:
        return done, []
    anchor = min(periodic.values(), key=lambda e: (np.isnan(e.phases).sum(), not e.tick, e.error, e.period))
    fixed = {name: np.array(each.phases) - anchor.phases for name, each in periodic.items()}
    starts = np.array(anchor.phases) - (0 if origins is None else origins)
    errors = {name: 2 * (each.error + anchor.error) for name, each in periodic.items()}
    offsets: dict[str, float] = {}
    is_aligned = all(_is_steady(fixed[name], errors[name]) for name in periodic)
    for name, each in periodic.items():
        known = fixed[name][~np.isnan(fixed[name])]
        # Recordings that begin anywhere in the hyperperiod agree only up to what two periods have in common.
        common = math.gcd(each.period, anchor.period)
        drift = (known - known[:1] + common / 2) % common - common / 2
        if len(known) and is_aligned:
            offsets[name] = float(
                np.median(known) + np.nanpercentile(starts, 50, method="lower" if anchor.tick else "linear")
            )
        elif len(known) and _is_steady(drift, min(errors[name], common / 4)):
            offsets[name] = float(known[0] + starts[~np.isnan(fixed[name])][0])
    # With no task's phase tied to the anchor's, that is as free as the others.
    if len(offsets) == 1 and len(periodic) > 1 and not _is_steady(starts, 2 * anchor.error):
        offsets = {}
    earliest = min(offsets.values(), default=0)
    has_earlier = len(periodic) < len(arrivals) or len(offsets) < len(periodic)
    origin = earliest if earliest < 2 * anchor.error or not has_earlier else 0
    origin = origin if origins is None else 0
    if offsets and origin:  # the steadiest task gets a round offset, where the earliest is known less well
        first, steadiest = (min(offsets, key=by.__getitem__) for by in (offsets, errors))
        origin = offsets[steadiest] - roundest_time(offsets[steadiest] - origin, errors[first] / 4)
    for name, each in periodic.items():
        text = f"uniform(0, {time_text(each.period)})"
        if name in offsets and each.tick:
            text = time_text(max(round(offsets[name] / each.tick), 0) * each.tick)
        elif name in offsets:
            tie_margin = errors[name] / 2 / (math.sqrt(len(starts)) if each.jitter and is_aligned else 1)
            text = time_text(roundest_time(offsets[name] - origin, tie_margin))
        done[name] = replace(each, offset=text)
    return done, [name for name in periodic if name not in offsets]


def _with_first_offset(pattern: ArrivalPattern, origins: Integers | None) -> ArrivalPattern:
    firsts = np.array(pattern.phases) - (0 if origins is None or not pattern.phases else origins)
    if np.isnan(firsts).all():
        return pattern
    return replace(pattern, offset=_offset_text(firsts[~np.isnan(firsts)], pattern.error))


def _is_steady(phases: Reals, error: float) -> bool:
    known = phases[~np.isnan(phases)]
    return not len(known) or bool((np.abs(known - np.median(known)) <= error).mean() >= 0.8)
