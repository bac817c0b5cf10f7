"""Reads a charging log as stays: who plugged in, and from when to when on the local clock."""

import math
import re

import numpy as np
import pandas as pd

from market_sim.fitting.options import Options
from market_sim.fitting.reading import clocks
from market_sim.fitting.reading.account import listed
from market_sim.fitting.reading.files import LEGACY
from market_sim.fitting.reading.names import folded, is_missing, key, named, narrowed, only, says
from market_sim.fitting.reading.numbers import is_numeric, read_numbers
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_columns import DAY, kind, read_stamps
from market_sim.runtime.errors import InputError

_PLUG_IN = "plugin plug_in plugged_in connect connected connection arrival arrive arrived"
_PLUG_OUT = (
    "plugout plug_out plugged_out unplug unplugged disconnect disconnected disconnection "
    "departure depart departed leave left"
)
_START = "start started starts begin beginn began from von anfang debut inicio in created"
_END = "end ended ends stop stopped finish finished to until bis ende fin slutt out"
_CHARGING = "charge charging"
_NOT_ACTUAL = "requested planned estimated expected scheduled modified updated done"
_WHO = (
    "driver user customer member person employee owner account nutzer kunde fahrer bruker",
    "vehicle car ev vin plate fahrzeug",
    "card rfid tag token badge",
)
_NOT_WHO = (
    "type inputs postal zip make model count class category group kwh capacity power time date "
    "station charger site session soc"
)
_NOBODY = {"unknown", "anonymous", "anon", "guest", "unregistered"}
_GARBLED = re.compile(r"[^\x00-\x7f]{3}")
_SECONDS = {"hours": 3600, "minutes": 60, "seconds": 1}
_UNIT_WORDS = {
    "hours": "h hr hrs hour hours",
    "minutes": "min mins minutes",
    "seconds": "s sec secs seconds",
}
_CLOCK_LENGTH = re.compile(
    r"(?:(\d+)(?: days?,? |[.:](?=\d+:\d+:)))?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?"
)
_SPELLED_LENGTH = re.compile(r"(\d+(?:\.\d+)?) ?([dhms])[a-z]*,? ?")
LONGEST_STAY_DAYS = 30


def read_stays(table: Table, options: Options) -> pd.DataFrame:
    """`driver` ("" if unnamed), `start` and `end` in seconds. A stay with no end has NaN.

    Those are dropped from the table, but returned: their day is unknown rather than absent.
    """
    kinds = {name: kind(table, name) for name in table.names}
    start = _side(table, kinds, options.start_column, "start")
    end = (
        []
        if options.duration_column and not options.end_column
        else _side(table, kinds, options.end_column, "end")
    )
    length = _duration_column(table, options, kinds, start + end)
    if not start or not (end or length):
        what, option = (
            ("the plug-out time", "--end-column or --duration-column")
            if start
            else ("the plug-in time", "--start-column")
        )
        only([], table.names, what, option)
    frames = read_stamps(table, list(dict.fromkeys(start + end)))
    table.notes.taken["start column"] = " + ".join(start)
    began = _wall(frames, start)
    table.drop_unread(start[0], frames[start[0]].day, "start", "2024-01-31 17:00")
    table.drop_unread(start[-1], began, "start", "17:00")
    place = (frames[start[-1]].offset, _clocked(table, start), clocks.zone_column(table, _START))
    stays = pd.DataFrame({"start": clocks.local(table, began, *place), "end": np.nan})
    if end:
        table.notes.taken["end column"] = " + ".join(end)
        ended = _wall(frames, end)
        if len(end) == 2 and end[0] == start[0]:
            ended += DAY * (ended < began)
        # A log that marks only its start as UTC has its end on that clock too.
        clocked = _clocked(table, end + start)
        stays["end"] = clocks.local(
            table, ended, frames[end[-1]].offset, clocked, clocks.zone_column(table, _END)
        )
    seconds = None
    if length and stays.end.isna().any():
        seconds = _durations(table, length, options, needed=not end)
    if seconds is not None and (seconds.notna() & stays.end.isna()).any():
        table.notes.taken["duration column"] = str(length) + (
            ", where the end is missing" if end else ""
        )
        stays["end"] = stays.end.fillna(clocks.local(table, began, *place, later=seconds))
    stays["driver"] = _drivers(table, options.id_column, kinds)
    table.drop_unread(
        end[-1] if end else str(length), stays.end, "end", "2024-01-31 17:00" if end else "2:30"
    )
    table.drop(stays.end < stays.start, "ends before it starts")
    table.drop(
        stays.end - stays.start > LONGEST_STAY_DAYS * DAY, f"longer than {LONGEST_STAY_DAYS} days"
    )
    # Unnamed cars may well share their times, so there only a copy of a detailed row counts.
    detailed = sum(bool(table.sample(name)) for name in table.names if not kinds[name]) > 1
    copies = table.cells.duplicated() & detailed
    table.drop((stays.duplicated() & (stays.driver != "")) | copies, "duplicate")
    used = stays.index.isin(table.cells.index)
    return stays.assign(end=stays.end.where(used))[
        used | ~(stays.end - stays.start).between(0, LONGEST_STAY_DAYS * DAY)
    ]


def _wall(frames: dict[str, pd.DataFrame], columns: list[str]) -> pd.Series:
    seconds = frames[columns[-1]].seconds
    # Spreadsheets leave out the time at midnight.
    return (
        frames[columns[0]].day * DAY + (seconds.fillna(0) if len(columns) == 1 else seconds).round()
    )


def _clocked(table: Table, columns: list[str]) -> str:
    return next((name for name in columns if clocks.declared(table.label(name))), columns[0])


