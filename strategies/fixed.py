"""A given bid and a given map from true to reported deadline."""

from collections.abc import Sequence

import numpy as np

from strategies.base import Strategy, always, require
from strategies.view import EVView, Floats, Ints, normalised
from strategies.words import on_days


class Fixed(Strategy):
    """Bids `bid` and reports `report_map[d - 1]` when its deadline is d. Both default to the truth.

    `bid` has T probabilities, given that the EV comes, and `absent` is the chance it bids for not
    coming. `absent_report` is its report on the days when it cannot come.
    """

    bid: Sequence[float] | None = None
    report_map: Sequence[int] | None = None
    absent: float | None = None
    absent_report: int = 0

    def __post_init__(self) -> None:
        if self.absent is not None:
            require("absent", self.absent, 0, 1)

    def describe(self) -> str:
        return f"{self._bid_in_words()}, {self._reports_in_words()}"

    def _bid_in_words(self) -> str:
        if self.absent == 1:
            return "Bids that it never comes"
        if self.bid is None and self.absent is None:
            return "Bids honestly"
        if self.bid is None:
            return f"Bids absence{on_days(self.absent or 0)}"
        periods = np.flatnonzero(self.bid) + 1
        if len(periods) != 1:
            return (
                f"Bids a mean deadline of {normalised(self.bid) @ np.arange(len(self.bid)) + 1:.3g}"
            )
        stay = "all day" if periods[0] == len(self.bid) else f"until period {periods[0]}"
        return f"Promises to stay {stay}"

    def _reports_in_words(self) -> str:
        reports = np.array(
            [self.absent_report, *(() if self.report_map is None else self.report_map)]
        )
        moves = reports - np.arange(len(reports))
        early, late = (moves < 0).any(), (moves > 0).any()
        if early and late:
            return "leaves early or late"
        return "may leave early" if early else "may miss its deadline" if late else "leaves on time"

    def choose_bid(self, ev: EVView) -> Floats:
        self._reports = self._checked_map(ev.periods)
        if self.bid is None and self.absent is None:
            return ev.truth
        present = ev.truth[1:].sum()
        if self.bid is not None:
            shape = normalised(self.bid)
        else:
            shape = ev.truth[1:] / present if present else np.full(ev.periods, 1 / ev.periods)
        if len(shape) != ev.periods:
            raise ValueError(f"bid has {len(shape)} probabilities; give {ev.periods}")
        absent = ev.truth[0] if self.absent is None else self.absent
        return np.concatenate(([absent], (1 - absent) * shape))

    def _checked_map(self, periods: int) -> Ints:
        require("absent_report", self.absent_report, 0, periods)
        given = np.arange(1, periods + 1) if self.report_map is None else np.array(self.report_map)
        valid = given.shape == (periods,) and given.dtype.kind in "iu"
        if not valid or given.min() < 0 or given.max() > periods:
            raise ValueError(
                f"report_map = {self.report_map}: give {periods} whole numbers from 0 to {periods}"
            )
        return np.concatenate(([self.absent_report], given))

    def choose_report(self, ev: EVView, deadline: int) -> int:
        return int(self._reports[deadline])

    def choose_reports(self, ev: EVView, deadlines: Ints) -> Ints:
        return self._reports[deadlines]

    def report_law(self, ev: EVView) -> Floats | None:
        return always(self._reports)
