"""Writes one body that covers all the paths that a task's jobs took."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations, compress

import numpy as np
from numpy.typing import ArrayLike

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.extraction.inference._job_paths import JobPath, PartKey, PathPart, commonest, differ
from rtsdsl.extraction.inference._steps import SECTIONS, JobStep, Verb
from rtsdsl.extraction.writing._calls import WAITS, CallWriter
from rtsdsl.extraction.writing._guesses import FEW, guess, times_seen
from rtsdsl.extraction.writing._states import StateWriter
from rtsdsl.language.editing import time_text
from rtsdsl.language.writing import (
    block,
    count_draw_text,
    indented,
    rough_time,
    roundest_time,
    share_text,
    time_draw_text,
)

_MOST_SHAPES, _MOST_PARTS, _MOST_BRANCHES = 12, 30, 8
_Branch = tuple[str, Sequence[str]]


class BodyWriter:
    """Writes what all paths share in order, and the rest as branches: by a message, by the task's state, or drawn."""

    def __init__(self, calls: CallWriter, clock_step: int) -> None:
        self.calls, self._clock_step = calls, clock_step
        # These note what could not be seen or written, for the list of blind spots.
        self.rare_paths = 0
        self.without_failed_recv: dict[str, None] = {}
        # These are of the task at hand: its state, the work that is a kernel call's own, and the guess about each lock.
        self.state: StateWriter | None = None
        self.slight = 0.0
        self.guesses: dict[str, str] = {}

    def body(self, paths: Sequence[JobPath]) -> list[str]:
        kept = commonest(paths, _MOST_SHAPES, _MOST_PARTS)
        self.rare_paths += len(paths) - len(kept)
        # The others keep their work, since the longest jobs are often among them.
        shapes = {path.shape for path in kept}
        return self._block([*kept, *(_bare(path) for path in paths if path.shape not in shapes)])

    def execute(self, times: ArrayLike, more: str = "") -> list[str]:
        work_times = np.asarray(times)
        if not work_times.any() or (work_times.mean() < self.slight / 10 and work_times.max() < 3 * self.slight):
            return []
        if work_times.max() < 3 * self.slight and np.percentile(work_times, 98) < self.slight:
            return [f"execute {rough_time(float(np.mean(work_times)))}{more};"]
        line = f"execute {time_draw_text(work_times, max(self._clock_step, round(self.slight / 3)))}{more};"
        return guess([line], times_seen(len(work_times)) * (len(work_times) < FEW))

    def _work(self, paths: Sequence[JobPath]) -> list[str]:
        if slope := _time_per_byte(paths, self.slight):
            rests = [path.work_times[0] - slope * path.bytes for path in paths if path.bytes]
            return self.execute(rests, f" + message * {time_text(slope)}")
        return self.work(np.array([path.work_times[0] for path in paths]), _states(paths))

    def work(self, times: Integers, states: Integers) -> list[str]:
        """Writes a stretch of work that took these times, in jobs that were in these states."""
        return self._by_state(
            states, times, max(self.slight, 2 * self._clock_step), lambda own: self.execute(times[own])
        )

    def _by_state(
        self, states: Integers, values: Integers, least: float, write: Callable[[Booleans], list[str]]
    ) -> list[str]:
        """Writes a branch for each group of states with like values. `write` is told which jobs take the branch."""
        groups = self.state.groups(states, values, least) if self.state and (values != values[:1]).any() else []
        branches: list[tuple[str, set[int]]] = []
        for at, group in enumerate(groups):
            assert self.state
            branches.append((self.state.among(group, set().union(*groups[at:])) if groups[at + 1 :] else "else", group))
        if len(groups) < 2 or not all(condition for condition, _ in branches):
            return write(np.ones(len(states), bool))
        return _branching([(text, write(np.isin(states, list(group)))) for text, group in branches])

    def _block(self, paths: Sequence[JobPath]) -> list[str]:
        if not any(path.parts for path in paths):
            return self._work(paths)
        if (key := _first_shared_key(paths)) is None:
            return self._as_loop(paths, may_be_absent=True) or self._peeled(paths) or self._branches(paths)
        if lines := self._as_loop(paths, may_be_absent=False):
            return lines
        places = [path.shape.index(key) for path in paths]
        before = [path.between(0, at) for path, at in zip(paths, places, strict=True)]
        after = [path.between(at + 1, len(path.parts)) for path, at in zip(paths, places, strict=True)]
        parts = [path.parts[at] for path, at in zip(paths, places, strict=True)]
        if key[0] == Verb.RECV and self.calls.kind(key[1]).endswith("buffer"):
            after = [replace(path, bytes=part.steps[-1].got) for path, part in zip(after, parts, strict=True)]
        return self._block(before) + (self._by_outcome(parts, after) or self._call_and_rest(parts, after))

    def _call_and_rest(self, parts: Sequence[PathPart], after: Sequence[JobPath]) -> list[str]:
        first, rest = parts[0].steps[0], self._by_message(parts, after)
        timeout = self.calls.timeout(_steps(parts)) if first.paces and first.verb in WAITS else ""
        if timeout and all(step.succeeded for step in _steps(parts)):
            return guess(block(f"if ({self.calls.text(_steps(parts))})", rest), "what follows a timeout; none ran out")
        values = np.array([part.steps[0].value or len(part.work_times) for part in parts])
        call = self._by_state(_states(after), values, 0, lambda own: self._with_repeats(list(compress(parts, own))))
        return call + rest

    def _condition(self, taken: Sequence[JobPath], others: Sequence[JobPath]) -> str:
        return self.state.condition(*([path.state for path in own] for own in (taken, others))) if self.state else ""

    def _chance(self, taken: Sequence[JobPath], others: Sequence[JobPath], *bodies: Sequence[str]) -> list[str]:
        condition = self._condition(taken, others) or f"chance({share_text(len(taken) / (len(taken) + len(others)))})"
        rarer = min(len(taken), len(others))
        lines = _branching(list(zip((condition, "else"), bodies, strict=False)))
        return guess(lines, f"a branch {times_seen(rarer)}" * (rarer < FEW))

    def _branches(self, paths: Sequence[JobPath]) -> list[str]:
        key = Counter(key for path in paths for key in dict.fromkeys(path.shape)).most_common(1)[0][0]
        taken, others = ([path for path in paths if (key in path.shape) == has] for has in (True, False))
        return self._chance(taken, others, self._block(taken), self._block(others))

    def _peeled(self, paths: Sequence[JobPath]) -> list[str]:
        """Writes a call that some paths begin or end with as an `if` of its own, if their work does not hang on it."""
        for end in (0, -1):
            for key in dict.fromkeys(path.shape[end] for path in paths if path.parts):
                taken, others = ([path for path in paths if (key in path.shape) == has] for has in (True, False))
                if any(path.shape[end] != key or path.work_times[end] > self.slight for path in taken):
                    continue
                rests = [_without_end(path, end) for path in taken]
                if self._condition(taken, others) or not self._differ_in_work(rests, others):
                    call = self._chance(taken, others, self._with_repeats([path.parts[end] for path in taken]))
                    rest = self._block([*rests, *others])
                    return rest + call if end else call + rest
        return []

    def _as_loop(self, paths: Sequence[JobPath], may_be_absent: bool) -> list[str]:
        """Writes one loop, if the paths differ only in how often they do one thing, with the same work each time."""
        full = [path for path in paths if path.parts]
        parts = [path.parts[0] for path in full]
        work_times = [work for part in parts for work in part.work_times]
        if len({path.shape for path in full}) > 1 or len(full[0].parts) > 1 or not work_times:
            return []
        each, (before, after) = float(np.mean(work_times)), np.array([path.work_times for path in full], float).T
        leads = bool(before.min() >= 0.95 * each and (after.min() < 0.95 * each or before.mean() < after.mean()))
        before, after = before - each * leads, after - each * (not leads)
        if np.std(work_times) > 0.05 * each or after.min() < -0.05 * each or self.state:
            return []
        if may_be_absent and self._differ(before + after, [path.work_times[0] for path in paths if not path.parts]):
            return []
        turn = [*self.execute(work_times) * leads, *self._operation(parts), *self.execute(work_times) * (not leads)]
        count = count_draw_text([len(path.parts[0].steps) if path.parts else 0 for path in paths])
        before, after = (np.where(work > 0.05 * each, work, 0).tolist() for work in (before, after))
        return [
            *self.execute(before),
            *(turn if count == "1" else block(f"repeat ({count})", turn)),
            *self.execute(after),
        ]

    def _with_repeats(self, parts: Sequence[PathPart]) -> list[str]:
        once = self._operation(parts)
        if not (work_times := [work for part in parts for work in part.work_times]):
            return once
        if not any(work_times):
            return block(f"repeat ({count_draw_text([len(part.steps) for part in parts])})", once)
        more = count_draw_text([len(part.work_times) for part in parts])
        turn = self.execute(work_times) + once
        return once + (turn if more == "1" else block(f"repeat ({more})", turn))

    def _by_outcome(self, parts: Sequence[PathPart], after: Sequence[JobPath]) -> list[str]:
        """Writes an `if`, if what follows an operation depends on its success."""
        outcomes = [part.steps[0].succeeded for part in parts]
        if parts[0].key[0] == Verb.DRAIN or any(part.work_times for part in parts) or len(set(outcomes)) == 1:
            return []
        heads, rests = _split_at_shared(after)
        won, lost = ([at for at, outcome in enumerate(outcomes) if outcome == side] for side in (True, False))
        then, otherwise = [heads[at] for at in won], [heads[at] for at in lost]
        if not self._differ_in_work(then, otherwise):
            return []
        success = self._critical_section(parts) + self._by_message([parts[at] for at in won], then)
        choice = _branching([(self._call_text(parts), success), ("else", self._block(otherwise))])
        return guess(choice, f"a timeout {times_seen(len(lost))}" * (len(lost) < FEW)) + self._block(rests)

    def _by_message(self, parts: Sequence[PathPart], after: Sequence[JobPath]) -> list[str]:
        """Writes what follows a receive, with a branch for each thing that it can get, if that matters."""
        step, numbers = parts[0].steps[0], defaultdict(list)
        for at, part in enumerate(parts):
            numbers[part.steps[-1].got].append(at)
        numbers.pop(None, None)
        is_counted = self.calls.kind(step.subject).endswith("buffer")
        if is_counted or not 1 < len(numbers) <= _MOST_BRANCHES or parts[0].inner:
            return self._block(after)
        heads, rests = _split_at_shared(after)
        groups = {got or 0: [heads[at] for at in numbers[got]] for got in sorted(numbers, key=lambda got: got or 0)}
        if not any(self._differ_in_work(a, b) for a, b in combinations(groups.values(), 2)):
            return self._block(after)
        branches = [(self._is_got(parts, got), self._block(own)) for got, own in groups.items()]
        return _branching([*branches[:-1], ("else", branches[-1][1])]) + self._block(rests)

    def _is_got(self, parts: Sequence[PathPart], got: int) -> str:
        step = parts[0].steps[0]
        if step.verb == Verb.SELECT:
            member = step.subject.split("\0")[got]
            return f"selected({self.calls.name(member)})"
        return (
            f"(message & {(step.value or 0) % 2**32}) == {got}" if step.verb == Verb.WAIT_FLAGS else f"message == {got}"
        )

    def _operation(self, parts: Sequence[PathPart]) -> list[str]:
        (verb, subject), steps = parts[0].key, _steps(parts)
        if verb == Verb.DRAIN:
            if all(step.succeeded for step in steps):
                self.without_failed_recv[subject] = None
            return block(f"while ({self._call_text(parts)})", self._inner(parts))
        if subject in SECTIONS:
            lines = block(subject.lstrip("\0"), self._inner(parts))
        elif verb == Verb.LOCK and "timeout" in self._call_text(parts):
            lines = block(f"if ({self._call_text(parts)})", self._critical_section(parts))
        else:
            lines = [f"{self._call_text(parts)};", *self._critical_section(parts)]
        return guess(lines, self.guesses.get(subject, ""))

    def _critical_section(self, parts: Sequence[PathPart]) -> list[str]:
        verb, subject = parts[0].key
        return [*self._inner(parts), f"give({self.calls.name(subject)});"] if verb == Verb.LOCK else []

    def _inner(self, parts: Sequence[PathPart]) -> list[str]:
        paths = [path for part in parts for path in part.inner]
        return self.body(paths) if paths else []

    def _call_text(self, parts: Sequence[PathPart]) -> str:
        verb, steps = parts[0].key[0], _steps(parts)
        if verb == Verb.LOCK:  # a take that never had to wait would still do so
            steps = [step._replace(waited=step.waited or 0) for step in steps]
        return self.calls.text(steps, verb == Verb.DRAIN)

    def _differ_in_work(self, some: Sequence[JobPath], others: Sequence[JobPath]) -> bool:
        is_alike = {path.shape for path in some} == {path.shape for path in others}
        return not is_alike or self._differ(list(map(_work, some)), list(map(_work, others)))

    def _differ(self, some: Sequence[float] | np.ndarray, others: Sequence[float]) -> bool:
        return differ(some, others, max(self._clock_step, self.slight))


