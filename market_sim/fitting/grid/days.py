"""A series day by day, and which days a daily market plays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from market_sim.fitting.grid.series import Series
from market_sim.fitting.market_day import MarketDay, resample
from market_sim.fitting.reading.account import NOTABLE, share
from market_sim.fitting.reading.dates import DAY, as_date
from market_sim.fitting.reading.intervals import HOUR, near_clock_change
from market_sim.runtime.errors import InputError
from strategies.view import Floats
from strategies.words import counted

_BRIDGED_HOURS = 3
_YEAR = 365.25
_MOST_DATES = 6


@dataclass(frozen=True)
class Days:
    """The market days `first` to `last` are played. A replay also has the days from `since` on.

    `shift` is the number of days from a date of the log to the date of the prices that it meets.
    """

    since: int
    first: int
    last: int
    replay: bool = False
    shift: int = 0

    @property
    def played(self) -> slice:
        """Of rows that begin at `since`."""
        return slice(self.first - self.since, None)

    @property
    def known(self) -> slice:
        """The rows that a plan may rest on: in a replay the earlier ones, or else its first."""
        return slice(max(self.first - self.since, 1) if self.replay else None)

    def __str__(self) -> str:
        count = counted(self.last - self.first + 1, "market day")
        return f"{count}, {as_date(self.first)} to {as_date(self.last)}"


class DaySeries:
    """A series cut into market days. No day is filled in from a later one."""

    def __init__(self, series: Series, day: MarketDay) -> None:
        self.series, self.day = series, day
        begins = (series.rows.start.to_numpy() - day.start).astype(int) // 60
        ends = begins + np.clip(series.rows.length.to_numpy() // 60, 1, 1440).astype(int)
        # The longest step, in minutes, of which every row covers a whole number.
        self._step = step = int(np.gcd.reduce([*begins, *ends, 60]))
        self._origin = int(begins.min() // 1440)
        size = (-(-ends.max() // 1440) - self._origin) * 1440 // step
        begins, ends = ((each - self._origin * 1440) // step for each in (begins, ends))
        steps = np.repeat(ends - (ends - begins).cumsum(), ends - begins)
        steps += np.arange(len(steps))
        totals = np.bincount(steps, np.repeat(series.rows.value, ends - begins), size)
        self._counts = np.bincount(steps, minlength=size).reshape(-1, 1440 // step)
        values = totals.reshape(self._counts.shape) / np.where(self._counts, self._counts, np.nan)

        empty = self._counts == 0
        bridged = empty.sum(axis=1) * step <= 60 * _BRIDGED_HOURS
        for row in np.flatnonzero(bridged & empty.any(axis=1)):
            has = np.flatnonzero(~empty[row])
            values[row] = np.interp(np.arange(empty.shape[1]), has, values[row, has])
        self._copied = np.isnan(values)
        self._values = pd.DataFrame(values).ffill().to_numpy()
        bridged[0] &= not empty[0, 0]  # a day that the file only touches is no day with a gap
        bridged[-1] &= not empty[-1, -1]
        if not bridged.any():
            raise InputError(
                f"{series.notes.file}: no market day from {day.clock(1)} is whole in "
                f"{series.notes.taken['range']}; give more days, or another --day-start"
            )
        self.first, self.last = (self._origin + np.flatnonzero(bridged)[[0, -1]]).tolist()

    def values(self, days: Days) -> Floats:
        """Each period's mean: a row for each day from `days.since` to `days.last`."""
        return self._by_period(self._values, days)

    def copied(self, days: Days) -> np.ndarray:
        """Which of `values` are in part those of an earlier day."""
        return self._by_period(self._copied, days) > 1e-9

    def _by_period(self, steps: np.ndarray, days: Days) -> Floats:
        rows = steps[days.since - self._origin : days.last - self._origin + 1]
        return np.array([resample(row, self.day.periods) for row in rows])

    def describe(self, days: Days, long_gaps: str) -> None:
        """Enter in the account what became of clock changes and gaps on the days played."""
        notes, hours = self.series.notes, self._step / 60
        dates = (self.series.rows.start - self.day.start) // DAY
        if (outside := ~dates.between(days.since, days.last)).any():
            first = str(as_date(self.series.rows.start[outside].min() // DAY))
            notes.drop(int(outside.sum()), "outside the whole market days", first, None)
        rows = slice(days.first - self._origin, days.last - self._origin + 1)
        counts, copied = self._counts[rows].ravel(), self._copied[rows].ravel()
        times = pd.Series(days.first * DAY + self.day.start + np.arange(len(counts)) * hours * HOUR)
        changing = near_clock_change(times)

        def one_hour(marked: np.ndarray) -> pd.Series:
            total = pd.Series(marked).groupby(times // DAY).transform("sum")
            return changing & marked & (total * self._step == 60)

        def on(marked: np.ndarray | pd.Series) -> str:
            found = [str(as_date(each)) for each in (times[marked] // DAY).unique()]
            more = f" and {len(found) - _MOST_DATES:,} more" * (len(found) > _MOST_DATES)
            return ", ".join(found[:_MOST_DATES]) + more

        def length(marked: np.ndarray | pd.Series) -> str:
            return f"{marked.sum() * hours:,g} h without a value ({on(marked)})"

        skipped, twice = one_hour((counts == 0) & ~copied), one_hour(counts == 2)
        bridged = (counts == 0) & ~copied & ~skipped
        changes = [
            (skipped, f"a day of 23 hours ({on(skipped)}) has its missing hour interpolated"),
            (twice, f"a day of 25 hours ({on(twice)}) has the mean of its doubled hour"),
        ]
        gaps = [
            (bridged, f"{length(bridged)} are interpolated within their day"),
            (copied, f"{length(copied)} take {long_gaps}"),
        ]
        for what, cases in (("clock changes", changes), ("gaps", gaps)):
            notes.taken[what] = "; ".join(text for found, text in cases if found.any()) or "none"
        whole = self._copied[rows].all(axis=1).sum()
        if whole or copied.mean() > NOTABLE:
            notes.warn(
                f"{share(copied.sum() * hours, len(copied) * hours, 'hours')} have no value "
                f"({on(copied)}), and take {long_gaps}; --from and --to choose other dates"
            )


def common_days(series: dict[str, DaySeries]) -> Days:
    """From the first day that every series has begun to the last before one ends."""
    first = max(each.first for each in series.values())
    last = min(each.last for each in series.values())
    if first > last:
        spans = (
            f"{role} ({each.series.notes.file}) runs from {each.series.notes.taken['range']}"
            for role, each in series.items()
        )
        raise InputError(
            f"the series are joined by date, but share no whole day: {'; '.join(spans)}. Give "
            "files of the same dates"
        )
    return Days(first, first, last)


def paired(have: Days, replay: tuple[int, int]) -> Days:
    """The days of `have` that the replayed dates meet: the same dates, if it has any of them.

    Otherwise the dates move by whole weeks, so that weekdays meet. Of the moves that keep the most
    days, it is the nearest to whole years, so that seasons meet too.
    """
    start, end = replay
    shifts = np.arange(have.first - end, have.last - start + 1)
    shifts = shifts[shifts == 0] if 0 in shifts else shifts[shifts % 7 == 0]
    if not len(shifts):
        raise InputError(
            f"the series have only {have}, and none is of a replayed weekday; give more days"
        )
    kept = np.minimum(end + shifts, have.last) - np.maximum(start + shifts, have.first)
    off_season = np.abs(shifts - _YEAR * np.round(shifts / _YEAR))
    shift = int(shifts[np.lexsort((off_season, -kept))[0]])
    first, last = max(start + shift, have.first), min(end + shift, have.last)
    return Days(have.first, first, last, replay=True, shift=shift)
