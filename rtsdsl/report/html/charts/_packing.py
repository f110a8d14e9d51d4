"""Packs a figure's data for the page's script, which `reports/assets/zoom.js` unpacks.

The result has only the characters of Base64, so no name in the data can be taken for markup.
"""

from __future__ import annotations

import base64
import json
import zlib

from rtsdsl.base.arrays import Integers


def packed(data: object) -> str:
    """Gives the data as compressed JSON."""
    return base64.b64encode(zlib.compress(json.dumps(data, separators=(",", ":")).encode(), 4)).decode()


def steps(values: Integers, zero: int = 0) -> list[int]:
    """Gives each value less the one before, row by row. Such small numbers pack well."""
    flat = values.ravel()
    return [int(flat[0]) - zero, *(flat[1:] - flat[:-1]).tolist()] if len(flat) else []
