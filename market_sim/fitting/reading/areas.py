"""Compares the clock that a price file is on with that of the area that it names."""

import re
from collections.abc import Iterator
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from market_sim.fitting.reading.clocks import cities, offsets_on
from market_sim.fitting.reading.languages import countries, time_zones
from market_sim.fitting.reading.names import key, says
from market_sim.fitting.reading.table import Table

_AREA = "area bzn country region"
_LOCAL = "ept cpt mpt ppt utc"  # prevailing time is local by its name, and so is a bare offset
_NEAR_HOURS = 3  # an "area" further off than this is some other word


def question_clock(table: Table, column: str) -> None:
    """Exchanges publish every area on their own clock: Finland's prices come in CET."""
    if table.offsets is None:
        return
    written = table.offsets.iloc[:: len(table.offsets) // 500 + 1]
    wall, off = pd.Series(written.index), {}
    for area, zones in _areas(table, column):
        gaps = {z: np.abs(offsets_on(ZoneInfo(z), wall) - written.to_numpy()) for z in zones}
        if any((gap == 0).mean() > 0.9 for gap in gaps.values()):
            return
        if near := [zone for zone in zones if gaps[zone].max() <= _NEAR_HOURS]:
            off[area] = max(near, key=lambda zone: zone.startswith("Europe/"))
    clock = table.notes.taken["clock"]
    places = [cell for name in table.names if says(name, _AREA) for cell in table.sample(name)[:1]]
    if off:
        area, zone = next(iter(off.items()))
        table.notes.warn(
            f"the times were read as {clock}, but the area {area!r} is on another clock; pass "
            f"--timezone {zone} to convert them"
        )
    elif places and not says(clock, _LOCAL):
        table.notes.warn(
            f"the times were read as {clock}; if {places[0]!r} is on another clock, pass "
            "--timezone to convert them"
        )


def _areas(table: Table, column: str) -> Iterator[tuple[str, list[str]]]:
    """Countries in the column's name, in columns that are empty or constant, and in the title."""
    texts = [column, table.sheet.title or ""]
    for name in table.names:
        cells = set(table.sample(name))
        texts += [name] if not cells else list(cells) if len(cells) == 1 else []
    texts.append(table.title[:300])
    for text in texts:
        # Europe's bidding zones go by the country's code, as in SE3, BZN|FI or 10YFI-1--------U.
        for code in re.findall(r"(?:(?<![A-Za-z])|(?<=10Y))[A-Z]{2}(?![A-Za-z])", text):
            zones = time_zones("GB" if code == "UK" else code)
            if any(zone.startswith("Europe/") for zone in zones):
                yield code, zones
    for text in texts:
        words = re.findall(r"[^\W\d_]+", text)
        for name in (*words, *map(" ".join, pairwise(words))):
            if len(name) > 3 and key(name) in countries():
                yield name, time_zones(countries()[key(name)])
            elif key(name) in cities():
                yield name, [cities()[key(name)]]
