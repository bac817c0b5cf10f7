"""Strategies whose bid changes during a contract. They need `mechanism.rebid_days`."""

import math
from collections import deque
from typing import ClassVar

import numpy as np

from strategies.base import Strategy, require
from strategies.view import EVView, Floats, GridView


class Forecast(Strategy):
    """Bids the frequencies of its own past deadlines, and reports truthfully.

    A day's weight halves every `half_life` days. The scenario's distribution is its first bid, and
    keeps the weight of `prior_days` days, so that no possible deadline is ever ruled out.
    """

    needs_rebids: ClassVar[bool] = True
    half_life: float = 30.0
    prior_days: float = 7.0

    def __post_init__(self) -> None:
        require("half_life", self.half_life, 1e-3, math.inf)
        require("prior_days", self.prior_days, 1e-9, 1e9)

    def describe(self) -> str:
        return "Bids from its own recent days, leaves on time"

    def choose_bid(self, ev: EVView) -> Floats:
        if ev.day == 1:
            self._weights, self._seen = np.zeros(ev.periods + 1), 0
            return ev.truth
        fading = 0.5 ** (1 / self.half_life)
        for deadline in ev.history[self._seen :]:
            self._weights *= fading
            self._weights[deadline] += 1
        self._seen = ev.day - 1
        weights = self._weights + self.prior_days * ev.truth
        return weights / weights.sum()


class Timing(Strategy):
    """Overbids on dear days and underbids on cheap ones, so that the errors cancel in the window.

    On a dear day it bids the later half of its true distribution, and on a cheap day the earlier
    half; `share` blends these with the truth. It reports truthfully. A day is dear if its prices
    span more than on most of the last `memory` days on which it bid. It bids the truth whenever one
    kind of lie would lead the other by more than the root of the days so far.
    """

    needs_rebids: ClassVar[bool] = True
    share: float = 1.0
    memory: int = 28

    def __post_init__(self) -> None:
        require("share", self.share, 0, 1)
        require("memory", self.memory, 1, 10_000)

    def describe(self) -> str:
        return "Promises more on dear days and less on cheap ones"

    def choose_bid(self, ev: EVView) -> Floats:
        if ev.day == 1:
            self._spans: deque[float] = deque(maxlen=self.memory)
            self._lead = self._side = self._since = 0
        if ev.rules.rebid_days is None or not ev.rules.daily:
            return ev.truth
        self._lead += self._side * (ev.day - self._since)  # days overbid less days underbid
        span = price_span(ev.grid)
        rank = sum((span > past) - (span < past) for past in self._spans) if self._spans else 1
        self._spans.append(span)
        side, days = int(np.sign(rank)), ev.rules.rebid_days
        if abs(self._lead + side * days) > max(days, math.sqrt(ev.day)):
            side = 0
        self._side, self._since = side, ev.day
        earlier = np.diff(np.minimum(2 * ev.truth.cumsum(), 1), prepend=0)
        lie = ev.truth + side * self.share * (ev.truth - earlier)
        return np.where(lie > 1e-12, lie, 0.0)


def price_span(grid: GridView) -> float:
    """The day's highest price less its lowest, which is the most that storing a kWh can save."""
    given = [each for each in (grid.generator_price, grid.reserve_price) if each is not None]
    prices = np.ravel(given)
    return float(np.ptp(prices[np.isfinite(prices)])) if np.isfinite(prices).any() else 0.0