def _states(paths: Sequence[JobPath]) -> Integers:
    return np.array([path.state for path in paths], np.int64)


def _steps(parts: Sequence[PathPart]) -> list[JobStep]:
    return [step for part in parts for step in part.steps]


def _work(path: JobPath) -> int:
    return sum(path.work_times) + sum(sum(part.work_times) + sum(map(_work, part.inner)) for part in path.parts)


def _bare(path: JobPath) -> JobPath:
    """Keeps a path's work, and the waits without which a loop would never pause."""
    heads = [part for part in path.parts[:1] if part.steps[0].paces and part.key[0] in (*WAITS, Verb.SUSPEND)]
    tails = [part for part in path.parts[len(heads) :][-1:] if part.steps[0].paces]
    return replace(path, work_times=[*[0] * len(heads), _work(path), *[0] * len(tails)], parts=heads + tails)


def _without_end(path: JobPath, end: int) -> JobPath:
    rest = path.between(0, len(path.parts) - 1) if end else path.between(1, len(path.parts))
    rest.work_times[end] += path.work_times[end]
    return rest


def _split_at_shared(paths: Sequence[JobPath]) -> tuple[list[JobPath], list[JobPath]]:
    """Cuts each path before the first thing that all of them do."""
    key = _first_shared_key(paths)
    ends = [path.shape.index(key) if key else len(path.parts) for path in paths]
    heads = [path.between(0, end) for path, end in zip(paths, ends, strict=True)]
    rests = [
        replace(path, work_times=[0, *path.work_times[end + 1 :]], parts=path.parts[end:])
        for path, end in zip(paths, ends, strict=True)
    ]
    return heads, rests


