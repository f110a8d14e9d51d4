"""What the traces could not show, and what the model has in its place."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from rtsdsl.base.phrases import counted, listed
from rtsdsl.extraction.inference._system import MOST_TASKS, Findings, recorded, work_of
from rtsdsl.extraction.writing._bodies import BodyWriter
from rtsdsl.observation import Visibility, tasks_with

_FEW_JOBS = 30


@dataclass
class Omissions:
    """The objects of which the traces do not tell the capacity, or the protocol."""

    capacities: list[str] = field(default_factory=list)
    protocols: list[str] = field(default_factory=list)


def blind_spots(found: Findings, writer: BodyWriter, omissions: Omissions) -> list[str]:
    return [*_of_tasks(found), *_of_scheduling(found), *_of_bodies(found, writer, omissions)]


def _about(names: Iterable[str], sentence: str) -> list[str]:
    return [sentence.replace("{}", listed(own), 1)] if (own := list(names)) else []


def _of_tasks(found: Findings) -> Iterator[str]:
    observation, tasks = found.observation, list(found.executions)
    overhead = tasks_with(observation, Visibility.OVERHEAD)
    yield from _about(overhead, "Left out as the kernel's or the tracer's own activity: {}.")
    work = {task: work_of(observation, task) for task in observation.subjects("jobs") if task not in overhead}
    others = sorted((task for task in work if task not in found.executions), key=lambda task: -work[task])
    share = sum(work[task] for task in others) / max(sum(work.values()), 1)
    why = f"only the {MOST_TASKS} busiest tasks are kept" if len(tasks) == MOST_TASKS else "they show too few jobs"
    yield from _about(others, f"Left out, with {share:.1%} of all work, since {why}: {{}}.")
    few = [task for task in tasks if len(observation.rows("jobs", task)) < _FEW_JOBS]
    yield from _about(few, f"The times of {{}} rest on fewer than {_FEW_JOBS} jobs.")
    guessed = [task for task, each in found.arrivals.items() if each.is_guessed]
    yield from _about(guessed, "How often {} is released: no run shows two releases. The figure is a placeholder.")
    stopping = (task for task, each in found.arrivals.items() if each.stops)
    yield from _about(stopping, "Why the releases of {} end before the runs do. Here they come in bursts.")
    lacking = {
        column: [task for task in tasks if not len(recorded(observation, task, column))]
        for column in ("release", "execution")
    }
    unreleased = (task for task in lacking["release"] if task not in guessed)
    yield from _about(unreleased, "The releases of {}. Starts or finishes stand in for them.")
    yield from _about(
        lacking["execution"],
        "The execution times of {}. They are worked out from the other times, as if all tasks shared the CPU given.",
    )
    yield from _about(found.unaligned, "The phase of {} changes from run to run, so it is drawn.")


def _of_scheduling(found: Findings) -> Iterator[str]:
    rankings = [cpu.tasks for cpu in found.cpus if not cpu.is_edf]
    yield from _about(
        dict.fromkeys(task for each in rankings for pair in each.guessed for task in pair),
        "The order of {}: neighbours among them never competed for a CPU, so the more frequent comes first.",
    )
    yield from _about(
        dict.fromkeys(task for each in rankings for pair in each.at_odds for task in pair),
        "No fixed priorities explain how {} overtake each other. Look for time slices, or priorities that change.",
    )
    stated = found.facts.priorities
    if any(each.sign < 0 for each in rankings):
        yield "The stated priorities are negated, since higher is more urgent on the target and lower in a model."
    unused = (task for each in rankings if not each.sign for task in each.priorities if task in stated)
    yield from _about(unused, "The stated priorities of {} leave no room for the other tasks, so all are renumbered.")
    changing = (task for task in stated if len(stated[task]) > 1)
    yield from _about(changing, "When the priority of {} changes. Here it is fixed.")
    if any(cpu.cores > 1 for cpu in found.cpus):
        yield "Affinity: cores between which some task moves are one CPU, on all of which its tasks may run."
    if not found.facts.cores:
        yield "Switches and cores. Priorities and CPUs are inferred from how jobs overlap."


def _of_bodies(found: Findings, writer: BodyWriter, omissions: Omissions) -> Iterator[str]:
    if not found.observation.subjects("timeouts"):
        yield "Queues and semaphores: the traces show none. If there are any, a change may have other effects."
    yield from _about(omissions.capacities, "The capacity of {}: never full, so there is no limit here.")
    yield from _about(omissions.protocols, "The protocol of {}: no contest told it, so `inherit` is assumed.")
    yield from _about(writer.untimed, "Any timeout on {}, and what follows one: none ran out, so waits have no limit.")
    yield from _about(writer.unended, "The failed recv that ends each loop over {}. The model counts it as a timeout.")
    if writer.rare_paths:
        yield f"The operations of {counted(writer.rare_paths, 'rare or long path')}. Only their execution time is kept."
    yield "Deadlines, the tick, and why a job is long or takes a branch: each draw here is independent of all others."
