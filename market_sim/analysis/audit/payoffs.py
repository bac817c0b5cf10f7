"""What a lie earns a day in the long run, under any payment rule."""

import math
from dataclasses import dataclass

import numpy as np

from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie, certain
from market_sim.dispatch import Schedule
from market_sim.mechanism.declarations import history
from strategies.view import Floats, Ints

# A rule that declares too little is asked what it pays on these days, to stand for the long run.
DISTANT_DAYS = (10**6, 10**9)
# A window may take longer than that to close on a smaller gap between reports and bid.
_LEAST_GAP = 0.01


@dataclass(frozen=True)
class _Charge:
    """For one bid, the mean of each report 0..T in $."""

    worth: Floats  # E[U]
    forfeit: Floats  # what a late EV loses of it


class Payoffs:
    """Exact where `exact` says so. Otherwise from simulated days, and fit only to choose a lie."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self._charges: dict[bytes, _Charge] = {}
        self._payments: dict[bytes, Floats] = {}
        self._scheduled: tuple[bytes, list[tuple[Ints, Schedule]]] = (b"", [])
        self._honest = self._utility(game.honest)

    def exact(self, lie: Lie) -> bool:
        game = self.game
        if not game.known:
            return False
        low, high = (ends[game.ev] for ends in game.auction.problem.worth_range)
        return (game.insured and not lie.missed) or low == high == 0 or game.charge_known

    def gain(self, lie: Lie) -> float:
        return self._utility(lie) - self._honest

    def kept(self, bid: Floats) -> Floats:
        """For each report, what the charge is worth to an EV that leaves on time."""
        return self._charge(bid).worth

    def forfeit(self, bid: Floats) -> Floats:
        """For each report, what an EV loses of that by being late."""
        return self._charge(bid).forfeit

    @property
    def forfeit_error(self) -> float:
        """A bound on the standard error of `forfeit`, which lies between 0 and a full battery."""
        game = self.game
        return (
            0.0 if game.charge_known else game.most_kept / 2 / math.sqrt(len(game.sample_days[0]))
        )

    def best_reports(self, lie: Lie) -> Lie:
        """The same bid, with the reports that pay most once they need not follow it."""
        game, deadlines = self.game, np.arange(len(lie.truth))
        if game.insured or math.isinf(game.price(lie.bid).cost):
            return Lie.bidding(lie.truth, lie.claim)
        astray = certain(game.periods, int(lie.bid.argmin()))
        worth = self._by_deadline(lie.bid, astray)
        best = worth >= worth.max(axis=1, keepdims=True) - game.tolerance
        nearest = np.where(best, np.abs(deadlines - deadlines[:, None]), np.inf).argmin(axis=1)
        return Lie(lie.truth, lie.claim, np.where(lie.truth > 0, nearest, deadlines))

    def _utility(self, lie: Lie) -> float:
        game = self.game
        cost = game.price(lie.bid).cost
        if math.isinf(cost) or (game.policed and not lie.consistent):
            return -math.inf
        if game.insured and not lie.missed:
            return -cost
        unjudged = not lie.consistent and np.abs(lie.law - lie.bid).max() < _LEAST_GAP
        if unjudged and not game.known and not game.declares("never_fines"):
            return -math.inf
        earned = self._by_deadline(lie.bid, lie.law)[np.arange(len(lie.truth)), lie.reports]
        return float(lie.truth[lie.truth > 0] @ earned[lie.truth > 0])

    def _by_deadline(self, bid: Floats, law: Floats) -> Floats:
        """Deadlines × reports of utility, for an EV whose reports so far have followed `law`."""
        game, charge, deadlines = self.game, self._charge(bid), np.arange(len(bid))
        paid = self._declared(bid) if game.known else self._simulated(bid, law)
        late = deadlines > deadlines[:, None]
        return paid + charge.worth - late * (game.rules.missed_deadline_cost + charge.forfeit)

    def _charge(self, bid: Floats) -> _Charge:
        game, key = self.game, bid.tobytes()
        if key not in self._charges and game.charge_known:
            worth = game.clear(bid).plan.worth_by_report(game.ev)
            self._charges[key] = _Charge(worth, worth)
        elif key not in self._charges:
            days = [game.auction.problem.worth(s)[:, game.ev] for _, s in self._days(bid)]
            self._charges[key] = _Charge(np.mean(days, axis=1), np.maximum(days, 0).mean(axis=1))
        return self._charges[key]

    def _declared(self, bid: Floats) -> Floats:
        """The payment for each report, less a part that no bid changes."""
        game, plan = self.game, self.game.clear(bid).plan
        if game.declares("pays_nothing"):
            return np.zeros(len(bid))
        if game.declares("no_true_up"):
            return np.full(len(bid), -plan.expected_cost - plan.expected_worth[game.ev])
        return -plan.expected_cost - self.kept(bid)

    def _simulated(self, bid: Floats, law: Floats) -> Floats:
        game, key = self.game, bid.tobytes() + law.tobytes()
        if key not in self._payments:
            settlement, window, laws = game.settled(bid), game.rules.window, game.laws(law)
            day = DISTANT_DAYS[0] + np.arange(len(game.sample_days[0]))[:, None]
            before, paid = history(laws, day - 1), []
            for reports, schedule in self._days(bid):
                counts = before + (reports[..., None] == np.arange(len(bid)))
                outside = window.statistic(counts, settlement.bids, day) >= window.width(day)
                facts = settlement.facts(day, reports, counts, outside, schedule)
                day_ahead, true_up, penalty = settlement.pay(facts)[:, :, game.ev]
                paid.append((day_ahead + true_up - penalty).mean())
            self._payments[key] = np.array(paid)
        return self._payments[key]

    def _days(self, bid: Floats) -> list[tuple[Ints, Schedule]]:
        """For each report, the sample days as they would be had the EV made it on all of them."""
        if self._scheduled[0] != bid.tobytes():
            game, days = self.game, []
            (reports, coins), plan = game.sample_days, game.clear(bid).plan
            for report in range(len(bid)):
                reports = reports.copy()
                reports[:, game.ev] = report
                days.append((reports, plan.schedule(reports, coins)))
            self._scheduled = (bid.tobytes(), days)
        return self._scheduled[1]
