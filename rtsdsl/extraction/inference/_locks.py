"""Infers which semaphores are locks, and the priority protocol of each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from rtsdsl.extraction.inference._event_facts import EventFacts
from rtsdsl.observation import Observation


def locks_in(observation: Observation) -> set[str]:
    """Finds the semaphores that tasks mostly give back themselves. The others are signals."""
    takes = {name: len(observation.rows("waits", name)) for name in observation.subjects("holds")}
    return {
        name
        for name, count in takes.items()
        if len(observation.rows("holds", name)) > (count - len(observation.rows("timeouts", name))) / 2
    }


def protocol_of(lock: str, facts: EventFacts, priorities: Mapping[str, int], cpus: Mapping[str, int]) -> str | None:
    """Infers the protocol from who ran while the lock was held. It gives None if no contest tells."""
    seen: Counter[str] = Counter()
    for (name, holder, waiter, other, holder_won), count in facts.lock_contests.items():
        if name != lock or cpus[holder] != cpus[other] or priorities[other] >= priorities[holder]:
            continue
        if waiter is None:
            seen["ceiling"] += count * holder_won
        elif priorities[waiter] < priorities[other]:
            seen["inherit" if holder_won else "none"] += count
    is_waited_for = any(
        step.waited is not None and step.subject == lock
        for jobs in facts.jobs.values()
        for job in jobs
        for step in job.steps
    )
    # Under a ceiling nobody gets as far as to wait.
    if seen["ceiling"] and not is_waited_for:
        return "ceiling"
    if seen["inherit"] or seen["none"]:
        return "inherit" if seen["inherit"] > seen["none"] else "none"
    return None
