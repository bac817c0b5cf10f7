"""Works out which stretch of local time each row of a price or load file covers."""

import re

import numpy as np
import pandas as pd

from market_sim.fitting.reading import clocks
from market_sim.fitting.reading.account import listed
from market_sim.fitting.reading.dates import DAY, as_date, question_jumps
from market_sim.fitting.reading.names import named, narrowed, says
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_cells import read_stamp
from market_sim.fitting.reading.time_columns import FORMAT_HINT, find_counts, kind, read_stamps
from market_sim.runtime.errors import InputError

HOUR = 3600
_BEGINNING = "start starting begin beginning hb from von anfang beginn debut inicio fra"
_ENDING = "end ending ended he to until bis ende fin til"
_BOOKKEEPING = "publish published publication created updated update modified issued version"
_HOURLY = "hour hours hr he hb h hora heure stunde ora uur"
_NUMBERED = f"{_HOURLY} period periode periodo sp interval time ptu quarter slot"
_ORDINAL = re.compile(
    r"(?i)(?:[^\W\d_]+[ _])?(?:[^\W\d_]+[ _]?)?(\d{1,3})(?:[.,]0+|:00)? ?(?:[abhx*時时시]|dst)?"
)
_PERIODS_A_DAY = (24, 48, 96, 288)
_COARSEST = 6 * HOUR
_OTHER = "pass another --time-column"
_SAY = "pass --stamps beginning or --stamps ending"


def time_columns(table: Table) -> list[str]:
    """A column of stamps; or of dates, then one of times or hours, then perhaps their parts.

    Empty if the user has to be asked.
    """
    if given := table.reading.time_column:
        parts = [given] if given in table.names else given.split("+")
        chosen = [named(part, table.names, "--time-column") for part in parts]
        table.times_named.add(chosen[0])
        table.kinds.pop(chosen[0], None)
        if len(chosen) > 1 or kind(table, chosen[0]) == "stamp":
            return chosen
    find_counts(table)
    kinds = {name: kind(table, name) for name in table.names if not says(name, _BOOKKEEPING)}
    stamps, dates, of_day = (
        [n for n in kinds if kinds[n] == k] for k in ("stamp", "date", "clock")
    )
    numbered = [n for n in kinds if not kinds[n] and says(n, _NUMBERED) and _is_ordinal(table, n)]
    times = of_day or narrowed(numbered, lambda name: says(name, _HOURLY))
    if dates and not (times or stamps):
        times = [name for name in kinds if not kinds[name] and _counts_a_day(table, name, dates[0])]
    if given:
        stamps = []
        dates, times = (chosen, times) if chosen[0] in dates else (dates, chosen)
        if not dates:
            return chosen  # reading it will show the cell that is no time
    if not (stamps or dates):
        firsts = (f"{name}: {(table.sample(name) or [''])[0]}" for name in table.names)
        table.notes.ask(
            f"no column holds dates (they begin {listed(firsts)}); pass --time-column, or "
            f"{FORMAT_HINT}" + ", or set an index of times" * (table.sheet.line_word == "row")
        )
        return []

    # A time that many rows share is that of the download, or of the whole series.
    distinct = {name: table.cells[name].nunique() for name in (*stamps, *dates, *times)}

    def one(names: list[str], what: str) -> str:
        names = narrowed(
            names,
            lambda name: 2 * distinct[name] > max(map(distinct.__getitem__, names)),
            lambda name: not _in_utc(table, name),
            lambda name: not says(name, _ENDING),
            lambda name: says(name, _BEGINNING),
        )
        alike = all(table.cells[name].equals(table.cells[names[0]]) for name in names)
        option = "--time-column (DATE+HOUR for two columns)"
        if len(names) == 2 and not alike and kinds[names[0]] == kinds[names[1]] != "date":
            names = _earlier(table, names)
        return table.notes.choose(names[:1] if alike else names, table.names, what, option)

    placed = table.reading.timezone or not all(_in_utc(table, name) for name in stamps)
    once = stamps and dates and times and all(distinct[n] <= distinct[dates[0]] for n in stamps)
    if stamps and not once and (placed or not (dates and times)):
        return [one(stamps, "the time")]
    if not times:
        hours = [
            n for n in kinds if not kinds[n] and _is_ordinal(table, n) and _counts_up(table, n)
        ]
        table.notes.ask(
            f"{dates[0]!r} has dates, but no column is clearly the time of day; "
            + (
                f"pass --time-column with one of {listed(f'{dates[0]}+{n}' for n in hours)}"
                if hours
                else "give a row for each hour or less, or a column for each hour"
            )
        )
        return []
    found = [one(dates, "the date"), one(times, "the time of day")]
    parts = [n for n in numbered if n not in found and says(n, "interval quarter")]
    hourly = says(found[1], _HOURLY) and found[1] in numbered
    return found + [n for n in parts if hourly and table.each(n, _ordinal).max() in (2, 4, 12)][:1]


