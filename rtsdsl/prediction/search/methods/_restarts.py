"""Runs restarts side by side, and joins them as if each had followed the last."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from rtsdsl.base.jit import announcing_compilation
from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.prediction import search_options
from rtsdsl.prediction.search.methods import _bohlin2009
from rtsdsl.prediction.search.methods._auto import auto
from rtsdsl.prediction.search.methods._evaluator import Evaluator, Restart, SearchHistory, SearchProblem, StopRestart
from rtsdsl.simulation import Workers, workers_for

_METHODS = {
    search_options.AUTO: auto,
    search_options.HCRR: _bohlin2009.hcrr,
    search_options.MABERA: _bohlin2009.mabera,
    search_options.MONTE_CARLO: _bohlin2009.monte_carlo,
}
# Each run needs the interpreter for a moment, so more threads than this only wait for each other.
_MOST_THREADS = 4
# No restart that ends by itself is shorter.
_SHORTEST_RESTART = 250


def run_restart(restart: Restart, cancelled: threading.Event | None = None) -> SearchHistory:
    """Runs one restart. It is pure, and its argument and result can be pickled, so it can run on any worker."""
    evaluator = Evaluator(restart, cancelled)
    with suppress(StopRestart):
        _METHODS[restart.problem.method](evaluator)
    return evaluator.history


class _RestartRunner:
    """Carries the problem to a worker once. Only in this process can a restart be cancelled while it runs."""

    def __init__(self, problem: SearchProblem) -> None:
        self._problem = problem
        self.cancelled = threading.Event()

    def __reduce__(self) -> tuple[object, ...]:
        return _RestartRunner, (self._problem,)

    def __call__(self, number: int, limit: int) -> SearchHistory:
        return run_restart(Restart(self._problem, number, limit), self.cancelled)


def run_search(
    problem: SearchProblem,
    budget: int,
    threads: int | None = None,
    cluster: str | None = None,
    progress: Progress = SILENT,
) -> SearchHistory:
    """Runs restarts until one meets the problem's bound, or until `budget` simulations are spent."""
    work = _RestartRunner(problem)
    most = budget if threads or cluster else _MOST_THREADS
    with announcing_compilation(progress), workers_for(work, threads, cluster, progress) as workers:
        try:
            # MABERA has one population, and never restarts.
            return _join_restarts(
                problem, budget, workers, 1 if problem.method == search_options.MABERA else most, progress
            )
        finally:
            work.cancelled.set()


def _join_restarts(
    problem: SearchProblem, budget: int, workers: Workers[SearchHistory], most_at_once: int, progress: Progress
) -> SearchHistory:
    """A restart may begin before those ahead of it have told how much of the budget they leave.

    What it did beyond its share is dropped, so the result does not depend on the workers.
    """
    whole, number = SearchHistory(), 0
    pending: deque[Callable[[], SearchHistory]] = deque()
    with progress.stage("Searching", budget) as advance:
        while (left := budget - whole.simulations) and whole.best < problem.bound:
            at_once = min(max(workers.count(), 1), most_at_once)
            while len(pending) < at_once and (limit := left - _SHORTEST_RESTART * len(pending)) > 0:
                pending.append(workers.start((number + len(pending), limit)))
            history = pending.popleft()()
            improvements = [(at, value) for at, value in history.improvements if at <= left and value > whole.best]
            if (
                improvements and improvements[-1] != history.improvements[-1]
            ):  # only the tape of its last improvement was kept
                history.tape = workers.start((number, improvements[-1][0]))().tape
            if history.failure and history.failure[0] <= left and not whole.failure:
                whole.failure = whole.simulations + history.failure[0], history.failure[1]
            if improvements:
                whole.improvements += [(whole.simulations + at, value) for at, value in improvements]
                whole.tape = history.tape
            whole.simulations += min(history.simulations, left)
            advance(min(history.simulations, left))
            number += 1
    return whole
