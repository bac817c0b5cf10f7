"""What the words and the figures for a run of unlike days share, so that their numbers agree."""

import math

import numpy as np
import pandas as pd

from strategies.view import Floats

_LEAST_FOR_TENTHS = 20  # days


def day_name(row: "pd.Series") -> str:
    """Like "2024-01-31", or "day 31" where there are no dates."""
    return f"{row['date']:%Y-%m-%d}" if "date" in row else f"day {row['day']:,}"


def period_name(days: pd.DataFrame) -> str:
    """Like "2024-01-01 to 2024-01-31", or "days 1 to 31"."""
    if len(days) == 1:
        return day_name(days.iloc[0])
    if "date" in days:
        return f"{day_name(days.iloc[0])} to {day_name(days.iloc[-1])}"
    return f"days {days['day'].iloc[0]:,} to {days['day'].iloc[-1]:,}"


def best_days(days: pd.DataFrame, column: str, count: int) -> pd.DataFrame:
    """The rows with the largest values, largest first. An earlier day wins a tie."""
    return days[np.isfinite(days[column])].nlargest(count, column)


def best_tenth(values: Floats) -> tuple[int, float] | None:
    """How many days the best tenth is, and their share of the total. None if that says nothing:
    with few days, no total, or losses on the others that would put the share above 1."""
    total, count = float(np.sum(values)), round(len(values) / 10)
    if len(values) < _LEAST_FOR_TENTHS or not 1e-9 < total < math.inf:
        return None
    share = float(np.sort(values)[-count:].sum()) / total
    return (count, share) if share <= 1 + 1e-9 else None
