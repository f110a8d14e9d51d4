"""Proposes other priorities, from which tasks go ahead of which in the recording."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, compress

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.base.phrases import listed
from rtsdsl.diagnosis._evidence import Candidate, Evidence, attribute_candidate
from rtsdsl.inspection import merge_stretches
from rtsdsl.language.editing import Editor
from rtsdsl.language.loading import BASELINE
from rtsdsl.language.model import Cpu, Task
from rtsdsl.observation import MISSING, Observation, Rows, offsets_of
from rtsdsl.validation.results import PRIORITY

_MOST_MOVES, _MOST_SWAPS, _MOST_GUESSES = 5, 2, 12


class Overtaking:
    """Says how often, in a run, each task started a job while each other had one that was ready."""

    def __init__(self, observation: Observation, tasks: Sequence[str]) -> None:
        tables = [observation.rows("jobs", task) for task in tasks]
        tables = [jobs.where((jobs["start"] != MISSING) & (jobs["finish"] != MISSING)) for jobs in tables]
        runs = observation.runs
        # All runs are laid end to end.
        moved = offsets_of(runs["end"] - runs["begin"])[:-1] - runs["begin"]
        starts = np.concatenate([jobs["start"] + moved[jobs.run] for jobs in tables])
        order = np.argsort(starts)
        starts, owners = starts[order], np.repeat(np.arange(len(tasks)), list(map(len, tables)))[order]
        starters = Rows(np.array([0, len(starts)]), {"task": owners})
        self.is_shown = bool(len(starts))
        # The rows are the tasks that waited, and the columns those that started: after the first was released, and
        # after it had started.
        self._passed, self._interrupted = np.zeros((2, len(tasks), len(tasks)))
        for index, jobs in enumerate(tables):
            jobs = jobs.where(jobs["blocking"] <= 0)
            ends = np.searchsorted(starts, jobs["finish"] + moved[jobs.run])
            released = np.where(jobs["release"] == MISSING, jobs["start"], jobs["release"])
            for counts, since in ((self._passed, released), (self._interrupted, jobs["start"])):
                begins = np.minimum(np.searchsorted(starts, since + moved[jobs.run]), ends)
                meanwhile = starters.slices(*merge_stretches(np.column_stack([begins, ends])).T)
                counts[index] = np.bincount(meanwhile["task"], minlength=len(tasks)) / len(runs)
                counts[index, index] = 0

    def evidence_against(self, index: int, priority: float, priorities: Reals) -> float:
        """Counts what contradicts one task's priority, given the others'. Equals may pass, but not interrupt."""
        equal = (self._interrupted[index] + self._interrupted[:, index])[priorities == priority]
        passed, passing = self._passed[index, priorities > priority], self._passed[priorities < priority, index]
        return float(passed.sum() + passing.sum() + equal.sum())

    def evidence_against_all(self, priorities: Reals) -> float:
        return sum(self.evidence_against(index, priority, priorities) for index, priority in enumerate(priorities)) / 2

    def best_places(self, index: int, priorities: Reals) -> list[float]:
        """Gives the priorities that the runs contradict least. One that lies between two others ends in a half."""
        others = np.delete(priorities, index)
        level = np.unique(others, return_inverse=True)[1]
        counts = self._passed[index], self._passed[:, index], self._interrupted[index] + self._interrupted[:, index]
        passed, passing, equal = (np.bincount(level, np.delete(each, index)) for each in counts)
        # These sum what `evidence_against` counts, over the levels after and before each place between two.
        after, before = np.append(np.cumsum(passed[::-1])[::-1], 0), np.append(0, np.cumsum(passing))
        costs = np.empty(2 * len(equal) + 1)
        costs[::2], costs[1::2] = after + before, after[1:] + before[:-1] + equal
        return list(compress(places_among(others), costs <= costs.min() + 1e-9))


def places_among(priorities: Reals) -> list[float]:
    """Lists the places before, with and after each priority."""
    levels = np.unique(priorities)
    return np.append(levels[0] - 0.5, np.add.outer(levels, [0, 0.5])).tolist() if len(levels) else [1]


def integer_priorities(name: str, place: float, others: Mapping[str, int]) -> dict[str, int]:
    """Turns a place into the task's priority, with new ones for the less urgent tasks that must make room."""
    if place == int(place):
        return {name: int(place)}
    above, below = [p for p in others.values() if p < place], [p for p in others.values() if p > place]
    if not above:
        return {name: min(below) // 2 if min(below) > 0 else min(below) - 1}
    if not below:
        return {name: max(above) + (10 if max(above) % 10 == 0 < max(above) else 1)}
    own = max((max(above) + min(below)) // 2, max(above) + 1)
    free = next(level for level in range(own, own + len(others) + 1) if level not in below)
    return {name: own} | {other: level + 1 for other, level in others.items() if own <= level < free}


def priority_candidates(evidence: Evidence) -> Iterator[Candidate]:
    for cpu in evidence.system.cpus:
        tasks = [task for task in evidence.tasks_on(cpu) if task.kind == "task" and not task.reservation]
        if cpu.scheduler == "fixed_priority" and len(tasks) > 1:
            yield from _orders(evidence, cpu, tasks)
    yield from _preemption(evidence)


def _orders(evidence: Evidence, cpu: Cpu, tasks: list[Task]) -> Iterator[Candidate]:
    names, priorities = [task.name for task in tasks], np.array([float(task.priority) for task in tasks])
    recorded = Overtaking(evidence.recording, names)
    contradictions = recorded.evidence_against_all(priorities)
    # Whoever wrote only negative priorities has turned the target's round already. To mirror three is then a swap.
    may_be_mirrored = len(tasks) > (3 if tasks[-1].priority < 0 else 2)
    if may_be_mirrored and (not recorded.is_shown or recorded.evidence_against_all(-priorities) < contradictions):
        mirrored = {task.name: tasks[0].priority + tasks[-1].priority - task.priority for task in tasks}
        sentence = f"The priorities on '{cpu.name}' are the wrong way round: in a model, lower is more urgent."
        yield _assignment(cpu.name, sentence, mirrored, tasks)
    gains = []
    for index, task in enumerate(tasks):
        places = recorded.best_places(index, priorities)
        stated, best = (recorded.evidence_against(index, each, priorities) for each in (task.priority, places[0]))
        gain = stated - best
        if gain > 1e-9:
            gains.append(
                (gain, task, sorted(places, key=lambda place: (place == int(place), abs(place - task.priority))))
            )
    # To raise a task over its neighbour is to lower the neighbour, and no trace tells which was meant. A scenario
    # mostly promotes a task; otherwise the one whose response is furthest off comes first.
    promotes = evidence.system.scenario != BASELINE
    gains.sort(key=lambda g: (-round(g[0], 6), promotes and g[2][0] > g[1].priority, -_response_ratio(evidence, g[1])))
    for _, task, places in gains[:_MOST_MOVES]:
        yield from (_move(task, place, tasks) for place in places[:2])
    yield from _swaps(recorded, [task for _, task, _ in gains[:_MOST_MOVES]], tasks)
    # Where the model contradicts its own priorities, as with sleeps and inheritance, the order tells less.
    # Tasks that meet only while one waits for a lock show no order either.
    if not gains or 0 < contradictions / 2 < Overtaking(evidence.simulated, names).evidence_against_all(priorities):
        suspects = evidence.worst([task for task in tasks if evidence.differs(task.name, "response")], 3)
        moves = [
            (abs(rank - index), tasks[index], place)
            for index in map(tasks.index, suspects)
            for rank, place in enumerate(places_among(np.delete(priorities, index))[::2])
            if rank != index
        ]
        for _, task, place in sorted(moves, key=lambda move: move[0])[: _MOST_GUESSES // (1 + 2 * recorded.is_shown)]:
            yield replace(_move(task, place, tasks), is_guess=recorded.is_shown)


def _swaps(recorded: Overtaking, suspects: Sequence[Task], tasks: Sequence[Task]) -> Iterator[Candidate]:
    """Proposes the swaps after which the recording contradicts the order least."""
    priorities = np.array([float(task.priority) for task in tasks])
    costs = {}
    for first, second in combinations(sorted(map(tasks.index, suspects)), 2):
        one, other = tasks[first], tasks[second]
        # To swap neighbours that have no equals is to move one of them, unless only one is cooperative, or
        # others would have to make room.
        is_move = np.count_nonzero((one.priority <= priorities) & (priorities <= other.priority)) == 2
        is_move &= all(
            len(_renumbered(*pair, tasks)) == 1 for pair in ((one, other.priority + 0.5), (other, one.priority - 0.5))
        )
        if one.priority != other.priority and not (is_move and one.preemptible == other.preemptible):
            swapped = priorities.copy()
            swapped[[first, second]] = other.priority, one.priority
            costs[second, first] = recorded.evidence_against_all(swapped)
    for pair in sorted(costs, key=costs.__getitem__)[:_MOST_SWAPS]:
        one, other = (tasks[index] for index in pair)
        sentence = f"'{one.name}' and '{other.name}' have each other's priority."
        yield _assignment(one.name, sentence, {one.name: other.priority, other.name: one.priority}, tasks)


def _response_ratio(evidence: Evidence, task: Task) -> float:
    means = [float(side.mean()) for side in evidence.columns(task, "response") if side.any()]
    return max(means, default=1) / min(means, default=1)


def _renumbered(task: Task, place: float, tasks: Sequence[Task]) -> dict[str, int]:
    return integer_priorities(task.name, place, {other.name: other.priority for other in tasks if other is not task})


def _move(task: Task, place: float, tasks: Sequence[Task]) -> Candidate:
    others = {other.name: other.priority for other in tasks if other is not task}
    low, high = sorted((place, task.priority))
    equals = [name for name, priority in others.items() if priority == place]
    passed = [name for name, priority in others.items() if low <= priority <= high]
    how = f"{'more' if place < task.priority else 'less'} urgent than {listed(passed, 3)}"
    sentence = f"On the target, '{task.name}' is {f'as urgent as {listed(equals, 3)}' if equals else how}."
    numbers = _renumbered(task, place, tasks)
    return replace(_assignment(task.name, sentence, numbers, tasks), penalty=0.15 * (len(numbers) > 1))


def _assignment(subject: str, sentence: str, priorities: Mapping[str, int], tasks: Sequence[Task]) -> Candidate:
    def edit(editor: Editor) -> None:
        for task in tasks:
            if priorities.get(task.name, task.priority) != task.priority:
                editor.set(task.name, "priority", str(priorities[task.name]))

    return Candidate(subject, PRIORITY, sentence, edit)


def _preemption(evidence: Evidence) -> Iterator[Candidate]:
    for task in evidence.worst((t for t in evidence.traced if evidence.differs(t.name, "preemptions")), _MOST_MOVES):
        recorded, _ = evidence.columns(task, "preemptions")
        if recorded.any() != task.preemptible:
            sentence = f"'{task.name}' is {'never ' * task.preemptible}preempted on the target."
            yield attribute_candidate(task.name, PRIORITY, sentence, "preemptible", str(not task.preemptible).lower())
