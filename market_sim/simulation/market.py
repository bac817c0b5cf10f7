"""A scenario made ready to play: its players, and one auction for each kind of day."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from agents.utility import Lateness
from market_sim.dispatch import Solver
from market_sim.mechanism import Auction, Clearing, SettlementRule, public_rules
from market_sim.mechanism.declaration_trials import refuted
from market_sim.mechanism.declarations import OF_WINDOWS, Declarations
from market_sim.mechanism.settlement import DayAheadMarket
from market_sim.mechanism.terms import declared_by, idle_keys, is_ours, payment_rule, title
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import whole
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from strategies.player import Player
from strategies.plugins.dice import DiceWatch
from strategies.rehearsal import needs_rehearsal, rehearse
from strategies.spec import StrategySpec
from strategies.view import EVView, Floats


class Market:
    """Many runs can share one, and then equal bids are solved once.

    `study` is the EV, from 0, whose strategy is to be swapped. The others' payments are then left
    out unless they need them or are its `partners`, which saves a solve for each. `solved` holds,
    by kind of day, bids that the same market has cleared under another rule.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        solver: Solver | None = None,
        settlement: SettlementRule | None = None,
        study: int | None = None,
        partners: Iterable[int] = (),
        solved: Mapping[str, Clearing] | None = None,
    ) -> None:
        self.scenario, self.study, self._partners = scenario, study, list(partners)
        self.names, self.rules = scenario.ev_names, public_rules(scenario)
        self.rule = payment_rule(scenario.mechanism, settlement)
        self.lateness = Lateness(np.full(len(self.names), self.rules.missed_deadline_cost))
        self.days = {kind: scenario.on(kind) for kind in scenario.day_shares}
        self._evs = {kind: day.evs for kind, day in self.days.items()}
        self.truths = {
            kind: stack((ev.distribution for ev in day.evs), scenario.periods)
            for kind, day in self.days.items()
        }
        entries = (entry for day in self.days.values() for entry in day.fleet)
        self._classes = list(dict.fromkeys(entry.strategy.find() for entry in entries))
        self._solver, self._solved = solver, solved or {}
        self.refuted: list[str] = []
        self._warnings: dict[str, None] = {}  # about users' plug-ins, in order and once each
        self.on_warning: Callable[[str], None] | None = None
        self._rehearsed: set[type] = set()
        self._trust(declared_by(self.rule, self.rules.window))
        # Ours are held to their word by the tests, and tried again only by an audit.
        if study is not None and not (is_ours(self.rule) and is_ours(self.rules.window)):
            self.try_declarations()

    def _trust(self, declared: Declarations) -> None:
        self.declared, self._tried = declared, False
        alone = self.study is not None and declared.fixes_payments
        own = [] if self.study is None else [self.study, *self._partners]
        self.auctions = {
            kind: Auction(
                day,
                solver=self._solver,
                study=self.study,
                paid=[*own, *_observers(day)] if alone else None,
                declared=declared,
            )
            for kind, day in self.days.items()
        }
        for kind, clearing in self._solved.items():
            self.auctions[kind].adopt(clearing)
        self.day_ahead = {
            kind: DayAheadMarket(auction, self.rule, self.rules)
            for kind, auction in self.auctions.items()
        }

    def paying_all(self) -> "Market":
        """A copy in which the EVs that are not under study are paid too."""
        whole = copy.copy(self)
        whole._trust(Declarations())
        return whole

    def try_declarations(self) -> None:
        """Drop what the rule or the window declares and sample days refute, with a note."""
        assert self.study is not None
        while self.declared and not self._tried:
            failed: dict[str, str] = {}
            for kind, market in self.day_ahead.items():
                bids = self.bids(kind, Seeds(), StrategySpec("truthful"))
                failed |= refuted(self.declared, market, bids, self.study)
            for name, case in failed.items():
                who = "the window" if name in OF_WINDOWS else title(self.rule)
                self.refuted.append(f"Not relied on: {who} declares {name}, but {case}.")
            if failed:
                self._trust(Declarations(self.declared - failed.keys()))
            self._tried = not failed

    def notes(self, clearings: Iterable[Clearing]) -> list[str]:
        """What a reader of a run on these cleared bids should be told."""
        notes = [note for clearing in clearings for note in clearing.plan.notes()]
        return [*notes, *idle_keys(self.scenario.mechanism), *self.refuted, *self._warnings]

    def _warn(self, message: str) -> None:
        if message not in self._warnings and self.on_warning:
            self.on_warning(message)
        self._warnings[message] = None

    def dice_watch(self, swap: StrategySpec | None = None) -> DiceWatch:
        """Goes round calls to strategies, and refuses one that draws from a global generator."""
        return DiceWatch([*self._classes, *([swap.find()] if swap else [])])

    def rehearse(self, kind: str, seeds: Seeds, swap: StrategySpec | None, terms: Any) -> None:
        """Refuse a strategy that one seed does not fix, or whose shortcuts are false. Once each."""
        classes = [*self._classes, *([swap.find()] if swap else [])]
        if not (waiting := set(filter(needs_rehearsal, classes)) - self._rehearsed):
            return
        for ev, own in enumerate(self._evs[kind]):
            spec = swap if swap and ev == self.study else own.strategy
            if (cls := spec.find()) in waiting - self._rehearsed:
                fresh = partial(self.player, kind, ev, seeds, spec)
                rehearse(cls, fresh, partial(terms.charge_by_report, ev))
                self._rehearsed.add(cls)

    def players(self, kind: str, seeds: Seeds, swap: StrategySpec | None = None) -> list[Player]:
        """Fresh players for one kind of day. `swap` replaces the studied EV's strategy."""
        with self.dice_watch(swap):
            return [
                self.player(kind, ev, seeds, swap if ev == self.study else None)
                for ev in range(len(self.names))
            ]

    def player(self, kind: str, ev: int, seeds: Seeds, spec: StrategySpec | None = None) -> Player:
        """One fresh player, with `spec` or else the strategy that the scenario gives it."""
        own, seed = self._evs[kind][ev], seeds.strategy(ev, list(self.days).index(kind))
        truth = self.truths[kind][ev]
        view = EVView(
            self.names[ev], truth, own.arrival, own.capacity_kwh, self.rules, seed, **own.battery
        )
        strategy = (spec or own.strategy).build()
        return Player(strategy, view, kind if self.scenario.calendar else None, self._warn)

    def bids(self, kind: str, seeds: Seeds, swap: StrategySpec | None = None) -> Floats:
        """EVs × deadlines 0..T."""
        bids = (player.bid() for player in self.players(kind, seeds, swap))
        with self.dice_watch(swap):
            return stack(bids, self.scenario.periods)


def stack(distributions: Iterable[Floats | tuple[float, ...]], periods: int) -> Floats:
    return np.array(list(distributions), dtype=float).reshape(-1, periods + 1)


def _observers(day: Scenario) -> list[int]:
    learns = [entry.strategy.observes for entry in day.fleet]
    return np.flatnonzero(np.repeat(learns, [entry.count for entry in day.fleet] or 0)).tolist()


def ev_index(scenario: Scenario, ev: int) -> int:
    """The index from 0 of the EV that a user counts from 1."""
    size = sum(entry.count for entry in scenario.fleet)
    if size == 0:
        raise InputError("the scenario has no EVs; add a [[fleet]] entry, or use solve")
    return whole("ev", ev, 1, size) - 1
