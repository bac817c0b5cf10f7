"""Replications of a market whose prices or bids change, played side by side."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from market_sim.analysis.trials import Trial, known_laws, trial_of
from market_sim.mechanism.sampling import Income
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.lockstep import PlanTally, play_together
from market_sim.simulation.market import Market
from market_sim.simulation.model import MarketModel
from strategies.player import Player
from strategies.spec import StrategySpec
from strategies.view import Floats

_MOST_EVS = 40_000  # in all the runs that are played at once
_LOGGED_RUNS = 32  # whose income is kept day by day
_PROBED_DAYS = 4


def play_changing(
    market: Market,
    specs: Sequence[StrategySpec],
    days: int,
    seed: int,
    replications: range,
    jobs: int = 1,
) -> list[list[Trial]]:
    """For each of `specs` as the studied EV's strategy, its trials."""
    scenario = market.scenario
    size = max(1, _MOST_EVS // (len(specs) * max(len(market.names), 10)))
    if scenario.daily is None and scenario.deadlines.source == "drawn":
        size = 1  # runs with bids of their own would push each other's plans out of the cache
    trials: list[list[Trial]] = [[] for _ in specs]
    starts = range(0, len(replications), size)
    for start in track(starts, "Groups of runs", len(starts)) if len(starts) > 1 else starts:
        runs = [(i, run) for i in range(len(specs)) for run in replications[start : start + size]]
        played = [_Run(market, specs[i], Seeds(seed, run), days) for i, run in runs]
        for evenings in play_together([each.model for each in played], days, jobs):
            for each, evening in zip(played, evenings, strict=True):
                each.plans.add(evening)
                each.note_income(evening.accounts)
        for (i, _), each in zip(runs, played, strict=True):
            trials[i].append(each.trial())
    return trials


class _Run:
    """One replication of one strategy, and what its gain's interval needs to know of it."""

    def __init__(self, market: Market, spec: StrategySpec, seeds: Seeds, days: int) -> None:
        assert market.study is not None
        self._market, self._ev, self._spec, self._seeds = market, market.study, spec, seeds
        self.model, self.plans = MarketModel.within(market, seeds, spec), PlanTally()
        daily, first = market.scenario.daily is not None, seeds.replication == 0
        self._income = np.zeros(days) if daily and seeds.replication < _LOGGED_RUNS else None
        self._cost = None if self._income is None else np.zeros(days)
        probed = np.linspace(1, days, _PROBED_DAYS).astype(int).tolist()
        self._probed = set(probed if first and not daily else ())
        self._sample_incomes: list[dict[str, Income | None]] = []

    def note_income(self, accounts: dict[str, np.ndarray]) -> None:
        """Keep the day's figures, and what shows the error of sampled outcomes."""
        if self._income is not None and self._cost is not None:
            self._cost[self.model.day - 1] = accounts["system_cost"][0]
            earned = (accounts[part][0, self._ev] for part in ("day_ahead", "true_up", "energy"))
            self._income[self.model.day - 1] = sum(earned)
        if self.model.day in self._probed:
            clearings = self.model.clearings.items()
            self._sample_incomes.append({k: each.sample_income(self._ev) for k, each in clearings})

    def trial(self) -> Trial:
        market, plans, players = self._market, self.plans, self.model.evs[self._ev].players
        asked = any(player.asked_of_plan for player in players.values())
        fresh = {kind: market.player(kind, self._ev, self._seeds, self._spec) for kind in players}
        bids = {kind: player.bid() for kind, player in fresh.items()}
        laws = None if asked else self._laws(fresh)
        return replace(
            trial_of(
                market,
                self._spec,
                self._seeds,
                self.model.ledger,
                players,
                self.model.tested_bids(),
            ),
            bids=bids,
            laws=laws,
            exact=plans.exact,
            solver_gap=plans.solver_gap / plans.days,
            notes=plans.notes(self.model),
            sample_incomes=self._sample_incomes,
            daily_income=self._income,
            daily_cost=self._cost,
            follows_plans=asked,
            bid_changes=any(player.may_change_bid for player in players.values()),
        )

    def _laws(self, fresh: dict[str, Player]) -> dict[str, Floats] | None:
        for kind, player in fresh.items():
            bids = partial(self._market.bids, kind, self._seeds, self._spec)
            player.start(partial(self._first_charge, kind), bids)
        return known_laws(self._market, self._seeds, fresh)

    def _first_charge(self, kind: str) -> Floats:
        bids = self._market.bids(kind, self._seeds, self._spec)
        return self._market.auctions[kind].clear(bids).charge_by_report(self._ev)
