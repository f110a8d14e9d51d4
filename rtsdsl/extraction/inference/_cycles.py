"""Finds the state that a task keeps from job to job: a count that goes round, or a mode that changes now and then."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.extraction.inference._steps import TracedJob, Verb

_LONGEST, _FEWEST_JOBS, _MOST_FEATURES = 256, 12, 12
# A correlation counts from this many standard errors on. Some hundred lags of a dozen features are tried.
_SURE = 5
# Work that varies by less than this share has no cycle worth writing.
_STEADY = 0.02


@dataclass(frozen=True)
class Cycle:
    """Gives each job one of `length` states. They follow in turn, unless there are chances to leave each of two."""

    length: int
    states: Integers
    changes: tuple[float, float] | None = None
    # This is how often the cycle went round, or the mode changed.
    turns: int = 0


def cycle_of(jobs: Sequence[TracedJob]) -> Cycle | None:
    """Looks for a cycle in the jobs' work and in each of their steps, and else for two modes of work."""
    if len(jobs) < _FEWEST_JOBS or any(job.place is None for job in jobs):
        return None
    stretch, index = np.array([job.place for job in jobs]).T
    return cycle_of_work(np.array([job.execution for job in jobs]), stretch, index, jobs)


def cycle_of_work(
    executions: Integers, stretch: Integers, index: Integers, jobs: Sequence[TracedJob] = ()
) -> Cycle | None:
    """Does the same from each job's execution time and place. The `jobs` are needed only if they have steps."""
    if len(executions) < _FEWEST_JOBS:
        return None
    work = np.log(executions.astype(float).clip(1))
    work = work.clip(*np.percentile(work, [0.3, 99.7]))  # a stray job must not hide the pattern of the others
    found = [(lag, each) for each in _features(jobs, work) if (lag := _period(each, stretch, index))]
    if not found:
        is_driven = any(step.verb == Verb.RECV for job in jobs for step in job.steps)
        return None if is_driven or work.std() < _STEADY else _modes(work, stretch)
    length = math.lcm(*(lag for lag, _ in found))
    length = length if length <= _LONGEST else max(lag for lag, _ in found)
    states = _aligned(np.stack([each for _, each in found], axis=1), stretch, index, length)
    return Cycle(length, states, turns=len(work) // length)


def _features(jobs: Sequence[TracedJob], work: Reals) -> Iterator[Reals]:
    """Yields what may go round, scaled to a mean of 0 and a variance of 1."""
    steps = [Counter((step.verb, step.subject, step.value) for step in job.steps) for job in jobs]
    keys = Counter(key for own in steps for key in own).most_common(_MOST_FEATURES)
    counts = [np.array([own[key] for own in steps], float) for key, _ in keys]
    for values in [work] * bool(work.std() > _STEADY) + counts:
        if values.std():
            yield (values - values.mean()) / values.std()


def _period(values: Reals, stretch: Integers, index: Integers) -> int:
    """Gives the shortest lag at which the values agree about as well as at any, and much better than at some before."""
    scores, errors = [], []
    is_unbroken = bool((stretch == stretch[0]).all() and (np.diff(index) == 1).all())
    for lag in range(1, min(_LONGEST, int(np.bincount(stretch).max()) // 2) + 2):
        later, earlier = values[lag:], values[:-lag]
        if not is_unbroken:
            same = (stretch[lag:] == stretch[:-lag]) & (index[lag:] - index[:-lag] == lag)
            later, earlier = later[same], earlier[same]
        if (count := len(later)) < _FEWEST_JOBS // 2:
            break
        scores.append(float(later @ earlier) / max(math.sqrt(float(later @ later) * float(earlier @ earlier)), 1e-9))
        errors.append(1 / math.sqrt(count))
    best = max(scores[1:], default=0)
    for at in range(1, len(scores) - 1):
        is_peak = scores[at] >= max(scores[at - 1], scores[at + 1], best - 3 * errors[at] * (1 - best**2) - 0.01)
        if is_peak and min(scores[at], scores[at] - min(scores[:at])) > min(max(_SURE * errors[at], 0.25), 0.95):
            return at + 1
    return 0


def _aligned(features: Reals, stretch: Integers, index: Integers, length: int) -> Integers:
    """A stretch may begin anywhere in the cycle, so each is shifted to where it agrees best with those before."""
    states, template = index % length, np.zeros((length, features.shape[1]))
    for number in np.unique(stretch).tolist():
        own, sums = stretch == number, np.zeros_like(template)
        np.add.at(sums, states[own], features[own])
        scores = np.array([float((np.roll(sums, shift, axis=0) * template).sum()) for shift in range(length)])
        shift = 0 if scores[0] >= 0.98 * scores.max() else int(scores.argmax())
        template += np.roll(sums, shift, axis=0)
        states[own] = (states[own] + shift) % length
    return np.asarray(states)


def _border(work: Reals) -> float | None:
    """Gives the distance from the mean that best parts the work, if two clusters explain most of its variance."""
    ordered, sizes = np.sort(work - work.mean()), np.arange(1, len(work))
    sizes *= len(work) - sizes
    explained = np.square(ordered.cumsum()[:-1]) / sizes
    return None if explained.max() < 0.8 * work.var() else float(ordered[explained.argmax()])


def _modes(work: Reals, stretch: Integers) -> Cycle | None:
    """Splits the work into two clusters. They are modes if a job is far likelier to be in that of the one before."""
    if (border := _border(work)) is None:
        return None
    states = (work - work.mean() > border).astype(int)
    if 2 * states[np.flatnonzero(np.diff(stretch, prepend=-1))].sum() > len(np.unique(stretch)):
        states = 1 - states  # the model begins in mode 0
    follows, changed = np.diff(stretch) == 0, states[1:] != states[:-1]
    pairs = [changed[follows & (states[:-1] == before)] for before in (0, 1)]
    if min(map(len, pairs)) < _FEWEST_JOBS:
        return None
    changes, turns = (float(pairs[0].mean()), float(pairs[1].mean())), int(pairs[0].sum() + pairs[1].sum())
    is_lasting = 1 - sum(changes) > max(_SURE / math.sqrt(len(work)), 0.25)
    return Cycle(2, states, changes, turns) if is_lasting and turns else None
