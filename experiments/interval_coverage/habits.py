"""Strategies as users write them, each as a list of modes that the recursion can also follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from market_sim import PaymentRule, Payments, Strategy


@dataclass(frozen=True)
class Mode:
    """With this chance, a run makes this bid and reports in this way."""

    chance: float
    bid: Any
    reports: Any


def honest(counts, last, fined, deadline):
    return {deadline: 1.0}


def later(market, days, share):
    """The truth, moved from the first deadline to the last by a share of the window's width."""
    bid = market.truths[0].copy()
    moved = min(share * market.width(days), 0.95 * bid[0])
    return bid + moved * (np.eye(len(bid))[-1] - np.eye(len(bid))[0])


def overbids(market, days, rng):
    return [Mode(1, later(market, days, rng.uniform(0.3, 0.8)), honest)]


def throws_dice(market, days, rng):
    early, late = rng.uniform(0, 0.1), 10 ** rng.uniform(-4, -2)

    def reports(counts, last, fined, deadline):
        return {0: 1 - late, 1: late} if deadline == 0 else {0: early, deadline: 1 - early}

    return [Mode(1, later(market, days, rng.uniform(0.2, 0.6)), reports)]


def remembers(market, days, rng):
    def reports(counts, last, fined, deadline):
        return {0: 1.0} if last == 0 and deadline == 1 and sum(counts) % 3 == 0 else {deadline: 1.0}

    reports.remembers = True
    return [Mode(1, later(market, days, rng.uniform(0.2, 0.6)), reports)]


def steers(market, days, rng):
    bid, caution = later(market, days, rng.uniform(0.4, 0.8)), rng.uniform(0.85, 1.05)
    shares = bid.tolist()

    def reports(counts, last, fined, deadline):
        near = deadline == 0 and market.use((counts[0] + 1, *counts[1:]), shares) >= caution
        return {len(counts) - 1 if near else deadline: 1.0}

    return [Mode(1, bid, reports)]


def has_moods(market, days, rng):
    bid, rare = later(market, days, rng.uniform(0.1, 0.4)), 10 ** rng.uniform(-2.5, -1)
    return [Mode(1 - rare, bid, honest), Mode(rare, bid, lambda *_: {0: 1.0})]


def bids_by_lot(market, days, rng):
    rare, early = 10 ** rng.uniform(-2, -0.7), np.eye(len(market.demand))[0]
    usual = Mode(1 - rare, later(market, days, rng.uniform(0.1, 0.5)), honest)
    return [usual, Mode(rare, early, lambda *_: {0: 1.0})]


def repents(market, days, rng):
    def reports(counts, last, fined, deadline):
        return {len(counts) - 1 if fined and sum(counts) % 2 else deadline: 1.0}

    return [Mode(1, later(market, days, rng.uniform(0.4, 0.8)), reports)]


def strategy(modes, observes):
    class _Habit(Strategy):
        def choose_bid(self, ev):
            chances = [mode.chance for mode in modes]
            self.mode = modes[ev.rng.choice(len(modes), p=chances) if modes[1:] else 0]
            self.counts, self.last, self.fined = [0] * ev.periods, None, False
            return self.mode.bid

        def choose_report(self, ev, deadline):
            (report, chance), *others = self.mode.reports(
                self.counts, self.last, self.fined, deadline - 1
            ).items()
            if others and ev.rng.random() >= chance:
                report = others[0][0]
            self.counts[report] += 1
            self.last = deadline - 1
            return report + 1

    class _Observer(_Habit):
        def observe(self, ev, result):
            self.fined = self.fined or result.penalty > 0

    return _Observer if observes else _Habit


class _Undeclared(PaymentRule):
    """The paper's rule as a user might write it, declaring nothing."""

    def settle(self, facts):
        fine = facts.rules.penalty(facts.day) * facts.outside
        return Payments(facts.vcg_payment, facts.expected_worth - facts.worth, fine)


# The name, the modes, and the rule that is played.
HABITS = {
    "overbids, and declares its `report_law`": (overbids, "full"),
    "overbids": (overbids, "full"),
    "reports at random each day": (throws_dice, "full"),
    "reacts to yesterday": (remembers, "full"),
    "reacts to its counts of reports": (steers, "full"),
    "lies in rare runs": (has_moods, "full"),
    "bids at random": (bids_by_lot, "full"),
    "reacts to its fines": (repents, "full"),
    "overbids, under a rule that declares nothing": (overbids, _Undeclared),
    "reports at random, under `scoring`": (throws_dice, "scoring"),
    "lies in rare runs, under `none`": (has_moods, "none"),
}
