"""The mean of a series by local time of day."""

import numpy as np

from market_sim.fitting.grid.series import Series
from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.reading.dates import DAY
from market_sim.runtime.errors import InputError
from strategies.view import Floats

_MINUTES = 1440
_LONGEST_FILLED = 120


def profile(series: Series, day: MarketDay, kind: str) -> Floats:
    """Each period's mean on one kind of day.

    Means are taken minute by minute, so a gap or a finer stretch of the file tilts no period.
    """
    rows = series.rows[day.kind((series.rows.start - day.start) // DAY) == kind]
    first = (rows.start.to_numpy() % DAY // 60).astype(int)
    after = first + np.clip(rows.length.to_numpy() // 60, 1, _MINUTES).astype(int)

    def by_minute(weights: Floats) -> Floats:
        change = np.bincount(first, weights, 2 * _MINUTES) - np.bincount(
            after, weights, 2 * _MINUTES
        )
        return change.cumsum().reshape(2, _MINUTES).sum(axis=0)

    counts = by_minute(np.ones(len(rows)))
    known, empty = np.flatnonzero(counts), np.flatnonzero(counts == 0)
    if len(empty):
        on = f" on {kind} days" if len(day.kinds) > 1 else ""
        hour, minute = divmod(empty[0], 60)
        gap = f"no value{on} for {len(empty)} minutes of the day, from {hour:02}:{minute:02}"
        if len(empty) > _LONGEST_FILLED:
            cut = "outside --from and --to" in series.notes.dropped
            raise InputError(
                f"{series.notes.file}: {gap}; give whole days{', or widen --from and --to' * cut}"
            )
        series.notes.warn(f"{gap}; filled in from the times on either side")
    means = by_minute(rows.value.to_numpy())[known] / counts[known]
    return day.from_midnight(np.interp(np.arange(_MINUTES), known, means, period=_MINUTES))
