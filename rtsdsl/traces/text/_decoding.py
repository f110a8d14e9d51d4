"""Turns the bytes of a text trace into UTF-8, whatever encoding its tool wrote."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator

from rtsdsl.base.encoding import detect_encoding
from rtsdsl.traces.files._source import TraceSource

_SAMPLE = 4096


def is_text(head: bytes) -> bool:
    """Returns whether a file's first block is text, in any encoding that is read."""
    sample = as_utf8(head[:_SAMPLE]).rstrip(b"\0")
    return (
        bool(sample) and b"\0" not in sample and len(re.findall(rb"[\x01-\x08\x0e-\x1a]", sample)) <= len(sample) // 50
    )


def text_blocks(source: TraceSource) -> Iterator[bytes]:
    """Yields the content in UTF-8 or a code page, without a byte-order mark. Only names need decoding, one by one."""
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
        return codecs.getincrementaldecoder(encoding)("replace").decode(head).encode()
    return head.removeprefix(codecs.BOM_UTF8)
