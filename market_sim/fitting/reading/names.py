"""Cleans cells, and reads the words in column names."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from market_sim.fitting.reading.account import listed
from market_sim.runtime.errors import InputError

_MISSING = {
    *("", "-", "--", "---", "–", "—", ".", "..", "...", "?", "na", "n/a", "n.a.", "n/e", "n/d"),
    *("nan", "nat", "null", "(null)", "none", "nil", "missing", "<na>", "\\n", "k.a.", "no data"),
    *("#n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!", "undefined"),
}
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\ufeff]")
_HUMPS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
# Words that exports run together, as in INTERVALSTARTTIME. The longest that fits comes first.
_RUN_TOGETHER = re.compile(
    "settlement|transaction|disconnect(?:ion|ed)?|connect(?:ion|ed)?|beginning|departure|interval|"
    "duration|delivery|charging|customer|forecast|arrival|session|vehicle|demand|driver|ending|"
    "period|region|charge|plugin|plugout|ahead|local|price|stamp|start|total|card|date|done|"
    "hour|load|name|real|spot|stop|time|user|zone|day|end|gmt|utc|lmp|id|da|rt"
)


@lru_cache(maxsize=2**16)  # equal cells then share their memory, too
def clean(text: str) -> str:
    """One spelling for text that looks the same: no control codes, odd spaces or wide digits."""
    if text.isascii() and text.isprintable():
        return text.strip()
    text = text.encode("utf-8", "replace").decode()
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).split())


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def folded(text: str) -> str:
    """What stays of a name however it was typed."""
    return text.casefold().rstrip(".")


def key(text: str) -> str:
    """`text` without case, accents, spaces or punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if c.isalnum())


@lru_cache(maxsize=4096)
def _words(name: str) -> str:
    found: list[str] = []
    for word in map(key, re.findall(r"[^\W\d_]+|\d+", _HUMPS.sub(" ", name))):
        parts = _RUN_TOGETHER.findall(word)
        found += parts if "".join(parts) == word else [word]
    return f" {' '.join(found)} "


def says(name: str, vocabulary: str) -> bool:
    """Whether `name` holds a word of `vocabulary`, in which `day_ahead` is a phrase."""
    words = _words(name)
    return any(f" {word.replace('_', ' ')} " in words for word in vocabulary.split())


def matching(wanted: str, names: Iterable[str]) -> list[str]:
    """The names that `wanted` fits best: exactly, or loosely, or as their start, or as a part."""
    names, short = list(names), key(wanted)
    tests: list[Callable[[str], bool]] = [lambda name: name == clean(wanted)]
    if short:
        tests.append(lambda name: key(name) == short)
        tests.append(lambda name: _words(name).startswith(_words(wanted)))
        tests.append(lambda name: _words(wanted) in _words(name))
    return next((found for test in tests if (found := list(filter(test, names)))), [])


def named(wanted: str, names: Sequence[str], option: str) -> str:
    """The one name that the user means by `wanted`."""
    found = matching(wanted, names)
    if len(found) != 1:
        problem = "fits several" if found else "is not there"
        raise InputError(f"{option} {wanted!r} {problem}; pass one of {listed(found or names)}")
    return found[0]


def narrowed(names: Sequence[str], *preferences: Callable[[str], bool]) -> list[str]:
    """Apply each preference in turn, unless it would leave nothing."""
    left = list(names)
    for preferred in preferences:
        left = [name for name in left if preferred(name)] or left
    return left