def _time_per_byte(paths: Sequence[JobPath], slight: float) -> int:
    """Gives the work for each byte that was received, if the work surely grows with them."""
    paths = [path for path in paths if path.bytes]
    if len(paths) < 2 * FEW or len({path.bytes for path in paths}) < 2:
        return 0
    sizes, times = np.array([(path.bytes, path.work_times[0]) for path in paths], float).T
    slope, base = np.polyfit(sizes, times, 1)
    error = float(np.std(times - base - slope * sizes) / sizes.std() / np.sqrt(len(paths)))
    is_sure = slope > 4 * error and slope * np.ptp(sizes) > slight
    return roundest_time(min(slope, float(np.percentile(times / sizes, 1))), error + slope / 200) if is_sure else 0


def _first_shared_key(paths: Sequence[JobPath]) -> PartKey | None:
    """Finds the first thing that all paths do."""
    shapes = {path.shape for path in paths}
    return next((key for key in paths[0].shape if all(key in shape for shape in shapes)), None)


def _branching(branches: Sequence[_Branch]) -> list[str]:
    """Writes a chain of `if`. The last condition may be "else"."""
    branches = [(condition, body) for condition, body in branches if body or condition != "else"]
    if len(branches) == 1:
        return block(f"if ({branches[0][0]})", branches[0][1])
    lines = []
    for number, (condition, body) in enumerate(branches):
        head = "} else {" if condition == "else" else f"{'} else ' * bool(number)}if ({condition}) {{"
        lines += [head, *indented(body)]
    return [*lines, "}"]
