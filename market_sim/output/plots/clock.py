"""Axes of the market day: in periods, or in clock times where the scenario has `day_start`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

_TICK_MINUTES = (1, 5, 15, 30, 60, 120, 180, 240, 360, 720)
_DAY_MINUTES = 1440


@dataclass(frozen=True)
class Clock:
    day_start: str
    period_hours: float

    @classmethod
    def of(cls, grid: Mapping[str, object]) -> "Clock | None":
        """From a scenario's `[grid]` table, if that has a `day_start`."""
        start, hours = grid.get("day_start"), grid.get("period_hours")
        return (
            cls(start, hours) if isinstance(start, str) and isinstance(hours, int | float) else None
        )

    def after(self, periods: float) -> str:
        """The time of day when so many periods have passed."""
        hour, minute = map(int, self.day_start.split(":"))
        minutes = round(60 * (hour + periods * self.period_hours) + minute) % _DAY_MINUTES
        return f"{minutes // 60:02}:{minutes % 60:02}"

    def ticks(self, periods: int, most: int) -> tuple[np.ndarray, list[str]]:
        """Up to `most` steps of a round length: their places in periods, and their times."""
        length = 60 * self.period_hours
        least = max(periods * length / most, min(length, 60))
        days = _DAY_MINUTES * math.ceil(least / _DAY_MINUTES)
        step = next((minutes for minutes in _TICK_MINUTES if minutes >= least), days) / length
        places = np.arange(0, periods + 1e-9, step)
        return places, [self.after(place) for place in places]


def when(period: int, clock: Clock | None) -> str:
    """For a sentence."""
    return f"in period {period}" if clock is None else f"at {clock.after(period - 1)}"


def period_axis(plot: Axes, periods: int, clock: Clock | None, most: int = 4) -> str:
    """Period p lies from p − ½ to p + ½. Returns the axis's label."""
    plot.set_xlim(0.5, periods + 0.5)
    if clock is None:
        plot.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        return "Period"
    places, times = clock.ticks(periods, most)
    plot.set_xticks(places + 0.5, times)
    return "Time of day"


def deadline_axis(plot: Axes, periods: int, clock: Clock | None, most: int = 4) -> str:
    """Deadline p is the end of period p, and 0 is absent. Returns the axis's unit."""
    if clock is None:
        plot.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        return "period; 0 is absent"
    places, times = clock.ticks(periods, most)
    plot.set_xticks(places, ["absent", *times[1:]])
    return "time of day"
