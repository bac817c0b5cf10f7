"""Reads who is in a coalition."""

import re
from collections import Counter
from collections.abc import Iterable
from numbers import Integral

from market_sim.runtime.errors import InputError
from market_sim.scenario import Scenario
from market_sim.scenario.fields import suggestion

Members = str | int | Iterable[str | int]

MAX_MEMBERS = 1000


def members_of(scenario: Scenario, given: object) -> list[int]:
    """EVs from 0, out of numbers from 1, ranges like `3-8`, and names of entries or of EVs."""
    named: dict[str, list[int]] = {}
    for ev, entry in enumerate(scenario.evs):
        named.setdefault(entry.name, []).append(ev)
    named = {name: [ev] for ev, name in enumerate(scenario.ev_names)} | named
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    size = len(scenario.evs)
    evs = [ev for item in items for ev in _read(item, named, size)]
    if not evs:
        raise InputError("the coalition is empty; give EVs like 1,2 or 1-20, or an entry's name")
    for ev, count in Counter(evs).items():
        if count > 1:
            raise InputError(f"coalition: EV {ev + 1} is given {count} times; give each EV once")
    if len(evs) > MAX_MEMBERS:
        raise InputError(f"a coalition of {len(evs):,} EVs is past the limit of {MAX_MEMBERS:,}")
    return sorted(evs)


def _read(item: object, named: dict[str, list[int]], size: int) -> Iterable[int]:
    if isinstance(item, bool) or not isinstance(item, str | Integral):
        raise InputError(f"coalition: {item!r} is not an EV's number, a range or a name")
    text = str(item).strip()
    if span := re.fullmatch(r"(-?\d{1,9})(?:\s*(?:-|–|\.\.)\s*(\d{1,9}))?", text):
        first, last = int(span[1]), int(span[2] or span[1])
        if 1 <= first <= last <= size:
            return range(first - 1, last)
        if text not in named:
            raise InputError(f"coalition: {text}: EVs count upwards from 1 to {size:,}")
    if text in named:
        return named[text]
    if "," in text or not text:
        return [ev for part in text.split(",") if part.strip() for ev in _read(part, named, size)]
    raise InputError(
        f"coalition: no EV or entry is named {text!r}; {suggestion(text, [*named][:200])}"
    )
