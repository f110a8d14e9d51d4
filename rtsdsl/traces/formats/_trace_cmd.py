"""Reads the files of trace-cmd through that program, which knows each version of them."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path

from rtsdsl.base.errors import Place, Problem
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.files._source import BLOCK, TraceSource, UnreadableError
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.ftrace._reader import read_streams
from rtsdsl.traces.kernels.linux._scheduler import linux_pipeline
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.text._decoding import decode_text
from rtsdsl.traces.text._lines import whole_lines

# A damaged file can make trace-cmd loop, or ask for any amount of memory.
_PATIENCE = 20
_MOST_MEMORY = 2**31


def _recognises(head: bytes) -> bool:
    return head.startswith(b"\x17\x08\x44tracing")


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    program = shutil.which("trace-cmd")
    if program is None:
        cause = "this is a file of trace-cmd, which is not installed"
        remedy = "install it, or convert the file where it is: trace-cmd report -t trace.dat > trace.txt"
        raise UnreadableError(Problem(Place(str(source.path)), cause, remedy))
    pipeline = linux_pipeline(source, options, emit)
    with tempfile.TemporaryDirectory(prefix="rtsdsl-") as folder:
        path = source.path
        if source.is_packed or not path.is_file():
            path = Path(folder, "trace.dat")
            with path.open("wb") as copy:
                copy.writelines(source.blocks())
        with closing(_report(source, program, path, Path(folder, "errors"))) as blocks:
            return read_streams(source, options, pipeline, [whole_lines(blocks, pipeline.quality)])


def _report(source: TraceSource, program: str, path: Path, errors: Path) -> Generator[bytes, None, None]:
    # Without plugins, a task's state is printed as its own kernel names it.
    command = [program, "report", "-t", "-N", "-i", str(path.absolute())]
    size, packed = 0, path.stat().st_size
    with (
        errors.open("w+b") as messages,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=messages) as process,
    ):
        assert process.stdout
        try:
            _limit(process.pid, packed)
            while True:
                watch = threading.Timer(_PATIENCE, process.kill)
                watch.start()
                try:
                    block = process.stdout.read(BLOCK)
                finally:
                    watch.cancel()
                if not block:
                    break
                size += len(block)
                source.check_packing(size, packed)
                yield block
            process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            pass
        finally:
            process.kill()
        # It ends in silence where a header is cut.
        if process.wait() or not size:
            messages.seek(0)
            said = " ".join(decode_text(messages.read(2000)).split())[-200:]
            cause = f"trace-cmd cannot read the file{f' ({said})' if said else ''}"
            raise source.error(cause, "it is cut short or damaged, or from a newer trace-cmd; copy it again")


def _limit(pid: int, size: int) -> None:
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            resource.prlimit(pid, resource.RLIMIT_AS, (_MOST_MEMORY + 2 * size,) * 2)
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (2**26 + 200 * size,) * 2)


FORMAT = TraceFormat("trace.dat", _recognises, _read)
