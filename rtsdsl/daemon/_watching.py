"""The daemon's life: scan, wait for a reason to scan again, and end on a signal."""

from __future__ import annotations

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rtsdsl._errors import printable
from rtsdsl.daemon._log import Log
from rtsdsl.daemon._notices import Notices
from rtsdsl.daemon._scanning import Scanner
from rtsdsl.project import _layout
from rtsdsl.project._request import Request

_TICK = 0.05
# Seconds between listings of the folder, and how many times as long as a listing takes, whichever is more.
_POLLING, _WITH_NOTICES, _AFTER_A_NOTICE = (1.0, 10), (5.0, 100), (0.05, 2)


def watch(project: Path, request: Request, settle: float, poll: bool) -> None:
    """Until SIGINT or SIGTERM. Work that they cut short is a transaction or a draft, so nothing is left half done."""
    log, notices = Log(), Notices()
    scanner = Scanner(project, request, settle, log)
    try:
        with _stopped_by_signals(log):
            scanner.lock.acquire()
            index = _layout.index_page(_layout.reports_folder(project))
            log.note(printable(f"Watching {project}{' by polling' * poll}. The reports begin at {index}"))
            while not log.is_stopping:
                poll = poll or not _follows(notices, scanner, log)
                notices.arrived = False
                scanner.scan()
                poll = poll or not _follows(notices, scanner, log)
                _wait(scanner, notices, _POLLING if poll else _WITH_NOTICES)
    except BaseException:  # native code turns the signal's exception into its own
        if not log.is_stopping:
            raise
    finally:
        notices.close()
        scanner.lock.release()
    log.note("Stopped")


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


@contextmanager
def _stopped_by_signals(log: Log) -> Iterator[None]:
    def stop(*_: object) -> None:
        log.is_stopping = True
        raise KeyboardInterrupt

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
