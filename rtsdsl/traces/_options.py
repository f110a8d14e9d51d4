"""What a user states about traces that the files do not."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass

# Raise it whenever the same file would give other tables, so that stores read their files again.
READER_VERSION = 1


@dataclass(frozen=True)
class ReadOptions:
    """How to read traces."""

    # The unit of time columns that name none.
    time_unit: str | None = None

    def fingerprint(self) -> str:
        """The options that are set, as JSON. An option added later does not change it."""
        return json.dumps({name: value for name, value in asdict(self).items() if value is not None}, sort_keys=True)


DEFAULT_OPTIONS = ReadOptions()
