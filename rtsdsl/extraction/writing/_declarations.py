"""Findings as the declarations of a model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.phrases import counted
from rtsdsl.base.units import format_time
from rtsdsl.extraction.inference._arrivals import arrivals_of, with_offsets
from rtsdsl.extraction.inference._job_steps import Job, Step
from rtsdsl.extraction.inference._locks import protocol_of
from rtsdsl.extraction.inference._nesting import paths_of
from rtsdsl.extraction.inference._system import Cpu, Findings, findings_of, lengths_of, recorded
from rtsdsl.extraction.recording import Recording
from rtsdsl.extraction.writing._blind_spots import Omissions, blind_spots
from rtsdsl.extraction.writing._bodies import BodyWriter
from rtsdsl.language.editing import time_text
from rtsdsl.language.writing import Identifiers, comment, declaration, drawn_time, rough_time, trace_attribute

_OUTSIDERS = {"send": "source", "recv": "sink", "give": "source"}


@dataclass(frozen=True)
class Draft:
    declarations: str
    tasks: Sequence[str]
    # What the traces could not show, in sentences.
    unseen: Sequence[str]


def drafted(recording: Recording, tolerance: str | None) -> Draft:
    return _Drafter(findings_of(recording)).draft(tolerance)


class _Drafter:
    def __init__(self, found: Findings) -> None:
        self._found, facts = found, found.facts
        self._priorities = {task: number for cpu in found.cpus for task, number in cpu.priorities.items()}
        self._cpu_of = {task: number for number, cpu in enumerate(found.cpus) for task in cpu.priorities}
        self._interrupts = {task for cpu in found.cpus for task in cpu.interrupts.priorities}
        self._jobs = {task: [self._kept(task, job) for job in facts.jobs[task]] for task in self._priorities}
        steps = (step for jobs in self._jobs.values() for job in jobs for step in job.steps)
        used = {step.subject for step in steps if step.verb not in ("sleep", "activate")}
        self._objects = sorted(used | set(found.causes.triggers.values()))
        self._names = Identifiers(list(self._priorities), self._objects)
        self._cpus = [
            self._names.fresh("main" if len(found.cpus) == 1 else f"cpu{n}", "cpu") for n in range(len(found.cpus))
        ]
        self._writer = BodyWriter(self._names, found.step)
        self._omissions = Omissions()

    def _kept(self, task: str, job: Job) -> Job:
        """What the language lets this task do."""
        queues, is_interrupt = self._found.facts.queues, task in self._interrupts

        def is_allowed(step: Step) -> bool:
            if step.verb in ("take", "give") and step.subject in queues:
                return False
            return not is_interrupt or (step.verb != "sleep" and step.subject not in self._found.locks)

        steps = filter(is_allowed, self._found.causes.applied(task, job).steps)
        return replace(job, steps=[step._replace(waited=None) if is_interrupt else step for step in steps])

    def draft(self, tolerance: str | None) -> Draft:
        found = self._found
        settings = [f"tolerance = {tolerance}"] * bool(tolerance) + [f"duration = {time_text(found.duration)}"]
        shared = [line for number, cpu in enumerate(found.cpus) for line in self._cpu(number, cpu)]
        shared += [line for name in self._objects for line in self._object(name)]
        paragraphs = [
            [f"settings({', '.join(settings)});"],
            shared,
            *self._environments(),
            *(self._stalls(number, cpu) for number, cpu in enumerate(found.cpus)),
            *map(self._task, self._priorities),
        ]
        text = "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"
        unseen = blind_spots(found, self._writer, self._omissions)
        return Draft(text, [self._names.tasks[task] for task in self._priorities], unseen)

    def _cpu(self, number: int, cpu: Cpu) -> list[str]:
        attributes = [f"cores = {cpu.cores}"] * (cpu.cores > 1) + ["scheduler = edf"] * cpu.is_edf
        attributes += [f"context_switch = {time_text(cpu.switch)}"] * bool(cpu.switch)
        return declaration("cpu", self._cpus[number], attributes)

    def _on_cpu(self, number: int) -> list[str]:
        return [f"cpu = {self._cpus[number]}"] * (len(self._cpus) > 1)

    def _object(self, traced: str) -> list[str]:
        facts, name = self._found.facts, self._names.objects[traced]
        attributes = trace_attribute(name, traced)
        if traced in facts.queues:
            if traced in facts.capacities:
                return declaration("queue", name, [f"capacity = {facts.capacities[traced]}", *attributes])
            self._omissions.capacities.append(traced)
            return declaration("queue", name, attributes)
        count = facts.holders[traced] if traced in self._found.locks else 0
        if count != 1:
            return declaration("semaphore", name, [f"count = {count}", *attributes])
        if (protocol := protocol_of(traced, facts, self._priorities, self._cpu_of)) is None:
            self._omissions.protocols.append(traced)
        # The language lends priorities only under one kind of scheduler.
        if len({cpu.is_edf for cpu in self._found.cpus}) > 1 or (protocol == "ceiling" and self._found.cpus[0].is_edf):
            protocol = "none"
        return declaration("semaphore", name, [f"protocol = {protocol or 'inherit'}", *attributes])

    def _environments(self) -> Iterator[list[str]]:
        found, begins = self._found, self._found.observation.runs["begin"]
        for (verb, traced), by_run in sorted(found.facts.outside.items()):
            is_misused = (traced in found.facts.queues) == (verb == "give") or traced in found.locks
            if verb not in _OUTSIDERS or traced not in self._objects or is_misused:
                continue
            runs = [[np.array(by_run[run]) - begins[run]] if run in by_run else [] for run in range(len(begins))]
            subject = self._names.objects[traced]
            name = self._names.fresh(f"{subject}_{_OUTSIDERS[verb]}", "environment")
            own = arrivals_of(runs, lengths_of(found.observation), found.step, found.slack)
            arrivals = with_offsets({**found.arrivals, "": own})[0][""]
            call = f"{verb}({subject}{', timeout = 0' * (verb != 'give')});"
            yield [
                *comment("Stands for something that the traces show no jobs of."),
                *declaration("environment", name, arrivals.attributes(), [call]),
            ]

    def _stalls(self, number: int, cpu: Cpu) -> list[str]:
        if cpu.stalls is None:
            return []
        lengths, gap = (
            cpu.stalls.lengths,
            f"exponential({rough_time(cpu.stalls.apart)})",
        )
        said = f"{counted(len(lengths), 'time')}, jobs were due and none made progress, for up to "
        said += f"{format_time(lengths.max())}: a late wake-up, untraced work, or a wait inside a job."
        attributes = [f"interarrival = {gap}", f"offset = {gap}", *self._on_cpu(number), "trace = none"]
        # Of a few stalls, the longest is not the longest that there is.
        few = f"exponential({rough_time(lengths.mean())})"
        body = [f"execute {few if len(lengths) < 20 else drawn_time(lengths, self._found.step)};"]
        return comment(said) + declaration("interrupt", self._names.fresh("stalls", "task"), attributes, body)

    def _task(self, traced: str) -> list[str]:
        found, name, number = self._found, self._names.tasks[traced], self._cpu_of[traced]
        is_interrupt, causes = traced in self._interrupts, found.causes
        attributes = [f"priority = {self._priorities[traced]}"] * (is_interrupt or not found.cpus[number].is_edf)
        if traced in causes.triggers:
            attributes.append(f"trigger = {self._names.objects[causes.triggers[traced]]}")
        elif traced not in causes:
            attributes += found.arrivals[traced].attributes()
        attributes += ["preemptible = false"] * (traced in found.unpreempted)
        attributes += self._on_cpu(number) + trace_attribute(name, traced)
        if any(job.steps for job in self._jobs[traced]):
            body = self._writer.body(paths_of(self._jobs[traced], found.locks))
        else:
            body = self._writer.execute(found.executions[traced].tolist())
        kind = "interrupt" if is_interrupt else "task"
        return comment(self._caption(traced)) + declaration(kind, name, attributes, body)

    def _caption(self, traced: str) -> str:
        observation, activators = self._found.observation, self._found.causes.activators
        said = counted(len(observation.rows("jobs", traced)), "job")
        if len(responses := recorded(observation, traced, "response")):
            said += f"; response {format_time(responses.min())} to {format_time(responses.max())}"
        return said + (f"; released by {self._names.tasks[activators[traced]]}." if traced in activators else ".")
