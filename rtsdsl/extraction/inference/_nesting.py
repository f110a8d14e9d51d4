"""A job's flat steps as nested parts: critical sections, and loops that drain a queue."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from rtsdsl.extraction.inference._job_steps import Job, Step

# Work of less than this share of a mean job is added to the job's longest stretch, so that it needs no line.
_GRAIN = 0.005
# What holds for this share of the jobs is taken for a rule.
ALWAYS = 0.95
_DEEPEST = 8

# A verb and its subject. Beside those of steps, the verbs are `lock` and `drain`.
Token = tuple[str, str]


@dataclass
class Path:
    """A way through a body: `works[i]` comes before `parts[i]`, and the last after all."""

    works: list[int] = field(default_factory=lambda: [0])
    parts: list[Part] = field(default_factory=list)

    @property
    def tokens(self) -> tuple[Token, ...]:
        return tuple(part.token for part in self.parts)

    def between(self, first: int, last: int) -> Path:
        """The parts from `first` up to `last`, with the work around them."""
        return Path(self.works[first : last + 1], self.parts[first:last])


@dataclass
class Part:
    """One operation, or the same several times in a row with `works` between."""

    token: Token
    steps: list[Step]
    # Of a lock or a drain: what followed each success.
    inner: list[Path] = field(default_factory=list)
    works: list[int] = field(default_factory=list)


def drained_queues(jobs: Sequence[Job]) -> set[str]:
    """Those that a job receives from until they are empty, however long that takes."""
    drained = set()
    for queue in {step.subject for job in jobs for step in job.steps if step.verb == "recv"}:
        tries = [own for job in jobs if (own := [s for s in job.steps if (s.verb, s.subject) == ("recv", queue)])]
        to_the_end = sum(own[-1].emptied or not own[-1].succeeded for own in tries)
        unbroken = sum(all(step.succeeded for step in own[:-1]) for own in tries)
        goes_on = any(len(own) > 1 and own[0].succeeded for own in tries)
        is_fixed = len({len(own) for own in tries}) == 1 and all(own[-1].succeeded for own in tries)
        if min(to_the_end, unbroken) >= ALWAYS * len(tries) and goes_on and not is_fixed:
            drained.add(queue)
    return drained


def paths_of(jobs: Sequence[Job], locks: Collection[str]) -> list[Path]:
    grain = _GRAIN * sum(job.execution for job in jobs) / len(jobs)
    drained = drained_queues(jobs)
    return [_Parser(job, grain, locks, drained).path(0, len(job.steps), 0) for job in jobs]


class _Parser:
    """Whatever the trace shows, each lock is given back where it was taken, so that the model can run."""

    def __init__(self, job: Job, grain: float, locks: Collection[str], drained: Collection[str]) -> None:
        self._steps, self._locks, self._drained = job.steps, locks, drained
        times = [0, *(step.at for step in job.steps), job.execution]
        works = [later - earlier for earlier, later in pairwise(times)]
        self._works = [work if work > grain else 0 for work in works]
        self._works[works.index(max(works))] += job.execution - sum(self._works)

    def path(self, first: int, last: int, depth: int) -> Path:
        """Of the steps from `first` up to `last`."""
        path, at = Path([self._works[first]]), first
        while at < last:
            part, at, takes_the_rest = self._part(at, last, depth)
            work = 0 if takes_the_rest else self._works[at]
            if part is None:
                path.works[-1] += work
            elif path.parts and path.parts[-1].token == part.token and part.token[0] != "drain":
                same = path.parts[-1]
                same.steps += part.steps
                same.inner += part.inner
                same.works.append(path.works[-1])
                path.works[-1] = work
            else:
                path.parts.append(part)
                path.works.append(work)
        return path

    def _part(self, at: int, last: int, depth: int) -> tuple[Part | None, int, bool]:
        """Also gives the next step, and whether the work before that is in the part."""
        step = self._steps[at]
        if step.subject in self._locks and step.verb in ("take", "give"):
            if step.verb == "give" or depth == _DEEPEST:
                return None, at + 1, False
            if not step.succeeded:
                return Part(("lock", step.subject), [step]), at + 1, False
            end = next((i for i in range(at, last) if self._is(i, "give", step.subject)), last)
            part = Part(("lock", step.subject), [step], [self.path(at + 1, end, depth + 1)])
            return part, min(end + 1, last), end == last
        if step.verb == "recv" and step.subject in self._drained and depth < _DEEPEST:
            return self._drain(at, last, depth)
        return Part((step.verb, step.subject), [step]), at + 1, False

    def _drain(self, at: int, last: int, depth: int) -> tuple[Part, int, bool]:
        queue = self._steps[at].subject
        tries = [i for i in range(at, last) if self._is(i, "recv", queue)]
        turns = [self.path(i + 1, j, depth + 1) for i, j in pairwise(tries)]
        part = Part(("drain", queue), [self._steps[i] for i in tries], turns)
        if not part.steps[-1].succeeded:
            return part, tries[-1] + 1, False
        # No failed try marks the end of the last turn, so it is taken to reach as far as the job does.
        part.inner.append(self.path(tries[-1] + 1, last, depth + 1))
        return part, last, True

    def _is(self, index: int, verb: str, subject: str) -> bool:
        return self._steps[index].verb == verb and self._steps[index].subject == subject


def commonest(paths: Sequence[Path], most: int, longest: int) -> list[Path]:
    """The paths of the most frequent shapes."""
    shapes = Counter(path.tokens for path in paths if len(path.parts) <= longest)
    kept = {shape for shape, _ in shapes.most_common(most)}
    return [path for path in paths if path.tokens in kept]
