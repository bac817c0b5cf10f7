"""The Mesa model. One step is one day."""

import secrets
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar, cast

import mesa
import numpy as np

from agents.ev import COLUMNS, Entries, EVAgent, LastDay
from agents.iso import ISOAgent, Statement, Tested
from market_sim.dispatch import Plan, Solver
from market_sim.mechanism import Clearing, SettlementRule
from market_sim.mechanism.settlement import Settlement
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_DAYS, whole
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import ScenarioSource, load_scenario
from market_sim.simulation.deadlines import Nature, day_kinds, horizon, last_day
from market_sim.simulation.ledger import Ledger, check_ledger_size
from market_sim.simulation.market import Market, ev_index, stack
from market_sim.simulation.mesa_base import SteppedModel
from market_sim.simulation.today import naming_the_day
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


def accounts_of(market: Market, plan: Plan, deadlines: Ints, statement: Statement) -> Entries:
    """The ledger's entries for some days with one plan."""
    accounts = EVAgent.leave(deadlines, statement, market.lateness[statement.kind])
    problem, schedule = plan.problem, statement.schedule
    if schedule.shock is not None:
        accounts["shock"] = schedule.shock
    if schedule.costs is not None:
        kwh = schedule.costs.imbalance(plan.dispatch_kwh, schedule.net_charging_kwh)
        accounts["reserve_kwh"], accounts["surplus_kwh"] = kwh
    if problem.has_needs:
        wear = problem.wear(schedule)
        accounts |= EVAgent.check_need(accounts, problem.batteries, wear)
    return accounts


@dataclass(frozen=True)
class Morning:
    """One day of one run, up to the ISO's test of the reports."""

    day: int
    kind: str
    bids: Floats  # those in force
    deadlines: Ints  # 1 × EVs
    tested: Tested
    lots: Floats


