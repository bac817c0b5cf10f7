"""Reads a charging log as stays: who plugged in, and from when to when on the local clock."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from market_sim.fitting.fleet.columns import END, START, TimeColumns, find_times
from market_sim.fitting.fleet.drivers import find_ids, read_drivers
from market_sim.fitting.options import Options
from market_sim.fitting.reading import clocks
from market_sim.fitting.reading.account import NOTABLE, Account, listed
from market_sim.fitting.reading.dates import DAY, question_jumps
from market_sim.fitting.reading.names import says
from market_sim.fitting.reading.numbers import is_numeric, read_numbers
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_columns import FORMAT_HINT, kind, read_stamps

_SECONDS = {"days": DAY, "hours": 3600, "minutes": 60, "seconds": 1, "milliseconds": 1e-3}
_UNIT_WORDS = {
    "days": "days",
    "milliseconds": "ms millis milliseconds",
    "hours": "h hr hrs hour hours",
    "minutes": "min mins minutes",
    "seconds": "s sec secs seconds",
}
_CLOCK_LENGTH = re.compile(
    r"(?:(\d+)(?: days?,? |[.:](?=\d+:\d+:)))?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?"
)
_SPELLED_LENGTH = re.compile(r"(\d+(?:\.\d+)?) ?([dhms])[a-z]*,? ?")
_LONGEST_DAYS, _LONGEST_KEPT_DAYS = 30, 3660


def read_stays(table: Table, options: Options) -> pd.DataFrame:
    """`driver` ("" if unnamed), `start` and `end` in seconds. A stay with no end has NaN.

    Those are dropped from the table, but returned: their day is unknown rather than absent.
    """
    columns = find_times(table, options)
    whole = table.cells  # with the rows that will be dropped
    stays = _times(table, columns, options)
    ids = find_ids(replace(table, cells=whole), stays, options, unnamed_times=columns.guessed)
    names = whole[ids] if ids else None
    question_jumps(table, stays.start // DAY, names)
    mend = f"pass another --end-column, a --duration-column, or {FORMAT_HINT}"
    table.drop_unread(
        columns.end[-1] if columns.end else str(columns.duration), stays.end, "end", mend
    )
    length = stays.end - stays.start
    table.drop(
        length < 0, "ends before it starts", "check --start-column, --end-column and --date-order"
    )
    longest = _drop_long(table, length)
    stays["driver"] = read_drivers(table, names, stays, options)
    if "duplicates" not in table.reading.keep:
        # Unnamed cars may well share their times, so there only a copy of a detailed row counts.
        detailed = sum(bool(table.sample(n)) for n in table.names if not kind(table, n)) > 1
        copies = (stays.duplicated() & (stays.driver != "")) | (table.cells.duplicated() & detailed)
        table.drop(
            copies,
            "duplicate",
            "if they are further cars, pass --keep duplicates, and their id as --unknown-id",
        )
    used = stays.index.isin(table.cells.index)
    return stays.assign(end=stays.end.where(used))[used | ~length.between(0, longest * DAY)]


def _drop_long(table: Table, length: pd.Series) -> int:
    days = _LONGEST_KEPT_DAYS if "long-stays" in table.reading.keep else _LONGEST_DAYS
    mend = "check --date-order and --end-column, or pass --keep long-stays"
    reason, said = f"longer than {days} days", len(table.notes.warnings)
    table.drop(length > days * DAY, reason, mend)
    if reason in table.notes.dropped and len(table.notes.warnings) == said:
        table.notes.warn(
            f"{table.notes.dropped[reason]:,} stays are {reason}, first at "
            f"{table.notes.first_dropped[reason]}, and were dropped; {mend}"
        )
    return days


def _times(table: Table, columns: TimeColumns, options: Options) -> pd.DataFrame:
    start, end, length = columns.start, columns.end, columns.duration
    frames = read_stamps(table, list(dict.fromkeys(start + end)))
    if columns.guessed:
        free = end and not any(says(name, f"{START} {END}") for name in start + end)
        if (
            free
            and not options.start_column
            and (_wall(frames, end) < _wall(frames, start)).mean() > 0.5
        ):
            start, end = end, start
        table.notes.warn(
            f"took the stay from {' + '.join(start)!r} and {' + '.join(end) or length!r} by their "
            "values; if that is not the time plugged in, pass --start-column and --end-column"
        )
    table.notes.taken["start column"] = " + ".join(start)
    began, mend = _wall(frames, start), f"pass another --start-column, or {FORMAT_HINT}"
    table.drop_unread(start[0], frames[start[0]].day, "start", mend)
    table.drop_unread(start[-1], began, "start", mend)
    place = (frames[start[-1]].offset, _clocked(table, start), clocks.zone_column(table, START))
    stays = pd.DataFrame({"start": clocks.local(table, began, *place), "end": np.nan})
    if end:
        table.notes.taken["end column"] = " + ".join(end)
        ended = _wall(frames, end)
        if len(end) == 2 and end[0] == start[0]:
            ended += DAY * (ended < began)
        _question_times(table, columns, began, ended, named=bool(options.end_column))
        # A log that marks only its start as UTC has its end on that clock too.
        clocked = _clocked(table, end + start)
        stays["end"] = clocks.local(
            table, ended, frames[end[-1]].offset, clocked, clocks.zone_column(table, END)
        )
    seconds = None
    if length and stays.end.isna().any():
        seconds = _durations(table, length, options, needed=not end)
    if seconds is not None and (seconds.notna() & stays.end.isna()).any():
        table.notes.taken["duration column"] = f"{length}{', where the end is missing' * bool(end)}"
        stays["end"] = stays.end.fillna(clocks.local(table, began, *place, later=seconds))
    return stays


def _question_times(
    table: Table, columns: TimeColumns, began: pd.Series, ended: pd.Series, *, named: bool
) -> None:
    """Signs, in any language, that the times are not those of plugging in and out."""
    hours = pd.concat([began, ended]).dropna() % DAY // 3600
    backwards, overnight = ended < began, ended // DAY > began // DAY
    if len(hours) >= 20 and hours.between(1, 12).all() and (backwards | overnight).mean() > NOTABLE:
        (table.notes.ask if backwards.mean() > 0.5 else table.notes.warn)(
            "all times lie from 1:00 to 12:59, as on a 12-hour clock that has lost AM and PM; "
            "export the log with 24 hours"
        )
    for name in () if named else columns.others:
        # On a copy: a column that is not used must neither ask nor enter the account.
        trial = replace(table, notes=Account(""), reading=replace(table.reading, keep=("dates",)))
        later = (_wall(read_stamps(trial, [name]), [name]) - ended).dropna()
        later = later[later.between(0, 2 * DAY)]
        # The same time on another clock is always later by whole half hours.
        if ((later > 900) & (later % 1800 != 0)).sum() > 0.3 * len(ended):
            table.notes.warn(
                f"{name!r} is often later than {columns.end[-1]!r}, which may be the end of "
                f"charging; if it is the plug-out, pass --end-column {name!r}"
            )


def _wall(frames: dict[str, pd.DataFrame], columns: list[str]) -> pd.Series:
    seconds = frames[columns[-1]].seconds
    # Spreadsheets leave out the time at midnight.
    return (
        frames[columns[0]].day * DAY + (seconds.fillna(0) if len(columns) == 1 else seconds).round()
    )


def _clocked(table: Table, columns: list[str]) -> str:
    return next((name for name in columns if clocks.declared(table.label(name))), columns[0])


def _durations(table: Table, name: str, options: Options, *, needed: bool) -> pd.Series | None:
    if not is_numeric(table, name):
        return table.each(name, _length)
    said = [unit for unit, words in _UNIT_WORDS.items() if says(table.label(name), words)]
    unit = options.duration_unit or (said[0] if len(said) == 1 else None)
    if unit is None and needed:
        table.notes.ask(
            f"{name!r} has no unit; pass --duration-unit with one of {listed(_SECONDS)}"
        )
        unit = "seconds"
    if unit is None:
        return None
    return (read_numbers(table, name) * _SECONDS[unit]).round().clip(-1e9, 1e9)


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
