"""Finds the trace files in a folder."""

from __future__ import annotations

import os
import re
import stat
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rtsdsl.traces.files._multi_file import files_of_trace, stat_trace

_FLAGS = re.VERBOSE | re.IGNORECASE | re.DOTALL
_TEMPORARY = r"tmp|temp|bak|orig|part|partial|filepart|crdownload|download|opdownload"
# The names that a scan passes over: each pattern with its reason, and whether such a file may well be a trace.
_SKIPPED = [
    (re.compile(pattern, _FLAGS), reason, may_be_trace)
    for pattern, reason, may_be_trace in (
        (r"\..*", "it is hidden", False),
        (
            r"~\$.* | .*\.(swp|swo|lock|lnk) | thumbs\.db | __macosx | __pycache__ | @eadir | lost\+found"
            r"| .*:zone\.identifier",
            "its name is one that systems and tools leave behind",
            False,
        ),
        (rf"\#.* | .*~ | .*\.({_TEMPORARY})", "its name is that of a temporary file or a backup", True),
        (
            r"(readme|licen[sc]e)(\.txt)? | .*\.(md|rst|rts|toml|yaml|yml|ini|py|sh|pdf|png|jpg|jpeg|svg|sha256|md5)",
            "its name is that of a document or of code",
            False,
        ),
        (r"readme.* | .*\.json", "its name is that of a document", True),
    )
]

_Identity = tuple[int, int]


@dataclass(frozen=True)
class FoundTrace:
    """A trace on disk. `status` is that of its file or files, or else the error that kept them from being seen."""

    path: Path
    status: os.stat_result | OSError

    @property
    def size(self) -> int:
        return 0 if isinstance(self.status, OSError) else self.status.st_size


@dataclass(frozen=True)
class SkippedFile:
    """A file or folder that a scan passes over. `may_be_trace` is false where nobody would expect it to be read."""

    path: Path
    reason: str
    may_be_trace: bool


def is_skipped(name: str) -> bool:
    """Returns whether a scan passes over a file or folder of this name."""
    return _skipped_by_name(Path(name)) is not None


def skipped_files(root: Path) -> list[SkippedFile]:
    """Returns what `find_traces` passes over, in name order."""
    skipped: list[SkippedFile] = []
    _walk(root, skipped)
    return sorted(skipped, key=lambda each: each.path)


def find_traces(root: Path) -> list[FoundTrace]:
    """Returns the traces under a folder, in name order. A root that is a file is found whatever its name."""
    return without_later_parts(_walk(root, []))


def _walk(root: Path, skipped: list[SkippedFile]) -> list[FoundTrace]:
    """Returns the files under a folder, and adds those that it passes over to `skipped`."""
    top = _looked_at(root)
    if not _is_folder(top):
        return [top]
    # Links may lead back up. Each subfolder has its own set, because two scenarios may share traces by a link.
    real = root.resolve()
    above = {_identity(_looked_at(folder)) for folder in (real, *real.parents)}
    found = []
    for entry in _entries(root, skipped):
        seen = set(above)
        stack = [entry]
        while stack:
            item = stack.pop()
            if not _is_folder(item):
                found.append(item)
            elif (identity := _identity(item)) is None or identity not in seen:
                seen.add(identity)
                stack += reversed(_entries(item.path, skipped))
    return found


def without_later_parts(found: list[FoundTrace]) -> list[FoundTrace]:
    """Leaves out each file that is read as a part of another trace of the list."""
    later: set[Path] = set()
    for item in found:
        with suppress(OSError):
            later.update(part for part in files_of_trace(item.path) if part != item.path)
    return [item for item in found if item.path not in later]


def _entries(folder: Path, skipped: list[SkippedFile]) -> list[FoundTrace]:
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        return [FoundTrace(folder, error)]
    entries = []
    for name in names:
        entry = _looked_at(folder / name)
        # A scenario may be named like a file that is no trace.
        is_scenario = _is_folder(entry) and name[0].isalpha() and name.isidentifier()
        if not is_scenario and (by_name := _skipped_by_name(entry.path)):
            skipped.append(by_name)
            continue
        if isinstance(entry.status, FileNotFoundError) and not entry.path.is_symlink():
            continue  # removed since the listing
        # Opening a pipe or a device could wait forever.
        if isinstance(entry.status, OSError) or stat.S_ISREG(entry.status.st_mode) or _is_folder(entry):
            entries.append(entry)
        else:
            skipped.append(SkippedFile(entry.path, "it is a pipe, a socket or a device", True))
    return entries


def _skipped_by_name(path: Path) -> SkippedFile | None:
    return next((SkippedFile(path, why, may) for pattern, why, may in _SKIPPED if pattern.fullmatch(path.name)), None)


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
