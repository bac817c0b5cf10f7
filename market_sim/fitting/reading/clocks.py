"""Moves times to the local clock. All times are seconds since 1970 on some clock."""

import difflib
import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from market_sim.fitting.reading.dates import DAY
from market_sim.fitting.reading.names import is_missing, key, says
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_cells import read_offset
from market_sim.runtime.errors import InputError

# What a column's name or a title may say of its clock. Exports write CET for CET and CEST alike.
_DECLARED = {
    "cet cest mez mesz": "Europe/Brussels",
    "eet eest oez": "Europe/Athens",
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
    "ept edt": "America/New_York",
    "cpt cdt": "America/Chicago",
    "mpt mdt": "America/Denver",
    "ppt pdt pst": "America/Los_Angeles",
    "est": "-05:00",
    "aest": "+10:00",
    "jst kst": "+09:00",
    "msk": "+03:00",
    "utc gmt zulu": "UTC",
}
_UNCLEAR = re.compile(r"(?<=[(\[])[A-Z]{1,3}T(?=[)\]])|(?<![A-Z])(?!DST)[A-Z]ST(?![A-Z])")
_NEEDS_ZONE = (
    "so local time is unknown; pass --timezone, like Europe/Amsterdam or America/New_York "
    "(or UTC, to stay on that clock)"
)


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


@cache
def cities() -> dict[str, str]:
    """Europe's time zones by the `key` of their city, for which some price areas are named."""
    return {key(name[7:]): name for name in _zone_names().values() if name.startswith("Europe/")}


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
    shift = re.search(r"(?i)(?:utc|gmt) ?([-+]\d\d?(?::?\d\d)?)", text)
    if shift and read_offset(shift[1]):
        return shift[1]
    for name in re.findall(r"[A-Za-z]+/[A-Za-z_]+", text):
        if region := _region(name):
            return region.key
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
        source = _as_named(table, name, clock)
    elif odd := _UNCLEAR.search(table.label(name)):
        source = odd[0]
        if reading.timezone and offset.isna().any():
            table.notes.warn(
                f"{source!r} in {name!r} names no one time zone, so the times were taken as "
                "local; if they are not, pass --file-timezone"
            )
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
    unmoved = known & (targets == "")
    _check_unmoved(table, offset[unmoved], name)
    moved = known & (targets != "")
    for target, utc in (result - 3600 * offset)[moved].groupby(targets[moved]):
        result[utc.index] = on_clock(zone(target), utc)
    how = "local, as written"
    if unmoved.any():
        shifts = ", ".join(f"UTC{each:+g}" for each in sorted(offset[unmoved].unique()))
        how = f"{shifts if source == 'their offsets' else source}, as written"
        written = pd.Series(offset[unmoved].to_numpy(), wall[unmoved].to_numpy())
        if differ(table.offsets, written):
            table.notes.ask(f"{name!r} is on another clock than the other times, {_NEEDS_ZONE}")
        table.offsets = written
    if not known.any():
        _question_title(table)
    if moved.any():
        source = "UTC" if (offset[moved] == 0).all() else source
        how = f"moved from {source} to {', '.join(targets[moved].unique()[:3])}"
        if ((result - wall - later).abs()[moved & (offset != 0)] > 3 * 3600).any():
            table.notes.warn(f"times were {how}, over three hours; check --timezone")
        if re.fullmatch(r"(?i)[a-z]{1,2}[sd]t", reading.timezone or ""):
            table.notes.warn(
                f"--timezone {reading.timezone} is one offset all year; if the clocks change, "
                "pass a name like America/New_York"
            )
    table.notes.taken["clock"] = how
    return result


def differ(first: pd.Series | None, second: pd.Series | None) -> bool:
    """Whether two runs of offsets, each by its local time, disagree on most dates they share."""
    if first is None or second is None:
        return False
    one, other = (each.groupby(each.index // DAY).median() for each in (first, second))
    return bool(((one - other).dropna() != 0).mean() > 0.5)


def _question_title(table: Table) -> None:
    """A clock in a title in any language. One that follows a time dates the export."""
    title = re.sub(r"\d:\d\d(?::\d\d)? ?(?:[AP]M )?\(?[A-Z]+", "", table.title)
    clock = declared(" ".join(re.findall(r"\b[A-Z]{3,4}\b(?: ?[-+][\d:]+)?|\w+/\w+", title)))
    if clock and clock != table.reading.timezone:
        table.notes.warn(
            f"the title names the clock {_as_named(table, '', clock)}, but the times were taken as "
            f"local; if they are not, pass --file-timezone {clock} and --timezone"
        )


def _as_named(table: Table, name: str, clock: str) -> str:
    """The file's own word for its clock, such as CET, where it has one."""
    words = next((words for words, each in _DECLARED.items() if each == clock), "").split()
    said = [word.upper() for word in words if says(f"{table.label(name)} {table.title}", word)]
    return "/".join(said) if said and not table.reading.file_timezone else clock


def _in_title(table: Table) -> str | None:
    """Only a title that speaks of the hours counts: "generated 13:07 EDT" does not."""
    said = re.search(r"(?i)time[ _]?zone|\b(?:hours|times)\b.{0,30}?\b(?:are|in)\b", table.title)
    return declared(table.title[said.end() :][:60]) if said else None


def _check_unmoved(table: Table, offsets: pd.Series, name: str) -> None:
    asked = any(_NEEDS_ZONE in question for question in table.notes.questions)
    if asked or offsets.empty:
        return
    if (offsets == 0).all():
        table.notes.ask(f"the times in {name!r} are in UTC, {_NEEDS_ZONE}")
    elif offsets.max() - offsets.min() > 1:
        table.notes.ask(f"the times in {name!r} are in several time zones, {_NEEDS_ZONE}")
