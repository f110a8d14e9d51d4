"""Decodes traces in another process, which answers through a pipe, and ends when that closes.

Requests and answers are pickles. For each trace, the answers are numbers of bytes read and chunks of pickled rows, and
last its hash with its metadata, or None if anything went wrong.
"""

from __future__ import annotations

import gc
import io
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rtsdsl._version import VERSION
from rtsdsl.base.scratch import ScratchArray
from rtsdsl.observation.assembly import RowBatch, RowSink, TraceMetadata, WithoutSchedule
from rtsdsl.traces.files import open_trace
from rtsdsl.traces.options import READER_VERSION, ReadOptions

# A daemon may outlive an upgrade, and must not take the rows of another release for its own.
_GREETING = VERSION, READER_VERSION
# `multiprocessing` would run the user's script again in each process.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# Rows travel in chunks of at least so many bytes, which wait in a scratch file. Only a last, shorter one is in memory.
_CHUNK = 2**18
# The first process must take the GIL for each delivery. So answers gather for a while, and the pipe has room for them.
_PIPE_SIZE, _SECONDS_A_DELIVERY = 2**20, 0.1


@dataclass(frozen=True)
class Request:
    """A trace to decode. `status` tells that the path names the same file there, which /dev/stdin would not."""

    path: Path
    status: os.stat_result
    options: ReadOptions
    with_schedule: bool


@dataclass
class Answer:
    """What has come of a request so far."""

    bytes_read: int = 0
    chunks: list[bytes | ScratchArray] = field(default_factory=list)
    # The trace's hash and metadata, once it has been decoded without any error.
    result: tuple[str, TraceMetadata] | None = None

    def batches(self) -> Iterator[RowBatch]:
        """Yields the rows as the reader gave them."""
        for chunk in self.chunks:
            stream = io.BytesIO(chunk if isinstance(chunk, bytes) else chunk.load().data)
            with suppress(EOFError):
                while True:
                    yield pickle.load(stream)


class ReaderProcess:
    """A process that decodes traces. If it dies, the methods that talk to it raise some exception."""

    def __init__(self) -> None:
        # With -P, no file of the current folder is taken for a module.
        command = [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)]
        # Some readers copy their trace, and a process that is killed cannot remove the copy.
        self._temporary = tempfile.TemporaryDirectory(prefix="rtsdsl-", ignore_cleanup_errors=True)
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "TMPDIR": self._temporary.name}
        self._process = subprocess.Popen(
            command,
            bufsize=_CHUNK,
            pipesize=_PIPE_SIZE,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._answers = self._process.stdin, self._process.stdout

    def is_usable(self) -> bool:
        """Waits until the process has started, and tells whether it reads as this one does."""
        return bool(pickle.load(self._answers) == _GREETING)

    def send(self, requests: Sequence[Request]) -> None:
        pickle.dump(requests, self._requests, protocol=5)
        self._requests.flush()

    def receive(self, answer: Answer) -> tuple[str, TraceMetadata] | None:
        """Gathers the answer to the next request, and returns its result."""
        while True:
            match pickle.load(self._answers):
                case int(size):
                    answer.bytes_read += size
                case bytes(chunk):
                    answer.chunks.append(chunk if len(chunk) < _CHUNK else ScratchArray.of(np.frombuffer(chunk, "u1")))
                case result:
                    return result

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError), self._process:  # which closes the pipes, and waits
            pass
        self._temporary.cleanup()


def serve() -> None:
    """Answers requests until the pipe closes. This is all that the process does."""
    gc.set_threshold(100_000)
    answers = os.fdopen(os.dup(1), "wb", _PIPE_SIZE)
    os.dup2(2, 1)  # what a library prints must not get among the answers
    from rtsdsl.traces.formats._registry import decode

    delivered = time.monotonic()

    def send(message: object) -> None:
        nonlocal delivered
        pickle.dump(message, answers, protocol=5)
        if time.monotonic() > delivered + _SECONDS_A_DELIVERY:
            answers.flush()
            delivered = time.monotonic()

    send(_GREETING)
    while True:
        answers.flush()
        for request in pickle.load(sys.stdin.buffer):
            result = None
            with suppress(Exception):  # the trace is then read again by the process that can report the error
                result = _decoded(request, decode, send)
            send(result)


def _decoded(
    request: Request, decode: Callable[..., TraceMetadata], send: Callable[[object], None]
) -> tuple[str, TraceMetadata] | None:
    if not os.path.samestat(request.path.stat(), request.status):
        return None
    chunk = bytearray()

    def add(batch: RowBatch) -> None:
        chunk.extend(pickle.dumps(batch, protocol=5))
        if len(chunk) >= _CHUNK:
            send(bytes(chunk))
            chunk.clear()

    emit: RowSink = add if request.with_schedule else WithoutSchedule(add)
    with open_trace(request.path, send) as source:
        metadata = decode(source, request.options, emit)
        sha256 = source.sha256()
    send(bytes(chunk))
    return sha256, metadata
