"""Does the work of `examples`, which copies out the examples that the docs use."""

from __future__ import annotations

import os
from pathlib import Path

from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.output import write_atomically
from rtsdsl.base.resources import shipped_folder

# What using an example leaves beside it in a checkout, and what pip adds to an installation.
_MADE_LATER = frozenset({".rtsdsl", "reports", "__pycache__"})


def copy_examples(out: Path) -> list[Path]:
    """Writes all examples into a new or empty folder, and returns the paths of their models."""
    if os.path.lexists(out) and (not out.is_dir() or any(out.iterdir())):
        raise RtsdslError(f"{printable(str(out))}: is there already\n  name a new or empty folder")
    shipped = shipped_folder("examples")
    files = [path.relative_to(shipped) for path in sorted(shipped.rglob("*")) if path.is_file()]
    for file in files:
        if _MADE_LATER.isdisjoint(file.parts):
            # Not a copy of the file's mode, since an installation may be read-only.
            write_atomically(out / file, (shipped / file).read_bytes())
    return sorted(out.glob("*/*.rts"))
