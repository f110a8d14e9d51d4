"""Runs restarts side by side, and joins them as if each had followed the last."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from rtsdsl.base.jit import announcing_compilation
from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.prediction.search import _options
from rtsdsl.prediction.search.methods import _published
from rtsdsl.prediction.search.methods._auto import auto
from rtsdsl.prediction.search.methods._evaluator import Climb, Restart, Search, Spent, Trials
from rtsdsl.simulation import Workers, workers_for

_METHODS = {
    _options.AUTO: auto,
    _options.HCRR: _published.hcrr,
    _options.MABERA: _published.mabera,
    _options.MONTE_CARLO: _published.monte_carlo,
}
# Each trial needs the interpreter for a moment, so more threads than this only wait for each other.
_MOST_THREADS = 4
# No restart that ends by itself is shorter.
_SHORTEST = 250


def climb_of(restart: Restart, cancelled: threading.Event | None = None) -> Climb:
    """Pure, and both ends pickle, so it can run anywhere."""
    trials = Trials(restart, cancelled)
    with suppress(Spent):
        _METHODS[restart.search.method](trials)
    return trials.climb


class _Work:
    """The search travels to a worker once. Only in this process can a restart be cancelled while it runs."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.cancelled = threading.Event()

    def __reduce__(self) -> tuple[object, ...]:
        return _Work, (self._search,)

    def __call__(self, number: int, limit: int) -> Climb:
        return climb_of(Restart(self._search, number, limit), self.cancelled)


def run_search(
    search: Search, budget: int, threads: int | None = None, cluster: str | None = None, progress: Progress = SILENT
) -> Climb:
    work = _Work(search)
    most = budget if threads or cluster else _MOST_THREADS
    with announcing_compilation(progress), workers_for(work, threads, cluster, progress) as workers:
        try:
            # MABERA has one population, and never restarts.
            return _joined(search, budget, workers, 1 if search.method == _options.MABERA else most, progress)
        finally:
            work.cancelled.set()


def _joined(search: Search, budget: int, workers: Workers[Climb], most_at_once: int, progress: Progress) -> Climb:
    """A restart may begin before those ahead of it have told how much of the budget they leave.

    What it did beyond its share is dropped, so the result does not depend on the workers.
    """
    whole, number = Climb(), 0
    pending: deque[Callable[[], Climb]] = deque()
    with progress.stage("Searching", budget) as advance:
        while (left := budget - whole.simulations) and whole.best < search.ceiling:
            at_once = min(max(workers.count(), 1), most_at_once)
            while len(pending) < at_once and (limit := left - _SHORTEST * len(pending)) > 0:
                pending.append(workers.start((number + len(pending), limit)))
            climb = pending.popleft()()
            records = [(at, value) for at, value in climb.records if at <= left and value > whole.best]
            if records and records[-1] != climb.records[-1]:  # only the tape of its last record was kept
                climb.tape = workers.start((number, records[-1][0]))().tape
            if climb.fault and climb.fault[0] <= left and not whole.fault:
                whole.fault = whole.simulations + climb.fault[0], climb.fault[1]
            if records:
                whole.records += [(whole.simulations + at, value) for at, value in records]
                whole.tape = climb.tape
            whole.simulations += min(climb.simulations, left)
            advance(min(climb.simulations, left))
            number += 1
    return whole
