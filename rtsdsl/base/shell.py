"""Spells commands so that they can be pasted into the shell of this system."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Iterable

_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:./\\~-]+")


def command_line(words: Iterable[str], platform: str = sys.platform) -> str:
    """Join the words of a command, and quote those that the shell would split or interpret."""
    return " ".join(map(_quoted_for_windows if platform == "win32" else shlex.quote, words))


def _quoted_for_windows(word: str) -> str:
    """cmd.exe knows only double quotes. A backslash is special only where a run of them ends at such a quote."""
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'