def _earlier(table: Table, names: list[str]) -> list[str]:
    """Of two columns, the first, if each of its times comes again in the second, a row before."""
    first, second = (table.cells[name][:200] for name in names)
    for start, end in ((first, second), (second, first)):
        rows = start != start.shift()
        if (start[rows] == end[rows].shift()).mean() > 0.8 and _rises(start[rows]):
            table.starts = str(start.name)
            return [table.starts]
    return names


def _rises(cells: pd.Series) -> bool:
    times = pd.Series([stamp and stamp.seconds for stamp in map(read_stamp, cells)], dtype=float)
    return bool(times.diff().median() > 0)


def _counts_a_day(table: Table, name: str, date: str) -> bool:
    """Whether a column numbers the hours or periods of each date, whatever it is called."""
    cells = table.cells[table.cells[date].isin(table.cells[date].unique()[:20])]
    numbers = pd.Series([_ordinal(cell) for cell in cells[name]], cells.index)
    days = numbers.groupby(cells[date]).agg(["min", "max", "nunique"])
    whole = (days["min"] <= 1) & (days["nunique"] == days["max"] - days["min"] + 1)
    return bool((whole & days["nunique"].isin(_PERIODS_A_DAY)).mean() >= 0.5)


def _counts_up(table: Table, name: str) -> bool:
    numbers = set(map(_ordinal, table.cells[name].unique()[:300]))
    return any(set(range(1, size)) <= numbers for size in _PERIODS_A_DAY)


def _in_utc(table: Table, name: str) -> bool:
    offsets = {stamp.offset for cell in table.sample(name)[:20] if (stamp := read_stamp(cell))}
    return clocks.declared(table.label(name)) == "UTC" or offsets == {0}


def _ordinal(cell: str) -> float:
    return float(match[1]) if (match := _ORDINAL.fullmatch(cell)) else np.nan


def _is_ordinal(table: Table, name: str) -> bool:
    numbers = np.array([_ordinal(cell) for cell in table.sample(name)])
    return not says(name, "price value load demand") and (numbers <= 300).sum() > 0.8 * len(numbers)


def read_intervals(table: Table, columns: list[str]) -> pd.DataFrame:
    """Each row's local `start` and `length`, in seconds. Rows without a time are dropped."""
    first, last = columns[0], columns[min(1, len(columns) - 1)]
    numbered = len(columns) > 1 and kind(table, last) != "clock"
    frames = read_stamps(table, [first] if numbered else columns[:2])
    table.notes.taken["time column"] = " + ".join(columns)
    table.drop_unread(first, frames[first].day, "time", f"{_OTHER} or {FORMAT_HINT}")
    question_jumps(table, frames[first].day)
    if numbered:
        table.drop_unread(last, table.each(last, _ordinal), "time", _OTHER)
        wall, length = _numbered(table, frames[first].day[table.cells.index], columns[1:])
        offset = wall * np.nan
    else:
        # Spreadsheets leave out the time at midnight.
        seconds = frames[last].seconds.fillna(0) if last == first else frames[last].seconds
        table.drop_unread(last, seconds, "time", _OTHER)
        time = frames[last].assign(seconds=seconds).loc[table.cells.index]
        wall, offset = frames[first].day[time.index] * DAY + time.seconds, time.offset
        if time.until.notna().any():
            wall, length = (wall / 60).round() * 60, _range_lengths(wall, time)
            table.notes.taken["times mark"] = "ranges"
        else:
            wall, length = _stamped(table, wall, time, last)
    clocked = first if clocks.declared(table.label(first)) else last
    start = clocks.local(table, wall, offset, clocked, clocks.zone_column(table))
    _note_lengths(table, length)
    return pd.DataFrame({"start": start, "length": length}).loc[table.cells.index]


