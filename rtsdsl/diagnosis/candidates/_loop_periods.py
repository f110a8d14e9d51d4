"""Proposes another period for what paces a loop: its `sleep_until`, its sleeps, or a timer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.diagnosis._evidence import Candidate, Evidence, attribute_candidate, edit_by, standard_error
from rtsdsl.diagnosis.candidates._release_times import ReleaseTimes
from rtsdsl.diagnosis.candidates._releases import released_by
from rtsdsl.language.editing import Editor, time_text
from rtsdsl.language.model import KERNEL_PROFILES, Action, Callback, Constant, SleepUntil, Task, find, kernel_calls_in
from rtsdsl.statistics.rounding import roundest
from rtsdsl.validation.results import PERIOD

_MOST_TASKS, _MOST_SLEEPS, _MOST_TIMERS = 4, 4, 8


def loop_period_candidates(evidence: Evidence) -> Iterator[Candidate]:
    sleepers = [task for task in evidence.traced if evidence.differs(task.name) and not task.is_service]
    # A wrong length shows in the task's own releases, and only in the responses of those that it disturbs.
    sleepers.sort(key=lambda task: -_drift(evidence, task))
    for candidates in list(filter(None, (list(_sleeps(evidence, task)) for task in sleepers)))[:_MOST_TASKS]:
        yield from candidates
    timers = [
        (service, callback, [*released_by(evidence, callback.body), *[service] * (service in evidence.traced)])
        for service in evidence.system.tasks
        for callback in find(Callback, service.body)
    ]
    timers.sort(key=lambda each: -max((_drift(evidence, task) for task in each[2]), default=0))
    for service, callback, paced in timers[:_MOST_TIMERS]:
        yield from _timer(evidence, service, callback, paced)


def _interarrivals(evidence: Evidence, task: Task) -> tuple[Reals, Reals]:
    """Gives the task's recorded and simulated interarrival times."""
    recorded = ReleaseTimes.of(evidence.recording, task.name)
    return recorded.interarrivals, ReleaseTimes.of(evidence.simulated, task.name, recorded.column).interarrivals


def _drift(evidence: Evidence, task: Task) -> float:
    """Tells by how many standard errors the task's jobs are further apart on one side."""
    recorded, simulated = _interarrivals(evidence, task)
    if not (recorded.any() and simulated.any()):
        return 0
    return float(
        abs(recorded.mean() - simulated.mean()) / (standard_error(recorded, simulated) + recorded.mean() / 2000)
    )


def _lengths(evidence: Evidence, task: Task, stated: int, estimates: Iterable[float]) -> list[int]:
    """Rounds the estimates to what the kernel can keep, and adds the lengths one tick off, a common fault."""
    cpu = evidence.cpu_of(task)
    tick = cpu.tick if KERNEL_PROFILES[cpu.kernel].waits_for_tick else 0
    lengths = [round(each / tick) * tick if tick else round(roundest(each, each / 300)) for each in estimates]
    return [each for each in dict.fromkeys([*lengths, stated - tick, stated + tick]) if 0 < each != stated]


def _sleeps(evidence: Evidence, task: Task) -> Iterator[Candidate]:
    recorded, simulated = _interarrivals(evidence, task)
    later = [float(recorded.mean() - simulated.mean())] if recorded.any() and simulated.any() else []
    responses = evidence.columns(task, "response")
    longer = [float(responses[0].mean() - responses[1].mean())] if all(map(len, responses)) else []
    sleeps = [
        step
        for step in kernel_calls_in(task.body)
        if isinstance(step, SleepUntil) or getattr(step, "verb", "") == "sleep"
    ]
    for step in sleeps[:_MOST_SLEEPS]:
        assert isinstance(step, SleepUntil | Action)
        length = step.period if isinstance(step, SleepUntil) else step.value
        if not isinstance(length, Constant):
            continue
        stated = int(length.value)
        estimates = [stated + each for each in (later if step.ends_job else longer)]
        if isinstance(step, SleepUntil) and recorded.any():  # an overrun may skip a point of the grid
            estimates.append(float(np.median(recorded)))
        for value in map(time_text, _lengths(evidence, task, stated, estimates)):
            what = "has a period of" if isinstance(step, SleepUntil) else "sleeps for"
            sentence = f"'{task.name}' {what} {value} on the target, and {time_text(stated)} in the model."
            yield Candidate(task.name, PERIOD, sentence, edit_by(Editor.set_operand, task.name, step.place, value))


def _timer(evidence: Evidence, service: Task, callback: Callback, paced: list[Task]) -> Iterator[Candidate]:
    """The jobs that it paces may have other causes too, so it is the difference of their rates that tells."""
    timer = callback.timer
    if paced and not any(evidence.differs(task.name) for task in paced):
        return
    stated, attribute = timer.period or timer.delay, "period" if timer.period else "delay"
    sides = (_interarrivals(evidence, task) for task in paced if timer.period)
    rates = [1 / stated + 1 / ours.mean() - 1 / theirs.mean() for ours, theirs in sides if ours.any() and theirs.any()]
    for value in map(time_text, _lengths(evidence, service, stated, [1 / rate for rate in rates if rate > 0])):
        sentence = (
            f"'{timer.name}' has a {attribute} of {value} on the target, and of {time_text(stated)} in the model."
        )
        yield attribute_candidate(timer.name, PERIOD, sentence, attribute, value)
