"""Dates as days since 1970: the order of day and month, and dates that cannot be right."""

import math
import re
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from market_sim.fitting.reading.table import Table

DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_LONGEST_LIKELY_STAY = 14  # days
_LEAST_JUMP = 25  # days; swapping a day and a month moves a date by at least 27


def as_date(day: float) -> date:
    return date.fromordinal(int(day) + _EPOCH)


def as_day(when: date) -> int:
    return when.toordinal() - _EPOCH


def day_span(first: date | None, last: date | None, days: pd.Series) -> tuple[int, int]:
    """From `first` to `last`. Without one, `days` give that end."""
    return as_day(first) if first else int(days.min()), as_day(last) if last else int(days.max())


@lru_cache(maxsize=100_000)
def day_number(parts: tuple[int, int, int] | None, order: str) -> float:
    if parts is None:
        return math.nan
    year, month, day = (parts[order.index(part)] for part in "ymd")
    year += 2000 if year < 70 else 1900 if year < 100 else 0
    try:
        # 1900 and 9999 stand for "no date" in databases.
        return as_day(date(year, month, day)) if 1971 <= year < 2100 else math.nan
    except ValueError:
        return math.nan


def settle_order(table: Table, cells: dict[tuple[int, int, int], str]) -> str:
    """The order that the dates prove, or else the one that the user gave."""
    days = {order: np.array([day_number(parts, order) for parts in cells]) for order in _ORDERS}
    valid = {order: ~np.isnan(each) for order, each in days.items()}
    texts = np.array(list(cells.values()))
    only = {"dmy": texts[valid["dmy"] & ~valid["mdy"]], "mdy": texts[valid["mdy"] & ~valid["dmy"]]}
    possible = [order for order, other in (("dmy", "mdy"), ("mdy", "dmy")) if not len(only[other])]
    given, why = table.reading.date_order if table.reading.date_order in _ORDERS else None, ""
    if len(possible) == 2 and all(re.match(r"\D*\d+\.", text) for text in texts) and not given:
        possible, why = ["dmy"], ", as dates with dots are"
    # 24-01-15 may be year first. That is in doubt only if it packs the dates closer together.
    if valid["ymd"].all():
        spans = [np.ptp(days[order]) for order in possible if valid[order].all()]
        if given == "ymd" or not spans or np.ptp(days["ymd"]) < min(spans):
            possible.append("ymd")
    order = possible[0] if possible else max(only, key=lambda each: len(only[each]))
    if given and (given in possible or not possible):
        order, why = given, ", by --date-order"
    elif not possible:
        table.notes.ask(
            f"{str(only['dmy'][0])!r} has the day first but {str(only['mdy'][0])!r} the month; "
            "write all dates alike, or pass --date-order dmy or mdy to drop the others"
        )
    elif any(not np.array_equal(days[order], days[o], equal_nan=True) for o in possible):
        choices = " or ".join(f"--date-order {each} ({_ORDERS[each]})" for each in possible)
        unclear = texts[days[order] != days[possible[-1]]]
        example = str((unclear if len(unclear) else texts)[-1])
        table.notes.ask(
            f"the day and month in dates like {example!r} are ambiguous; pass {choices}"
        )
    elif given:
        table.notes.warn(f"the dates cannot be {_ORDERS[given]}; read them {_ORDERS[order]}")
    table.notes.taken["dates"] = _ORDERS[order] + why
    return order


