"""Keeps a JUnit file from passing on the strength of an earlier run."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rtsdsl.base.errors import RtsdslError, error_message
from rtsdsl.base.output import write_atomically


@contextmanager
def failing_until_written(junit: Path | None, title: str) -> Iterator[None]:
    """Puts an error into the file: at once in place of an earlier result, in case of a kill, and if the block fails."""
    if junit is not None and os.path.isfile(junit):
        _write_error(junit, title, "The run has not finished.")
    try:
        yield
    except Exception as error:
        if junit is not None:
            _write_error(junit, title, error_message(error))
        raise


def _write_error(junit: Path, title: str, message: str) -> None:
    from rtsdsl.report.junit import error_xml

    try:
        write_atomically(junit, error_xml(title, message))
    except RtsdslError:
        with suppress(OSError):  # a full disk still lets a file be emptied
            os.truncate(junit, 0)
