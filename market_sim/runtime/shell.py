"""Writes a command so that it can be pasted into a POSIX shell, cmd or PowerShell."""

import re
import shlex
import subprocess
from collections.abc import Iterable

from market_sim.runtime.files import WINDOWS

_PLAIN = re.compile(r"[\w.:=+/-]+", re.ASCII)
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'["“”„$`\\!%\n]')


def command(words: Iterable[str]) -> str:
    """Double quotes suit all three. A word that they cannot protect is quoted for this system."""
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    if _PLAIN.fullmatch(word):
        return word
    if not _SPECIAL_IN_DOUBLE_QUOTES.search(word):
        return f'"{word}"'
    if not WINDOWS:
        return shlex.quote(word)
    # A leading space makes Python add the quotes that cmd needs around & | < > and ^.
    return '"' + subprocess.list2cmdline([f" {word}"])[2:]
