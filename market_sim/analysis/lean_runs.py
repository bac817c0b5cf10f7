"""Runs of a large market that settle only the studied EV, and dispatch only some of the days.

Under a true-up, an EV's utility follows from its bid and its own reports, but for the charge that a
miss forfeits. So every day is reported, tested and paid, and a random sample of days is dispatched
to estimate that charge and the system's cost. Neither estimate is biased.
"""

import math
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from agents.ev import Entries
from agents.utility import at_stake, utility
from market_sim.dispatch import optimal_plan
from market_sim.dispatch.sizing import rows_a_day
from market_sim.dispatch.stores import Stores
from market_sim.mechanism import Clearing
from market_sim.mechanism.settlement import Settlement
from market_sim.mechanism.terms import is_ours
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from market_sim.simulation.deadlines import Nature, day_kinds
from market_sim.simulation.ledger import Ledger
from market_sim.simulation.market import Market, stack
from strategies.player import Player
from strategies.spec import StrategySpec
from strategies.view import Floats, Ints

_LARGE = 4_000  # EVs × periods
_ROWS_A_DAY = 160  # on average, over the days that are dispatched and those that are not
_LEAST_DAYS, _LEAST_MISSES = 16, 4
_MOST_REPORTS = 100_000_000  # of one run, and of all that are remembered
_BLOCK_CELLS = 1_000_000


@dataclass(frozen=True)
class _Crowd:
    """One run's other EVs. The studied EV's row of `bids` and column of `reports` are blank."""

    bids: dict[str, Floats]
    reports: Ints  # days × EVs
    deadlines: Ints  # the studied EV's


_CROWDS: WeakKeyDictionary[Market, dict[tuple[Seeds, int], _Crowd]] = WeakKeyDictionary()


def is_large(scenario: Scenario) -> bool:
    return sum(entry.count for entry in scenario.fleet) * scenario.periods > _LARGE


def suits(market: Market, spec: StrategySpec, days: int) -> bool:
    """Whether the market is large, and nobody's pay or conduct needs every day's dispatch."""
    evs, periods = len(market.names), market.scenario.periods
    if not is_large(market.scenario) or days * max(evs, 40 * periods) > _MOST_REPORTS:
        return False
    if not is_ours(market.rule) or market.declared.no_true_up or market.rules.window.recent_days:
        return False
    return not spec.observes and all(
        auction.paid == {market.study}
        and auction.solver is optimal_plan
        and auction.problem.information == "announced"
        # A sample could miss the one day that breaks a ban.
        and not (auction.problem.costs.forbids or auction.problem.costs.custom)
        for auction in market.auctions.values()
    )


