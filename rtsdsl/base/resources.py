"""Finds the folders that ship with the package, and the user's cache."""

from __future__ import annotations

import os
from pathlib import Path


def shipped_folder(folder: str) -> Path:
    """Return a top-level folder of the project: inside the package in a wheel, or beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    inside = package / "_data" / folder
    return inside if inside.is_dir() else package.parent / folder


def cache_folder() -> Path | None:
    """Return the user's cache folder, or None if it cannot be written.

    It must be their own, since its files are run.
    """
    try:
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(base) / "rtsdsl"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        is_own = not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()
    except (OSError, RuntimeError):
        return None
    return folder if is_own and os.access(folder, os.W_OK) else None
