"""Reads whole columns of dates and times: texts, epoch counts and spreadsheet serials."""

import math
import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from market_sim.fitting.reading.names import says
from market_sim.fitting.reading.numbers import read_numbers
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_cells import Stamp, read_stamp
from market_sim.runtime.errors import InputError

DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_TIMELY = (
    "date datum time stamp ts epoch unix utc at start started begin end ended stop from to "
    "arrival departure connect connected connection disconnect disconnected plugin plugout plug day"
)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d\d|\d{4}|\d{6})")
_TIGHT_RANGE = re.compile(r"(.*?(\d\d?):(\d\d))-((\d\d?):(\d\d))")
_NOTHING = Stamp(None, False, None, None)


def kind(table: Table, name: str) -> str | None:
    """What a column holds: a `stamp` (date and time), a `date`, a `clock` time, or none of them."""
    sample = table.sample(name)
    if scale := _count_scale(name, sample):
        whole_days = scale == DAY and not any(re.search(r"[.,]\d*[1-9]", cell) for cell in sample)
        return "clock" if scale < 0 else "date" if whole_days else "stamp"
    stamps = [stamp for cell in sample if (stamp := _read(cell))]
    if len(stamps) <= len(sample) / 2:
        return None
    if not any(stamp.date for stamp in stamps):
        return "clock"
    timed = any(s.seconds for s in stamps) or any(
        (_read(c) or _NOTHING).seconds for c in table.cells[name][:50]
    )
    return "stamp" if timed else "date"


def _read(cell: str) -> Stamp | None:
    compact = _COMPACT.fullmatch(cell)
    return read_stamp(f"{compact[1]} {compact[2]}" if compact else cell)


def _count_scale(name: str, sample: list[str]) -> float | None:
    """Seconds for each unit, if the column counts time. Negative for fractions of a day."""
    counts = [
        float(cell.replace(",", "."))
        for cell in sample
        if re.fullmatch(r"\d+([.,]\d+)?([eE][-+]?\d+)?", cell) and not _read(cell)
    ]
    if (
        len(counts) <= len(sample) / 2
        or not says(name, _TIMELY)
        or says(name, "id card price load demand mw kwh ahead real forecast")
    ):
        return None
    middle = float(np.median(counts))
    if 32_874 <= middle <= 55_000:  # 1990 to 2050
        return DAY
    if 0 < max(counts) <= 1 and middle < 1 and says(name, "time") and not says(name, "real"):
        return -DAY
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if 6e8 <= middle * unit <= 2.6e9), None)


def read_stamps(table: Table, names: Sequence[str]) -> dict[str, pd.DataFrame]:
    """For each column: `day` since 1970, `seconds` since midnight, `offset` and `until`.

    The columns are read together, since any of them may show the order of day and month.
    """
    frames, texts = {}, {}
    for name in names:
        if scale := _count_scale(name, table.sample(name)):
            frames[name] = _counted(table, name, scale)
        else:
            codes, cells = pd.factorize(table.cells[name])
            texts[name] = codes, list(cells), [_read(c) or _NOTHING for c in _spaced(list(cells))]
    unsettled = {
        stamp.date: cell
        for _, cells, stamps in texts.values()
        for cell, stamp in zip(reversed(cells), reversed(stamps), strict=True)
        if stamp.open and stamp.date
    }
    order = _order(table, unsettled) if unsettled else "ymd"
    for name, (codes, _, stamps) in texts.items():
        rows = [
            (_day(s.date, order if s.open else "ymd"), s.seconds, s.offset, s.until) for s in stamps
        ]
        columns = ["day", "seconds", "offset", "until"]
        frames[name] = pd.DataFrame(np.array(rows, float)[codes], table.cells.index, columns)
    return frames


