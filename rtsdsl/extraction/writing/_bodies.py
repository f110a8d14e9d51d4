"""Writes one body that covers all the paths that a task's jobs took."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rtsdsl.extraction.inference._event_facts import JobStep, Verb
from rtsdsl.extraction.inference._job_paths import JobPath, PartKey, PathPart, commonest
from rtsdsl.language.editing import time_text
from rtsdsl.language.writing import (
    Identifiers,
    block,
    count_draw_text,
    indented,
    roundest_time,
    share_text,
    time_draw_text,
)
from rtsdsl.statistics.two_sample import ks_distance

_MOST_SHAPES, _MOST_PARTS = 12, 30
_FIRST_CALLS = {Verb.LOCK: Verb.TAKE, Verb.DRAIN: Verb.RECV}


class BodyWriter:
    """Writes what all paths share in order, and the rest as branches that are drawn."""

    def __init__(self, names: Identifiers, clock_step: int) -> None:
        self._names, self._clock_step = names, clock_step
        # These note what could not be seen or written, for the list of blind spots.
        self.rare_paths = 0
        self.without_timeout: dict[str, None] = {}
        self.without_failed_recv: dict[str, None] = {}

    def body(self, paths: Sequence[JobPath]) -> list[str]:
        kept = commonest(paths, _MOST_SHAPES, _MOST_PARTS)
        self.rare_paths += len(paths) - len(kept)
        # The others keep their work, since the longest jobs are often among them.
        shapes = {path.shape for path in kept}
        return self._block([*kept, *(JobPath([_work(path)]) for path in paths if path.shape not in shapes)])

    def execute(self, work_times: Sequence[float]) -> list[str]:
        return [f"execute {time_draw_text(work_times, self._clock_step)};"] if any(work_times) else []

    def _block(self, paths: Sequence[JobPath]) -> list[str]:
        if not any(path.parts for path in paths):
            return self.execute([path.work_times[0] for path in paths])
        if (key := _first_shared_key(paths)) is None:
            return self._as_loop(paths, may_be_absent=True) or self._branches(paths)
        if lines := self._as_loop(paths, may_be_absent=False):
            return lines
        places = [path.shape.index(key) for path in paths]
        before = [path.between(0, at) for path, at in zip(paths, places, strict=True)]
        after = [path.between(at + 1, len(path.parts)) for path, at in zip(paths, places, strict=True)]
        parts = [path.parts[at] for path, at in zip(paths, places, strict=True)]
        return self._block(before) + (self._by_outcome(parts, after) or self._with_repeats(parts) + self._block(after))

    def _branches(self, paths: Sequence[JobPath]) -> list[str]:
        key = Counter(key for path in paths for key in dict.fromkeys(path.shape)).most_common(1)[0][0]
        taken, others = ([path for path in paths if (key in path.shape) == has] for has in (True, False))
        return _if_else(f"chance({share_text(len(taken) / len(paths))})", self._block(taken), self._block(others))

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
        if np.std(work_times) > 0.05 * each or after.min() < -0.05 * each:
            return []
        if may_be_absent and self._differ(before + after, [path.work_times[0] for path in paths if not path.parts]):
            return []
        turn = [*self.execute(work_times) * leads, *self._operation(parts), *self.execute(work_times) * (not leads)]
        count = count_draw_text([len(path.parts[0].steps) if path.parts else 0 for path in paths])
        before, after = (np.where(work > 0.05 * each, work, 0).tolist() for work in (before, after))
        return [*self.execute(before), *block(f"repeat ({count})", turn), *self.execute(after)]

    def _with_repeats(self, parts: Sequence[PathPart]) -> list[str]:
        once = self._operation(parts)
        if not (work_times := [work for part in parts for work in part.work_times]):
            return once
        more = count_draw_text([len(part.work_times) for part in parts])
        turn = self.execute(work_times) + once
        return once + (turn if more == "1" else block(f"repeat ({more})", turn))

    def _by_outcome(self, parts: Sequence[PathPart], after: Sequence[JobPath]) -> list[str]:
        """Writes an `if`, if what follows an operation depends on its success."""
        outcomes = [part.steps[0].succeeded for part in parts]
        if parts[0].key[0] == Verb.DRAIN or any(part.work_times for part in parts) or len(set(outcomes)) == 1:
            return []
        key = _first_shared_key(after)
        ends = [path.shape.index(key) if key else len(path.parts) for path in after]
        won, lost = (
            [path.between(0, end) for path, end, outcome in zip(after, ends, outcomes, strict=True) if outcome == side]
            for side in (True, False)
        )
        is_alike = {path.shape for path in won} == {path.shape for path in lost}
        if is_alike and not self._differ(list(map(_work, won)), list(map(_work, lost))):
            return []
        rests = [
            JobPath([0, *path.work_times[end + 1 :]], path.parts[end:]) for path, end in zip(after, ends, strict=True)
        ]
        choice = _if_else(self._call_text(parts), self._critical_section(parts) + self._block(won), self._block(lost))
        return choice + self._block(rests)

    def _operation(self, parts: Sequence[PathPart]) -> list[str]:
        (verb, subject), steps = parts[0].key, _steps(parts)
        if verb == Verb.ACTIVATE:
            return [f"activate {self._names.tasks[subject]};"]
        if verb == Verb.SLEEP:
            return [f"sleep {time_draw_text([step.waited or 0 for step in steps], self._clock_step)};"]
        if verb == Verb.GIVE:
            return [f"give({self._names.objects[subject]});"]
        if verb == Verb.DRAIN:
            if all(step.succeeded for step in steps):
                self.without_failed_recv[subject] = None
            return block(f"while ({self._call_text(parts)})", self._inner(parts))
        if verb == Verb.LOCK and not all(step.succeeded for step in steps):
            return block(f"if ({self._call_text(parts)})", self._critical_section(parts))
        return [f"{self._call_text(parts)};", *self._critical_section(parts)]

    def _critical_section(self, parts: Sequence[PathPart]) -> list[str]:
        verb, subject = parts[0].key
        return [*self._inner(parts), f"give({self._names.objects[subject]});"] if verb == Verb.LOCK else []

    def _inner(self, parts: Sequence[PathPart]) -> list[str]:
        paths = [path for part in parts for path in part.inner]
        return self.body(paths) if paths else []

    def _call_text(self, parts: Sequence[PathPart]) -> str:
        (verb, subject), steps = parts[0].key, _steps(parts)
        call = f"{_FIRST_CALLS.get(verb, verb)}({self._names.objects[subject]}"
        if failed := [step.waited or 0 for step in steps if not step.succeeded]:
            # A tick cuts a wait short, and never draws it out.
            longest = float(np.percentile(failed, 90))
            return f"{call}, timeout = {time_text(roundest_time(longest, longest / 50)) if longest else 0})"
        if verb == Verb.DRAIN or (verb != Verb.LOCK and all(step.waited is None for step in steps)):
            return f"{call}, timeout = 0)"
        self.without_timeout[subject] = None
        return f"{call})"

    def _differ(self, some: Sequence[float] | np.ndarray, others: Sequence[float]) -> bool:
        x, y = (np.sort(np.asarray(values, np.float64)) for values in (some, others))
        blur = max(0.02 * float(np.median(y)), self._clock_step)
        is_beyond = x[0] > y[-1] + blur or y[0] > x[-1] + blur
        return is_beyond or ks_distance(x, y, blur) > 1.6 * math.sqrt(1 / len(x) + 1 / len(y))


def _steps(parts: Sequence[PathPart]) -> list[JobStep]:
    return [step for part in parts for step in part.steps]


def _work(path: JobPath) -> int:
    return sum(path.work_times) + sum(sum(part.work_times) + sum(map(_work, part.inner)) for part in path.parts)


def _first_shared_key(paths: Sequence[JobPath]) -> PartKey | None:
    """Finds the first thing that all paths do."""
    shapes = {path.shape for path in paths}
    return next((key for key in paths[0].shape if all(key in shape for shape in shapes)), None)


def _if_else(condition: str, then: Sequence[str], otherwise: Sequence[str]) -> list[str]:
    if not otherwise:
        return block(f"if ({condition})", then)
    return [f"if ({condition}) {{", *indented(then), "} else {", *indented(otherwise), "}"]
