"""The market behind the dashboard, made from its controls. An error becomes a message."""

import threading
from collections.abc import Mapping
from typing import Any

import mesa
import numpy as np
import pandas as pd

from market_sim.analysis.days import DayLog, day_costs, days_table
from market_sim.analysis.labels import unique_labels
from market_sim.analysis.loading import loading_tables, planned_loading, played_flows
from market_sim.analysis.profiles import dispatch_table, window_table
from market_sim.analysis.sweep.mix import with_strategies
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_DAYS, whole
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import EV, Scenario
from market_sim.simulation.deadlines import last_day
from market_sim.simulation.market import Market, ev_index
from market_sim.simulation.model import WATCHED, MarketModel
from strategies.base import StrategyError

UNCHANGED = "as in the scenario"
FIRST_LIE = "overbid:reports=truthful"
_MOST_HEAD_START = 100_000
_DAILY_HEAD_START = 14
_MOST_RENDER_SECONDS = 5


class LiveMarket(mesa.Model):
    """SolaraViz makes one from the controls' values at each Reset, and steps it."""

    running: bool

    def __init__(
        self,
        scenarios: Mapping[str, Scenario],
        source: str,
        ev: str = "1",
        strategy: str = UNCHANGED,
        parameters: str = "",
        others: str = UNCHANGED,
        payments: str = UNCHANGED,
        rule_parameters: str = "",
        window: str = UNCHANGED,
        window_parameters: str = "",
        information: str = UNCHANGED,
        days_seed: str = "0",
        head_start: str = "0",
    ) -> None:
        super().__init__(rng=0)
        self.source, self.message = source, ""
        self.recast = (strategy, others) != (UNCHANGED, UNCHANGED)
        self.market: MarketModel | None = None
        self._loading: tuple[object, pd.DataFrame] | None = None
        self.lock = threading.RLock()  # Play steps in one thread while another draws
        self.shown = threading.Event()  # clear while the page is being rendered
        self.shown.set()
        try:
            chosen = {
                "payments": _with_parameters("payment rule", payments, rule_parameters),
                "window": _with_parameters("window", window, window_parameters),
                "information": information,
            }
            changes = {f"mechanism.{k}": v for k, v in chosen.items() if v != UNCHANGED}
            scenario = scenarios[source].replace(changes)
            self.ev, self.days_seed = ev_index(scenario, _whole(ev)), _whole(days_seed)
            strategy = _with_parameters("strategy", strategy, parameters)
            self.played = _cast(scenario, self.ev, strategy, others)
            self._head_start = whole("days played at once", _whole(head_start), 0, _MOST_HEAD_START)
        except Exception as error:
            self._stop(error)

    def open(self) -> None:
        """Clear the bids and play the first days. It can take minutes, so the page shows first."""
        with self.lock:
            if self.market is not None or not self.running:
                return
            try:
                rest = [i for i in range(min(WATCHED, len(self.played.evs))) if i != self.ev]
                watched, seeds = [self.ev, *rest][:WATCHED], Seeds(self.days_seed)
                market = MarketModel.within(Market(self.played), seeds, watched=watched)
                self._expected = dispatch_table({k: c.plan for k, c in market.clearings.items()})
                self._descriptions = {
                    kind: [_in_words(self.played.on(kind).evs[i]) for i in market.ledger.watched]
                    for kind in market.market.days
                }
                self.market = market
                days = min(self._head_start, last_day(self.played) or MAX_DAYS)
                if self.played.daily is not None:
                    self._log = DayLog(self.played.daily.days)
                    market.ledger.keep_days(self._log.days)
                    for _ in range(days):
                        self._play_day(market)
                elif days:
                    market.advance(days)
                self.running = market.day != last_day(self.played)
            except Exception as error:
                self._stop(error)

    def _stop(self, error: Exception) -> None:
        known = isinstance(error, InputError | StrategyError)
        self.message = str(error) if known else f"{type(error).__name__}: {error}"
        self.running = False

    def step(self) -> None:
        # Solara gives up on a page whose state changes during every pass of its rendering.
        self.shown.wait(_MOST_RENDER_SECONDS)
        self.open()
        if self.market is None or not self.running:
            return
        with self.lock:
            try:
                self._play_day(self.market)
            except Exception as error:
                self._stop(error)
            if self.market.day == last_day(self.played):
                self.running = False

    def _play_day(self, market: MarketModel) -> None:
        market.step()
        if self.played.daily is not None:
            clearing, day = market.clearings[self._kind()], market.day
            deadlines = np.array([[ev.deadline for ev in market.evs]])
            assert market.iso.statement is not None
            schedule = market.iso.statement.schedule
            figures = day_costs(clearing, deadlines, schedule.costs)
            figures |= played_flows(clearing.plan, deadlines, schedule)
            self._log.put(slice(day - 1, day), figures)

    def days_table(self) -> pd.DataFrame:
        """In a daily market, the rows of `run`'s table `days` so far."""
        assert self.market is not None
        figures, accounts = (
            {key: values[: self.market.day] for key, values in each.items()}
            for each in (self._log.figures, self.market.ledger.first_days)
        )
        return days_table(self.played, figures, accounts)

    def accounts(self) -> pd.DataFrame:
        """The watched EVs, the one under study first."""
        assert self.market is not None
        ledger = self.market.ledger
        watched = ledger.watched
        return pd.DataFrame(
            {
                "EV": [ledger.names[i] for i in watched],
                "Strategy": self._descriptions[self._kind()],
                "Earns ($/day)": ledger.mean("utility")[watched],
                "Days fined": ledger.count("fined")[watched],
                "Deadlines missed": ledger.count("missed")[watched],
            }
        )

    def _kind(self) -> str:
        assert self.market is not None
        return self.market.evs[0].day_type or next(iter(self.market.clearings))

    def running_table(self) -> pd.DataFrame:
        assert self.market is not None
        ledger = self.market.ledger
        days, utility, _ = ledger.trace()
        names = [ledger.names[i] for i in ledger.watched]
        columns = {
            "name": np.repeat(names, len(days)),
            "day": np.tile(days, len(ledger.watched)),
            "mean_utility": utility.T.ravel(),
        }
        return pd.DataFrame(columns)

    def window_table(self) -> pd.DataFrame:
        assert self.market is not None
        ledger, window = self.market.ledger, self.market.market.rules.window
        bids = self.market.tested_bids()
        return window_table(
            ledger.names[self.ev], window, bids, ledger.trace()[2], ledger.use_trace()
        )

    def loading_table(self) -> pd.DataFrame:
        """The lines' flows that the latest day's plan expects."""
        assert self.market is not None
        plan = self.market.clearings[kind := self._kind()].plan
        if self._loading is None or self._loading[0] is not plan:
            tables = loading_tables(self.played, {kind: planned_loading(plan)})
            self._loading = plan, tables["loading"]
        return self._loading[1]

    def dispatch_table(self) -> pd.DataFrame:
        """The latest day's dispatch, or before day 1 the expected one."""
        assert self.market is not None
        if (kind := self._kind()) not in set(self._expected["day_type"]):  # it has just come
            self._expected = dispatch_table({k: c.plan for k, c in self.market.clearings.items()})
        table = self._expected[self._expected["day_type"] == kind]
        if (statement := self.market.iso.statement) is None:
            return table
        schedule, plan = statement.schedule, self.market.clearings[statement.kind].plan
        period, arrival = table["period"].to_numpy(), plan.problem.batteries["arrival"]
        plugged = (arrival[:, None] <= period) & (period <= statement.reports[-1][:, None])
        net = schedule.net_charging_kwh[-1]
        held = (schedule.stored_kwh()[-1] * plugged).sum(axis=0)
        demand = plan.costs_of(schedule).of(-1).demand
        return table.assign(
            demand_kwh=demand,
            generator_kwh=plan.dispatch_kwh,
            net_charging_kwh=net,
            reserve_kwh=demand + net - plan.dispatch_kwh,
            stored_kwh=held,
            days=1,
        )


