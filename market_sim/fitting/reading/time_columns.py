"""Reads whole columns of dates and times: texts, epoch counts and spreadsheet serials."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from market_sim.fitting.reading.dates import DAY, as_day, day_number, repaired, settle_order
from market_sim.fitting.reading.languages import months_called
from market_sim.fitting.reading.names import says
from market_sim.fitting.reading.numbers import read_numbers
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_cells import Stamp, read_stamp

FORMAT_HINT = "--date-format, like '%d.%m.%Y %H:%M'"
_TIMELY = (
    "date datum time stamp ts epoch unix utc at start started begin end ended stop from to "
    "arrival departure connect connected connection disconnect disconnected plugin plugout plug day"
)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d\d|\d{4}|\d{6})")
_TIGHT_RANGE = re.compile(r"(.*?(\d\d?):(\d\d))-((\d\d?):(\d\d))")
_NOTHING = Stamp(None, False, None, None)


def kind(table: Table, name: str) -> str | None:
    """What a column holds: a `stamp` (date and time), a `date`, a `clock` time, or none of them."""
    if name not in table.kinds:
        table.kinds[name] = _kind(table, name)
    return table.kinds[name]


def find_counts(table: Table) -> None:
    """Where nothing else is a date, numbers that rise like Unix time or serials are."""
    if any(kind(table, name) in ("stamp", "date") for name in table.names):
        return
    for name in table.names:
        cells = pd.Series(table.sample(name), dtype=object).str.replace(",", ".")
        steps = pd.to_numeric(cells, errors="coerce").diff().dropna()
        if len(steps) > 5 and abs(np.sign(steps[steps != 0]).mean()) > 0.8:
            table.times_named.add(name)
            table.kinds.pop(name, None)


def _kind(table: Table, name: str) -> str | None:
    sample = table.sample(name)
    if scale := _count_scale(table, name):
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


def _count_scale(table: Table, name: str) -> float | None:
    """Seconds for each unit, if the column counts time. Negative for fractions of a day."""
    sample = table.sample(name)
    counts = [
        float(cell.replace(",", "."))
        for cell in sample
        if re.fullmatch(r"\d+([.,]\d+)?([eE][-+]?\d+)?", cell) and not _read(cell)
    ]
    if (
        len(counts) <= len(sample) / 2
        or not (says(name, _TIMELY) or name in table.times_named)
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
        if scale := _count_scale(table, name):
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
    order = settle_order(table, unsettled) if unsettled else "ymd"
    months = _months(table, {s.month for *_, stamps in texts.values() for s in stamps if s.month})

    def day(stamp: Stamp) -> float:
        if stamp.month and stamp.date:
            return day_number((stamp.date[0], months[stamp.month], stamp.date[2]), "ymd")
        return day_number(stamp.date, order if stamp.open else "ymd")

    for name, (codes, _, stamps) in texts.items():
        rows = [(day(s), s.seconds, s.offset, s.until) for s in stamps]
        columns = ["day", "seconds", "offset", "until"]
        frames[name] = pd.DataFrame(np.array(rows, float)[codes], table.cells.index, columns)
    dated = [name for name in names if frames[name].day.notna().any()]
    for name, days in zip(dated, repaired(table, [frames[n].day for n in dated]), strict=True):
        frames[name]["day"] = days
    return frames


def _months(table: Table, names: set[str]) -> dict[str, int]:
    """Each name's month in the language that knows most of them: listopad is 10 or 11."""
    known = Counter(language for name in sorted(names) for language in months_called(name))
    likeliest = [language for language, count in known.items() if count == max(known.values())]
    months = {}
    for name in sorted(names):
        called = months_called(name)
        meant = [called[each] for each in likeliest if each in called] or list(called.values())
        months[name] = Counter(meant).most_common(1)[0][0]
        if len(set(meant)) > 1:
            table.notes.warn(
                f"languages differ on the month {name!r}, which was read as month {months[name]}; "
                "if that is wrong, write the months as numbers"
            )
    return months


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
    seconds += as_day(table.sheet.epoch) * DAY * serial
    seconds = seconds.where(seconds.between(1e8, 4e9))
    table.notes.taken["dates"] = "spreadsheet serial numbers" if serial else "Unix time, in UTC"
    offset = np.nan if serial else 0.0
    return pd.DataFrame(
        {"day": seconds // DAY, "seconds": seconds % DAY, "offset": offset, "until": np.nan}
    )
