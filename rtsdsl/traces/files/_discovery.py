"""Finds the trace files in a folder."""

from __future__ import annotations

import os
import re
import stat
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rtsdsl.traces.files._multi_file import files_of_trace, stat_trace

_SKIPPED = re.compile(
    r"""
      (\.|~\$|\#).*                                                      # hidden; Office's and Emacs's temporaries
    | .*(~|\.(tmp|temp|swp|swo|bak|orig|lock|part|partial|filepart|crdownload|download|opdownload))
    | readme.* | licen[sc]e(\.txt)?
    | .*\.(md|rst|rts|json|toml|yaml|yml|ini|py|sh|pdf|png|jpg|jpeg|svg|sha256|md5|lnk)
    | thumbs\.db | __macosx | __pycache__ | @eadir | lost\+found | .*:zone\.identifier
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)

_Identity = tuple[int, int]


@dataclass(frozen=True)
class FoundTrace:
    """A trace on disk. `status` is that of its file or files, or else the error that kept them from being seen."""

    path: Path
    status: os.stat_result | OSError

    @property
    def size(self) -> int:
        return 0 if isinstance(self.status, OSError) else self.status.st_size


def is_skipped(name: str) -> bool:
    """Returns whether a scan passes over a file or folder of this name."""
    return _SKIPPED.fullmatch(name) is not None


def find_traces(root: Path) -> list[FoundTrace]:
    """Returns the traces under a folder, in name order. A root that is a file is found whatever its name."""
    top = _looked_at(root)
    if not _is_folder(top):
        return [top]
    # Links may lead back up. Each subfolder has its own set, because two scenarios may share traces by a link.
    real = root.resolve()
    above = {_identity(_looked_at(folder)) for folder in (real, *real.parents)}
    found = []
    for entry in _entries(root):
        seen = set(above)
        stack = [entry]
        while stack:
            item = stack.pop()
            if not _is_folder(item):
                found.append(item)
            elif (identity := _identity(item)) is None or identity not in seen:
                seen.add(identity)
                stack += reversed(_entries(item.path))
    return without_later_parts(found)


def without_later_parts(found: list[FoundTrace]) -> list[FoundTrace]:
    """Leaves out each file that is read as a part of another trace of the list."""
    later: set[Path] = set()
    for item in found:
        with suppress(OSError):
            later.update(part for part in files_of_trace(item.path) if part != item.path)
    return [item for item in found if item.path not in later]


def _entries(folder: Path) -> list[FoundTrace]:
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        return [FoundTrace(folder, error)]
    entries = []
    for name in names:
        entry = _looked_at(folder / name)
        # A scenario may be named like a file that is no trace.
        if is_skipped(name) and not (_is_folder(entry) and name[0].isalpha() and name.isidentifier()):
            continue
        if isinstance(entry.status, FileNotFoundError) and not entry.path.is_symlink():
            continue  # removed since the listing
        # Opening a pipe or a device could wait forever.
        if isinstance(entry.status, OSError) or stat.S_ISREG(entry.status.st_mode) or _is_folder(entry):
            entries.append(entry)
    return entries


def _looked_at(path: Path) -> FoundTrace:
    try:
        return FoundTrace(path, stat_trace(path))
    except OSError as error:
        return FoundTrace(path, error)


def _is_folder(found: FoundTrace) -> bool:
    return not isinstance(found.status, OSError) and stat.S_ISDIR(found.status.st_mode)


def _identity(found: FoundTrace) -> _Identity | None:
    """Returns the device and inode, or None where the file system has none, as on some network shares."""
    if isinstance(found.status, OSError) or not found.status.st_ino:
        return None
    return found.status.st_dev, found.status.st_ino
