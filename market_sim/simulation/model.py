"""The Mesa model. One step is one day."""

import secrets
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import ClassVar

import mesa
import numpy as np

from agents.ev import COLUMNS, Entries, EVAgent, LastDay
from agents.iso import ISOAgent
from market_sim.dispatch import Solver
from market_sim.mechanism import Clearing, SettlementRule
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_DAYS, whole
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import ScenarioSource, load_scenario
from market_sim.simulation.deadlines import Nature, day_kinds, horizon, recorded_days
from market_sim.simulation.ledger import Ledger, check_ledger_size
from market_sim.simulation.market import Market, ev_index, stack
from market_sim.simulation.mesa_base import SteppedModel
from strategies.spec import StrategySpec
from strategies.view import Floats, Ints

_BLOCK_CELLS = 1_000_000
WATCHED = 6

# Mesa's `agent_reporters` ask every agent, and fail on one that lacks the attribute.
for _name in (*COLUMNS, "ev", "day", "day_type"):
    if not hasattr(ISOAgent, _name):
        setattr(ISOAgent, _name, None)


def _kept(agent: EVAgent | ISOAgent) -> str:
    return (
        f"{agent.name!r} cannot be removed: the dispatch and the payments were fixed with it. "
        "Make a model without it, or give an EV a strategy that reports 0 (absent)"
    )


def _mean_system_cost(model: "MarketModel") -> float:
    return float(model.ledger.mean("system_cost"))


def _mean_utility(model: "MarketModel") -> float:
    return float(model.ledger.mean("utility").sum()) / len(model.evs)


def _penalty_days(model: "MarketModel") -> int:
    return int(model.ledger.count("fined").sum())


