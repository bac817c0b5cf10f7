"""A bid and a map from true to reported deadline, in the form that a scenario can hold."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypedDict

import numpy as np

from strategies.base import mapped
from strategies.view import Floats, Ints, normalised

StrategyTable = dict[str, object]  # a strategy's name and parameters, as a scenario holds them

_DIGITS = 12


class _Written(TypedDict, total=False):
    """The keys of a scenario that state a false bid."""

    bid: list[float]
    absent: float


@dataclass(frozen=True, eq=False)
class Lie:
    """Arrays cover deadlines 0..T. The truth itself is the lie that changes nothing."""

    truth: Floats
    claim: Floats  # the bid, before it is written down
    reports: Ints  # the one for each true deadline

    @classmethod
    def matched(cls, truth: Floats, reports: Ints) -> Self:
        """The lie whose bid is the distribution of its reports, so that the window never tells."""
        reports = np.where(truth > 0, reports, np.arange(len(truth)))
        return cls(truth, mapped(truth, reports), reports)

    @classmethod
    def bidding(cls, truth: Floats, claim: Floats) -> Self:
        """This bid, with true reports."""
        return cls(truth, claim, np.arange(len(truth)))

    @cached_property
    def _written(self) -> _Written:
        if np.abs(self.claim - self.truth).max() < 1e-14:
            return {}
        present = self.claim[1:].sum()
        if present == 0:
            return {"absent": 1.0}
        written: _Written = {"bid": np.round(self.claim[1:] / present, _DIGITS).tolist()}
        if self.claim[0] != self.truth[0]:
            written["absent"] = round(float(self.claim[0]), _DIGITS)
        return written

    @cached_property
    def bid(self) -> Floats:
        """To the last digit what `fixed` makes of `strategy()`, since ties may hang on it."""
        if not self._written:
            return self.truth
        absent = self._written.get("absent", self.truth[0])
        return normalised(np.concatenate(([absent], (1 - absent) * self.shape)))

    @property
    def shape(self) -> Floats:
        """The bid over deadlines 1..T, given that the EV comes."""
        if "bid" in self._written:
            return normalised(self._written["bid"])
        present, periods = self.truth[1:].sum(), len(self.truth) - 1
        return self.truth[1:] / present if present else np.full(periods, 1 / periods)

    @property
    def law(self) -> Floats:
        """The distribution of the reports."""
        return mapped(self.truth, self.reports)

    @property
    def missed(self) -> float:
        """The share of days with a missed deadline."""
        return float(self.truth[self.reports > np.arange(len(self.truth))].sum())

    @property
    def consistent(self) -> bool:
        """Whether the reports follow the bid. If not, the window closes on them in the end."""
        return bool(np.abs(self.law - self.bid).max() < 1e-10)

    @property
    def true_reports(self) -> bool:
        return bool((self.reports == np.arange(len(self.truth))).all())

    @property
    def honest(self) -> bool:
        return self.true_reports and not self._written

    def strategy(self, name: str = "fixed") -> StrategyTable:
        """The table that a scenario's `strategy` key takes."""
        table: StrategyTable = {"name": name, **self._written}
        if not self.true_reports:
            table["report_map"] = self.reports[1:].tolist()
        return table | ({"absent_report": int(self.reports[0])} if self.reports[0] else {})


def certain(periods: int, deadline: int) -> Floats:
    """The distribution that always gives one deadline."""
    return (np.arange(periods + 1) == deadline).astype(float)


def late_maps(truth: Floats) -> Ints:
    """For each k: report T when the deadline is at most k, and else the truth."""
    deadlines = np.arange(len(truth))
    cuts = np.flatnonzero(truth[:-1])[:, None]
    return np.where((deadlines <= cuts) & (truth > 0), deadlines[-1], deadlines)


def count_maps(truth: Floats, *, early: bool = True) -> int:
    """The length of `all_maps`."""
    return math.prod(len(truth) - (0 if early else d) for d in np.flatnonzero(truth).tolist())


def all_maps(truth: Floats, *, early: bool = True) -> Ints:
    """Every map, or those with no `early` report. Deadlines that never occur are left alone."""
    support = np.flatnonzero(truth)
    first = support * (not early)
    choices = np.indices(tuple(len(truth) - first), dtype=np.int16).reshape(len(support), -1)
    maps = np.tile(np.arange(len(truth), dtype=np.int16), (choices.shape[1], 1))
    maps[:, support] = first + choices.T
    return maps
