"""Makes a user's window answer for arrays of days and EVs, however it was written."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from market_sim.dispatch.arrays import distinct
from market_sim.mechanism.facts import LATE_DAY, history
from market_sim.mechanism.windows.base import Window
from market_sim.runtime.limits import MAX_RECENT_DAYS, whole
from market_sim.scenario.choices import RuleError
from strategies.plugins.errors import describe
from strategies.view import Floats

_REMEMBERED = 200_000  # widths


class GuardedWindow:
    """Code for one EV on one day may fail on arrays, or worse, broadcast wrongly. So each method is
    tried both ways once, and is called case by case unless the two agree."""

    def __init__(self, window: Window) -> None:
        self.window, self.recent_days = window, window.recent_days
        if (span := self.recent_days) is not None:
            whole(f"window {window.name!r}: recent_days", span, 1, MAX_RECENT_DAYS)
        rng, size = np.random.default_rng(0), window.periods + 1
        # No two axes have the same length, so that a wrong broadcast shows.
        day = 3 ** (np.arange(size + 2) % 7)[:, None]
        bids = rng.dirichlet(np.ones(size), size + 1)
        covered = np.minimum(day, span) if span else day
        counts = rng.multinomial(covered, bids[::-1])
        few = (slice(-3, None), slice(-2, None))
        self._widths: dict[float, float] = {}
        self._whole_width = _agree(lambda: self._width(day), self._each_width(day))
        each = self._each_statistic(counts[few], bids[few[1]], covered[few[0]])
        # `counts / day` serves for arrays too, if the days get an axis for the deadlines.
        for axes in ((), (None,)):
            self._day_axes: tuple[None, ...] = axes
            self.case_by_case = not _agree(
                lambda: self._statistic(counts, bids, covered)[few], each
            )
            if not self.case_by_case:
                break

    def __getattr__(self, key: str) -> Any:
        if key == "window":  # while unpickling
            raise AttributeError(key)
        return getattr(self.window, key)

    @property
    def compares_counts(self) -> bool:
        # A `tested` that was written for one EV cannot be handed arrays.
        return not (self.case_by_case or self._day_axes) and self.window.compares_counts

    def width(self, day: ArrayLike) -> Floats:
        return (self._width if self._whole_width else self._each_width)(np.asarray(day))

    def statistic(self, counts: ArrayLike, bid: ArrayLike, day: ArrayLike) -> Floats:
        """A rolling window takes the recent counts. Those of a longer past, as the audit makes up,
        stand for recent days with the same frequencies."""
        counts, day = np.asarray(counts), np.asarray(day)
        if self.recent_days:
            day = np.minimum(day, self.recent_days).astype(np.int64)
            if ((days := counts.sum(axis=-1)) != day).any():
                counts = history(counts / days[..., None], day)
        method = self._each_statistic if self.case_by_case else self._statistic
        return method(counts, np.asarray(bid), day)

    def _width(self, day: np.ndarray) -> Floats:
        return self._called("width", day.shape, day)

    def _statistic(self, counts: np.ndarray, bid: Floats, day: np.ndarray) -> Floats:
        shape = np.broadcast_shapes(counts.shape[:-1], bid.shape[:-1], day.shape)
        counts = np.broadcast_to(counts, (*shape, counts.shape[-1]))
        return self._called("statistic", shape, counts, bid, day[..., *self._day_axes])

    def _each_width(self, day: np.ndarray) -> Floats:
        if len(self._widths) > _REMEMBERED:
            self._widths = {}
        days, known = day.ravel().tolist(), self._widths
        if new := list(set(days) - known.keys()):
            known.update(zip(new, self._each("width", np.array(new)).tolist(), strict=True))
        return np.reshape([known[each] for each in days], day.shape)

    def _each_statistic(self, counts: np.ndarray, bid: Floats, day: np.ndarray) -> Floats:
        shape, size = (
            np.broadcast_shapes(counts.shape[:-1], bid.shape[:-1], day.shape),
            bid.shape[-1],
        )
        counts, bid = (np.broadcast_to(a, (*shape, size)).reshape(-1, size) for a in (counts, bid))
        day = np.broadcast_to(day, shape).ravel()
        first, own = distinct(np.column_stack([counts, bid, day]))  # many runs share their counts
        return self._each("statistic", counts[first], bid[first], day[first])[own].reshape(shape)

    def _each(self, method: str, *columns: np.ndarray) -> Floats:
        """One call for each row. They are checked one by one only if something is amiss."""
        if np.max(columns[-1], initial=0) <= LATE_DAY:
            with suppress(Exception):
                values = np.array(list(map(getattr(self.window, method), *columns)), dtype=float)
                if not np.isnan(values).any():
                    return values.reshape(len(columns[0]))
        return np.array([self._called(method, (), *row) for row in zip(*columns, strict=True)])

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
