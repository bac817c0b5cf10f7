"""What a lie earns a day in the long run, under any payment rule."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.utility import at_stake, utility
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie, certain
from market_sim.analysis.lean_runs import is_large
from market_sim.mechanism import SettlementFacts
from strategies.view import Floats

# A rule that declares too little is asked what it pays on these days, to stand for the long run.
DISTANT_DAYS = (10**6, 10**9)
# A window may take longer than that to close on a smaller gap between reports and bid.
LEAST_GAP = 0.01
_BLOCK_CELLS = 4_000_000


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
        self._scheduled: tuple[bytes, list[SettlementFacts]] = (b"", [])

    @cached_property
    def _honest(self) -> float:
        return self._utility(self.game.honest)

    def exact(self, lie: Lie) -> bool:
        game = self.game
        if not game.declared.fixes_long_run:
            return False
        low, high = (ends[game.ev] for ends in game.auction.problem.worth_range)
        return (
            (game.declared.has_true_up and not lie.missed) or low == high == 0 or game.charge_known
        )

    def gain(self, lie: Lie) -> float:
        """Over the truth, in $ a day. It is −inf for a lie that is fined without limit."""
        return self._utility(lie) - self._honest

    def worth(self, bid: Floats) -> Floats:
        """For each report, what the charge is worth to an EV that leaves on time."""
        return self._charge(bid).worth

    def forfeit(self, bid: Floats) -> Floats:
        """For each report, what an EV loses of that by being late."""
        if self._forfeit_is_slight:
            return np.full(len(bid), self.game.most_kept / 2)
        return self._charge(bid).forfeit

    @property
    def forfeit_error(self) -> float:
        """A bound on the standard error of `forfeit`, which lies between 0 and a full battery."""
        game = self.game
        if game.charge_known:
            return 0.0
        days = 1 if self._forfeit_is_slight else len(game.sample_days[0])
        return game.most_kept / 2 / math.sqrt(days)

    @property
    def _forfeit_is_slight(self) -> bool:
        """Whether it is too small a part of a miss to be worth a large market's days."""
        game = self.game
        slight = game.most_kept <= float(game.lateness.least) / 100
        return slight and is_large(game.day) and not game.charge_known

    def best_reports(self, lie: Lie) -> Lie:
        """The same bid, with the reports that pay most once they need not follow it."""
        game, deadlines = self.game, np.arange(len(lie.truth))
        if game.declared.has_true_up or math.isinf(game.price(lie.bid).cost):
            return Lie.bidding(lie.truth, lie.claim)
        off_bid = certain(game.periods, int(lie.bid.argmin()))
        worth = self._by_deadline(lie.bid, off_bid)
        best = worth >= worth.max(axis=1, keepdims=True) - game.tolerance
        nearest = np.where(best, np.abs(deadlines - deadlines[:, None]), np.inf).argmin(axis=1)
        return Lie(lie.truth, lie.claim, np.where(lie.truth > 0, nearest, deadlines))

    def _utility(self, lie: Lie) -> float:
        """The mean, less a part that no lie changes: q*(φ without i)."""
        game = self.game
        cost = game.price(lie.bid).cost
        if math.isinf(cost) or (game.declared.enforces_bid and not lie.consistent):
            return -math.inf
        # On a sample, the mean of B is not quite q*, so a rule that prices reports is asked.
        by_report = game.declared.prices_reports and not (lie.consistent and game.plan.exact)
        if game.declared.has_true_up and not lie.missed:
            if not by_report:
                return -cost
            costs = game.report_costs(lie.bid)
            return float(-lie.law[lie.law > 0] @ costs[lie.law > 0])
        unjudged = not lie.consistent and np.abs(lie.law - lie.bid).max() < LEAST_GAP
        if unjudged and not game.declared.fixes_long_run and not game.declared.never_fines:
            return -math.inf
        earned = self._by_deadline(lie.bid, lie.law)[np.arange(len(lie.truth)), lie.reports]
        return float(lie.truth[lie.truth > 0] @ earned[lie.truth > 0])

    def _by_deadline(self, bid: Floats, law: Floats) -> Floats:
        """Deadlines × reports of utility, for an EV whose reports so far have followed `law`."""
        game, charge = self.game, self._charge(bid)
        paid = self._declared(bid) if game.declared.fixes_long_run else self._simulated(bid, law)
        return utility(game.misses, paid, worth=charge.worth, forfeit=charge.forfeit).total

    def _charge(self, bid: Floats) -> _Charge:
        game, key = self.game, bid.tobytes()
        if key not in self._charges and game.charge_known and game.declared.fixes_long_run:
            worth = game.clear(bid).plan.worth_by_report(game.ev)
            self._charges[key] = _Charge(worth, worth)
        elif key not in self._charges:
            # On the days that give simulated payments, so that luck cancels.
            worths = [facts.worth[:, game.ev] for facts in self._days(bid)]
            days = np.concatenate(worths).reshape(len(bid), -1)
            self._charges[key] = _Charge(np.mean(days, axis=1), at_stake(days).mean(axis=1))
        return self._charges[key]

    def _declared(self, bid: Floats) -> Floats:
        """The payment for each report, less a part that no bid changes."""
        game, plan = self.game, self.game.clear(bid).plan
        if game.declared.pays_nothing:
            return np.zeros(len(bid))
        if game.declared.no_true_up:
            return np.full(len(bid), -plan.expected_cost - plan.expected_worth[game.ev])
        if game.declared.prices_reports:
            return -game.report_costs(bid) - self.worth(bid)
        return -plan.expected_cost - self.worth(bid)

    def _simulated(self, bid: Floats, law: Floats) -> Floats:
        game, key = self.game, bid.tobytes() + law.tobytes()
        if key not in self._payments:
            settlement, laws, paid = game.settled(bid), game.laws(law), []
            for facts in self._days(bid):
                day_ahead, true_up, penalty = settlement.pay(facts.after(laws))[:, :, game.ev]
                paid.append(day_ahead + true_up - penalty)
            self._payments[key] = np.concatenate(paid).reshape(len(bid), -1).mean(axis=1)
        return self._payments[key]

    def _days(self, bid: Floats) -> list[SettlementFacts]:
        """The sample days over again for each report, as if the EV had made it on all of them."""
        if self._scheduled[0] != bid.tobytes():
            game, blocks = self.game, []
            (reports, coins), settlement = game.sample_days, game.settled(bid)
            reports, coins = (np.tile(each, (len(bid), 1)) for each in (reports, coins))
            reports[:, game.ev] = np.arange(len(bid)).repeat(len(game.sample_days[0]))
            size = max(1, _BLOCK_CELLS // game.bids.size)
            for at in range(0, len(reports), size):
                own = slice(at, at + size)
                blocks.append(settlement.supposing(DISTANT_DAYS[0] + at, reports[own], coins[own]))
            self._scheduled = (bid.tobytes(), blocks)
        return self._scheduled[1]
