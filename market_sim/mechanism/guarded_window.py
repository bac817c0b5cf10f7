"""Makes a user's window answer for arrays of days and EVs, however it was written."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from market_sim.mechanism.facts import LATE_DAY
from market_sim.mechanism.windows.base import Window
from market_sim.scenario.choices import RuleError
from strategies.registry import describe
from strategies.view import Floats


class GuardedWindow:
    """Code for one EV on one day may fail on arrays, or worse, broadcast wrongly. So each method is
    tried both ways once, and is called case by case unless the two agree."""

    def __init__(self, window: Window) -> None:
        self.window = window
        rng, size = np.random.default_rng(0), window.periods + 1
        # No two axes have the same length, so that a wrong broadcast shows.
        day = 3 ** (np.arange(size + 2) % 7)[:, None]
        bids = rng.dirichlet(np.ones(size), size + 1)
        counts = rng.multinomial(day, bids[::-1])
        few = (slice(-3, None), slice(-2, None))
        self._whole_width = _agree(lambda: self._width(day), self._each_width(day))
        self._whole_statistic = _agree(
            lambda: self._statistic(counts, bids, day)[few],
            self._each_statistic(counts[few], bids[few[1]], day[few[0]]),
        )

    def __getattr__(self, key: str) -> Any:
        if key == "window":  # while unpickling
            raise AttributeError(key)
        return getattr(self.window, key)

    @property
    def compares_counts(self) -> bool:
        # A `tested` that was written for one EV cannot be handed arrays.
        return self._whole_statistic and self.window.compares_counts

    @property
    def case_by_case(self) -> bool:
        return not self._whole_statistic

    def width(self, day: ArrayLike) -> Floats:
        return (self._width if self._whole_width else self._each_width)(np.asarray(day))

    def statistic(self, counts: ArrayLike, bid: ArrayLike, day: ArrayLike) -> Floats:
        method = self._statistic if self._whole_statistic else self._each_statistic
        return method(np.asarray(counts), np.asarray(bid), np.asarray(day))

    def _width(self, day: np.ndarray) -> Floats:
        return self._called("width", day.shape, day)

    def _statistic(self, counts: np.ndarray, bid: Floats, day: np.ndarray) -> Floats:
        shape = np.broadcast_shapes(counts.shape[:-1], bid.shape[:-1], day.shape)
        counts = np.broadcast_to(counts, (*shape, counts.shape[-1]))
        return self._called("statistic", shape, counts, bid, day)

    def _each_width(self, day: np.ndarray) -> Floats:
        return np.reshape([self._called("width", (), each) for each in day.flat], day.shape)

    def _each_statistic(self, counts: np.ndarray, bid: Floats, day: np.ndarray) -> Floats:
        shape = np.broadcast_shapes(counts.shape[:-1], bid.shape[:-1], day.shape)
        counts, bid = (np.broadcast_to(each, (*shape, bid.shape[-1])) for each in (counts, bid))
        day = np.broadcast_to(day, shape)
        values, known = np.empty(shape), {}
        for at in np.ndindex(shape):  # many runs share their counts
            key = (counts[at].tobytes(), bid[at].tobytes(), day[at])
            if key not in known:
                known[key] = self._called("statistic", (), counts[at], bid[at], day[at])
            values[at] = known[key]
        return values

    def _called(self, method: str, shape: tuple[int, ...], *arguments: Any) -> Floats:
        try:
            value = np.asarray(_answer(getattr(self.window, method), arguments), dtype=float)
            if np.isnan(value).any():
                raise ValueError("it gave no number, or NaN (a count or a bid may be 0)")
            if value.size == 1:
                value = value.reshape(())
            elif shape == ():
                raise ValueError(f"it gave {value.size} numbers for one EV and day; give one")
            return np.broadcast_to(value, shape)
        except Exception as error:
            name = self.window.name
            raise RuleError(f"window {name!r}, in {method}: {describe(error)}") from error


def _answer(method: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    if np.max(arguments[-1], initial=0) > LATE_DAY:
        with suppress(IndexError, TypeError):  # it needs whole numbers, which may overflow
            return method(*(1.0 * each for each in arguments))
    return method(*arguments)


def _agree(whole: Callable[[], Floats], each: Floats) -> bool:
    try:
        return bool(np.allclose(whole(), each, rtol=1e-9, atol=1e-12))
    except RuleError:
        return False
