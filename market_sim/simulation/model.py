"""The Mesa model. One step is one day."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar

import mesa
import numpy as np

from agents.ev import EVAgent
from agents.iso import ISOAgent
from market_sim.dispatch import Solver
from market_sim.mechanism import Clearing, SettlementRule
from market_sim.mechanism.settlement import Statement
from market_sim.mechanism.windows import idle_keys
from market_sim.runtime.limits import MAX_DAYS, whole
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import ScenarioSource, load_scenario
from market_sim.simulation.deadlines import Nature, day_kinds, horizon
from market_sim.simulation.ledger import Entries, Ledger, check_ledger_size, entries
from market_sim.simulation.market import Market, ev_index, stack
from strategies.spec import StrategySpec
from strategies.view import DayResult, Floats, Ints

_BLOCK_CELLS = 1_000_000
WATCHED = 6


def _mean_system_cost(model: "MarketModel") -> float:
    return float(model.ledger.mean("system_cost"))


def _mean_utility(model: "MarketModel") -> float:
    return float(model.ledger.mean("utility").mean())


def _penalty_days(model: "MarketModel") -> int:
    return int(model.ledger.count("fined").sum())


class MarketModel(mesa.Model):
    """The bids clear when the model is made. `step()` plays a day, and `advance(n)` plays n.

    With `ledger=True` every day's entries are kept, for `model.ledger.to_frame()`.
    """

    reporters: ClassVar[dict[str, Callable[["MarketModel"], float]]] = {
        "mean_system_cost": _mean_system_cost,
        "mean_utility": _mean_utility,
        "penalty_days": _penalty_days,
    }

    def __init__(
        self,
        scenario: ScenarioSource = "paper",
        *,
        seed: int = 0,
        ledger: bool = False,
        solver: Solver | None = None,
        settlement: SettlementRule | None = None,
    ) -> None:
        market = Market(load_scenario(scenario), solver=solver, settlement=settlement)
        self._open(market, Seeds(seed), None, ledger, None)

    @classmethod
    def _in(
        cls,
        market: Market,
        seeds: Seeds,
        swap: StrategySpec | None = None,
        *,
        ledger: bool = False,
        watched: Sequence[int] | None = None,
    ) -> "MarketModel":
        """One of many runs in a shared market."""
        model = cls.__new__(cls)
        model._open(market, seeds, swap, ledger, watched)
        # Mesa 3.3 would keep every run alive for ever, as a key of this table.
        getattr(mesa.Agent, "_ids", {}).pop(model, None)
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
        super().__init__(rng=int(seeds.seed))
        self._market, self._kinds = market, list(market.days)
        self._nature = Nature(scenario, market.truths, seeds)
        self._coins = seeds.coins()
        self._failure: BaseException | None = None
        self._last: tuple[str, Statement] | None = None
        if watched is None:
            watched = (
                range(min(WATCHED, len(market.names))) if market.study is None else [market.study]
            )
        self.ledger = Ledger(market.names, self._kinds, scenario.periods, watched, daily)

        players = {kind: market.players(kind, seeds, swap) for kind in self._kinds}
        self.evs = [
            EVAgent(self, name, {kind: players[kind][i] for kind in self._kinds})
            for i, name in enumerate(market.names)
        ]
        self.iso: ISOAgent[Statement] = ISOAgent(self, market.auctions)
        self._observers = [i for i, agent in enumerate(self.evs) if agent.observes]
        self._clearings: dict[str, Clearing] = {}
        for kind in self._kinds:
            bids = stack((agent.bid(kind) for agent in self.evs), scenario.periods)
            contract = self.iso.clear(kind, bids)
            self._clearings[kind] = market.auctions[kind].clear(bids)
            for i, agent in enumerate(self.evs):
                agent.start(kind, partial(contract.charge_by_report, i))
        # Mesa 3.5 would skip every step after a failed one, in silence.
        self._mesa_step = self.step
        self.step = self._checked_step  # type: ignore[method-assign]

    @property
    def day(self) -> int:
        """The number of days played."""
        return self.ledger.days

    def _notes(self) -> list[str]:
        notes = [note for clearing in self._clearings.values() for note in clearing.plan.notes()]
        notes += idle_keys(self._market.scenario.mechanism)
        if np.isinf(self.ledger.mean("system_cost")):
            notes.append(
                "The system cost is inf: on some day, a report that the bids had ruled out left no "
                "schedule that keeps the reserves' bans."
            )
        return notes

    def step(self) -> None:
        self._play(1)

    def _checked_step(self) -> None:
        self._check(1)
        self._mesa_step()

    def advance(self, days: int) -> None:
        """Play many days, with the same numbers as stepping gives, but settled in blocks."""
        self._check(whole("days", days, 1, MAX_DAYS))
        cells = len(self.evs) * (self._market.scenario.periods + 1)
        # A large fleet gets larger blocks, or the cost of asking each EV would outgrow the days.
        size = max(_BLOCK_CELLS // cells, min(16, 8 * _BLOCK_CELLS // cells))
        size = 1 if self._observers else int(np.clip(size, 1, 4096))
        starts = range(0, days, size)
        for start in track(starts, "Playing blocks of days", len(starts)):
            self._play(min(size, days - start))

    def _check(self, days: int) -> None:
        if self._failure is not None:
            raise RuntimeError("this model failed on an earlier day") from self._failure
        horizon(self._market.scenario, self.day + days)
        if self.ledger.daily:
            check_ledger_size(self.day + days, len(self.evs))

    def _play(self, count: int) -> None:
        try:
            kinds = day_kinds(self._market.scenario, self.day, count)
            deadlines = self._nature.take(count)
            coins = self._coins.random((count, self._market.scenario.periods))
            block: Entries = {}
            # The last day's kind goes last, so that `_last` is the latest day.
            for kind in sorted(set(kinds.tolist()), key=lambda kind: kind == kinds[-1]):
                days = kinds == kind
                played = self._play_kind(self._kinds[kind], deadlines[days], coins[days])
                if days.all():
                    block = played
                    break
                for key, part in played.items():
                    block.setdefault(key, np.empty((count, *part.shape[1:]), part.dtype))[days] = (
                        part
                    )
            self.ledger.record(kinds, block)
        except BaseException as error:
            self._failure, self.running = error, False
            raise

    def _play_kind(self, kind: str, deadlines: Ints, coins: Floats) -> Entries:
        if len(deadlines) == 1:
            today = zip(self.evs, deadlines[0].tolist(), strict=True)
            told = [agent.report(kind, deadline) for agent, deadline in today]
            reports = np.fromiter(told, np.int64, len(told))[None]
        else:
            own = zip(self.evs, deadlines.T, strict=True)
            reports = np.column_stack([agent.report_days(kind, days) for agent, days in own])
        statement = self.iso.settle(kind, reports, coins)
        self._last = (kind, statement)
        block = entries(statement, deadlines, reports, self._market.rules)
        if self._observers:
            self._tell(kind, statement, block)
        return block

    def _tell(self, kind: str, statement: Statement, block: Entries) -> None:
        payment = statement.day_ahead + statement.true_up - statement.penalty
        columns = (
            *(block[key] for key in ("deadline", "report", "charge_kwh")),
            payment,
            statement.penalty,
            block["utility"],
        )
        rows = zip(*(column[0, self._observers].tolist() for column in columns), strict=True)
        for i, row in zip(self._observers, rows, strict=True):
            agent = self.evs[i]
            agent.observe(kind, DayResult(agent.players[kind].view.day - 1, *row))
