"""Fills the templates in `reports/`. Every page extends `base.html`, and is one file that needs no other."""

from __future__ import annotations

import functools
import hashlib
import re
from contextlib import suppress
from typing import Any

from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup

from rtsdsl._version import VERSION
from rtsdsl.base.errors import printable
from rtsdsl.base.phrases import counted
from rtsdsl.base.resources import cache_folder, shipped_folder
from rtsdsl.report.wording import _figures

# Users' text is escaped, so it cannot pass for this.
_STAMP = re.compile(r'<meta name="stamp" content="\w*">')


def render(template: str, **context: Any) -> str:
    """Fills a template, and escapes all text. With `live=True`, an open page reloads itself when its file changes."""
    return stamped(fragment(template, **context))


def fragment(template: str, **context: Any) -> str:
    """Fills a template that is a part of a page."""
    return _environment().get_template(template).render(context)


def is_page(text: str) -> bool:
    """Tells whether the text is a page that rtsdsl made."""
    return _STAMP.search(text) is not None


def anchor(*names: str) -> str:
    """Returns an id for an element, which is safe for any name and the same in the next report."""
    return "a" + _digest("\0".join(names))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:10]


def stamped(page: str) -> str:
    """Writes a hash of the page into it. An open page compares its own with that of its file."""
    return _STAMP.sub(f'<meta name="stamp" content="{_digest(_STAMP.sub("", page, count=1))}">', page, count=1)


def _escape_unprintable(value: object) -> object:
    """Spells out control characters, and the bytes of a file name that are not UTF-8."""
    if isinstance(value, str) and not isinstance(value, Markup) and not value.isprintable():
        return "\n".join(map(printable, value.split("\n")))
    return value


class _TemplateCache(FileSystemBytecodeCache):
    """This caches compiled templates. A damaged file or a full disk must not keep a page from being made."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def compile_templates() -> None:
    """Puts all templates into the cache, so that no page has to wait for that."""
    for name in _environment().list_templates(["html"]):
        _environment().get_template(name)


@functools.cache
def _environment() -> Environment:
    folder = shipped_folder("reports")
    environment = Environment(
        loader=FileSystemLoader(folder),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_escape_unprintable,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        bytecode_cache=_TemplateCache(str(cache), f"template-{VERSION}-%s") if (cache := cache_folder()) else None,
    )
    environment.globals.update(
        anchor=anchor, inline=lambda name: Markup((folder / name).read_text("utf-8")), live=False, version=VERSION
    )
    environment.filters.update(
        amount=_figures.format_value,
        change=_figures.format_change,
        counted=counted,
        share=_figures.format_percent,
        time=_figures.format_optional_time,
    )
    return environment
