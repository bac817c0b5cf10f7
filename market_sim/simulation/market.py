"""A scenario made ready to play: its players, and one auction for each kind of day."""

from collections.abc import Iterable

import numpy as np

from market_sim.dispatch import Solver
from market_sim.mechanism import Auction, SettlementRule, public_rules
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import whole
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from strategies.base import Strategy
from strategies.player import Player
from strategies.spec import StrategySpec
from strategies.view import EVView, Floats


class Market:
    """Many runs can share one, and then equal bids are solved once.

    `study` is the EV, from 0, whose strategy is to be swapped. The others' payments are then left
    out unless they need them, which saves a solve for each.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        solver: Solver | None = None,
        settlement: SettlementRule | None = None,
        study: int | None = None,
    ) -> None:
        self.scenario, self.study = scenario, study
        self.names, self.rules = scenario.ev_names, public_rules(scenario)
        self.standard = settlement is None
        self.days = {kind: scenario.on(kind) for kind in scenario.day_shares}
        self._evs = {kind: day.evs for kind, day in self.days.items()}
        self.auctions = {
            kind: Auction(
                day, solver=solver, settlement=settlement, study=study, also=_observers(day)
            )
            for kind, day in self.days.items()
        }
        self.truths = {
            kind: stack((ev.distribution for ev in day.evs), scenario.periods)
            for kind, day in self.days.items()
        }

    def players(self, kind: str, seeds: Seeds, swap: StrategySpec | None = None) -> list[Player]:
        """Fresh players for one kind of day. `swap` replaces the studied EV's strategy."""
        return [
            self.player(kind, ev, seeds, swap if ev == self.study else None)
            for ev in range(len(self.names))
        ]

    def player(self, kind: str, ev: int, seeds: Seeds, spec: StrategySpec | None = None) -> Player:
        """One fresh player, with `spec` or else the strategy that the scenario gives it."""
        own, seed = self._evs[kind][ev], seeds.strategy(ev, list(self.days).index(kind))
        truth = self.truths[kind][ev]
        view = EVView(self.names[ev], truth, own.arrival, own.capacity_kwh, self.rules, seed)
        strategy = (spec or own.strategy).build()
        return Player(strategy, view, kind if self.scenario.calendar else None)

    def bids(self, kind: str, seeds: Seeds, swap: StrategySpec | None = None) -> Floats:
        """EVs × deadlines 0..T."""
        bids = (player.bid() for player in self.players(kind, seeds, swap))
        return stack(bids, self.scenario.periods)


def stack(distributions: Iterable[Floats | tuple[float, ...]], periods: int) -> Floats:
    return np.array(list(distributions), dtype=float).reshape(-1, periods + 1)


def _observers(day: Scenario) -> list[int]:
    learns = [type(entry.strategy.build()).observe is not Strategy.observe for entry in day.fleet]
    return np.flatnonzero(np.repeat(learns, [entry.count for entry in day.fleet] or 0)).tolist()


def ev_index(scenario: Scenario, ev: int) -> int:
    """The index from 0 of the EV that a user counts from 1."""
    size = sum(entry.count for entry in scenario.fleet)
    if size == 0:
        raise InputError("the scenario has no EVs; add a [[fleet]] entry, or use solve")
    return whole("ev", ev, 1, size) - 1
