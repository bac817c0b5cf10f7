"""What a lie earns a day in the long run, under any payment rule."""

import math
from dataclasses import dataclass

import numpy as np

from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie
from market_sim.mechanism import Clearing, SettlementFacts
from market_sim.mechanism.settlement import _apply
from strategies.view import Floats

# A user's settlement rule is asked what it pays on this day, to stand for the long run.
DISTANT_DAY = 1_000_000


@dataclass(frozen=True)
class _Table:
    """For one bid, the mean of each report 0..T in $. Payments omit a part that no bid changes."""

    inside: Floats  # the payment, while the reports follow the bid
    outside: Floats
    kept: Floats  # v·E[h]


class Payoffs:
    """Exact where `exact` says so. Otherwise from simulated days, and fit only to choose a lie."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self._tables: dict[bytes, _Table] = {}
        self._honest = self._utility(game.honest)

    def exact(self, lie: Lie) -> bool:
        game = self.game
        if game.settlement is not None:
            return False
        return (game.insured and not lie.missed) or game.most_kept == 0 or game.charge_known

    def gain(self, lie: Lie) -> float:
        return self._utility(lie) - self._honest

    def kept(self, bid: Floats) -> Floats:
        """The value of the energy that the EV leaves with, for each report."""
        return self._table(bid).kept

    @property
    def kept_error(self) -> float:
        """A bound on the standard error of `kept`, since a charge lies between empty and full."""
        game = self.game
        return (
            0.0 if game.charge_known else game.most_kept / 2 / math.sqrt(len(game.sample_days[0]))
        )

    def best_reports(self, lie: Lie) -> Lie:
        """The same bid, with the reports that pay most once they need not follow it."""
        game, deadlines = self.game, np.arange(len(lie.truth))
        if game.insured or math.isinf(game.price(lie.bid).cost):
            return Lie.bidding(lie.truth, lie.claim)
        table = self._table(lie.bid)
        late = deadlines > deadlines[:, None]
        worth = table.outside + np.where(late, -game.rules.missed_deadline_cost, table.kept)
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
        table = self._table(lie.bid)
        paid = (table.inside if lie.consistent else table.outside)[lie.reports]
        own = np.where(lie.late, -game.rules.missed_deadline_cost, table.kept[lie.reports])
        return float(lie.truth @ (paid + own))

    def _table(self, bid: Floats) -> _Table:
        key = bid.tobytes()
        if key not in self._tables:
            clearing = self.game.clear(bid)
            custom = self.game.settlement is not None
            self._tables[key] = self._custom(clearing) if custom else self._standard(clearing)
        return self._tables[key]

    def _standard(self, clearing: Clearing) -> _Table:
        game, plan = self.game, clearing.plan
        value, reports = game.rules.energy_value, range(game.periods + 1)
        if game.charge_known:
            kept = value * clearing.charge_by_report(game.ev)
        else:
            kept = value * np.array(
                [self._days(clearing, r)[1][:, game.ev].mean() for r in reports]
            )
        if game.rules.payments == "none":
            paid = np.zeros(len(kept))
        elif game.rules.payments == "vcg-only":
            paid = np.full(len(kept), -plan.expected_cost - value * plan.expected_charge[game.ev])
        else:
            paid = -plan.expected_cost - kept
        return _Table(paid, paid, kept)

    def _days(self, clearing: Clearing, report: int) -> tuple[Floats, Floats]:
        """The reports and charges of the sample days, had the EV made this report on each."""
        reports, coins = self.game.sample_days
        reports = reports.copy()
        reports[:, self.game.ev] = report
        return reports, clearing.plan.schedule(reports, coins).charge_kwh

    def _custom(self, clearing: Clearing) -> _Table:
        game, plan, ev = self.game, clearing.plan, self.game.ev
        table, own = np.zeros((3, game.periods + 1)), np.arange(len(plan.bids)) == ev
        for report in range(game.periods + 1):
            reports, charge = self._days(clearing, report)
            table[2, report] = game.rules.energy_value * charge[:, ev].mean()
            for outside in (0, 1):
                facts = SettlementFacts(
                    rules=game.rules,
                    day=DISTANT_DAY + np.arange(len(reports))[:, None],
                    bids=plan.bids,
                    vcg_payment=clearing.vcg_payments,
                    expected_charge_kwh=plan.expected_charge,
                    reports=reports,
                    charge_kwh=charge,
                    outside=np.tile(own & bool(outside), (len(reports), 1)),
                )
                day_ahead, true_up, penalty = _apply(game.auction.settlement, facts)[:, :, ev]
                table[outside, report] = (day_ahead + true_up - penalty).mean()
        return _Table(*table)
