"""Decides which process decodes which trace.

This process goes through the traces in order, and decodes each that no other has taken. The others take theirs from
the far end of a window ahead of it, so it seldom waits for them. No result depends on them: a trace that one fails at,
for whatever reason, is decoded here.
"""

from __future__ import annotations

import os
import stat
import sys
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Self

from rtsdsl.base.cores import usable_cores
from rtsdsl.base.progress import Progress
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.ahead._reader_process import Answer, ReaderProcess, Request
from rtsdsl.traces.files import FoundTrace, open_trace, unpacked_path
from rtsdsl.traces.options import ReadOptions

# More would only wait for this one, which hashes and stores what they decode.
_MOST_PROCESSES = 8
# A process takes most of a second to start, so none is started for less work than this. In CPU seconds, or else bytes.
WORTH_STARTING, _SURELY_WORTH_STARTING = 2.0, 2**26
# The pace of reading is known after so many CPU seconds.
_PACE_KNOWN = 0.1
# A trace's weight is its size plus so many bytes, which stand for the work that any file takes.
_WEIGHT_OF_A_FILE = 2**17
# The weight that a process takes at a time, and that the window holds for each process.
_AT_A_TIME, _WINDOW = 2**22, 2**24
_SECONDS_A_WAIT = 0.1
_ORDINARY = stat.S_IFREG, stat.S_IFDIR


@dataclass
class _Job:
    # Whether waiting for it beats decoding it here. It does not while its process has yet to load its compiled code.
    is_worth_waiting: bool
    answer: Answer = field(default_factory=Answer)
    done: threading.Event = field(default_factory=threading.Event)