def _spaced(cells: list[str]) -> list[str]:
    """00:00-01:00 is a range, not an offset from UTC, if the whole column steps like that."""
    matches = [match for cell in cells[:200] if (match := _TIGHT_RANGE.fullmatch(cell))]
    minutes = [(60 * (int(m[5]) - int(m[2])) + int(m[6]) - int(m[3])) % 1440 for m in matches]
    if sum(0 < each <= 60 for each in minutes) <= len(minutes) / 2:
        return cells
    return [f"{m[1]} - {m[4]}" if (m := _TIGHT_RANGE.fullmatch(cell)) else cell for cell in cells]


def _counted(table: Table, name: str, scale: float) -> pd.DataFrame:
    seconds = (read_numbers(table, name, largest=1e19) * abs(scale)).round()
    if scale < 0:
        table.notes.taken["times"] = "fractions of a day"
        return pd.DataFrame({"day": np.nan, "seconds": seconds, "offset": np.nan, "until": np.nan})
    serial = scale == DAY
    seconds += (table.epoch.toordinal() - _EPOCH) * DAY * serial
    seconds = seconds.where(seconds.between(1e8, 4e9))
    table.notes.taken["dates"] = "spreadsheet serial numbers" if serial else "Unix time, in UTC"
    offset = np.nan if serial else 0.0
    return pd.DataFrame(
        {"day": seconds // DAY, "seconds": seconds % DAY, "offset": offset, "until": np.nan}
    )


@lru_cache(maxsize=100_000)
def _day(parts: tuple[int, int, int] | None, order: str) -> float:
    if parts is None:
        return math.nan
    year, month, day = (parts[order.index(part)] for part in "ymd")
    year += 2000 if year < 70 else 1900 if year < 100 else 0
    try:
        # 1900 and 9999 stand for "no date" in databases.
        return date(year, month, day).toordinal() - _EPOCH if 1971 <= year < 2100 else math.nan
    except ValueError:
        return math.nan


def _order(table: Table, cells: dict[tuple[int, int, int], str]) -> str:
    """The order that the dates prove, or else the one that the user gave."""
    days = {order: np.array([_day(parts, order) for parts in cells]) for order in _ORDERS}
    valid = {order: ~np.isnan(each) for order, each in days.items()}
    texts = np.array(list(cells.values()))
    only = {"dmy": texts[valid["dmy"] & ~valid["mdy"]], "mdy": texts[valid["mdy"] & ~valid["dmy"]]}
    possible = [order for order, other in (("dmy", "mdy"), ("mdy", "dmy")) if not len(only[other])]
    given, why = table.reading.date_order, ""
    if len(possible) == 2 and all(re.match(r"\D*\d+\.", text) for text in texts) and not given:
        possible, why = ["dmy"], ", as dates with dots are"
    # 24-01-15 may be year first. That is in doubt only if it packs the dates closer together.
    if valid["ymd"].all():
        spans = [np.ptp(days[order]) for order in possible if valid[order].all()]
        if given == "ymd" or not spans or np.ptp(days["ymd"]) < min(spans):
            possible.append("ymd")
    if given and (given in possible or not possible):
        order, why = given, ", by --date-order"
    elif not possible:
        raise InputError(
            f"{str(only['dmy'][0])!r} has the day first but {str(only['mdy'][0])!r} the month; "
            "write all dates alike, or pass --date-order dmy or mdy to drop the others"
        )
    elif any(not np.array_equal(days[possible[0]], days[o], equal_nan=True) for o in possible):
        choices = " or ".join(f"--date-order {order} ({_ORDERS[order]})" for order in possible)
        unclear = texts[days[possible[0]] != days[possible[-1]]]
        example = str((unclear if len(unclear) else texts)[-1])
        raise InputError(
            f"the day and month in dates like {example!r} are ambiguous; pass {choices}"
        )
    else:
        order = possible[0]
        if given:
            table.notes.warn(f"the dates cannot be {_ORDERS[given]}; read them {_ORDERS[order]}")
    table.notes.taken["dates"] = _ORDERS[order] + why
    return order


def as_date(day: float) -> date:
    return date.fromordinal(int(day) + _EPOCH)


def as_day(when: date) -> int:
    return when.toordinal() - _EPOCH
