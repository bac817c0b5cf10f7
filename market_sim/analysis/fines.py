"""What is known of a market's fines before any run, and how near a run came to being fined."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from market_sim.mechanism.facts import history
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.market import Market
from strategies.spec import StrategySpec
from strategies.view import Floats, Ints, Rules

# Shares of the window's width. A run's fines under narrower windows tell what a fine would cost.
NARROWED = np.linspace(1, 0.02, 50)

_PROBED_DAYS = np.unique(np.geomspace(1, 10**7, 57).round().astype(np.int64))
_KNOWN: WeakKeyDictionary[Market, tuple[frozenset[str], "Fines"]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Fines:
    """Every question that the intervals ask of a rule and a window."""

    rules: Rules
    never: bool
    scheduled: bool  # the fine is `rules.penalty(day)` on each day outside the window
    probed: Floats | None  # if the rule does not say: what being outside costs on `_PROBED_DAYS`

    @property
    def follow_reports(self) -> bool:
        """Whether an EV's own bid and reports tell its fines, with no dispatch."""
        return self.never or (self.scheduled and self.probed is None)

    @property
    def binomial(self) -> bool:
        """Whether fines follow from limits on counts of reports, so that binomial tails apply."""
        return self.follow_reports and not self.never and self.rules.window.compares_counts

    @property
    def slow(self) -> bool:
        """Whether a run's fines take far longer to find than its reports."""
        return not self.never and getattr(self.rules.window, "case_by_case", False)

    def outside(self, day: Ints) -> Floats:
        """The cost in $ of being outside the window on each of these days."""
        if self.probed is not None:
            return np.interp(day, _PROBED_DAYS, self.probed)
        return self.rules.penalty(day) * self.scheduled

    def narrowed(self, bid: Floats, counts: Ints, day: Ints) -> Floats:
        """A run's total of fines for each of the `NARROWED` widths. The first is its real total.

        `counts` holds the reports so far on each `day`, which stands for those since the last.
        """
        gap, width = self.rules.window.statistic(counts, bid, day), self.rules.window.width(day)
        use = np.divide(gap, width, out=np.ones(len(day)), where=gap < width)
        fines = self.outside(day)
        if len(day) < day[-1]:
            fines = fines * np.diff(day, prepend=0)
        widest = np.searchsorted(-NARROWED, -use)
        return np.bincount(widest, fines, len(NARROWED) + 1)[:-1].cumsum()


def fines_of(market: Market) -> Fines:
    if market not in _KNOWN or _KNOWN[market][0] != market.declared:
        _KNOWN[market] = (market.declared, _asked(market))
    return _KNOWN[market][1]


def _asked(market: Market) -> Fines:
    never, scheduled = market.declared.never_fines, market.declared.fines_by_schedule
    if market.declared.fixes_payments and (never or scheduled):
        return Fines(market.rules, never, scheduled, None)
    # A rule can also punish by withholding a payment, so all three parts are looked at.
    probed = np.max([_cost_of_straying(market, kind) for kind in market.days], axis=0)
    stated = market.rules.penalty(_PROBED_DAYS) * scheduled
    if (never or scheduled) and np.allclose(probed, stated, rtol=1e-9, atol=1e-12):
        return Fines(market.rules, never, scheduled, None)
    return Fines(market.rules, False, scheduled, probed)


def _cost_of_straying(market: Market, kind: str) -> Floats:
    """What the studied EV loses on one day, if its reports so far are just outside the window."""
    ev, window, day = market.study, market.rules.window, _PROBED_DAYS[:, None]
    terms = market.day_ahead[kind].clear(market.bids(kind, Seeds(), StrategySpec("truthful")))
    bids = terms.bids
    reports = np.tile(bids.argmax(axis=1), (len(day), 1))
    schedule = terms.schedule(reports, np.full((len(day), market.scenario.periods), 0.5))
    rarest = np.arange(bids.shape[1]) == bids[ev].argmin()
    widest = np.maximum(window.statistic(rarest * day, bids[ev], day[:, 0]), 1e-9)
    share = np.clip(1.1 * window.width(day[:, 0]) / widest, 0, 1)[:, None]
    paid = []
    for strays in (False, True):
        counts, outside = history(bids, day), np.zeros(reports.shape, dtype=bool)
        if strays:
            law = bids[ev] + share * (rarest - bids[ev])
            counts[:, ev], outside[:, ev] = history(law, day[:, 0]), True
        parts = terms.pay(terms.facts(day, reports, counts, outside, schedule))[..., ev]
        paid.append(parts[0] + parts[1] - parts[2])
    return np.maximum(paid[0] - paid[1], 0)
