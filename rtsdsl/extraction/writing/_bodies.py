"""One body for all the ways in which a task's jobs went."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rtsdsl.extraction.inference._job_steps import Step
from rtsdsl.extraction.inference._nesting import Part, Path, Token, commonest
from rtsdsl.language.editing import time_text
from rtsdsl.language.writing import Identifiers, block, drawn_count, drawn_time, indented, roundest_time, share_text
from rtsdsl.statistics.two_sample import ks_distance

_MOST_SHAPES, _MOST_PARTS = 12, 30
_VERBS = {"lock": "take", "drain": "recv"}


class BodyWriter:
    """Writes what all paths share in order, and the rest as branches that are drawn."""

    def __init__(self, names: Identifiers, step: int) -> None:
        self._names, self._step = names, step
        # What could not be seen, or be written.
        self.rare_paths = 0
        self.untimed: dict[str, None] = {}
        self.unended: dict[str, None] = {}

    def body(self, paths: Sequence[Path]) -> list[str]:
        kept = commonest(paths, _MOST_SHAPES, _MOST_PARTS)
        self.rare_paths += len(paths) - len(kept)
        # The others keep their work, since the longest jobs are often among them.
        shapes = {path.tokens for path in kept}
        return self._block([*kept, *(Path([_work(path)]) for path in paths if path.tokens not in shapes)])

    def execute(self, works: Sequence[float]) -> list[str]:
        return [f"execute {drawn_time(works, self._step)};"] if any(works) else []

    def _block(self, paths: Sequence[Path]) -> list[str]:
        if not any(path.parts for path in paths):
            return self.execute([path.works[0] for path in paths])
        if (token := _shared(paths)) is None:
            return self._repeated(paths, may_be_absent=True) or self._branches(paths)
        if lines := self._repeated(paths, may_be_absent=False):
            return lines
        places = [path.tokens.index(token) for path in paths]
        before = [path.between(0, at) for path, at in zip(paths, places, strict=True)]
        after = [path.between(at + 1, len(path.parts)) for path, at in zip(paths, places, strict=True)]
        parts = [path.parts[at] for path, at in zip(paths, places, strict=True)]
        return self._block(before) + (self._by_outcome(parts, after) or self._several(parts) + self._block(after))

    def _branches(self, paths: Sequence[Path]) -> list[str]:
        token = Counter(token for path in paths for token in dict.fromkeys(path.tokens)).most_common(1)[0][0]
        taken, others = ([path for path in paths if (token in path.tokens) == has] for has in (True, False))
        return _either(f"chance({share_text(len(taken) / len(paths))})", self._block(taken), self._block(others))

    def _repeated(self, paths: Sequence[Path], may_be_absent: bool) -> list[str]:
        """One loop, where paths differ only in how often they do one thing, with the same work each time."""
        full = [path for path in paths if path.parts]
        parts = [path.parts[0] for path in full]
        works = [work for part in parts for work in part.works]
        if len({path.tokens for path in full}) > 1 or len(full[0].parts) > 1 or not works:
            return []
        each, (before, after) = float(np.mean(works)), np.array([path.works for path in full], float).T
        leads = bool(before.min() >= 0.95 * each and (after.min() < 0.95 * each or before.mean() < after.mean()))
        before, after = before - each * leads, after - each * (not leads)
        if np.std(works) > 0.05 * each or after.min() < -0.05 * each:
            return []
        if may_be_absent and self._differ(before + after, [path.works[0] for path in paths if not path.parts]):
            return []
        turn = [*self.execute(works) * leads, *self._once(parts), *self.execute(works) * (not leads)]
        count = drawn_count([len(path.parts[0].steps) if path.parts else 0 for path in paths])
        before, after = (np.where(work > 0.05 * each, work, 0).tolist() for work in (before, after))
        return [*self.execute(before), *block(f"repeat ({count})", turn), *self.execute(after)]

    def _several(self, parts: Sequence[Part]) -> list[str]:
        once = self._once(parts)
        if not (works := [work for part in parts for work in part.works]):
            return once
        more = drawn_count([len(part.works) for part in parts])
        turn = self.execute(works) + once
        return once + (turn if more == "1" else block(f"repeat ({more})", turn))

    def _by_outcome(self, parts: Sequence[Part], after: Sequence[Path]) -> list[str]:
        """An `if`, where what follows an operation depends on its success."""
        outcomes = [part.steps[0].succeeded for part in parts]
        if parts[0].token[0] == "drain" or any(part.works for part in parts) or len(set(outcomes)) == 1:
            return []
        token = _shared(after)
        ends = [path.tokens.index(token) if token else len(path.parts) for path in after]
        won, lost = (
            [path.between(0, end) for path, end, outcome in zip(after, ends, outcomes, strict=True) if outcome == side]
            for side in (True, False)
        )
        is_alike = {path.tokens for path in won} == {path.tokens for path in lost}
        if is_alike and not self._differ(list(map(_work, won)), list(map(_work, lost))):
            return []
        rests = [Path([0, *path.works[end + 1 :]], path.parts[end:]) for path, end in zip(after, ends, strict=True)]
        choice = _either(self._request(parts), self._section(parts) + self._block(won), self._block(lost))
        return choice + self._block(rests)

    def _once(self, parts: Sequence[Part]) -> list[str]:
        (verb, subject), steps = parts[0].token, _steps(parts)
        if verb == "activate":
            return [f"activate {self._names.tasks[subject]};"]
        if verb == "sleep":
            return [f"sleep {drawn_time([step.waited or 0 for step in steps], self._step)};"]
        if verb == "give":
            return [f"give({self._names.objects[subject]});"]
        if verb == "drain":
            if all(step.succeeded for step in steps):
                self.unended[subject] = None
            return block(f"while ({self._request(parts)})", self._inner(parts))
        if verb == "lock" and not all(step.succeeded for step in steps):
            return block(f"if ({self._request(parts)})", self._section(parts))
        return [f"{self._request(parts)};", *self._section(parts)]

    def _section(self, parts: Sequence[Part]) -> list[str]:
        verb, subject = parts[0].token
        return [*self._inner(parts), f"give({self._names.objects[subject]});"] if verb == "lock" else []

    def _inner(self, parts: Sequence[Part]) -> list[str]:
        paths = [path for part in parts for path in part.inner]
        return self.body(paths) if paths else []

    def _request(self, parts: Sequence[Part]) -> str:
        (verb, subject), steps = parts[0].token, _steps(parts)
        call = f"{_VERBS.get(verb, verb)}({self._names.objects[subject]}"
        if failed := [step.waited or 0 for step in steps if not step.succeeded]:
            # A tick cuts a wait short, and never draws it out.
            longest = float(np.percentile(failed, 90))
            return f"{call}, timeout = {time_text(roundest_time(longest, longest / 50)) if longest else 0})"
        if verb == "drain" or (verb != "lock" and all(step.waited is None for step in steps)):
            return f"{call}, timeout = 0)"
        self.untimed[subject] = None
        return f"{call})"

    def _differ(self, some: Sequence[float] | np.ndarray, others: Sequence[float]) -> bool:
        x, y = (np.sort(np.asarray(values, np.float64)) for values in (some, others))
        blur = max(0.02 * float(np.median(y)), self._step)
        is_beyond = x[0] > y[-1] + blur or y[0] > x[-1] + blur
        return is_beyond or ks_distance(x, y, blur) > 1.6 * math.sqrt(1 / len(x) + 1 / len(y))


def _steps(parts: Sequence[Part]) -> list[Step]:
    return [step for part in parts for step in part.steps]


def _work(path: Path) -> int:
    return sum(path.works) + sum(sum(part.works) + sum(map(_work, part.inner)) for part in path.parts)


def _shared(paths: Sequence[Path]) -> Token | None:
    """The first thing that all paths do."""
    shapes = {path.tokens for path in paths}
    return next((token for token in paths[0].tokens if all(token in shape for shape in shapes)), None)


def _either(condition: str, then: Sequence[str], otherwise: Sequence[str]) -> list[str]:
    if not otherwise:
        return block(f"if ({condition})", then)
    return [f"if ({condition}) {{", *indented(then), "} else {", *indented(otherwise), "}"]
