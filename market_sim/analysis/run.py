"""`run`: play the market for some days."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from market_sim.analysis.idle_fines import idle_fines
from market_sim.analysis.profiles import profile_tables, window_table
from market_sim.analysis.result import Result, frame, plain
from market_sim.analysis.statistics import Interval, mean_interval
from market_sim.analysis.tariffs import price_table, priced_days
from market_sim.dispatch import Solver
from market_sim.mechanism import SettlementRule
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.simulation.deadlines import day_kinds, days_by_kind, horizon
from market_sim.simulation.ledger import PARTS, check_ledger_size
from market_sim.simulation.market import Market, ev_index
from market_sim.simulation.model import WATCHED, MarketModel

if TYPE_CHECKING:
    from market_sim.simulation.ledger import Ledger

_BATCHES, _LEAST_BATCH_DAYS = 10, 10


@dataclass(frozen=True)
class EVAccount:
    """One EV's run. Money is in $ a day, and the signed `parts` add up to `mean_utility`."""

    name: str
    strategy: str
    mean_utility: float
    penalty_days: int
    missed_deadlines: int
    parts: dict[str, float]
    need_met_share: float = 1.0  # of the days on which it came; 1 if there were none
    mean_short_kwh: float = 0.0  # below its need on leaving, over those days
    mean_wear_cost: float = 0.0  # already taken off the `energy` part


@dataclass(frozen=True, eq=False)
class Run(Result):
    """`expected_cost` is q* for the bids, over the kinds of day that were played.

    `mean_system_cost_ci` is a 95% interval for the mean cost of many such runs.
    """

    command = "run"

    scenario: Scenario = field(repr=False)
    days: int
    seed: int
    mean_system_cost: float
    mean_system_cost_ci: Interval
    expected_cost: float
    exact: bool
    evs: list[EVAccount]
    ledger: "Ledger" = field(repr=False)
    _model: MarketModel = field(repr=False)
    notes: list[str] = field(repr=False)

    @property
    def options(self) -> dict[str, Any]:
        ev, ledger = self.ledger.watched[0] + 1, self.ledger.daily
        return {"days": self.days, "seed": self.seed, "ev": ev, "ledger": ledger}

    def to_dict(self) -> dict[str, Any]:
        keys = ("days", "seed", "mean_system_cost", "mean_system_cost_ci", "expected_cost", "exact")
        data = {key: getattr(self, key) for key in keys}
        return plain(data | {"evs": list(map(asdict, self.evs)), "notes": self.notes})

    def tables(self) -> dict[str, pd.DataFrame]:
        model, ledger = self._model, self.ledger
        days, utility, counts = ledger.trace()
        names = [ledger.names[ev] for ev in ledger.watched]
        running = {
            "name": np.repeat(names, len(days)),
            "day": np.tile(days, len(names)),
            "mean_utility": utility.T.ravel(),
        }
        plans = {kind: clearing.plan for kind, clearing in model.clearings.items()}
        bids = {kind: plan.bids[ledger.watched[0]] for kind, plan in plans.items()}
        tables = {
            "evs": frame(list(map(asdict, self.evs))),
            "running": pd.DataFrame(running),
            "window": window_table(names[0], model.market.rules.window, bids, counts),
            **profile_tables(plans),
        }
        if all(plan.has_prices for plan in plans.values()):
            tables["prices"] = self._prices.copy()
        return tables | ({"ledger": ledger.to_frame()} if ledger.daily else {})

    @cached_property
    def _prices(self) -> pd.DataFrame:
        """Most runs never show their prices, so the days are played again only when asked for."""
        reports = self.ledger.first_reports
        plans = {kind: clearing.plan for kind, clearing in self._model.clearings.items()}
        kinds = day_kinds(self.scenario, 0, len(reports))
        return price_table(plans, kinds, reports, Seeds(self.seed).coins())


def run(
    scenario: ScenarioSource = "paper",
    *,
    days: int | None = None,
    seed: int = 0,
    ev: int = 1,
    ledger: bool = False,
    solver: Solver | None = None,
    settlement: SettlementRule | None = None,
) -> Run:
    """Play `days` (a year, or the whole record) with the fleet's strategies.

    `ev`, from 1, is the EV whose window is plotted. `ledger=True` keeps every day's entries.
    """
    scenario = load_scenario(scenario)
    days, first, size = horizon(scenario, days), ev_index(scenario, ev), len(scenario.evs)
    if ledger:
        check_ledger_size(days, size)
    watched = [first, *(i for i in range(min(size, WATCHED)) if i != first)][:WATCHED]
    market = Market(scenario, solver=solver, settlement=settlement)
    model = MarketModel.within(market, Seeds(seed), ledger=ledger, watched=watched)
    model.ledger.keep_reports(priced_days(days, size, scenario.periods, every=ledger))
    reach = _play(model, days)

    book = model.ledger
    utility, fined, missed = book.mean("utility"), book.count("fined"), book.count("missed")
    parts = np.column_stack([book.mean(part) for part in PARTS]).tolist()
    came, met, wear = book.count("came"), book.count("need_met"), book.mean("wear_cost")
    short = book.mean("short_kwh") * days / np.maximum(came, 1)
    fleets = zip(*(day.evs for day in market.days.values()), strict=True)
    evs = [
        EVAccount(
            name=name,
            strategy=" / ".join(dict.fromkeys(each.strategy.label for each in own)),
            mean_utility=float(utility[i]),
            penalty_days=int(fined[i]),
            missed_deadlines=int(missed[i]),
            parts=dict(zip(PARTS, parts[i], strict=True)),
            need_met_share=float(met[i] / came[i]) if came[i] else 1.0,
            mean_short_kwh=float(short[i]),
            mean_wear_cost=float(wear[i]),
        )
        for i, (name, own) in enumerate(zip(market.names, fleets, strict=True))
    ]
    plans = [clearing.plan for clearing in model.clearings.values()]
    shares, cost = days_by_kind(scenario, days) / days, float(book.mean("system_cost"))
    return Run(
        scenario=scenario,
        days=days,
        seed=seed,
        mean_system_cost=cost,
        mean_system_cost_ci=(cost - reach, cost + reach) if np.isfinite(cost) else (cost, cost),
        expected_cost=float(shares @ [plan.expected_cost for plan in plans]),
        exact=all(plan.exact for plan in plans),
        evs=evs,
        ledger=book,
        _model=model,
        notes=[*idle_fines(scenario, days, settlement), *model.notes()],
    )._made_with(solver=solver, settlement=settlement)


def _play(model: MarketModel, days: int) -> float:
    """Play the days, and return half the width of a 95% interval for their mean system cost.

    It is by batch means, which allows for days that depend on those before them. Each batch is
    measured against q* for its own kinds of day, so that the calendar does not count as chance.
    """
    expected = [clearing.plan.expected_cost for clearing in model.clearings.values()]
    batches = int(np.clip(days // _LEAST_BATCH_DAYS, 1, _BATCHES))
    ends, excess = np.linspace(0, days, batches + 1).astype(int), [0.0]
    for end in track(ends[1:].tolist(), "Playing days", batches):
        model.advance(end - model.day)
        planned = days_by_kind(model.market.scenario, end) @ expected
        excess.append(float(end * model.ledger.mean("system_cost") - planned))
    with np.errstate(invalid="ignore"):  # a day that breaks a ban costs inf
        low, high = mean_interval(np.diff(excess) / np.diff(ends))
    return (high - low) / 2
