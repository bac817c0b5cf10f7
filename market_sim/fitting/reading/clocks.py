"""Moves times to the local clock. All times are seconds since 1970 on some clock."""

import difflib
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from market_sim.fitting.reading.names import is_missing, says
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_cells import read_offset
from market_sim.runtime.errors import InputError

# What a column's name or a title may say of its clock. Exports write CET for CET and CEST alike.
_DECLARED = {
    "cet cest mez": "Europe/Brussels",
    "eet eest": "Europe/Athens",
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
    "ept edt": "America/New_York",
    "cpt cdt": "America/Chicago",
    "ppt pdt": "America/Los_Angeles",
    "est": "-05:00",
    "aest": "+10:00",
    "utc gmt zulu": "UTC",
}
_NEEDS_ZONE = (
    "so local time is unknown; pass --timezone, like Europe/Amsterdam or America/New_York "
    "(or UTC, to stay on that clock)"
)


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def _region(name: str) -> ZoneInfo | None:
    known = _zone_names().get(name.lower().replace(" ", "_"))
    return ZoneInfo(known) if known else None


def zone(name: str, option: str = "--timezone") -> tzinfo:
    if region := _region(name):
        return region
    if (hours := read_offset(name)) is not None:
        return timezone(timedelta(hours=hours))
    known = _zone_names()
    near = [each for each in sorted(known) if each.endswith(f"/{name.lower()}")]
    near += difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.8)
    hint = f"did you mean {known[near[0]]!r}?" if near else "use a name like Europe/Oslo"
    raise InputError(f"{option} {name!r} is not a time zone; {hint}")


def declared(text: str) -> str | None:
    """The clock that a column's name says it is on."""
    _, utc, rest = text.lower().partition("utc")
    if utc and rest[:1] in ("+", "-") and read_offset(shift := rest.split()[0].strip(")]")):
        return shift
    return next((name for words, name in _DECLARED.items() if says(text, words)), None)


def _index(seconds: pd.Series) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.fillna(0).to_numpy().round().astype("int64").astype("M8[s]"))


def _hours(ahead: pd.DatetimeIndex, behind: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((ahead.tz_localize(None) - behind.tz_localize(None)).total_seconds()) / 3600


def offsets_on(clock: tzinfo, wall: pd.Series) -> np.ndarray:
    """Hours east of UTC. Of an hour that comes twice, the first is summer time."""
    naive = _index(wall)
    aware = naive.tz_localize(clock, ambiguous=~naive.duplicated(), nonexistent=timedelta(hours=1))
    return _hours(aware, aware.tz_convert("UTC"))


def on_clock(clock: tzinfo, utc: pd.Series) -> pd.Series:
    instants = _index(utc).tz_localize("UTC")
    return utc + 3600 * _hours(instants.tz_convert(clock), instants)


def zone_column(table: Table, side: str = "") -> str | None:
    """A column of time zones. Of several, the one whose name has a word of `side`."""
    found = [
        name for name in table.names if says(name, "time_zone tz utc_offset") and table.sample(name)
    ]
    return next((name for name in found if says(name, side)), found[0] if found else None)


def local(
    table: Table,
    wall: pd.Series,
    offset: pd.Series,
    name: str,
    zones: str | None,
    later: pd.Series | float = 0.0,
) -> pd.Series:
    """The local time, `later` seconds after the times in column `name`.

    A time that says its zone is moved to `--timezone`, or else to its row's region in the column
    `zones`. A time that does not is local already.
    """
    wall, offset = wall.reindex(table.cells.index), offset.reindex(table.cells.index)
    reading, source = table.reading, "their offsets"
    if clock := reading.file_timezone or declared(table.label(name)) or _in_title(table):
        offset = offset.fillna(
            pd.Series(offsets_on(zone(clock, "--file-timezone"), wall), wall.index)
        )
        source = clock
    targets = pd.Series(reading.timezone or "", wall.index, dtype=object)
    for label, rows in wall[wall.notna()].groupby(table.cells[zones]) if zones else ():
        if is_missing(label):
            continue
        hours, region = read_offset(label), _region(label)
        if hours is None and region is None:
            table.notes.warn(f"{label!r} in {zones!r} is no known time zone, and was ignored")
            continue
        own = hours if hours is not None or region is None else offsets_on(region, rows)
        offset = offset.fillna(pd.Series(own, rows.index, dtype=float))
        if hours is None and not reading.timezone:
            targets[rows.index] = label
    result, known = wall + later, offset.notna() & wall.notna()
    _check_unmoved(offset[known & (targets == "")], name)
    moved = known & (targets != "")
    for target, utc in (result - 3600 * offset)[moved].groupby(targets[moved]):
        result[utc.index] = on_clock(zone(target), utc)
    how = "local, as written"
    if moved.any():
        source = "UTC" if (offset[moved] == 0).all() else source
        how = f"moved from {source} to {', '.join(targets[moved].unique()[:3])}"
        if ((result - wall - later).abs()[moved & (offset != 0)] > 3 * 3600).any():
            table.notes.warn(f"times were {how}, over three hours; check --timezone")
    table.notes.taken["clock"] = how
    return result


def _in_title(table: Table) -> str | None:
    """Only a title that speaks of the hours counts: "generated 13:07 EDT" does not."""
    _, said, rest = table.title.lower().partition(" are ")
    return declared(rest[:60]) if said and says(table.title, "hours times") else None


def _check_unmoved(offsets: pd.Series, name: str) -> None:
    if len(offsets) and (offsets == 0).all():
        raise InputError(f"the times in {name!r} are in UTC, {_NEEDS_ZONE}")
    if len(offsets) and offsets.max() - offsets.min() > 1:
        raise InputError(f"the times in {name!r} are in several time zones, {_NEEDS_ZONE}")