class LeanRun:
    """The days of `MarketModel.within(market, seeds, spec)`. Its ledger holds one EV."""

    def __init__(self, market: Market, seeds: Seeds, spec: StrategySpec, days: int) -> None:
        assert market.study is not None
        self._market, self._ev, self._seeds, self._spec = market, market.study, seeds, spec
        self._kinds = day_kinds(market.scenario, 0, days)
        self.players = {kind: market.player(kind, self._ev, seeds, spec) for kind in market.days}
        self._bids = {kind: player.bid() for kind, player in self.players.items()}
        self._crowd = _CROWDS.setdefault(market, {}).get((seeds, days)) or self._gather()
        self._terms = {kind: self._cleared(kind, bids) for kind, bids in self._crowd.bids.items()}
        self.clearings: dict[str, Clearing] = {k: t.clearing for k, t in self._terms.items()}
        for kind, terms in self._terms.items():
            self.players[kind].start(partial(terms.charge_by_report, self._ev), terms.bids.view)
            market.rehearse(kind, seeds, spec, terms)
        names, periods = [market.names[self._ev]], market.scenario.periods
        self.ledger = Ledger(names, list(market.days), periods, [0], daily=False)
        self.dispatched = 0  # the days behind the system's cost

    def _cleared(self, kind: str, others: Floats) -> Settlement:
        bids = others.copy()
        bids[self._ev] = self._bids[kind]
        return self._market.day_ahead[kind].clear(bids)

    def _gather(self) -> _Crowd:
        """Play the other EVs. Unless one asks about the plan, that serves every strategy."""
        market, days = self._market, len(self._kinds)
        players: dict[str, dict[int, Player]] = {}
        bids: dict[str, Floats] = {}

        for kind in market.days:
            players[kind] = others = dict(enumerate(market.players(kind, self._seeds, self._spec)))
            del others[self._ev]
            made = stack((each.bid() for each in others.values()), market.scenario.periods)
            bids[kind] = np.insert(made, self._ev, 0.0, axis=0)
            terms = self._cleared(kind, bids[kind])
            for ev, player in others.items():
                player.start(partial(terms.charge_by_report, ev), terms.bids.view)

        crowd = _Crowd(bids, np.zeros((days, len(market.names)), np.int16), np.empty(days, int))
        nature = Nature(market.scenario, market.truths, self._seeds)
        size = max(64, _BLOCK_CELLS // len(market.names))
        for first in range(0, days, size):
            kinds = self._kinds[first : first + size]
            deadlines = nature.take(len(kinds))
            crowd.deadlines[first : first + size] = deadlines[:, self._ev]
            for number in np.unique(kinds).tolist():
                dates = np.flatnonzero(kinds == number)
                for ev, player in players[list(market.days)[number]].items():
                    crowd.reports[first + dates, ev] = player.reports(deadlines[dates, ev])
        known = _CROWDS[market]
        asked = any(each.asked_of_plan for own in players.values() for each in own.values())
        if not asked and sum(each.reports.size for each in known.values()) < _MOST_REPORTS:
            known[self._seeds, days] = crowd
        return crowd

    def notes(self) -> list[str]:
        return self._market.notes(self.clearings.values())

    def play(self) -> None:
        days, accounts = len(self._kinds), {}
        lots = self._seeds.coins().random((days, self._market.scenario.periods))
        # Every strategy meets the same sample, so that luck cancels from their differences.
        order = self._seeds.sampled_days().permutation(days)
        for number, kind in enumerate(self._market.days):
            if not len(dates := np.flatnonzero(self._kinds == number)):
                continue
            shuffled = dates.searchsorted(order[self._kinds[order] == number])
            for key, part in self._settle(kind, dates, shuffled, lots[dates]).items():
                if key not in accounts:
                    accounts[key] = np.empty((days, *part.shape[1:]), part.dtype)
                accounts[key][dates] = part
        self.ledger.record(self._kinds, accounts)

    def _settle(self, kind: str, dates: Ints, shuffled: Ints, lots: Floats) -> Entries:
        market, ev, clearing = self._market, self._ev, self.clearings[kind]
        rules, plan, deadlines = market.rules, clearing.plan, self._crowd.deadlines[dates]
        reports = self.players[kind].reports(deadlines)
        miss = market.lateness[kind].of(ev).miss(deadlines, reports)
        day = np.arange(1, len(dates) + 1)
        counts = (reports[:, None] == np.arange(len(self._bids[kind]))).cumsum(axis=0)
        outside = rules.window.statistic(counts, self._bids[kind], day) >= rules.window.width(day)
        fine = rules.penalty(day) * outside * market.declared.fines_by_schedule
        worth, forfeit, cost = self._dispatch(kind, dates, reports, miss.missed, shuffled, lots)
        true_up = plan.expected_worth[ev] - worth
        if market.declared.prices_reports:
            true_up += plan.expected_cost - clearing.cost_by_report[ev, reports]
        paid = np.full(len(dates), clearing.vcg_payments[ev])
        earned = utility(miss, paid, true_up, fine, worth=worth, forfeit=forfeit)
        own = {"report": reports, "fined": fine > 0, "missed": miss.missed, "outside": outside}
        own |= earned._asdict() | {"utility": earned.total}
        return {key: values[:, None] for key, values in own.items()} | {"system_cost": cost}

    def _dispatch(
        self, kind: str, dates: Ints, own: Ints, missed: np.ndarray, shuffled: Ints, lots: Floats
    ) -> Floats:
        """U, what a miss forfeits, and β. A day left out gets the mean of those like it."""
        plan = self.clearings[kind].plan
        share = max(_share(self._market, kind), _LEAST_DAYS / len(self._kinds))
        sample = shuffled[: math.ceil(share * len(dates) - 1e-9)]
        self.dispatched += len(sample)
        strata = [shuffled[missed[shuffled] == late] for late in (False, True)]
        chosen = np.unique(np.concatenate([sample, *(days[:_LEAST_MISSES] for days in strata)]))
        found = np.full((3, len(dates)), np.nan)
        for days in np.array_split(chosen, 1 + len(chosen) * plan.problem.size // _BLOCK_CELLS):
            reports = self._crowd.reports[dates[days]].astype(np.int64)
            reports[:, self._ev] = own[days]
            schedule = plan.schedule(reports, lots[days])
            worth = plan.problem.worth(schedule)[:, self._ev]
            found[:, days] = worth, at_stake(worth), plan.system_cost(schedule)
        for days in filter(len, strata):
            seen = np.isin(days, chosen)
            found[:2, days[~seen]] = found[:2, days[seen]].mean(axis=1, keepdims=True)
        found[2, shuffled[len(sample) :]] = found[2, sample].mean()
        return found


def _share(market: Market, kind: str) -> float:
    """Of the days that are dispatched."""
    return _ROWS_A_DAY / rows_a_day(Stores(market.auctions[kind].problem))


def sampling_note(dispatched: int, days: int) -> list[str]:
    if dispatched == days:
        return []
    return [
        f"In this large market, each run dispatched a random {dispatched:,} of its {days:,} days "
        "to estimate the system's cost, the EV's charge and true-up, and what a miss forfeits. "
        "The intervals include that error. The rest of the EV's utility counts every day."
    ]
