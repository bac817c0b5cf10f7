"""The Window base class."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from market_sim.mechanism.stateless import Stateless
from market_sim.scenario.choices import WINDOW
from strategies.view import Floats


class Window(Stateless, kind=WINDOW):
    """The test of an EV's reports against its bid. A subclass defines `width`.

    An EV is outside on a day when its `statistic` reaches the `width`. Parameters, names and
    plugins work as for `Strategy`.

    Attributes:
        periods: T, the number of periods in a day. The market sets it.
        bids_change: True where EVs bid again. `bid` is then the mean of the bids that were in
            force. The market sets it.
        recent_days: Set it to test only the last so many days. `statistic` then gets the counts and
            the mean bid of those days.
        declares (tuple[str, ...]): Set it to `("closes",)` if the window in the end shuts out every
            lasting gap between reports and bid, and lets every honest EV in.
    """

    periods: ClassVar[int]
    bids_change: ClassVar[bool] = False
    recent_days: ClassVar[int | None] = None

    def width(self, day: ArrayLike) -> Floats:
        """The value of the statistic at which an EV is outside. It is the paper's r(l).

        Args:
            day: The day's number from 1, or an array of them.

        Returns:
            The width for each day, in the statistic's unit.
        """
        raise NotImplementedError("define width(self, day)")

    def tested(self, values: ArrayLike) -> Floats:
        """Choose what `gaps` compares. The window `cdf` takes running sums here.

        Args:
            values: Counts of reports, or a bid. The last axis is the deadline, 0 to T.

        Returns:
            What is compared. By default it is the values themselves.
        """
        return np.asarray(values)

    def gaps(self, counts: ArrayLike, bid: ArrayLike, day: ArrayLike) -> Floats:
        """The frequencies of the reports less the bid, after both have gone through `tested`.

        Args:
            counts: How often each report was made so far. The last axis is the deadline, 0 to T.
            bid: The probabilities that were bid, with the same last axis.
            day: The number of days that `counts` covers. It broadcasts against the other axes.

        Returns:
            The differences in probability, along the last axis.
        """
        return self.tested(counts) / np.asarray(day, dtype=float)[..., None] - self.tested(bid)

    def statistic(self, counts: ArrayLike, bid: ArrayLike, day: ArrayLike) -> Floats:
        """Measure how far the reports are from the bid.

        Args:
            counts: How often each report was made so far. The last axis is the deadline, 0 to T.
            bid: The probabilities that were bid, with the same last axis.
            day: The number of days that `counts` covers. It broadcasts against the other axes.

        Returns:
            One number in place of the last axis. By default it is the size of the largest gap.
        """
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
