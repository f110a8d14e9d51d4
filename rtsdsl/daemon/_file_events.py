"""Listens for the file system's events. They only wake a scan: they can be lost, and never say that a file is whole."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from watchdog import events
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

_GONE = (events.DirDeletedEvent, events.DirMovedEvent)
# Not the opening of files, which the daemon's own reading would cause.
_KINDS = [
    *_GONE,
    events.DirCreatedEvent,
    events.FileCreatedEvent,
    events.FileModifiedEvent,
    events.FileClosedEvent,
    events.FileMovedEvent,
    events.FileDeletedEvent,
]


class FileEvents(events.FileSystemEventHandler):
    """Sets `arrived` whenever something changes in a folder that it follows."""

    def __init__(self) -> None:
        # A plain flag, since Ctrl-C cannot end a wait for an Event on Windows.
        self.arrived = False
        self._observer: BaseObserver | None = None
        self._watched: dict[str, tuple[int, bool]] = {}
        self._is_broken = False

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        # A folder that is made again is not watched, though it may have the old one's inode.
        self._is_broken |= isinstance(event, _GONE) and event.src_path in self._watched
        self.arrived = True

    def follow(self, folders: Mapping[Path, bool]) -> None:
        """Watches the folders that exist, each with its subfolders or without. Raises OSError if the system refuses."""
        wanted = {}
        for folder, is_deep in folders.items():
            if os.path.isdir(folder) and os.access(folder, os.R_OK):
                with suppress(FileNotFoundError):
                    wanted[os.path.realpath(folder)] = folder.stat().st_ino, is_deep
        threads = [self._observer, *self._observer.emitters] if self._observer else []
        if wanted == self._watched and not self._is_broken and all(thread.is_alive() for thread in threads):
            return
        self.close()
        self._observer, self._watched, self._is_broken = Observer(), wanted, False
        self.arrived = True  # for what happened while nothing was watched
        self._observer.start()
        for path, (_, is_deep) in wanted.items():
            try:
                self._observer.schedule(self, path, recursive=is_deep, event_filter=_KINDS)
            except (FileNotFoundError, NotADirectoryError):
                self._is_broken = True

    def close(self) -> None:
        observer, self._observer, self._watched = self._observer, None, {}
        if observer and observer.is_alive():
            observer.stop()
            observer.join()
