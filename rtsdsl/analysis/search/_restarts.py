"""Runs restarts side by side, and joins them as if each had followed the last."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from rtsdsl._jit import announcing_compilation
from rtsdsl._progress import SILENT, Progress
from rtsdsl.analysis.search import _options, _published
from rtsdsl.analysis.search._auto import auto
from rtsdsl.analysis.search._trials import Climb, Restart, Search, Spent, Trials
from rtsdsl.simulation._batches import available_cores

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


def search_on_threads(search: Search, budget: int, workers: int | None = None, progress: Progress = SILENT) -> Climb:
    cancelled = threading.Event()
    workers = workers or min(available_cores(), _MOST_THREADS)
    with announcing_compilation(progress), ThreadPoolExecutor(workers) as pool:
        try:
            return joined_climbs(search, budget, lambda each: pool.submit(climb_of, each, cancelled), workers, progress)
        finally:
            cancelled.set()


def joined_climbs(
    search: Search, budget: int, submit: Callable[[Restart], Future[Climb]], workers: int, progress: Progress = SILENT
) -> Climb:
    """`submit` starts `climb_of` somewhere. The caller cancels what is still under way at the end.

    A restart may begin before those ahead of it have told how much of the budget they leave. What it did beyond its
    share is dropped, so the result does not depend on the workers.
    """
    whole, number = Climb(), 0
    pending: deque[tuple[Restart, Future[Climb]]] = deque()
    workers = 1 if search.method == _options.MABERA else workers  # it has one population, and never restarts
    with progress.stage("Searching", budget) as advance:
        while (left := budget - whole.simulations) and whole.best < search.ceiling:
            while len(pending) < workers and (limit := left - _SHORTEST * len(pending)) > 0:
                restart = Restart(search, number, limit)
                pending.append((restart, submit(restart)))
                number += 1
            restart, future = pending.popleft()
            climb = future.result()
            records = [(at, value) for at, value in climb.records if at <= left and value > whole.best]
            if records and records[-1] != climb.records[-1]:  # only the tape of its last record was kept
                climb.tape = submit(replace(restart, limit=records[-1][0])).result().tape
            if climb.fault and climb.fault[0] <= left and not whole.fault:
                whole.fault = whole.simulations + climb.fault[0], climb.fault[1]
            if records:
                whole.records += [(whole.simulations + at, value) for at, value in records]
                whole.tape = climb.tape
            whole.simulations += min(climb.simulations, left)
            advance(min(climb.simulations, left))
    return whole
