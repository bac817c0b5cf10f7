"""The market day: when it starts, its periods, and the kinds of day in a week."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from market_sim.fitting.reading.dates import DAY
from market_sim.runtime.errors import InputError
from market_sim.scenario.scenario import EVERY_DAY
from strategies.view import Floats

_WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_GROUPS = {"weekday": "mon-fri", "weekend": "sat-sun"}


@dataclass(frozen=True)
class MarketDay:
    """Market days are numbered by the date on which they start, in days since 1970."""

    start: int  # seconds after midnight
    periods: int
    week: tuple[str, ...]  # the kind of each weekday, from Monday

    @classmethod
    def of(cls, start: str, periods: int, day_types: str | None) -> "MarketDay":
        hour, minute = map(int, start.split(":"))
        week = _week(day_types) if day_types else (EVERY_DAY,) * 7
        return cls(3600 * hour + 60 * minute, periods, week)

    @property
    def kinds(self) -> list[str]:
        return list(dict.fromkeys(self.week))

    @property
    def hours(self) -> float:
        """The length of a period."""
        return 24 / self.periods

    def kind(self, days: ArrayLike) -> np.ndarray:
        """A market day is of the weekday that holds most of it: Friday night is Saturday's."""
        weekday = (np.asarray(days, dtype=np.int64) + 3 + (self.start >= DAY // 2)) % 7
        return np.array(self.week)[weekday]

    def clock(self, period: int) -> str:
        """The time at which a period, counted from 1, begins."""
        minutes = round((self.start + (period - 1) * DAY / self.periods) / 60) % 1440
        return f"{minutes // 60:02}:{minutes % 60:02}"

    def from_midnight(self, values: ArrayLike) -> Floats:
        """Each period's mean of equal steps that start at midnight."""
        by_minute = resample(values, 1440)
        return resample(np.roll(by_minute, -self.start // 60), self.periods)


def resample(values: ArrayLike, size: int) -> Floats:
    """The means of a step function over `size` equal parts."""
    steps = np.asarray(values, dtype=float)
    if len(steps) == size:
        return steps
    area = np.concatenate([[0], steps.cumsum()]) / len(steps)
    return (
        np.diff(np.interp(np.linspace(0, 1, size + 1), np.linspace(0, 1, len(area)), area)) * size
    )


def _week(text: str) -> tuple[str, ...]:
    kinds: list[list[str]] = [[] for _ in _WEEK]
    for name in text.lower().replace(" ", "").split(","):
        ends = [end[:3] for end in _GROUPS.get(name.removesuffix("s"), name).split("-")]
        if len(ends) > 2 or not set(ends) <= set(_WEEK):
            kinds = []
            break
        first, last = _WEEK.index(ends[0]), _WEEK.index(ends[-1])
        for step in range((last - first) % 7 + 1):
            kinds[(first + step) % 7].append(name)
    if not kinds or any(len(each) != 1 for each in kinds):
        raise InputError(
            f"--day-types {text!r}: name each day of the week once, like weekday,weekend or "
            "mon-thu,fri,sat-sun"
        )
    return tuple(each[0] for each in kinds)