def _in_words(ev: EV) -> str:
    return unique_labels([ev.strategy], [""])[0]


def _whole(text: str) -> Any:
    """Other text is left for the usual check to refuse."""
    return int(text) if text.strip().isdecimal() else text


def opening(scenario: Scenario) -> dict[str, str]:
    """The first choices. Truthful EVs earn a flat line, so one of them is given a lie."""
    strategies = {
        ev.strategy.label for kind in scenario.day_shares for ev in scenario.on(kind).fleet
    }
    daily, lie, days = scenario.daily, FIRST_LIE, 365
    if daily is not None:  # each day is a solve, and some must be left to play
        days = min(_DAILY_HEAD_START, daily.days // 2)
        lie = "timing" if scenario.mechanism.rebid_days else lie
    return {"head_start": str(days)} | ({"strategy": lie} if strategies == {"truthful"} else {})


def _with_parameters(what: str, name: str, parameters: str) -> str:
    if parameters.strip() and name == UNCHANGED:
        raise InputError(f"choose the {what} that takes {parameters!r}, or clear its parameters")
    return ("," if ":" in name else ":").join(filter(None, (name, parameters.strip())))


def _cast(scenario: Scenario, ev: int, strategy: str, others: str) -> Scenario:
    given = {i: others for i in range(len(scenario.evs)) if i != ev and others != UNCHANGED}
    if strategy != UNCHANGED:
        given[ev] = strategy
    return with_strategies(scenario, given)
