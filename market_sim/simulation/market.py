"""A scenario made ready to play: its players, and each day's market."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from agents.utility import Lateness
from market_sim.dispatch import Problem, Solver
from market_sim.dispatch.costs import KWH_PER_MWH
from market_sim.mechanism import Auction, Clearing, SettlementRule, public_rules
from market_sim.mechanism.declaration_trials import refuted
from market_sim.mechanism.declarations import OF_WINDOWS, Declarations
from market_sim.mechanism.rehearsal import check_rule_repeatable, check_window_repeatable
from market_sim.mechanism.settlement import DayAheadMarket, Settlement
from market_sim.mechanism.terms import declared_by, idle_keys, is_ours, payment_rule, title
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import whole
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from market_sim.scenario.choices import WindowSpec
from market_sim.scenario.daily import GRID_KEYS
from market_sim.scenario.tables import GRID_BUS
from market_sim.simulation.deadlines import days_by_kind
from market_sim.simulation.today import Days, Today, grid_view
from strategies.player import Player
from strategies.plugins.base import built_in
from strategies.rehearsal import check_repeatable, check_shortcuts, has_shortcuts
from strategies.spec import StrategySpec
from strategies.view import EVView, Floats

_MOST_TRIALS = 12  # of one class of strategy, with different parameters or kinds of day


class Market:
    """Many runs can share one, and then equal bids are solved once.

    `study` is the EV, from 0, whose strategy is to be swapped. The others' payments are then left
    out unless they need them or are its `partners`, which saves a solve for each. `solved` holds,
    by kind of day, bids that the same market has cleared under another rule. `days` is the length
    of the contract, as strategies are told it.

    `auctions` and `day_ahead` are those of each kind's first day, and `on(day)` has any day's.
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
        days: int | None = None,
    ) -> None:
        self.scenario, self.study, self._partners = scenario, study, list(partners)
        # Makes this market again in another process.
        self.recipe = partial(Market, scenario, solver=solver, settlement=settlement, study=study)
        self.names, self.rules = scenario.ev_names, public_rules(scenario)
        self._fresh_rule = partial(payment_rule, scenario.mechanism, settlement)
        self.rule = self._fresh_rule()
        self.days = {kind: scenario.on(kind) for kind in scenario.day_shares}
        self.lateness = {kind: _lateness(day) for kind, day in self.days.items()}
        lengths = [None] * len(self.days) if days is None else days_by_kind(scenario, days).tolist()
        self._lengths = dict(zip(self.days, lengths, strict=True))
        self._evs = {kind: day.evs for kind, day in self.days.items()}
        self.truths = {
            kind: stack((ev.distribution for ev in day.evs), scenario.periods)
            for kind, day in self.days.items()
        }
        entries = (entry for day in self.days.values() for entry in day.fleet)
        self._classes = list(dict.fromkeys(entry.strategy.find() for entry in entries))
        self._solver, self._solved = solver, solved or {}
        self.refuted: list[str] = []
        self.warnings: list[str] = []  # about users' plug-ins
        self.on_warning: Callable[[str], None] | None = None
        self.unrepeatable: dict[type, str] = {}  # users' plug-ins that the seed does not fix
        self._trials: dict[type, set[tuple[str, str]]] = {}
        self._rehearsed: set[type] = set()
        self._trust(declared_by(self.rule, self.rules.window))
        # Ours are held to their word by the tests, and tried again only by an audit.
        if study is not None and not (is_ours(self.rule) and is_ours(self.rules.window)):
            self.try_declarations()

    def _trust(self, declared: Declarations) -> None:
        self.declared, self._tried = declared, False
        self._days = Days(self.scenario, self._market_of)
        self.day_ahead = {kind: today.day_ahead for kind, today in self._days.first.items()}
        self.auctions = {kind: market.auction for kind, market in self.day_ahead.items()}
        for kind, clearing in self._solved.items():
            self.auctions[kind].adopt(clearing)

    def _market_of(self, day: Scenario) -> Today:
        alone = self.study is not None and self.declared.fixes_payments
        own = [] if self.study is None else [self.study, *self._partners]
        auction = Auction(
            day,
            solver=self._solver,
            study=self.study,
            paid=[*own, *_observers(day)] if alone else None,
            declared=self.declared,
        )
        value = day.mechanism.energy_value / KWH_PER_MWH
        rules = replace(self.rules, energy_value=value, period_hours=day.grid.period_hours)
        return Today(DayAheadMarket(auction, self.rule, rules), grid_view(day.grid))

    def on(self, day: int) -> Today:
        """The market of a day, from 1."""
        return self._days[day]

    def first_like(self, day: int) -> int:
        """The first day that has the same market."""
        return self._days.first_like(day)

    @property
    def problems(self) -> list[Problem]:
        """Days that bound what is at stake: one of each kind, and a daily market's dearest."""
        return self._days.extremes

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
        notes += [*weather_notes(self.scenario), *self.overload_notes()]
        return [*notes, *idle_keys(self.scenario.mechanism), *self.refuted, *self.warnings]

    def overload_notes(self) -> list[str]:
        """Warnings if no EV is behind a line, or if a price that is only assumed sets the pay."""
        if not self.scenario.lines:
            return []
        fleet, notes = self.scenario.fleet, []
        if fleet and all(entry.bus == GRID_BUS for entry in fleet):
            notes.append("Every EV is at the bus grid, behind no line. See the key fleet.bus.")
        if any(each.idle_overload_cost for each in self.problems):
            notes.append(
                "Demand alone can overload a line, so costs and pay rest on its overload_price."
            )
        return notes

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if self.on_warning:
                self.on_warning(message)

    def _note_trial(self, cls: type, warning: str | None) -> None:
        if warning:
            self._warn(self.unrepeatable.setdefault(cls, warning))

    def rehearse(
        self, kind: str, seeds: Seeds, swap: StrategySpec | None, terms: Settlement
    ) -> None:
        """Once bids have cleared, try users' rule, window and strategies' shortcuts. Once each."""
        if (rule := type(self.rule)) not in self._rehearsed:
            self._rehearsed.add(rule)
            self._note_trial(rule, check_rule_repeatable(terms, self._fresh_rule))
            window = WindowSpec.of(self.scenario.mechanism.window).find()
            self._note_trial(window, check_window_repeatable(self.scenario))
        classes = [*self._classes, *([swap.find()] if swap else [])]
        waiting = set(filter(has_shortcuts, classes)) - self._rehearsed - self.unrepeatable.keys()
        for ev, own in enumerate(self._evs[kind] if waiting else ()):
            spec = swap if swap and ev == self.study else own.strategy
            if (cls := spec.find()) in waiting - self._rehearsed:
                fresh = partial(self.player, kind, ev, seeds, spec)
                check_shortcuts(spec, fresh, partial(terms.charge_by_report, ev), terms.bids.view)
                self._rehearsed.add(cls)

    def _try_strategy(self, kind: str, ev: int, spec: StrategySpec) -> None:
        """Warn if the seed does not fix a user's strategy. The first EV to play it is tried."""

        def fresh(seed: int, renamed: bool) -> Player:
            name = f"{self.names[ev]}-{seed}" if renamed else self.names[ev]
            return self._player(kind, ev, Seeds(seed), spec, name)

        tried = self._trials.setdefault(cls := spec.find(), set())
        if len(tried) < _MOST_TRIALS and (case := (kind, spec.label)) not in tried:
            tried.add(case)
            self._note_trial(cls, check_repeatable(spec, fresh))

    def players(self, kind: str, seeds: Seeds, swap: StrategySpec | None = None) -> list[Player]:
        """Fresh players for one kind of day. `swap` replaces the studied EV's strategy."""
        return [
            self.player(kind, ev, seeds, swap if ev == self.study else None)
            for ev in range(len(self.names))
        ]

    def player(self, kind: str, ev: int, seeds: Seeds, spec: StrategySpec | None = None) -> Player:
        """One fresh player, with `spec` or else the strategy that the scenario gives it."""
        spec = spec or self._evs[kind][ev].strategy
        player = self._player(kind, ev, seeds, spec, self.names[ev])
        if not built_in(type(player.strategy)):
            self._try_strategy(kind, ev, spec)
        return player

    def _player(self, kind: str, ev: int, seeds: Seeds, spec: StrategySpec, name: str) -> Player:
        own, seed = self._evs[kind][ev], seeds.strategy(ev, list(self.days).index(kind))
        truth, (fixed, hourly) = self.truths[kind][ev], own.late_costs(self.scenario.mechanism)
        known = own.battery | {"missed_deadline_cost": fixed, "late_cost_per_hour": hourly}
        view = EVView(name, truth, own.arrival, own.capacity_kwh, self.rules, seed, **known)
        strategy = spec.build()
        if strategy.needs_rebids and self.rules.rebid_days is None:
            self._warn(
                f"Strategy {strategy.name!r} makes only its first bid, since nobody bids again; "
                "set mechanism.rebid_days."
            )
        player = Player(strategy, view, kind if self.scenario.calendar else None, self._warn)
        first = self._days.first[kind]
        player.join(ev, self.truths[kind].view, self._lengths[kind])
        player.new_day(first.grid, first.day_ahead.rules, first.quotes)
        return player

    def bids(self, kind: str, seeds: Seeds, swap: StrategySpec | None = None) -> Floats:
        """EVs × deadlines 0..T."""
        bids = (player.bid() for player in self.players(kind, seeds, swap))
        return stack(bids, self.scenario.periods)


