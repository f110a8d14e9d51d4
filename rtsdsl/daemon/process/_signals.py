"""Ends the daemon on SIGINT and SIGTERM. Work that is cut short is a transaction or a draft, so none is half done."""

from __future__ import annotations

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rtsdsl.daemon.process._log import Log

# Seconds. One stop may come as several signals, to the process and to its group; they must not cut the cleaning up.
_ECHO = 2.0


@contextmanager
def until_signalled(log: Log) -> Iterator[None]:
    """Runs its block until a signal comes, which sets `log.is_stopping` and ends the block quietly."""
    last = -math.inf

    def stop(*_: object) -> None:
        nonlocal last
        log.is_stopping = True
        if time.monotonic() > last + _ECHO:
            last = time.monotonic()
            raise KeyboardInterrupt

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    except BaseException:  # native code turns the signal's exception into one of its own
        if not log.is_stopping:
            raise
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if log.is_stopping else handler)
    log.note("Stopped")
