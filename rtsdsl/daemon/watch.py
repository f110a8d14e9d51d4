"""The daemon's loop: it scans the project, and waits for a reason to scan again."""

from __future__ import annotations

import time
from pathlib import Path

from rtsdsl.base.errors import printable
from rtsdsl.daemon._file_events import FileEvents
from rtsdsl.daemon._scanner import ProjectScanner
from rtsdsl.daemon.process._log import Log
from rtsdsl.project import layout
from rtsdsl.project.options import CommandOptions

_TICK = 0.05
# Seconds between listings of the folder, and how many times as long as a listing takes, whichever is more.
_POLLING, _WITH_EVENTS, _AFTER_AN_EVENT = (1.0, 10), (5.0, 100), (0.05, 2)


def watch(project: Path, options: CommandOptions, settle: float, poll: bool, log: Log) -> None:
    """Keeps the reports current until `log.is_stopping`. A file is read once it is unchanged for `settle` seconds."""
    events, scanner = FileEvents(), ProjectScanner(project, options, settle, log)
    try:
        scanner.lock.acquire()
        index = layout.index_page(layout.reports_folder(project))
        log.note(printable(f"Watching {project}{' by polling' * poll}. The reports begin at {index}"))
        with scanner.heartbeat.beating(lambda: scanner.state):
            while not log.is_stopping:
                events.arrived = False
                scanner.scan()
                poll = poll or not _follows(events, scanner, log)
                _wait(scanner, events, _POLLING if poll else _WITH_EVENTS)
    finally:
        scanner.stop()
        events.close()
        scanner.lock.release()


def _follows(events: FileEvents, scanner: ProjectScanner, log: Log) -> bool:
    try:
        events.follow(scanner.folders)
    except OSError as error:
        log.note(f"The system does not tell of changes ({error.strerror or error}), so the folder is polled")
        events.close()
        return False
    return True


def _wait(scanner: ProjectScanner, events: FileEvents, pace: tuple[float, int]) -> None:
    began = time.monotonic()
    longest, shortest = (began + max(least, times * scanner.listing_time) for least, times in (pace, _AFTER_AN_EVENT))
    while (left := min(scanner.due, shortest if events.arrived else longest) - time.monotonic()) > 0:
        time.sleep(min(left, _TICK))
