"""Running sums over days."""

import numpy as np


def running_totals(start: np.ndarray, days: np.ndarray) -> np.ndarray:
    """`start` plus each day in turn, so that no sum depends on how days are cut into blocks."""
    totals = days.copy()
    totals[0] += start
    if totals[0].size < 200:
        return totals.cumsum(axis=0, out=totals)
    for day in range(1, len(totals)):  # `cumsum` would walk down each column, which is far slower
        totals[day] += totals[day - 1]
    return totals


def recent_counts(earlier: np.ndarray, reports: np.ndarray, days: int, size: int) -> np.ndarray:
    """For each day of `reports`, how often each EV made each of `size` reports in the last `days`.

    `earlier` and `reports` are days × EVs, and the one ends on the day before the other begins.
    """
    earlier, evs = earlier[-days:], np.arange(reports.shape[1])
    start = np.bincount((earlier + size * evs).ravel(), minlength=size * len(evs))
    changes = (reports[..., None] == np.arange(size)).astype(np.int32)
    first = days - len(earlier)  # the first day that pushes an old one out
    dropped = np.concatenate([earlier, reports])[: max(0, len(reports) - first)]
    changes[first:] -= dropped[..., None] == np.arange(size)
    return running_totals(start.reshape(-1, size), changes)


def over_last(days: int | None, totals: np.ndarray) -> np.ndarray:
    """Running totals from day 1, as sums over the last `days`. None is all days."""
    if days is None:
        return totals
    return np.concatenate([totals[:days], totals[days:] - totals[:-days]])