class ReadAhead:
    """Decodes traces on at most `jobs` processes, by default one for each core. Use it in a `with` statement.

    Ask for the traces by their index, in rising order, and leave out any. Only the caller's thread calls `advance`,
    with each number of bytes read. Without `with_schedule`, the `SCHEDULE_TABLES` may be left out.
    """

    def __init__(
        self,
        files: Sequence[tuple[FoundTrace, ReadOptions]],
        jobs: int | None,
        progress: Progress,
        advance: Callable[[int], None],
        with_schedule: bool = True,
    ) -> None:
        self._files, self._progress, self._advance, self._with_schedule = files, progress, advance, with_schedule
        # In a frozen program, `sys.executable` is not Python.
        self._processes = 1 if getattr(sys, "frozen", False) else jobs or min(usable_cores(), _MOST_PROCESSES)
        # The weight of all traces before each.
        self._weights = [0, *accumulate(found.size + _WEIGHT_OF_A_FILE for found, _ in files)]
        self._turn = -1
        self._jobs: dict[int, _Job] = {}
        self._changed = threading.Condition()
        self._others: list[tuple[ReaderProcess, threading.Thread]] | None = None
        self._decoded = self._timed_weight = 0
        self._timed_seconds = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._move_to(len(self._files))
        for process, _thread in self._others or ():
            process.kill()
        for _process, thread in self._others or ():
            thread.join()

    def known_hash(self, index: int) -> str | None:
        """Gives the trace's SHA-256 if it has been decoded already."""
        job = self._move_to(index)
        return job.answer.result[0] if job and job.answer.result else None

    def decode(self, index: int, emit: RowSink) -> tuple[str, TraceMetadata]:
        """Passes the trace's rows to `emit`, and gives its SHA-256 and its metadata."""
        job, told = self._move_to(index), 0
        while job and job.is_worth_waiting and not job.done.wait(_SECONDS_A_WAIT):
            self._advance(steps := job.answer.bytes_read - told)
            told += steps
        if job is None or (result := job.answer.result) is None:
            return self._decode_here(index, emit, told)
        self._advance(job.answer.bytes_read - told)
        for batch in job.answer.batches():
            emit(batch)
        return result

    def _decode_here(self, index: int, emit: RowSink, told: int) -> tuple[str, TraceMetadata]:
        """`advance` has been told of so many of its bytes already."""
        # The readers of all formats take long to import, and a sync without new content needs none.
        from rtsdsl.base.jit import announcing_compilation
        from rtsdsl.traces.formats._registry import decode

        (found, options), began = self._files[index], time.thread_time()
        # The time of a small first trace is that of loading its reader, and says nothing of the others.
        weight = self._weight(index, index + 1) if self._decoded or found.size > _AT_A_TIME else 0
        self._decoded += 1
        self._timed_weight += weight

        def advance(steps: int) -> None:
            nonlocal told
            self._advance(max(steps - told, 0))
            told = max(told - steps, 0)
            self._start_others_if_worth_it(self._timed_seconds + (time.thread_time() - began) * bool(weight))

        with announcing_compilation(self._progress), open_trace(found.path, advance) as source:
            metadata = decode(source, options, emit)
            self._timed_seconds += (time.thread_time() - began) * bool(weight)
            began = time.thread_time()
            return source.sha256(), metadata

    def _start_others_if_worth_it(self, seconds: float) -> None:
        """`seconds` were spent on the `_timed_weight`."""
        if self._others is not None:
            return
        files, weight = len(self._files) - self._turn - 1, self._weight(self._turn + 1, len(self._files))
        expected = seconds * weight / self._timed_weight if seconds >= _PACE_KNOWN else 0
        if expected < WORTH_STARTING and weight - files * _WEIGHT_OF_A_FILE < _SURELY_WORTH_STARTING:
            return
        self._others = []
        with suppress(OSError, RuntimeError):  # the system may have no room for another process or thread
            for _ in range(min(self._processes - 1, files) if sys.executable else 0):
                process = ReaderProcess()
                thread = threading.Thread(target=self._keep_busy, args=(process,), name="reading", daemon=True)
                thread.start()
                self._others.append((process, thread))

    def _move_to(self, index: int) -> _Job | None:
        with self._changed:
            for passed in range(self._turn, index):
                self._jobs.pop(passed, None)
            self._turn = index
            self._changed.notify_all()
            return self._jobs.get(index)

    def _weight(self, first: int, end: int) -> int:
        return self._weights[end] - self._weights[first]

    def _keep_busy(self, process: ReaderProcess) -> None:
        """Runs on a thread of its own, until the last trace or any failure."""
        jobs: dict[int, _Job] = {}
        try:
            with suppress(Exception):
                is_usable = process.is_usable()
                while is_usable and (jobs := self._take(is_first=not jobs)):
                    self._do(jobs, process)
        finally:
            for job in jobs.values():
                job.done.set()
            process.close()

    def _take(self, is_first: bool) -> dict[int, _Job]:
        """Waits for traces that are free, and gives none once none are left."""
        with self._changed:
            while (first := self._turn + 1) < len(self._files):
                end = bisect_right(self._weights, self._weights[first] + self._processes * _WINDOW) - 1
                end = min(max(end, first + 2 * self._processes), len(self._files))
                free = [index for index in range(first, end) if index not in self._jobs]
                taken, weight = dict[int, _Job](), 0
                # Towards the end it takes fewer, so that all processes finish together.
                for index in free[::-1][: len(free) // (2 * self._processes) + 1]:
                    weight += (own := self._weight(index, index + 1))
                    if not taken or weight <= _AT_A_TIME:
                        taken[index] = _Job(is_worth_waiting=not is_first or own > _AT_A_TIME)
                if taken:
                    self._jobs |= taken
                    return dict(sorted(taken.items()))
                self._changed.wait()
        return {}

    def _do(self, jobs: dict[int, _Job], process: ReaderProcess) -> None:
        requests = {index: request for index in jobs if (request := self._request(index))}
        process.send(list(requests.values()))
        for index, job in jobs.items():
            if index in requests:
                result = process.receive(job.answer)
                # The copy of an archive may have been removed meanwhile, and with it some of the trace's files.
                if unpacked_path(self._files[index][0].path) == requests[index].path:
                    job.answer.result = result
            job.done.set()

    def _request(self, index: int) -> Request | None:
        """There is none for a pipe, which can be read only once, or for an archive that is not unpacked now."""
        found, options = self._files[index]
        with suppress(OSError):
            if (path := unpacked_path(found.path)) and stat.S_IFMT((status := os.stat(path)).st_mode) in _ORDINARY:
                return Request(path, status, options, self._with_schedule)
        return None
