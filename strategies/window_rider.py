"""Living in the slack that the window leaves over a finite horizon."""

import numpy as np

from strategies.base import mapped, require
from strategies.fixed import Fixed
from strategies.steering import Steering, miss_cost
from strategies.view import EVView, Floats, Ints

_BLOCK = 64


class WindowRider(Fixed):
    """Overbids a little, reports truthfully, and corrects only when a fine is near.

    It plans for `days` days. Its bid moves `overbid` times the window's last width from its
    earliest deadlines to the last period, unless `bid` or `absent` is given as for `fixed`. To keep
    inside the window it leaves early where that helps, and else misses a deadline.
    """

    overbid: float = 0.5
    days: int = 365

    def __post_init__(self) -> None:
        super().__post_init__()
        require("overbid", self.overbid, 0, 100)
        require("days", self.days, 1, 10**9)

    def describe(self) -> str:
        given = self.bid is not None or self.absent is not None or self.overbid == 0
        bid = self._bid_in_words() if given else "Promises a little extra"
        return f"{bid}, misreports to dodge fines"

    def choose_bid(self, ev: EVView) -> Floats:
        bid = super().choose_bid(ev)
        if self.bid is not None or self.absent is not None or self.overbid == 0:
            return bid
        moved = self.overbid * min(float(ev.rules.window.width(self.days)), 1.0)
        below = np.maximum(np.cumsum(mapped(ev.truth, self._reports))[:-1] - moved, 0)
        return np.diff(below, prepend=0, append=1)

    def start(self, ev: EVView) -> None:
        law, late = mapped(ev.truth, self._reports), (miss_cost(ev), ev.late_cost_per_hour)
        self._steering = Steering(ev.rules, ev.bid[:, None], law[:, None], self.days, *late)

    def choose_report(self, ev: EVView, deadline: int) -> int:
        return int(self.choose_reports(ev, np.array([deadline]))[0])

    def choose_reports(self, ev: EVView, deadlines: Ints) -> Ints:
        wanted, one = self._reports[deadlines], np.eye(ev.periods + 1, dtype=np.int64)
        reports, counts, done = wanted.copy(), np.array(ev.counts), 0
        while done < len(deadlines):
            # Try some days as if none needed correcting, and keep them up to the first that does.
            block = slice(done, done + _BLOCK)
            added = one[wanted[block]]
            before = counts + added.cumsum(axis=0) - added
            days = ev.day + done + np.arange(len(added))
            chosen = self._steering.reports(before.T, days, deadlines[block], wanted[block])
            last = min(np.flatnonzero(chosen != wanted[block]).tolist(), default=len(added) - 1)
            reports[done + last] = chosen[last]
            counts, done = before[last] + one[chosen[last]], done + last + 1
        return reports

    def whole_runs(self, ev: EVView, deadlines: Ints) -> Ints:
        """The reports for runs × days of deadlines, far sooner than run by run."""
        reports, options = self._reports[deadlines], np.arange(ev.periods + 1)[:, None]
        counts = np.zeros((len(options), len(deadlines)), dtype=np.int64)
        for day, (due, told) in enumerate(zip(deadlines.T, reports.T, strict=True), 1):
            told[:] = self._steering.reports(counts, day, due, told)
            counts += told == options
        return reports
