"""Tells which files a process has open for writing."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def writing_processes(paths: list[Path]) -> dict[Path, int]:
    """Returns the id of a process for each of the files that one has open for writing.

    Only Linux tells, and only of the processes that this user may look at.
    """
    opened = dict(_open_for_writing()) if paths else {}
    # Names are compared first, since resolving thousands of paths takes longer than the search.
    names = {os.path.basename(target) for target in opened}
    likely = (path for path in paths if path.name in names or path.is_symlink())
    return {path: process for path in likely if (process := opened.get(os.path.realpath(path)))}


def _open_for_writing() -> Iterator[tuple[str, int]]:
    for process in filter(str.isdecimal, _listed("/proc")):
        for descriptor in _listed(f"/proc/{process}/fd"):
            link = f"/proc/{process}/fd/{descriptor}"
            with suppress(OSError):
                if os.lstat(link).st_mode & stat.S_IWUSR:  # the link's own mode is that of the descriptor
                    yield os.readlink(link), int(process)


def _listed(folder: str) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []
