"""The daemon's life: scan, and wait for a reason to scan again."""

from __future__ import annotations

import time
from pathlib import Path

from rtsdsl.base.errors import printable
from rtsdsl.daemon._file_events import Notices
from rtsdsl.daemon._scanner import Scanner
from rtsdsl.daemon.process._log import Log
from rtsdsl.project import layout
from rtsdsl.project.options import CommandOptions

_TICK = 0.05
# Seconds between listings of the folder, and how many times as long as a listing takes, whichever is more.
_POLLING, _WITH_NOTICES, _AFTER_A_NOTICE = (1.0, 10), (5.0, 100), (0.05, 2)


def watch(project: Path, request: CommandOptions, settle: float, poll: bool, log: Log) -> None:
    notices, scanner = Notices(), Scanner(project, request, settle, log)
    try:
        scanner.lock.acquire()
        index = layout.index_page(layout.reports_folder(project))
        log.note(printable(f"Watching {project}{' by polling' * poll}. The reports begin at {index}"))
        while not log.is_stopping:
            notices.arrived = False
            scanner.scan()
            poll = poll or not _follows(notices, scanner, log)
            _wait(scanner, notices, _POLLING if poll else _WITH_NOTICES)
    finally:
        notices.close()
        scanner.lock.release()


def _follows(notices: Notices, scanner: Scanner, log: Log) -> bool:
    try:
        notices.follow(scanner.folders)
    except OSError as error:
        log.note(f"The system does not tell of changes ({error.strerror or error}), so the folder is polled")
        notices.close()
        return False
    return True


def _wait(scanner: Scanner, notices: Notices, pace: tuple[float, int]) -> None:
    began = time.monotonic()
    longest, shortest = (began + max(least, times * scanner.listing_time) for least, times in (pace, _AFTER_A_NOTICE))
    while (left := min(scanner.due, shortest if notices.arrived else longest) - time.monotonic()) > 0:
        time.sleep(min(left, _TICK))
