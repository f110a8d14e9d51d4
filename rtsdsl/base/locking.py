"""Locks files through the operating system, so that a lock ends with its process."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import IO

# Windows lets nobody read a locked byte, so the one that is locked lies beyond a file of this size.
LOCK_FILE_SIZE = 4096


def try_lock(file: IO[bytes], shared: bool = False) -> bool:
    """Lock an open file until it is closed, or return False at once if another has it locked."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(LOCK_FILE_SIZE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def is_locked(path: Path) -> bool:
    """Tell whether a file is locked, by taking its lock for an instant."""
    try:
        with path.open("rb", buffering=0) as file:
            return not try_lock(file, shared=True)
    except OSError:
        return False
