"""Turns the bytes of a text trace into UTF-8, whatever encoding its tool wrote."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from functools import lru_cache

from rtsdsl.base.encoding import detect_encoding
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.text._console import without_console_marks

_SAMPLE = 4096


@lru_cache(maxsize=1)  # many formats ask this of one file
def is_text(head: bytes) -> bool:
    """Returns whether a file's first block is text, in any encoding that is read."""
    sample = as_utf8(head[:_SAMPLE]).rstrip(b"\0")
    *before, last = re.split(rb"[\x00-\x08\x0e-\x1a]", sample)
    # A boot loader that talks at another baud rate leaves noise above the text.
    follows_noise = len(last.splitlines()) > 2 and len(last) > len(sample) // 4
    has_lines = b"\0" not in sample or len(sample.splitlines()) > 2 * sample.count(0)
    return bool(sample) and (follows_noise or (has_lines and len(before) <= len(sample) // 50))


def text_blocks(source: TraceSource) -> Iterator[bytes]:
    """Yields the content in UTF-8 or a code page, without a byte-order mark or what a terminal has added.

    Only names need decoding, one by one.
    """
    return without_console_marks(_recoded(source))


def _recoded(source: TraceSource) -> Iterator[bytes]:
    encoding = detect_encoding(source.head[:_SAMPLE])
    if encoding.startswith(("utf-16", "utf-32")):
        yield from (text.encode() for text in codecs.iterdecode(source.blocks(), encoding, "replace"))
        return
    blocks = source.blocks()
    yield next(blocks).removeprefix(codecs.BOM_UTF8)
    yield from blocks


def decode_text(text: bytes) -> str:
    """Decodes UTF-8, or failing that Windows-1252."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def as_utf8(head: bytes) -> bytes:
    """Returns a file's first bytes as `text_blocks` would give them."""
    encoding = detect_encoding(head[:_SAMPLE])
    if encoding.startswith(("utf-16", "utf-32")):
        head = codecs.getincrementaldecoder(encoding)("replace").decode(head).encode()
    return b"".join(without_console_marks([head.removeprefix(codecs.BOM_UTF8)]))