def _side(table: Table, kinds: dict[str, str | None], given: str | None, side: str) -> list[str]:
    """The column of plug-in or plug-out stamps, or a column of dates and one of times."""
    option, what = f"--{side}-column", f"the plug-{'in' if side == 'start' else 'out'} time"
    plug, plain, other = (
        (_PLUG_IN, _START, f"{_END} {_PLUG_OUT}")
        if side == "start"
        else (_PLUG_OUT, _END, "start begin")
    )
    ours = [
        n
        for n in kinds
        if kinds[n]
        and says(n, f"{plug} {plain}")
        and not says(n, f"{other} {_NOT_ACTUAL} duration")
    ]

    def best(*wanted: str) -> list[str]:
        return narrowed(
            [name for name in ours if kinds[name] in wanted],
            lambda name: says(name, f"{plug} {_PLUG_IN}"),
            lambda name: not says(name, _CHARGING),
            lambda name: not says(name, "created"),
            lambda name: clocks.declared(table.label(name)) != "UTC",
        )

    if given:
        parts = [given] if given in kinds else given.split("+")[:2]
        chosen = [named(part, table.names, option) for part in parts]
        if len(chosen) == 2:
            return chosen
        name = chosen[0]
    elif found := best("stamp") or best("clock") or best("date"):
        name = only(found, table.names, what, option)
    else:
        return []
    option += " DATE+TIME, each"
    if kinds[name] == "clock":
        dates = [n for n in kinds if kinds[n] == "date"]
        dates = dates or [n for n in kinds if kinds[n] == "stamp" and side == "end"]
        shared = narrowed(dates, lambda n: not says(n, f"{_END} {_PLUG_OUT}"))
        return [only(best("date") or shared, table.names, f"the date of {name!r}", option), name]
    if kinds[name] == "date" and (best("clock") or not any(":" in c for c in table.sample(name))):
        return [name, only(best("clock"), table.names, f"the time of day of {name!r}", option)]
    return [name]


def _duration_column(
    table: Table, options: Options, kinds: dict[str, str | None], taken: list[str]
) -> str | None:
    if options.duration_column:
        return named(options.duration_column, table.names, "--duration-column")
    words = "duration dauer dwell length connected_time connection_time plugged_time parking_time"
    found = [n for n in kinds if says(n, words) and n not in taken and kinds[n] in (None, "clock")]
    # The time spent charging is not the time plugged in.
    found = [name for name in found if not says(name, f"{_CHARGING} idle")]
    return found[0] if len(found) == 1 else None


def _durations(table: Table, name: str, options: Options, *, needed: bool) -> pd.Series | None:
    if not is_numeric(table, name):
        return table.each(name, _length)
    said = [unit for unit, words in _UNIT_WORDS.items() if says(table.label(name), words)]
    unit = options.duration_unit or (said[0] if len(said) == 1 else None)
    if unit is None and needed:
        raise InputError(
            f"{name!r} has no unit; pass --duration-unit with one of {listed(_SECONDS)}"
        )
    return (
        None if unit is None else read_numbers(table, name, largest=1e7).mul(_SECONDS[unit]).round()
    )


def _length(cell: str) -> float:
    """Seconds in 26:30:00, 1 day 02:30, 2h 30min or PT2H30M."""
    text = cell.lower()[:60]
    if match := _CLOCK_LENGTH.fullmatch(text):
        parts = zip(match.groups(), (DAY, 3600, 60, 1), strict=True)
        return min(1e9, sum(float(part or 0) * size for part, size in parts))
    text = text[1:].replace("t", "") if text.startswith("p") else text
    if not text or _SPELLED_LENGTH.sub("", text):
        return math.nan
    sizes = {"d": DAY, "h": 3600, "m": 60, "s": 1}
    return min(1e9, sum(float(n) * sizes[unit] for n, unit in _SPELLED_LENGTH.findall(text)))


def _drivers(table: Table, given: str | None, kinds: dict[str, str | None]) -> pd.Series:
    name = None if given == "none" else _id_column(table, given, kinds)
    table.notes.taken["driver column"] = name or "none"
    if name is None:
        if given is None:
            table.notes.warn("no column names the driver, so all are pooled; see --id-column")
        return pd.Series("", table.cells.index, dtype=object)
    names = table.each(
        name,
        lambda c: "" if is_missing(c) or key(c) in _NOBODY else re.sub(r"^(\d+)[.,]0+$", r"\1", c),
    )
    garbled = names.map(lambda text: bool(_GARBLED.search(text)))
    if LEGACY in table.notes.warnings and garbled.any():
        raise InputError(
            f"{table.place(garbled.idxmax())} is not UTF-8 or Western text; save it as UTF-8, "
            "or pass --encoding, like cp1251, gbk, cp932 or cp949"
        )
    same = names.map(folded)
    if merged := names.nunique() - same.nunique():
        table.notes.warn(
            f"{merged:,} names in {name!r} differ from another only in case or a final dot, "
            "and were joined"
        )
    usual = pd.DataFrame({"same": same, "name": names}).value_counts().reset_index()
    return same.map(usual.drop_duplicates("same").set_index("same").name)


def _id_column(table: Table, given: str | None, kinds: dict[str, str | None]) -> str | None:
    if given:
        return named(given, table.names, "--id-column")
    names = [n for n in kinds if not kinds[n] and not says(n, _NOT_WHO) and table.sample(n)]
    groups = [[name for name in names if says(name, words)] for words in _WHO]
    groups.append(
        [n for n in names if key(n) in ("id", "name") and table.cells[n].duplicated().mean() > 0.5]
    )
    found = narrowed(next(filter(None, groups), []), lambda name: says(name, "id"))
    return only(found, names, "the driver", "--id-column") if found else None