class MarketModel(SteppedModel):
    """The market as a Mesa model, in which one step is one day.

    The first bids clear when the model is made.

    Args:
        scenario: The market: a `Scenario`, the path of a scenario file, or a bundled name.
        seed: Fixes every random draw. None, which Mesa's `batch_run` may pass, draws a seed.
        days: The number of days after which `running` turns false. It also does so at the end of a
            replayed record or a daily series.
        ledger: If true, keep a row for each day and EV, for `model.ledger.to_frame()`.
        solver: A function `solver(problem, bids)` that returns a `Plan`, in place of the built-in
            `optimal_plan`.
        settlement: A function from the facts to `Payments`, in place of the scenario's payment
            rule.

    Attributes:
        evs (list[EVAgent]): The EVs, in the fleet's order.
        iso (ISOAgent): The grid operator.
        ledger (Ledger): The accounts so far.
        seed (int): The seed in use.
        reporters: Mesa reporters for the days so far: `mean_system_cost` and `mean_utility` for
            each EV, both in $ a day, and the fleet's count of `penalty_days`.
        datacollector (mesa.DataCollector): Gathers `day` and the `reporters` at each step.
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
        scenario = load_scenario(scenario)
        days = None if days is None else horizon(scenario, days)
        length = days or last_day(scenario)
        market = Market(scenario, solver=solver, settlement=settlement, days=length)
        market.on_warning = warnings.warn  # a model has no printed result to carry its notes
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
        self._end, self._last = last_day(scenario), LastDay()
        self._collector = None
        self._halted: tuple[str, BaseException | None] | None = None
        if watched is None:
            watched = (
                range(min(WATCHED, len(market.names))) if market.study is None else [market.study]
            )
        self.ledger = Ledger(market.names, self._kinds, scenario.periods, watched, daily)
        if market.rules.window.recent_days:
            self.ledger.keep_uses()

        players = {kind: market.players(kind, seeds, swap) for kind in self._kinds}
        self.evs = [
            EVAgent(self, i + 1, name, {kind: players[kind][i] for kind in players}, self._last)
            for i, name in enumerate(market.names)
        ]
        self.iso = ISOAgent(self, market.day_ahead, seeds.coins())
        self._reporters = {kind: [ev.reporter(kind) for ev in self.evs] for kind in self._kinds}
        self._learners = [ev for ev in self.evs if ev.learns]
        self._seeds, self._swap, self._changes = seeds, swap, scenario.changes
        self._begun = 0  # days; `begin_day` may run ahead of the ledger
        self._rounds: dict[str, int] = {}  # for each kind of day, the round of the bids in force
        if self._changes:  # a kind of day that has not come has no prices to bid on yet
            self._open_market(scenario.kind_of(1), 1)
        else:
            for kind in self._kinds:
                self._call_for_bids(kind)

    @property
    def clearings(self) -> dict[str, Clearing]:
        """For each kind of day that has bids, its latest plan and payments."""
        contracts = self.iso.contracts.items()
        return {kind: cast(Settlement, contract.terms).clearing for kind, contract in contracts}

    def _open_market(self, kind: str, day: int) -> None:
        """Show today's market to the EVs, and take new bids if they are due."""
        today, every = self.market.on(day), self.market.rules.rebid_days
        if self.market.rules.daily:
            for ev in self.evs:
                ev.players[kind].new_day(today.grid, today.day_ahead.rules, today.quotes)
        if kind in self._rounds:
            self.iso.open(kind, today.day_ahead)
        if self._rounds.get(kind) != (due := (day - 1) // every if every else 0):
            self._rounds[kind] = due
            self._call_for_bids(kind)

    def _call_for_bids(self, kind: str) -> None:
        """Each EV bids. On its first bid for this kind of day it also signs the contract."""
        bids = stack((ev.place_bid(kind) for ev in self.evs), self.market.scenario.periods)
        if kind in self.iso.contracts:
            self.iso.take_bids(kind, bids)
            return
        with naming_the_day(self.market.scenario, max(1, self._begun)):
            terms = cast(Settlement, self.iso.clear(kind, bids))
        for ev in self.evs:
            ev.sign(kind, self.iso.contracts[kind])
        self.market.rehearse(kind, self._seeds, self._swap, terms)

    def step(self) -> None:
        """Play one day: the EVs report, and the ISO runs the batteries and pays."""
        with self._halting_on_failure():
            # The day's market opens, and each EV sees its deadline and reports one.
            kind, deadlines, reports = self._take_reports()
            # The ISO clears the market on the bids in force, unless it has done so before. It runs
            # the batteries, tests the reports and pays.
            accounts = self._settle(kind, deadlines, reports, self._lots(1))
            # The EVs leave, and those that learn are told how the day went.
            self.end_day(kind, accounts, self.iso.contracts[kind].mean_bids)

    def _take_reports(self) -> tuple[str, Ints, Ints]:
        self._begun += 1
        kind, deadlines = self.market.scenario.kind_of(self._begun), self._nature.take(1)
        if self._changes:
            self._open_market(kind, self._begun)
        today = zip(self._reporters[kind], deadlines[0].tolist(), strict=True)
        reports = [report(deadline) for report, deadline in today]
        return kind, deadlines, np.fromiter(reports, np.int64, len(reports))[None]

    def begin_day(self) -> Morning:
        """The next step up to the ISO's dispatch, for `lockstep`. It is not public."""
        kind, deadlines, reports = self._take_reports()
        bids, tested = self.iso.contracts[kind].bids.latest, self.iso.test(kind, reports)
        return Morning(self._begun, kind, bids, deadlines, tested, self._lots(1))

    def end_day(self, kind: str, accounts: Entries, mean_bids: Floats) -> None:
        """The rest of that step, once the ISO has paid. It is not public."""
        number = self._kinds.index(kind)
        if self._changes:
            self.ledger.note_mean_bid(number, mean_bids[self.ledger.watched[0]])
        self._close(np.array([number]), accounts)
        for ev in self._learners:
            ev.learn(kind)

    def tested_bids(self) -> dict[str, Floats]:
        """For each kind of day, what the first watched EV's reports were tested against: its bid,
        or in a market that changes, the mean of its bids on each day of the ledger's `trace`."""
        if self._changes:
            return dict(zip(self._kinds, self.ledger.bid_trace().swapaxes(0, 1), strict=True))
        return self.evs[self.ledger.watched[0]].bids

    def _step_many(self, count: int) -> None:
        """The same for `count` days at once, by kind, if nobody learns and nothing changes."""
        kinds = day_kinds(self.market.scenario, self.day, count)
        self._begun += count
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
        contract = self.iso.contracts[kind]
        if contract.cleared is None:
            with naming_the_day(self.market.scenario, self._begun):
                _ = contract.terms
        plan = cast(Settlement, contract.terms).clearing.plan
        statement = self.iso.operate(
            kind, reports, lots, self.market.scenario.actual_on(self._begun)
        )
        return accounts_of(self.market, plan, deadlines, statement)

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
        """Play many days. The numbers are those that `step` gives, but come much faster.

        Args:
            days: The number of days to play. Mesa's clock moves on by as many, but `datacollector`
                gathers nothing.
        """
        self._check(whole("days", days, 1, MAX_DAYS))
        cells = len(self.evs) * (self.market.scenario.periods + 1)
        # A large fleet gets larger blocks, or the cost of asking each EV would outgrow the days.
        size = max(_BLOCK_CELLS // cells, min(16, 8 * _BLOCK_CELLS // cells))
        size = 1 if self._learners or self._changes else int(np.clip(size, 1, 4096))
        starts = range(0, days, size)
        for start in track(starts, "Playing blocks of days", len(starts)):
            if (count := min(size, days - start)) > 1:
                self._step_many(count)
            else:
                MarketModel.step(self)
        self._count_as_steps(days)

    def run_model(self) -> None:
        """Step to the end: `days` if they were given, else a year or all of a record or series."""
        end = self._end or horizon(self.market.scenario, None)
        for _ in track(range(self.day, end), "Playing days", max(0, end - self.day)):
            if self.running:
                self.step()
        self.running = False

    def notes(self, *, plans: bool = True) -> list[str]:
        """What a reader of this run's numbers should be told.

        Args:
            plans: If true, include the notes on the ISO's latest plans.

        Returns:
            Warnings and caveats, as sentences.
        """
        notes = self.market.notes(self.clearings.values() if plans else ())
        if np.isinf(self.ledger.mean("system_cost")):
            notes.append(
                "The system cost is infinite: on some day, a report that the bids had ruled out "
                "left no schedule that keeps the reserves' bans."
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
            agents: list[EVAgent | ISOAgent] = [*self.evs, self.iso]
            for agent in agents:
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
