"""Spreads the calls of one function over threads, or over a cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from rtsdsl.base.cores import usable_cores
from rtsdsl.base.progress import Progress

_Result = TypeVar("_Result")

_SECONDS_A_WAIT = 0.25


@dataclass(frozen=True)
class Workers(Generic[_Result]):
    """The threads, or the workers of a cluster, that call one function."""

    # Begins a call with these arguments, and gives what waits for its result.
    start: Callable[[tuple[Any, ...]], Callable[[], _Result]]
    count: Callable[[], int]

    def results(self, calls: Iterable[tuple[Any, ...]]) -> Iterator[_Result]:
        """Give the results in order. Only a few calls run ahead of the reader, so that memory does not grow."""
        pending: deque[Callable[[], _Result]] = deque()
        for arguments in calls:
            pending.append(self.start(arguments))
            if len(pending) > 2 * self.count():
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()


@contextmanager
def workers_for(
    function: Callable[..., _Result],
    threads: int | None,
    cluster: str | None,
    progress: Progress,
    waiting: Callable[[], None] = lambda: None,
) -> Iterator[Workers[_Result]]:
    """Provide workers that call `function`: those of the Dask `cluster` if one is given, else so many `threads`.

    By default there is a thread for each core. For a cluster, the function and all that it refers to are pickled.
    `waiting` is called now and then during the wait for a thread, and may end that wait with an exception.
    """
    if cluster is not None:
        from rtsdsl.simulation._cluster import connected

        with connected(cluster, function, progress) as remote:
            yield Workers(remote.start, remote.threads)
        return
    count = threads or usable_cores()
    pool = ThreadPoolExecutor(count)

    def result_of(call: Future[_Result]) -> _Result:
        while wait([call], _SECONDS_A_WAIT).not_done:
            waiting()
        return call.result()

    try:
        yield Workers(lambda arguments: partial(result_of, pool.submit(function, *arguments)), lambda: count)
    finally:
        pool.shutdown(cancel_futures=True)