def near_clock_change(wall: pd.Series) -> pd.Series:
    """Early on a Sunday in spring or autumn, when clocks may change."""
    when = pd.to_datetime(wall, unit="s").dt
    return (when.day_of_week == 6) & when.month.isin((3, 4, 9, 10, 11)) & (when.hour < 4)


def widened(table: Table, rows: pd.DataFrame, blank: pd.Series) -> pd.DataFrame:
    """Where values come less often than rows, each covers the `blank` rows beside it too."""
    rows = rows.loc[blank.index]
    starts = rows.start[~blank]
    if not blank.any() or starts.nunique() < 3:
        return rows
    step = _steps(starts).groupby(starts // DAY).first()
    step = (rows.start // DAY).map(step)
    wider = (step > rows.length) & (step <= _COARSEST)
    table.drop(blank & wider, "between the values, which come less often than the rows", None)
    closes = wider & ((rows.start + rows.length) % step == 0)
    start = rows.start.mask(closes, rows.start + rows.length - step)
    rows = pd.DataFrame({"start": start, "length": rows.length.mask(wider, step)})
    _note_lengths(table, rows.length[starts.index])
    return rows


def _note_lengths(table: Table, length: pd.Series) -> None:
    minutes = sorted({f"{each / 60:g}" for each in length.unique()}, key=float)
    table.notes.taken["minutes a row"] = ", ".join(minutes[:6])


def _steps(wall: pd.Series) -> pd.Series:
    """The usual time between rows, day by day: markets move from hours to quarters mid-file."""
    times = pd.Series(np.unique(wall))
    gaps = pd.DataFrame({"day": times // DAY, "gap": times.diff(-1).abs()}).dropna()
    if gaps.empty or (usual := gaps.gap.mode().iloc[0]) >= DAY:
        raise InputError("there is at most one value a day; give one for each hour or less")
    counts = gaps.value_counts()
    sure = counts[counts >= 12].reset_index().drop_duplicates("day").set_index("day").gap
    return (wall // DAY).map(sure).fillna(usual).astype(float)


def _range_lengths(wall: pd.Series, time: pd.DataFrame) -> pd.Series:
    length = (time.until - time.seconds) % DAY
    length = np.ceil((length + 60 * (length % 300 == 240)) / 60) * 60  # 00:00 - 00:59 is an hour
    return length.where((length > 0) & ~near_clock_change(wall), _steps(wall))


def _said(table: Table, name: str) -> tuple[bool, str] | None:
    """Whether times are ends of intervals, and why, if the user or the column's name says."""
    if table.reading.stamps:
        return table.reading.stamps == "ending", "by --stamps"
    if name == table.starts:
        return False, "since another column holds the ends"
    ending, beginning = (says(table.label(name), words) for words in (_ENDING, _BEGINNING))
    return (ending, "by the column's name") if ending != beginning else None


def _note_mark(table: Table, ending: bool, why: str) -> None:
    table.notes.taken["times mark"] = (
        f"the {'end' if ending else 'beginning'} of each interval, {why}"
    )


def _stamped(
    table: Table, wall: pd.Series, time: pd.DataFrame, name: str
) -> tuple[pd.Series, pd.Series]:
    wall = (wall / 60).round() * 60
    said = _said(table, name)
    if (wall % 300 == 240).all():
        wall, said = wall + 60, (True, "since they read like 00:59")
    elif _midnight_comes_last(wall) and (said is None or said[0]):
        wall, said = wall + DAY * (wall % DAY == 0), (True, "since 00:00 closes each date")
    if said is None:
        local = clocks.local(table, wall, time.offset, name, clocks.zone_column(table))
        step = _steps(wall)[local.idxmin()]
        # Whole days in UTC run from 01:00 to midnight in Berlin, and are no ends for that.
        whole = 0 in (wall.min() % DAY, (wall - HOUR * time.offset).min() % DAY)
        if (time.seconds == DAY).any():
            said = True, "since they include 24:00"
        elif local.min() % DAY == step and local.max() % DAY == 0 and not whole:
            said = True, "since the file runs from one step after midnight to midnight"
            table.notes.warn("took the times as interval ends; if not, pass --stamps beginning")
        elif local.min() % DAY == 0:
            said = False, "since the file starts at midnight"
        else:
            said = False, "assumed"
            table.notes.warn("took the times as interval beginnings; if not, pass --stamps ending")
    _note_mark(table, *said)
    length = _steps(wall - 60 * said[0])  # an end at midnight belongs to the day before
    return wall - length * said[0], length


def _midnight_comes_last(wall: pd.Series) -> bool:
    """Whether each date runs 01:00, ..., 23:00, 00:00."""
    jumps = wall.diff()[wall % DAY == 0].dropna()
    return len(jumps) > 0 and jumps.between(60 - DAY, HOUR - DAY).mean() > 0.5


def _numbered(table: Table, day: pd.Series, names: list[str]) -> tuple[pd.Series, pd.Series]:
    """Hours or settlement periods, counted within each date."""
    name = names[0]
    number = table.each(name, _ordinal)
    a_day = next((n for n in _PERIODS_A_DAY if number.max() <= n + n // 24), None)
    hourly = says(name, _HOURLY)
    if a_day is None or (number.max() < a_day * 23 // 24 and not (hourly and a_day == 24)):
        raise InputError(
            f"{name!r} counts up to {number.max():g}, which is no day of 24, 48, 96 or 288 "
            "periods; give whole days"
            + ", or pass another --time-column"
            * bool(table.reading.time_column)
        )
    from_zero, to_last = number.min() == 0, number.max() >= a_day
    said = _said(table, name)
    if said is None and (from_zero or to_last):
        common = (number == a_day).sum() > (number == 0).sum()
        said = common, f"since they count from {int(common)}"
    if said is None:
        table.notes.ask(f"{name!r} holds neither 0 nor {a_day}, so its meaning is open; {_SAY}")
        said = True, ""
    _note_mark(table, *said)
    step = DAY / a_day
    seconds = _by_the_clock(table, day, (number - said[0]) * step, step)
    if len(names) > 1:
        part = table.each(names[1], _ordinal)
        table.drop_unread(names[1], part, "time", _OTHER)
        step /= part.max()
        seconds += (part - 1) * step
    wall = (day * DAY + seconds)[table.cells.index]
    return wall, pd.Series(step, wall.index)


def _by_the_clock(table: Table, day: pd.Series, seconds: pd.Series, step: float) -> pd.Series:
    """On days of 23 or 25 hours that are numbered straight through, the count leaves the clock."""
    before = seconds.shift()
    slipped_in = (seconds == DAY) & before.between(HOUR, 2 * HOUR)  # hours 1, 2, 25, 3
    seconds = seconds.mask(slipped_in, before)
    days = seconds.groupby(day).agg(["max", "nunique"])
    hours = (days["max"] + step) / HOUR
    whole = days["nunique"] * step == hours * HOUR
    sunday = near_clock_change(pd.Series(days.index * DAY, days.index))
    for each in days.index[(hours == 25) | ((hours == 23) & whole & sunday)]:
        rows = seconds[day == each]
        if name := table.reading.timezone:
            clock, midnights = clocks.zone(name), pd.Series([each * DAY, (each + 1) * DAY])
            now, tomorrow = clocks.offsets_on(clock, midnights)
            if 24 + now - tomorrow == hours[each]:
                seconds[rows.index] = (
                    clocks.on_clock(clock, each * DAY - HOUR * now + rows) - each * DAY
                )
                continue
        if hours[each] == 23 and as_date(each).month == 11:  # a gap: no clock springs forward then
            continue
        seconds[rows.index] = rows + (rows >= HOUR) * (24 - hours[each]) * HOUR
        unplaced = rows.between(HOUR, (hours[each] - 20) * HOUR, inclusive="left")
        mend = f"the clocks of {name} do not change then" if name else "pass --timezone"
        table.drop(unplaced, "around a clock change, which only --timezone can place", mend)
    return seconds
