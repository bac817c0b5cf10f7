"""Strategies that bid a shifted distribution, or leave early at random."""

import numpy as np

from strategies.base import Strategy, always, mapped, require
from strategies.view import EVView, Floats, Ints
from strategies.words import counted, on_days


class _Shifting(Strategy):
    """Moves the deadline by `shift` periods on a random `share` of days."""

    shift: int = 1
    share: float = 1.0

    def __post_init__(self) -> None:
        require("shift", self.shift, 0, 10_000)
        require("share", self.share, 0, 1)

    def _moved(self, ev: EVView) -> Ints:
        """Where each deadline 0..T goes. Earlier by default, but never before the arrival."""
        deadlines = np.arange(ev.periods + 1)
        return np.minimum(deadlines, np.maximum(deadlines - self.shift, ev.arrival))

    def choose_bid(self, ev: EVView) -> Floats:
        return ev.truth + self.share * (mapped(ev.truth, self._moved(ev)) - ev.truth)

    def report_law(self, ev: EVView) -> Floats:
        return self.share * always(self._targets) + (1 - self.share) * np.eye(ev.periods + 1)

    def start(self, ev: EVView) -> None:
        self._targets = self._moved(ev)

    def choose_report(self, ev: EVView, deadline: int) -> int:
        return int(self._targets[deadline]) if ev.rng.random() < self.share else deadline

    def choose_reports(self, ev: EVView, deadlines: Ints) -> Ints:
        moves = ev.rng.random(len(deadlines)) < self.share
        return np.where(moves, self._targets[deadlines], deadlines)


class Underbid(_Shifting):
    """Bids earlier deadlines and reports to match, so it is never fined beyond chance.

    On a random `share` of days it leaves `shift` periods early.
    """

    def describe(self) -> str:
        less = counted(self.shift, "period")
        return f"Promises {less} less{on_days(self.share)}, leaves early to match"


class Overbid(_Shifting):
    """Bids later deadlines: `shift` periods later on a `share` of the days that it comes.

    With `reports = "match"` it stays late and misses deadlines; with "truthful" it risks fines.
    """

    reports: str = "match"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reports not in ("match", "truthful"):
            raise ValueError(f"reports = {self.reports!r}: use 'match' or 'truthful'")

    def describe(self) -> str:
        then = "stays past its deadline" if self.reports == "match" else "does not stay"
        return f"Promises {counted(self.shift, 'extra period')}{on_days(self.share)}, {then}"

    def _moved(self, ev: EVView) -> Ints:
        deadlines = np.arange(ev.periods + 1)
        return np.where(deadlines > 0, np.minimum(deadlines + self.shift, ev.periods), 0)

    def start(self, ev: EVView) -> None:
        self._targets = self._moved(ev) if self.reports == "match" else np.arange(ev.periods + 1)


class Misreport(_Shifting):
    """Bids honestly, then leaves `shift` periods early on a random `share` of days."""

    share: float = 0.5

    def describe(self) -> str:
        return f"Bids honestly, leaves {counted(self.shift, 'period')} early{on_days(self.share)}"

    def choose_bid(self, ev: EVView) -> Floats:
        return ev.truth
