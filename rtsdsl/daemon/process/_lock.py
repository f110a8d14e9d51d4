"""Allows one daemon for each folder. The operating system holds the lock, so it ends with the process."""

from __future__ import annotations

import json
import os
import platform
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.locking import LOCK_FILE_SIZE, try_lock
from rtsdsl.base.output import explaining_write_errors
from rtsdsl.project import layout

# `holder` takes the lock for an instant, which must not turn a daemon away.
_TRIES, _PAUSE = 5, 0.05


class AlreadyWatchedError(RtsdslError):
    """Another daemon has the folder."""


class DaemonLock:
    """The lock on a project. Its file tells who holds it, and what keeps that daemon from working."""

    def __init__(self, project: Path) -> None:
        self._project = project
        self._path = layout.lock_file(project)
        self._file: IO[bytes] | None = None

    def acquire(self) -> None:
        self.release()
        with explaining_write_errors(self._path):
            self._path.parent.mkdir(exist_ok=True)
            file = os.fdopen(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)
            self._file = file
            for _ in range(_TRIES):
                if try_lock(file):
                    self.note(None)
                    return
                time.sleep(_PAUSE)
        self.release()
        other = holder(self._project) or {}
        who = f" (process {other['pid']} on {other['host']})" if other.get("pid") else ""
        cause = printable(f"{self._project}: another rtsdsl watch is already running on this folder{who}")
        raise AlreadyWatchedError(f"{cause}\n  stop that one first; 'rtsdsl status' shows what it has done")

    @property
    def is_held(self) -> bool:
        """False once its file was deleted, since another daemon could then lock a new one."""
        try:
            return self._file is not None and os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())
        except OSError:
            return False

    def note(self, error: str | None) -> None:
        """The file always has one size, so that a fault can be noted in it when the disk is full."""
        state = {"format": 1, "pid": os.getpid(), "host": platform.node()[:100], "error": error}
        while len(text := json.dumps(state)) > LOCK_FILE_SIZE:
            state["error"] = error = (error or "")[: len(error or "") // 2]
        if self._file:
            with suppress(OSError):
                self._file.seek(0)
                self._file.write(text.ljust(LOCK_FILE_SIZE).encode())

    def release(self) -> None:
        if self._file:
            self._file.close()
        self._file = None


def holder(project: Path) -> dict[str, Any] | None:
    """Gives the `pid`, `host` and `error` of the daemon on this folder, if one runs."""
    state = {}
    try:
        with layout.lock_file(project).open("rb", buffering=0) as file:
            if try_lock(file, shared=True):
                return None
            file.seek(0)
            with suppress(ValueError):  # it is being written, or the disk was full from the start
                state = json.loads(file.read(LOCK_FILE_SIZE))
    except OSError:
        return None
    return {key: state.get(key) for key in ("pid", "host", "error")}
