"""Tasks that another task releases: by a message, or at some point of its job."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from rtsdsl.extraction.inference._arrivals import Arrivals
from rtsdsl.extraction.inference._job_steps import Facts, Job
from rtsdsl.extraction.inference._nesting import ALWAYS

# Releases fall into a busy task's jobs by chance too. They may do so this rarely.
_BY_CHANCE = 1e-4
_FEWEST = 5


@dataclass
class Causes:
    # By the task that is released: a queue, and a task.
    triggers: dict[str, str] = field(default_factory=dict)
    activators: dict[str, str] = field(default_factory=dict)

    def __contains__(self, task: str) -> bool:
        return task in self.triggers or task in self.activators

    def applied(self, task: str, job: Job) -> Job:
        """Without the releases that the job did not cause, and the recv that a trigger does."""
        steps = [
            step
            for step in job.steps
            if (step.verb != "activate" or self.activators.get(step.subject) == task)
            and (step.verb, step.subject) != ("recv", self.triggers.get(task))
        ]
        return replace(job, steps=steps)


def causes_of(facts: Facts, arrivals: Mapping[str, Arrivals], loads: Mapping[str, float], slack: int) -> Causes:
    causes = Causes()
    sources: dict[str, set[str]] = {}
    for task, own in arrivals.items():
        releases = facts.releases[task]
        queue, after = (facts.released_after[task].most_common(1) or [("", 0)])[0]
        other, during = (facts.released_during[task].most_common(1) or [("", 0)])[0]
        if releases >= _FEWEST and after >= ALWAYS * releases and _is_trigger(facts, task, queue):
            sources[task] = _users(facts, "send", queue)
            if not _leads_back(task, sources):
                causes.triggers[task] = queue
        elif releases >= _FEWEST and during >= ALWAYS * releases and facts.jobs[other]:
            # A timer may be in step with the other's job, but does not follow its end.
            is_caused = _comes_last(facts, task, other, slack) and bool(own.jitter) if own.period else True
            sources[task] = {other}
            if is_caused and min(loads[other], 1) ** during < _BY_CHANCE and not _leads_back(task, sources):
                causes.activators[task] = other
        if task not in causes:
            sources.pop(task, None)
    return causes


def _users(facts: Facts, verb: str, queue: str) -> set[str]:
    return {
        task
        for task, jobs in facts.jobs.items()
        if any(step.verb == verb and step.subject == queue for job in jobs for step in job.steps)
    }


def _is_trigger(facts: Facts, task: str, queue: str) -> bool:
    jobs = facts.jobs[task]
    once = sum(sum(s.verb == "recv" and s.subject == queue and s.succeeded for s in job.steps) == 1 for job in jobs)
    is_alone = _users(facts, "recv", queue) == {task} and ("recv", queue) not in facts.outside
    return is_alone and once >= ALWAYS * len(jobs)


def _comes_last(facts: Facts, task: str, other: str, slack: int) -> bool:
    left = [
        job.execution - step.at
        for job in facts.jobs[other]
        for step in job.steps
        if step.verb == "activate" and step.subject == task
    ]
    return bool(left) and max(left) - min(left) <= slack


def _leads_back(task: str, sources: Mapping[str, set[str]]) -> bool:
    """Tasks that only release each other would never begin."""
    seen, pending = set[str](), set(sources[task])
    while pending:
        seen.add(source := pending.pop())
        pending |= sources.get(source, set()) - seen
    return task in seen