def repaired(table: Table, columns: list[pd.Series]) -> list[pd.Series]:
    """A column of dates, or those of starts and ends, with a spreadsheet's swaps undone.

    A spreadsheet set to the other order swaps day and month wherever the day is 12 or less.
    """
    if not columns or "dates" in table.reading.keep:
        return columns
    swapped = [days.map({d: _swapped(d) for d in days.dropna().unique()}) for days in columns]
    choices = [swapped]
    if len(columns) == 2:
        choices += [[swapped[0], columns[1]], [columns[0], swapped[1]]]
    other = min(choices, key=_odd_stays)
    changed = sum((a != b) & a.notna() for a, b in zip(columns, other, strict=True)) > 0
    if not np.any(changed):
        return columns
    sign, sure = _sign_of_swaps(columns, other)
    told = table.notes.taken.get("dates", "").endswith("--date-order")
    if table.reading.date_order == "swapped":
        sign = "as --date-order says"
    elif not sure or (told and not _past_the_twelfth(columns[0])):
        if sign:
            mend = "the other --date-order" if told else "--date-order swapped"
            table.notes.warn(f"day and month may be swapped, {sign}; if so, pass {mend}")
        return columns
    row = pd.Series(changed).idxmax()
    was, now = next(
        (a[row], b[row]) for a, b in zip(columns, other, strict=True) if abs(a[row] - b[row]) > 0
    )
    table.notes.taken["dates repaired"] = f"day and month swapped back in {np.sum(changed):,} rows"
    table.notes.warn(
        f"day and month were swapped wherever the day is 12 or less, as a spreadsheet does, {sign}"
        f". Swapped them back in {np.sum(changed):,} rows: {as_date(was)} at {table.place(row)} is "
        f"{as_date(now)}. --keep dates reads them as written"
    )
    return other


def _swapped(day: float) -> float:
    when = as_date(day)
    return as_day(date(when.year, when.day, when.month)) if when.day <= 12 else day


def _odd_stays(columns: list[pd.Series]) -> int:
    length = columns[-1] - columns[0]
    return int(((length < 0) | (length > _LONGEST_LIKELY_STAY)).sum())


def _past_the_twelfth(days: pd.Series) -> bool:
    """Without such dates, the first of every month could be just that."""
    return bool(np.mean([as_date(day).day > 12 for day in days.dropna().unique()]) >= 0.15)


def _sign_of_swaps(written: list[pd.Series], other: list[pd.Series]) -> tuple[str, bool]:
    """What speaks for the other reading of the dates, and whether that leaves no doubt."""
    odd, left = _odd_stays(written), _odd_stays(other)
    if odd >= 3 and 5 * left <= odd:
        return f"since {odd:,} stays would last weeks or end before they start", True
    moved = written[0][written[0] != other[0]].nunique()
    if left > odd or moved < 3:
        return "", False

    def measures(days: pd.Series) -> np.ndarray:
        steps, gaps = np.diff(days.dropna()), np.diff(np.unique(days.dropna()))
        against = min(steps[steps > 0].sum(), -steps[steps < 0].sum())
        return np.array([against, np.abs(steps).sum(), 1 + (gaps > 1).sum()])

    (against, path, runs), after = measures(written[0]), measures(other[0])
    if against >= _LEAST_JUMP and after[0] < 0.7 * against and after[1] < 0.7 * path:
        sure = after[0] < against / 3 and after[1] < path / 2 and _past_the_twelfth(written[0])
        return "since the dates jump about in a file that would else be in order", sure
    if runs >= 4 and 3 * after[2] <= runs:
        return "since dates that lie a month apart would then follow each other", False
    return "", False


def question_jumps(table: Table, days: pd.Series, groups: pd.Series | None = None) -> None:
    """Warn of dates far from their neighbours, in rows that are in order, at least by group."""
    days = days.loc[table.cells.index]
    same = pd.Series(0, days.index)
    if groups is not None and 2 * (groups != groups.shift()).sum() < len(groups):
        same = (groups != groups.shift()).cumsum().loc[days.index]
    fresh = (days != days.shift()) | (same != same.shift())
    days, same = days[fresh], same[fresh]
    steps = days.diff()[same == same.shift()]
    if len(steps) < 8 or 0.2 < (steps > 0).mean() < 0.8:
        return
    around = days.groupby(same).rolling(5, center=True, min_periods=3).median().droplevel(0)
    far = (days - around.reindex(days.index)).abs() > max(_LEAST_JUMP, 10 * steps.abs().median())
    # A jump leaves the order, or lies at an end of the rows. A long pause does neither.
    inward = np.sign(steps).reindex(days.index) * np.sign(steps.median())
    astray = (inward < 0) | (inward.shift(-1) < 0)
    lone = days.index.isin(days.index[[0, -1]]) & ((days - around).abs() > 300)
    if (jumps := far & (astray | lone)).any():
        row = jumps.idxmax()
        table.notes.warn(
            f"dates jump out of order in {jumps.sum():,} places, first {as_date(days[row])} at "
            f"{table.place(row)}, among dates near {as_date(around[row])}; mend them, or leave "
            "them out with --from and --to"
        )
