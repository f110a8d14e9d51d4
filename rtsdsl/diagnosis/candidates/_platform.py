"""Proposes changes to what all tasks of a CPU share: its kernel, and the cost of a context switch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtsdsl.diagnosis._evidence import Candidate, Evidence, attribute_candidate
from rtsdsl.language.editing import time_text
from rtsdsl.language.model import KERNEL_PROFILES, Action, Cpu, QueueOrSemaphoreCall, find, time_slices
from rtsdsl.language.writing import rounded_time_text
from rtsdsl.observation import MISSING, Observation
from rtsdsl.validation.results import KERNEL, OVERHEAD

_MOST_CPUS = 3
_USUAL_TICKS, _FAST_TICK = (0, 10**6, 10**7), 10**5
_KERNELS = {
    "freertos": "The kernel of '{}' ends waits as FreeRTOS does, and not as an ideal one.",
    "ideal": "The kernel of '{}' ends waits as an ideal one does, and not as FreeRTOS.",
}
# Loops and timers tell all of them apart.
_SCHEDULERS = {"fixed_priority": "by fixed priorities", "edf": "by earliest deadline", "fifo": "in order of release"}


def kernel_candidates(evidence: Evidence) -> Iterator[Candidate]:
    for cpu in _suspects(evidence):
        name, tasks = cpu.name, [task for task in evidence.system.tasks if task.cpu == cpu.name]
        bodies = tuple(task.body for task in tasks)
        requests = list(find(QueueOrSemaphoreCall, bodies))
        is_firmware = cpu.kernel not in _KERNELS or any(task.loop or task.is_service for task in tasks)
        for kernel, profile in KERNEL_PROFILES.items() if is_firmware else ():
            if kernel != cpu.kernel:
                sentence = f"The kernel of '{name}' behaves as {profile.title} does."
                yield attribute_candidate(name, KERNEL, sentence, "kernel", kernel)
        for kernel, sentence in _KERNELS.items():
            if requests and kernel != cpu.kernel and not is_firmware:
                yield attribute_candidate(name, KERNEL, sentence.format(name), "kernel", kernel)
        sleeps = any(each.verb == "sleep" for each in find(Action, bodies))
        if is_firmware or sleeps or any(each.timeout for each in requests):
            for tick in (tick for tick in (*_USUAL_TICKS, *[_FAST_TICK] * is_firmware) if tick != cpu.tick):
                how = f"on a tick of {time_text(tick)}" if tick else "on time, with no tick"
                yield attribute_candidate(
                    name, KERNEL, f"The kernel of '{name}' ends sleeps and timeouts {how}.", "tick", time_text(tick)
                )
        for scheduler, how in _SCHEDULERS.items():
            if scheduler != cpu.scheduler:
                sentence = f"The kernel of '{name}' schedules {how}."
                candidate = attribute_candidate(name, KERNEL, sentence, "scheduler", scheduler)
                yield replace(candidate, penalty=0.3)  # it often mimics the right priorities
        if len({task.priority for task in tasks}) < len(tasks):
            turn = 0 if any(time_slices(cpu, tasks).values()) else cpu.tick or _USUAL_TICKS[1]
            sentence = f"The kernel of '{name}' {'lets' if turn else 'does not let'} tasks of one priority take turns."
            yield attribute_candidate(name, KERNEL, sentence, "time_slice", time_text(turn))
        cores = int(evidence.recording.runs["cores"].max())
        if len(evidence.system.cpus) == 1 and 0 < cores != cpu.cores:
            sentence = f"The traces show {cores} of the cores of '{name}' in use."
            yield attribute_candidate(name, KERNEL, sentence, "cores", cores)


def overhead_candidates(evidence: Evidence) -> Iterator[Candidate]:
    """A job that nothing disturbs waits for one context switch."""
    for cpu in _suspects(evidence):
        differences = []
        for task in evidence.tasks_on(cpu)[:3]:
            has_execution = len(evidence.columns(task, "execution")[0]) > 0
            sides = [_least_wait(side, task.name, has_execution) for side in (evidence.recording, evidence.simulated)]
            differences += [sides[0] - sides[1]] * bool(np.isfinite(sides).all())
        stated = time_text(cpu.context_switch)
        for difference in (differences[0], float(np.median(differences))) if differences else ():
            if (value := rounded_time_text(max(cpu.context_switch + difference, 0), abs(difference) / 50)) != stated:
                sentence = f"A context switch on '{cpu.name}' takes {value} on the target, and {stated} in the model."
                yield attribute_candidate(cpu.name, OVERHEAD, sentence, "context_switch", value)


def _least_wait(observation: Observation, task: str, less_execution: bool) -> float:
    jobs = observation.rows("jobs", task)
    jobs = jobs.where((jobs["response"] != MISSING) & ((jobs["execution"] != MISSING) | (not less_execution)))
    return float(np.quantile(jobs["response"] - jobs["execution"] * less_execution, 0.1)) if len(jobs) else np.nan


def _suspects(evidence: Evidence) -> list[Cpu]:
    cpus = sorted(evidence.system.cpus, key=lambda cpu: -evidence.misfit(*(t.name for t in evidence.tasks_on(cpu))))
    return cpus[:_MOST_CPUS]
