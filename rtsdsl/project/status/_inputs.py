"""Says what a verdict is made from, and in what that differs from today's files, settings and release."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rtsdsl._version import VERSION
from rtsdsl.base.errors import ModelError, TraceError
from rtsdsl.base.progress import Progress
from rtsdsl.language.files import ModelFiles
from rtsdsl.store import ReadinessCheck, Store, TraceFile
from rtsdsl.traces.files import SkippedFile, excluded_runs, skipped_files, with_project_file
from rtsdsl.traces.options import DEFAULT_OPTIONS, PROJECT_FILE, READER_VERSION, ReadOptions


@dataclass(frozen=True)
class ProjectSettings:
    """What rtsdsl.toml states: how to read traces, and the reason for each run that is excluded."""

    reading: ReadOptions
    excluded: Mapping[str, str]


@dataclass(frozen=True)
class TraceFolder:
    """A folder of traces, as it was at one time."""

    path: Path
    files: Sequence[TraceFile]
    skipped: Sequence[SkippedFile]
    # What rtsdsl.toml states, or else its error.
    settings: ProjectSettings | TraceError

    @classmethod
    def listed(cls, store: Store, path: Path, progress: Progress) -> TraceFolder:
        """Lists the folder, without reading a trace or writing anything."""
        return cls(path, store.list_files(path, progress), skipped_files(path), project_settings(path))

    @classmethod
    def synced(
        cls,
        store: Store,
        path: Path,
        reading: ReadOptions,
        progress: Progress,
        hold: ReadinessCheck | None = None,
        jobs: int | None = None,
    ) -> TraceFolder:
        """Reads what is new in the folder into the store."""
        # The settings are noted first, so that an edit during the sync leaves the verdict stale.
        settings = project_settings(path)
        return cls(path, store.sync(path, reading, progress, hold, jobs), skipped_files(path), settings)


def project_settings(traces: Path) -> ProjectSettings | TraceError:
    """Gives what rtsdsl.toml states for a folder of traces, or its error."""
    try:
        return ProjectSettings(with_project_file(traces, DEFAULT_OPTIONS), excluded_runs(traces))
    except TraceError as error:
        return error


def inputs_digest(model_files: Mapping[Path, str], folder: TraceFolder) -> str:
    """Gives a digest of the files, one of the settings, and the release. None depends on where the project lies."""
    # The whole path within the folder counts, since rtsdsl.toml excludes runs by it.
    traces = [(f.scenario, os.path.relpath(f.path, folder.path), f.state == "pending", f.sha256) for f in folder.files]
    stated = folder.settings
    settings = None if isinstance(stated, TraceError) else [stated.reading.fingerprint(), stated.excluded]
    return f"{_sha256([list(model_files.values()), traces])}:{_sha256(settings)[:16]}:{VERSION}/{READER_VERSION}"


def what_changed(then: str, now: str) -> str | None:
    """Says how two results of `inputs_digest` differ, as a clause. It gives None if they do not."""
    old, new = then.split(":"), now.split(":")
    if old[2:] != new[2:]:
        return "another release of rtsdsl made the verdict"
    if old[1] != new[1]:
        return f"{PROJECT_FILE} has changed"
    return None if old == new else "the model or the traces have changed"


def are_unchanged(model_files: Mapping[Path, str]) -> bool:
    """Tells whether the files of a model still have these hashes."""
    today = ModelFiles()
    for path in model_files:
        with suppress(ModelError):
            today.text(path)
    return today.hashes == model_files


def _sha256(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()
