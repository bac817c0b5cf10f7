"""The Window base class."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from market_sim.mechanism.stateless import Stateless
from market_sim.scenario.choices import WINDOW
from strategies.view import Floats


class Window(Stateless, kind=WINDOW):
    """The published test of an EV's reports against its bid.

    An EV is outside on a day when its `statistic` reaches the `width`. Parameters, names and
    plugins work as for `Strategy`, and `self.periods` is T. A window that in the end shuts out
    every lasting gap, and lets every honest EV in, may say `declares = ("closes",)`. Where EVs bid
    again, `self.bids_change` is true and `bid` is the mean of the bids that were in force.

    A window that sets `recent_days` is a rolling one. Its `statistic` gets the counts and the mean
    bid of only the last so many days, and as `day` the number of days that they cover.
    """

    periods: ClassVar[int]
    bids_change: ClassVar[bool] = False
    recent_days: ClassVar[int | None] = None

    def width(self, day: ArrayLike) -> Floats:
        """r(l), for one day or an array of them. Days count from 1."""
        raise NotImplementedError("define width(self, day)")

    def tested(self, values: ArrayLike) -> Floats:
        """What `gaps` compares of counts or a bid over deadlines 0..T. By default, each value."""
        return np.asarray(values)

    def gaps(self, counts: ArrayLike, bid: ArrayLike, day: ArrayLike) -> Floats:
        """Report frequencies less the bid, as tested. `day` broadcasts against the other axes."""
        return self.tested(counts) / np.asarray(day, dtype=float)[..., None] - self.tested(bid)

    def statistic(self, counts: ArrayLike, bid: ArrayLike, day: ArrayLike) -> Floats:
        """How far the counts of reports after `day` days are from the bid: the largest gap."""
        gaps = np.abs(self.gaps(counts, bid, day))
        if gaps.size < 2000 or not gaps.flags.c_contiguous:
            return gaps.max(axis=-1)
        starts = np.arange(0, gaps.size, gaps.shape[-1])  # `max` is slow along a short last axis
        return np.maximum.reduceat(gaps.ravel(), starts).reshape(gaps.shape[:-1])

    @property
    def compares_counts(self) -> bool:
        """Whether the statistic is the largest gap in the frequencies, or in their running sums."""
        own, probe = type(self), np.sqrt(np.arange(2.0, self.periods + 3))
        if self.recent_days or own.statistic is not Window.statistic or own.gaps is not Window.gaps:
            return False
        return any(np.array_equal(self.tested(probe), each) for each in (probe, probe.cumsum()))
