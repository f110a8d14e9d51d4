"""Spells times, names, draws and declarations as the text of a model."""

from rtsdsl.language.writing._draws import draw_like, drawn_count, drawn_time
from rtsdsl.language.writing._spelling import (
    Identifiers,
    block,
    comment,
    declaration,
    indented,
    rough_time,
    rounded_time_text,
    roundest_time,
    share_text,
    trace_attribute,
)

__all__ = [
    "Identifiers",
    "block",
    "comment",
    "declaration",
    "draw_like",
    "drawn_count",
    "drawn_time",
    "indented",
    "rough_time",
    "rounded_time_text",
    "roundest_time",
    "share_text",
    "trace_attribute",
]