class MarketModel(SteppedModel):
    """The bids clear when the model is made. `step()` plays a day, and `advance(n)` plays n.

    `running` turns false after `days`, or at the end of a replayed record. With `ledger=True` every
    day's entries are kept, for `model.ledger.to_frame()`. `datacollector` gathers `reporters` at
    each step. A `seed` of None, which Mesa's `batch_run` may pass, draws one into `model.seed`.
    """

    reporters: ClassVar[dict[str, Callable[["MarketModel"], float]]] = {
        "mean_system_cost": _mean_system_cost,
        "mean_utility": _mean_utility,
        "penalty_days": _penalty_days,
    }

    _end: int | None
    _collector: mesa.DataCollector | None

    def __init__(
        self,
        scenario: ScenarioSource = "paper",
        *,
        seed: int | None = 0,
        days: int | None = None,
        ledger: bool = False,
        solver: Solver | None = None,
        settlement: SettlementRule | None = None,
    ) -> None:
        market = Market(load_scenario(scenario), solver=solver, settlement=settlement)
        market.on_warning = warnings.warn  # a model has no printed result to carry its notes
        days = None if days is None else horizon(market.scenario, days)
        self._open(
            market, Seeds(secrets.randbits(63) if seed is None else seed), None, ledger, None
        )
        self._end = days or self._end
        self._collector = mesa.DataCollector({"day": "day", **MarketModel.reporters})
        self._collector.collect(self)
        if not hasattr(self, "datacollector"):  # a subclass's own is its own to fill
            self.datacollector = self._collector

    @classmethod
    def within(
        cls,
        market: Market,
        seeds: Seeds,
        swap: StrategySpec | None = None,
        *,
        ledger: bool = False,
        watched: Sequence[int] | None = None,
    ) -> "MarketModel":
        """One of many runs in a shared market. It is for the analyses, and is not public."""
        model = cls.__new__(cls)
        model._open(market, seeds, swap, ledger, watched)
        return model

    def _open(
        self,
        market: Market,
        seeds: Seeds,
        swap: StrategySpec | None,
        daily: bool,
        watched: Sequence[int] | None,
    ) -> None:
        scenario = market.scenario
        ev_index(scenario, 1)
        self._members = 0
        super().__init__(int(seeds.seed))
        self.market, self.seed, self._kinds = market, seeds.seed, list(market.days)
        self._nature = Nature(scenario, market.truths, seeds)
        self._end, self._last = recorded_days(scenario), LastDay()
        self._collector = None
        self._halted: tuple[str, BaseException | None] | None = None
        if watched is None:
            watched = (
                range(min(WATCHED, len(market.names))) if market.study is None else [market.study]
            )
        self.ledger = Ledger(market.names, self._kinds, scenario.periods, watched, daily)

        players = {kind: market.players(kind, seeds, swap) for kind in self._kinds}
        self.evs = [
            EVAgent(self, i + 1, name, {kind: players[kind][i] for kind in players}, self._last)
            for i, name in enumerate(market.names)
        ]
        self.iso = ISOAgent(self, market.day_ahead, seeds.coins())
        self._reporters = {kind: [ev.reporter(kind) for ev in self.evs] for kind in self._kinds}
        self._learners = [ev for ev in self.evs if ev.learns]
        self.clearings: dict[str, Clearing] = {}
        for kind in self._kinds:
            self._hold_auction(kind, seeds, swap)

    def _hold_auction(self, kind: str, seeds: Seeds, swap: StrategySpec | None) -> None:
        """Before day 1: each EV bids, and the ISO fixes the dispatch and the storage policy."""
        bids = stack((ev.place_bid(kind) for ev in self.evs), self.market.scenario.periods)
        terms = self.iso.clear(kind, bids)
        self.clearings[kind] = self.market.auctions[kind].clear(bids)
        for ev in self.evs:
            ev.sign(kind, terms)
        self.market.rehearse(kind, seeds, swap, terms)

    def step(self) -> None:
        """One day, as the paper tells it."""
        kind = day_kinds(self.market.scenario, self.day, 1)
        name, deadlines = self._kinds[kind[0]], self._nature.take(1)
        with self._halting_on_failure():
            # Each EV sees its deadline, and reports one.
            today = zip(self._reporters[name], deadlines[0].tolist(), strict=True)
            reports = [report(deadline) for report, deadline in today]
            # The ISO runs the batteries, tests the reports and pays. Then the EVs leave.
            told = np.fromiter(reports, np.int64, len(reports))[None]
            self._close(kind, self._settle(name, deadlines, told, self._lots(1)))
            # Those that learn are told how the day went.
            if self._learners:
                for ev in self._learners:
                    ev.learn(name)

    def _step_many(self, count: int) -> None:
        """The same for `count` days at once, kind by kind. Nobody may be learning."""
        kinds = day_kinds(self.market.scenario, self.day, count)
        deadlines, lots, accounts = self._nature.take(count), self._lots(count), {}
        with self._halting_on_failure():
            # The last day's kind goes last, so that the ISO's statement is the latest day's.
            for kind in sorted(set(kinds.tolist()), key=lambda kind: kind == kinds[-1]):
                name, days = self._kinds[kind], kinds == kind
                own = zip(self.evs, deadlines[days].T, strict=True)
                reports = np.column_stack([ev.choose_reports(name, due) for ev, due in own])
                played = self._settle(name, deadlines[days], reports, lots[days])
                if days.all():
                    accounts = played
                    break
                for key, part in played.items():
                    if key not in accounts:
                        accounts[key] = np.empty((count, *part.shape[1:]), part.dtype)
                    accounts[key][days] = part
            self._close(kinds, accounts)

    def _lots(self, days: int) -> Floats:
        return self.iso.draw_lots(days, self.market.scenario.periods)

    def _settle(self, kind: str, deadlines: Ints, reports: Ints, lots: Floats) -> Entries:
        statement = self.iso.operate(kind, reports, lots)
        accounts = EVAgent.leave(deadlines, statement, self.market.lateness)
        if (problem := self.market.auctions[kind].problem).has_needs:
            wear = problem.wear(statement.schedule)
            accounts |= EVAgent.check_need(accounts, problem.batteries, wear)
        return accounts

    def _close(self, kinds: Ints, accounts: Entries) -> None:
        self.ledger.record(kinds, accounts)
        last = self._last
        last.day, last.day_type, last.entries = self.day, self._kinds[kinds[-1]], accounts
        if self._end is not None and self.day >= self._end:
            self.running = False

    @contextmanager
    def _halting_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._halted, self.running = ("failed on an earlier day", error), False
            raise

    @property
    def day(self) -> int:
        """The number of days played."""
        return self.ledger.days

    def advance(self, days: int) -> None:
        """Play many days, with the same numbers as stepping gives, but settled in blocks.

        Mesa's clock moves on by `days`, but `datacollector` gathers nothing.
        """
        self._check(whole("days", days, 1, MAX_DAYS))
        cells = len(self.evs) * (self.market.scenario.periods + 1)
        # A large fleet gets larger blocks, or the cost of asking each EV would outgrow the days.
        size = max(_BLOCK_CELLS // cells, min(16, 8 * _BLOCK_CELLS // cells))
        size = 1 if self._learners else int(np.clip(size, 1, 4096))
        starts = range(0, days, size)
        for start in track(starts, "Playing blocks of days", len(starts)):
            if (count := min(size, days - start)) > 1:
                self._step_many(count)
            else:
                MarketModel.step(self)
        self._count_as_steps(days)

    def run_model(self) -> None:
        """Step to the end: `days` if they were given, else a year or the whole of a record."""
        end = self._end or horizon(self.market.scenario, None)
        for _ in track(range(self.day, end), "Playing days", max(0, end - self.day)):
            if self.running:
                self.step()
        self.running = False

    def notes(self) -> list[str]:
        """What a reader of this run's numbers should be told."""
        notes = self.market.notes(self.clearings.values())
        if np.isinf(self.ledger.mean("system_cost")):
            notes.append(
                "The system cost is inf: on some day, a report that the bids had ruled out left no "
                "schedule that keeps the reserves' bans."
            )
        return notes

    def _before_step(self) -> None:
        self._check(1)

    def _after_step(self) -> None:
        if self._collector is not None:
            self._collector.collect(self)

    def _check(self, days: int) -> None:
        if self._halted is not None:
            raise RuntimeError(f"this model {self._halted[0]}") from self._halted[1]
        if len(self.agents) != self._members:  # Mesa lets its set be changed behind the model
            for agent in (*self.evs, self.iso):
                if agent not in self.agents:
                    raise InputError(f"{_kept(agent)}. To go on, put it back: model.agents.add")
        horizon(self.market.scenario, self.day + days)
        if self.ledger.daily:
            check_ledger_size(self.day + days, len(self.evs))

    def register_agent(self, agent: mesa.Agent) -> None:
        super().register_agent(agent)
        self._members += 1

    def deregister_agent(self, agent: mesa.Agent) -> None:
        if isinstance(agent, EVAgent | ISOAgent) and self._halted is None:
            raise InputError(_kept(agent))
        super().deregister_agent(agent)
        self._members -= 1

    def remove_all_agents(self) -> None:
        """Mesa's way to be done with a model. No more days can be played."""
        self._halted, self.running = ("has had its agents removed", None), False
        super().remove_all_agents()