def series_notes(scenario: Scenario) -> list[str]:
    """Which keys have no effect, since a `[daily]` series takes their place."""
    if scenario.daily is None or not scenario.daily.series:
        return []
    series, keys = scenario.daily.series, []
    for key, (first, *_) in series.items():
        table = getattr(scenario, name := "grid" if key in GRID_KEYS else "mechanism")
        # One that was left out holds day 1's values, or its default.
        unset = (first, type(table).model_fields[key].default)
        if not any(np.all(np.asarray(getattr(table, key)) == each) for each in unset):
            keys.append(f"{name}.{key}")
    kinds = scenario.day_types.items()
    keys += [f"day_types.{kind}.{key}" for kind, table in kinds for key in table if key in series]
    return [f"The [daily] series take the place of {', '.join(keys)}."] * bool(keys)


def weather_notes(scenario: Scenario, *, played: bool = True) -> list[str]:
    """What the shocks assume, and what a replay does with what really happened."""
    notes, actual = [], scenario.daily.actual if scenario.daily else {}
    if actual:
        keys = " and ".join(f"daily.{key}" for key in actual)
        notes.append(
            f"Each day was planned without {keys}, and then scheduled and costed on what really "
            "happened." + " No shock was drawn." * bool(scenario.shocks)
            if played
            else f"A plan does not see {keys}; run costs each day on what really happened."
        )
    if scenario.shocks or (actual and played):
        notes.append(
            "The ISO learns the whole day's forecast error before it schedules the EVs, which "
            "flatters storage."
        )
    return notes


def stack(distributions: Iterable[Floats | tuple[float, ...]], periods: int) -> Floats:
    return np.array(list(distributions), dtype=float).reshape(-1, periods + 1)


def _lateness(day: Scenario) -> Lateness:
    costs = np.reshape([entry.late_costs(day.mechanism) for entry in day.fleet], (-1, 2))
    fixed, hourly = costs.T.repeat([entry.count for entry in day.fleet] or 0, axis=1)
    return Lateness(fixed, hourly * day.grid.period_hours)


def _observers(day: Scenario) -> list[int]:
    learns = [entry.strategy.observes for entry in day.fleet]
    return np.flatnonzero(np.repeat(learns, [entry.count for entry in day.fleet] or 0)).tolist()


def ev_index(scenario: Scenario, ev: int) -> int:
    """The index from 0 of the EV that a user counts from 1."""
    size = sum(entry.count for entry in scenario.fleet)
    if size == 0:
        raise InputError("the scenario has no EVs; add a [[fleet]] entry, or use solve")
    return whole("ev", ev, 1, size) - 1
