"""Lets compiled code test with one operation whether an event's id is in a set."""

from __future__ import annotations

import numpy as np


class Traits:
    """Gives each set of ids a bit. The `table` has, for each id below a limit, the bits of the sets that it is in."""

    def __init__(self, limit: int) -> None:
        self.table = np.zeros(limit, np.int64)
        self._bit = 1

    def __call__(self, *ids: int) -> int:
        """Returns the bit of a new set."""
        bit, self._bit = self._bit, 2 * self._bit
        self.table[list(ids)] |= bit
        return bit
