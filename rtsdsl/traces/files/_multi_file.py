"""Groups the files of a trace that has several, such as a CTF folder or a file for each core."""

from __future__ import annotations

import filecmp
import glob
import os
import re
import stat
from collections.abc import Callable
from pathlib import Path

from rtsdsl.traces.files._compression import PACKED_SUFFIX, head_of
from rtsdsl.traces.files._lttng_session import ros_traces

# The name of a forked thread's log ends in the number of the fork.
RT_APP_NAME = re.compile(
    rf"(?P<base>rt-app[^-]*|[^-]+)-(?P<task>.+?)-(?P<thread>[0-9]{{1,9}})(-0[0-9]{{3}})?\.log({PACKED_SUFFIX})?",
    re.DOTALL,
)
RT_APP_HEADER = re.compile(rb"#[ \t]*idx[ \t]+perf[ \t][^\r\n]*")
CTF_METADATA = re.compile(
    rb"\x57\x1d\xd1\x75|\x75\xd1\x1d\x57|(\xef\xbb\xbf)?\x1e\s*\{|.*?(/\* CTF|\btypealias\b|\btrace\s*\{)", re.DOTALL
)
# Ten zeros, the packet that starts a trace with its stamp, and the id of the next.
SYSTEMVIEW_START = re.compile(rb"\0{10}\n[\x80-\xff]{0,4}[\0-\x7f]\x18")
_SVDAT = re.compile(r"\.svdat(\.(gz|xz|zst|bz2))?$", re.IGNORECASE)
# Where a name may tell the first core, the likeliest first.
_FIRST_CORE = [re.compile(place, re.IGNORECASE) for place in (r"pro", r"(?:cpu|core)[-_]?(0)", r"(0)(?=[^0-9]*$)")]
_ONE_CORE_CHIP = re.compile(rb"D=esp32(c[0-9]|h2|s2)")
_CORE_PSF = re.compile(r"(.*)[0-9](\.psf(?:\.[a-z0-9]+)?)", re.IGNORECASE | re.DOTALL)
# In either byte order, a header with a count of cores that each have a stream.
_SPLIT_PSF = re.compile(rb"\0FSP.{8}([\x02-\x09])\x02|PSF\0.{10}\x02([\x02-\x09])", re.DOTALL)


def _ctf(path: Path) -> list[Path]:
    """Finds the metadata of a CTF folder, and then its streams."""
    names = ("metadata", *(f"metadata.{suffix}" for suffix in ("gz", "xz", "zst", "bz2")))
    metadata = next((path / name for name in names if (path / name).is_file()), None)
    if not metadata or not CTF_METADATA.match(head_of(metadata)):
        return []
    return [metadata, *(p for p in sorted(path.iterdir()) if p != metadata and p.name[0] != "." and p.is_file())]


def _ros_session(path: Path) -> list[Path]:
    """Finds a session of LTTng with one trace of ROS 2, and then the files of the kernel's trace beside it."""
    found = ros_traces(path) if (path / "kernel").is_dir() else []
    own = _ctf(found[0]) if len(found) == 1 else []
    return [*own, *_ctf(path / "kernel")] if len(own) > 1 else []


def _per_cpu(path: Path) -> list[Path]:
    """Finds the traces in a copy of the folder per_cpu of tracefs."""
    return sorted(file for file in path.glob("cpu[0-9]*/trace") if file.is_file()) if path.name == "per_cpu" else []


def _rt_app(path: Path) -> list[Path]:
    """Finds the logs of one run's threads, whose names begin alike and differ in their numbers."""
    own = RT_APP_NAME.fullmatch(path.name)
    if not own or own["thread"] != "0" or not path.is_file():
        return []
    logs: dict[int, Path] = {}
    for other in path.parent.glob(f"{glob.escape(own['base'])}-*"):
        if (name := RT_APP_NAME.fullmatch(other.name)) and name["base"] == own["base"] and other.is_file():
            is_log = RT_APP_HEADER.search(head_of(other))
            if is_log and logs.setdefault(int(name["thread"]), other) != other:
                return []
    return [logs[number] for number in sorted(logs)] if logs.get(0) == path else []


def _systemview(path: Path) -> list[Path]:
    """Finds ESP-IDF's file for each core."""
    name = path.name
    for place in (place for pattern in _FIRST_CORE for place in pattern.finditer(name)) if _SVDAT.search(name) else ():
        begin, end = place.span(place.lastindex or 0)
        second = {"0": "1", "PRO": "APP", "Pro": "App"}.get(name[begin:end], "app")
        if _are_cores(files := [path, path.with_name(name[:begin] + second + name[end:])]):
            return files
    return []


def _are_cores(files: list[Path]) -> bool:
    """Unlike two runs, the files of two cores start at the same tick; unlike copies, they differ."""
    if not all(file.is_file() for file in files) or filecmp.cmp(files[0], files[1], shallow=False):
        return False
    heads = [head_of(file) for file in files]
    starts = {start[0] if (start := SYSTEMVIEW_START.search(head)) else None for head in heads}
    is_split = all(b"Espressif" in head and b"; Offset" not in head for head in heads)
    return is_split and len(starts) == 1 and None not in starts and not _ONE_CORE_CHIP.search(heads[0])


def _tracerecorder(path: Path) -> list[Path]:
    """Finds TraceRecorder's file for each core. Only one has a header, which says that there are others."""
    name = _CORE_PSF.fullmatch(path.name)
    if not name or not path.is_file() or not (header := _SPLIT_PSF.match(head_of(path))):
        return []
    others = (path.with_name(f"{name[1]}{core}{name[2]}") for core in range(ord(header[1] or header[2])))
    return [path, *(each for each in others if each.is_file() and head_of(each)[:4] != header[0][:4])]


# Each takes a folder or a first file, and returns all files of that trace, or none if it is of another kind.
_FOLDER_KINDS: tuple[Callable[[Path], list[Path]], ...] = (_ctf, _ros_session, _per_cpu)
_FILE_KINDS: tuple[Callable[[Path], list[Path]], ...] = (_rt_app, _systemview, _tracerecorder)


def files_of_trace(path: Path, own: os.stat_result | None = None) -> list[Path]:
    """Returns the files of a trace that has several, first the one that shows its format.

    For any other file or folder the list is empty. Its `own` status, if known, saves asking for it.
    """
    is_folder = stat.S_ISDIR(own.st_mode) if own else path.is_dir()
    return next((parts for kind in (_FOLDER_KINDS if is_folder else _FILE_KINDS) if (parts := kind(path))), [])


def stat_trace(path: Path) -> os.stat_result:
    """Works as `stat` does. A trace of several files counts as one file, which changes whenever one of them does."""
    own = path.stat()
    parts = [part.stat() for part in files_of_trace(path, own)]
    if not parts:
        return own
    times = {name: max(getattr(each, name) for each in (own, *parts)) for name in ("st_mtime_ns", "st_ctime_ns")}
    size = sum(part.st_size for part in parts)
    seconds = (time // 10**9 for time in (own.st_atime_ns, *times.values()))
    return os.stat_result((stat.S_IFREG, own.st_ino, own.st_dev, 1, own.st_uid, own.st_gid, size, *seconds), times)
