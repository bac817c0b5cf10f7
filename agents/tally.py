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
