"""Plays one strategy for one EV, and holds it to the rules."""

import warnings
from array import array
from collections import deque
from collections.abc import Callable
from numbers import Integral

import numpy as np

from strategies.base import Strategy, StrategyError
from strategies.plugins.base import built_in
from strategies.plugins.errors import describe
from strategies.view import (
    AllBids,
    BidsInForce,
    DayResult,
    EVView,
    Floats,
    GridView,
    Ints,
    Quoter,
    Rules,
    frozen,
    full_bid,
    normalised,
)


class Player:
    """Every failure names the strategy, the EV and the day."""

    def __init__(
        self,
        strategy: Strategy,
        view: EVView,
        day_type: str | None = None,
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        self.warn = warn
        self.strategy = strategy
        self.view = view
        self._known = vars(view)  # the view refuses a strategy's writes
        self._known["day_type"] = day_type
        self._counts: list[int] = self._known["_counts"]
        self._periods = view.periods
        self.observes = type(strategy).observe is not Strategy.observe
        self._day_word = f"{day_type} day" if day_type else "day"
        # Ours that do not bid again heed neither the day's grid nor their history.
        self.follows_days = strategy.needs_rebids or not built_in(type(strategy))
        self._history: array[int] | None = None  # it grows, so it is kept only if it may be read
        if self.follows_days:
            self._history = self._known["_history"] = array("B" if view.periods < 256 else "H")
        self._recent: deque[int] | None = None
        if recent_days := view.rules.window.recent_days:
            self._recent = self._known["_recent"] = deque(maxlen=recent_days - 1)
        if view.rules.rebid_days is not None:
            self._known["_bids"] = BidsInForce(view.bid, recent_days)

    @property
    def may_change_bid(self) -> bool:
        """Whether a later bid can differ from its first."""
        own = self.follows_days and type(self.strategy).choose_bid is not Strategy.choose_bid
        return own and self.view.rules.rebid_days is not None

    @property
    def asked_of_plan(self) -> bool:
        """Whether it has asked for `expected_charge()` or a quote."""
        return self.view._asked_of_plan

    def join(self, place: int, bids: AllBids, days: int | None) -> None:
        """Tell it the length of its contract, and its place among the bids that quotes assume."""
        self._known.update(_place=place, _all_bids=bids, days=days)

    def new_day(self, grid: GridView, rules: Rules, quoter: Quoter | None = None) -> None:
        """Show it the coming day's market."""
        self._known.update(grid=grid, rules=rules, _quoter=quoter)

    def _failure(self, when: str, error: Exception) -> StrategyError:
        who = f"strategy {self.strategy.name!r} of EV {self.view.name!r}"
        return StrategyError(f"{who}, {when}: {describe(error)}")

    def bid(self) -> Floats:
        try:
            bid = self.strategy.choose_bid(self.view)
            if bid is None:
                raise ValueError("choose_bid returned nothing; return the probabilities")
            self._known["bid"] = frozen(full_bid(bid, self.view.truth))
        except Exception as error:
            day = self.view.day
            when = "before day 1" if day == 1 else f"for {self._day_word} {day}"
            raise self._failure(f"bidding {when}", error) from error
        if self.view._bids is not None:
            self.view._bids.replace(self.view.bid, self.view.day - 1)
        return self.view.bid

    def start(self, charge_by_report: Callable[[], Floats], bids: AllBids | None = None) -> None:
        """The first bids have cleared. From now on, quotes assume `bids`."""
        if bids is not None:
            self._known["_all_bids"] = bids
        self._known["_charge_by_report"] = charge_by_report
        try:
            returned = self.strategy.start(self.view)  # type: ignore[func-returns-value]
        except Exception as error:
            raise self._failure("starting before day 1", error) from error
        if returned is not None:
            self._warn_of_unused("start")

    def _warn_of_unused(self, hook: str) -> None:
        self.warn(
            f"Warning: strategy {self.strategy.name!r} returns a value from {hook}, which the "
            "market does not use. Keep it on self, and act on it in choose_report."
        )

    def report(self, deadline: int) -> int:
        try:
            report = self.strategy.choose_report(self.view, deadline)
            if type(report) is not int or not 0 <= report <= self._periods:
                report = self._checked(report)
        except Exception as error:
            raise self._failure(f"{self._day_word} {self.view.day}", error) from error
        self._counts[report] += 1
        if self._recent is not None:
            self._recent.append(report)
        if self._history is not None:
            self._history.append(deadline)
        self._known["day"] += 1
        return report

    def _checked(self, report: object) -> int:
        periods = self.view.periods
        whole = isinstance(report, Integral) and not isinstance(report, bool)
        if not whole or not 0 <= report <= periods:  # type: ignore[operator]
            raise ValueError(f"reported {report!r}; report a whole number from 0 to {periods}")
        return int(report)  # type: ignore[call-overload]

    def reports(self, deadlines: Ints) -> Ints:
        """The reports of several days in a row."""
        view = self.view
        try:
            given = self.strategy.choose_reports(view, deadlines.copy())
            if given is not None:
                reports = np.asarray(given)
                if reports.shape != deadlines.shape or reports.dtype.kind not in "iu":
                    raise ValueError("choose_reports must return one whole number for each day")
                for day in np.flatnonzero((reports < 0) | (reports > view.periods))[:1]:
                    self._known["day"] += int(day)
                    self._checked(int(reports[day]))
        except Exception as error:
            raise self._failure(f"{self._day_word} {view.day}", error) from error
        if given is None:
            return np.array([self.report(day) for day in deadlines.tolist()], dtype=np.int64)
        reports = reports.astype(np.int64)
        self._counts[:] = (np.bincount(reports, minlength=view.periods + 1) + self._counts).tolist()
        self._known["day"] += len(reports)
        if self._recent is not None:
            self._recent.extend(reports.tolist())
        if self._history is not None:
            self._history.fromlist(deadlines.tolist())
        return reports

    def report_law(self) -> Floats | None:
        try:
            law = self.strategy.report_law(self.view)
            size = self.view.periods + 1
            if law is not None and np.shape(law) != (size, size):
                raise ValueError(f"return {size} rows of {size} probabilities, or None")
            return None if law is None else np.array([normalised(row) for row in law])
        except Exception as error:
            raise self._failure("in report_law", error) from error

    def observe(self, result: DayResult) -> None:
        try:
            returned = self.strategy.observe(self.view, result)  # type: ignore[func-returns-value]
        except Exception as error:
            raise self._failure(f"{self._day_word} {result.day}", error) from error
        if returned is not None:
            self._warn_of_unused("observe")
