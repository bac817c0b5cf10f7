"""`run`: play the market for some days."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from agents.ev import Entries
from agents.utility import PAYMENT_PARTS
from market_sim.analysis.days import (
    WITHOUT_EVS,
    DayLog,
    day_costs,
    days_table,
    describe,
    period_tables,
)
from market_sim.analysis.gains.stakes import cost_under_shocks
from market_sim.analysis.idle_fines import idle_fines
from market_sim.analysis.loading import (
    LineUse,
    Loading,
    line_uses,
    loading_tables,
    overload_totals,
    played_flows,
    played_loadings,
)
from market_sim.analysis.profiles import profile_tables, window_table
from market_sim.analysis.result import Result, frame, plain
from market_sim.analysis.statistics import Estimate, Interval, mean_interval
from market_sim.analysis.tariffs import price_table, priced_days, replayed
from market_sim.dispatch import Solver
from market_sim.mechanism import SettlementRule
from market_sim.runtime.limits import whole
from market_sim.runtime.progress import announce, track
from market_sim.runtime.seeds import Seeds
from market_sim.runtime.workers import MAX_JOBS
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.simulation.deadlines import Nature, day_kinds, days_by_kind, horizon
from market_sim.simulation.ledger import PARTS, check_ledger_size
from market_sim.simulation.lockstep import PlanTally, play_together
from market_sim.simulation.market import Market, ev_index, series_notes
from market_sim.simulation.model import WATCHED, MarketModel

if TYPE_CHECKING:
    from market_sim.simulation.ledger import Ledger

_BATCHES, _LEAST_BATCH_DAYS = 10, 10


@dataclass(frozen=True)
class EVAccount:
    """One EV's accounts, in `Run.evs`.

    Attributes:
        name: The EV's name.
        strategy: The strategy that it played, with its parameters.
        mean_utility: What it ended up with, in $ a day.
        penalty_days: The number of days on which it was fined.
        missed_deadlines: The number of days on which it reported later than its deadline.
        parts: The five signed parts of `mean_utility`, in $ a day. The keys are `day_ahead`,
            `true_up`, `penalty`, `energy` and `missed_deadline`.
        need_met_share: Of the days on which it came, the share on which it left with its need. It
            is 1 if it never came.
        mean_short_kwh: How far below its need it left, as a mean over those days.
        mean_wear_cost: The cost of wear, in $ a day. It is already taken off the `energy` part.
        total_payments: What it was paid less its fines, in $ over the whole run.
        total_utility: Its utility in $ over the whole run.
    """

    name: str
    strategy: str
    mean_utility: float
    penalty_days: int
    missed_deadlines: int
    parts: dict[str, float]
    need_met_share: float = 1.0
    mean_short_kwh: float = 0.0
    mean_wear_cost: float = 0.0
    total_payments: float = 0.0
    total_utility: float = 0.0


@dataclass(frozen=True, eq=False)
class Run(Result):
    """What `run` returns.

    Attributes:
        scenario: The market that was studied.
        days: The number of days that were played.
        seed: The seed that was used.
        mean_system_cost: The system cost of this run, in $ a day.
        mean_system_cost_ci: A 95% interval for the mean cost of many such runs.
        expected_cost: The cost q* that the ISO expected from the bids, in $ a day, as a mean over
            the days that were played.
        exact: True if the ISO's plans counted every outcome, and False if they sampled.
        evs: The accounts of each EV, in the fleet's order.
        ledger: The run's totals, and with `ledger=True` every day's entries.
        notes: Warnings and caveats, as sentences.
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
    _log: DayLog | None = field(default=None, repr=False)  # kept as it went, if the market changed

    @property
    def options(self) -> dict[str, Any]:
        ev, ledger = self.ledger.watched[0] + 1, self.ledger.daily
        return {"days": self.days, "seed": self.seed, "ev": ev, "ledger": ledger}

    @property
    def mean_payments(self) -> float:
        """What the ISO paid all EVs, less fines, in $ a day."""
        return sum(ev.total_payments for ev in self.evs) / self.days

    @property
    def uncontrolled_cost(self) -> float | None:
        """What `expected_cost` would be if every EV charged at once to its need, in $ a day.

        Like `mean_saving`, it is None for a run that is longer than its table `days`.
        """
        return self._mean("uncontrolled_cost")

    @property
    def mean_saving(self) -> float | None:
        """What the run saved against uncontrolled charging on the same deadlines, in $ a day.

        It leaves out the assumed price of overload, on both sides.
        """
        return self._mean("saving")

    @property
    def imbalance(self) -> dict[str, float | None]:
        """Where days can differ from the forecast: the kWh a day from the reserves and of surplus,
        with the EVs and on the same days without them."""
        if "reserve_kwh" not in self.ledger.first_days:
            return {}
        return {
            f"mean_{key}": self._mean(key) for key in ("reserve_kwh", "surplus_kwh", *WITHOUT_EVS)
        }

    def _mean(self, column: str) -> float | None:
        """None for a run that is longer than its table of days."""
        whole_run = len(self.ledger.first_days["payments"]) == self.days
        return float(self._days[column].mean(skipna=False)) if whole_run else None

    @cached_property
    def _loadings(self) -> dict[str, Loading]:
        return played_loadings(self.scenario, self._figures) if self.scenario.lines else {}

    @property
    def lines(self) -> list[LineUse]:
        """How loaded each line was, on the days in the table `days`."""
        return line_uses(self.scenario, self._loadings.values())

    @property
    def overload(self) -> dict[str, float]:
        """All lines' overload in kWh and $ a day, with the market and without it."""
        return overload_totals(self.scenario, self.lines)

    @cached_property
    def _days(self) -> pd.DataFrame:
        return days_table(self.scenario, self._figures, self.ledger.first_days)

    @cached_property
    def _figures(self) -> Entries:
        accounts = self.ledger.first_days
        if (log := self._log) is None:  # the same deadlines and shocks are drawn again
            log, market = DayLog(len(accounts["payments"])), self._model.market
            deadlines = Nature(self.scenario, market.truths, Seeds(self.seed)).take(log.days)
            kinds = day_kinds(self.scenario, 0, log.days)
            coins = Seeds(self.seed).coins().random((log.days, self.scenario.periods))
            for kind, clearing in enumerate(self._model.clearings.values()):
                if len(days := np.flatnonzero(kinds == kind)):
                    shocks = clearing.plan.problem.shocks
                    met = None if shocks is None else shocks.costs.of(shocks.drawn(coins[days]))
                    log.put(days, day_costs(clearing, deadlines[days], met))
            if self.scenario.lines:
                plans = [clearing.plan for clearing in self._model.clearings.values()]
                again = replayed(plans, kinds, self.ledger.first_reports, Seeds(self.seed).coins())
                for days, plan, _, schedule in again:
                    log.put(days, played_flows(plan, deadlines[days], schedule))
        return log.figures

    def to_dict(self) -> dict[str, Any]:
        keys = ["days", "seed", "mean_system_cost", "mean_system_cost_ci", "expected_cost", "exact"]
        keys += ["uncontrolled_cost", "mean_saving", "mean_payments"]
        data = {key: getattr(self, key) for key in keys} | self.imbalance
        data |= self.overload | {"lines": [line.row() for line in self.lines]}
        data["total_payments"] = self.mean_payments * self.days
        data["total_saving"] = None if self.mean_saving is None else self.mean_saving * self.days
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
        tables = {
            "evs": frame(list(map(asdict, self.evs))),
            "running": pd.DataFrame(running),
            "window": window_table(
                names[0],
                model.market.rules.window,
                model.tested_bids(),
                counts,
                model.ledger.use_trace(),
            ),
            "days": self._days.copy(),
        }
        if self._log is not None:
            tables |= period_tables(self.scenario, self._log.figures)
        else:
            plans = {kind: clearing.plan for kind, clearing in model.clearings.items()}
            tables |= profile_tables(plans)
            if all(plan.has_prices for plan in plans.values()):
                tables["prices"] = self._prices.copy()
        tables |= loading_tables(self.scenario, self._loadings)
        return tables | ({"ledger": ledger.to_frame()} if ledger.daily else {})

    @cached_property
    def _prices(self) -> pd.DataFrame:
        """Most runs never show their prices, so the days are played again only when asked for."""
        reports = self.ledger.first_reports
        plans = {kind: clearing.plan for kind, clearing in self._model.clearings.items()}
        kinds = day_kinds(self.scenario, 0, len(reports))
        return price_table(plans, kinds, reports, Seeds(self.seed).coins(), self.scenario.bus_names)


def run(
    scenario: ScenarioSource = "paper",
    *,
    days: int | None = None,
    seed: int = 0,
    ev: int = 1,
    ledger: bool = False,
    jobs: int = 1,
    solver: Solver | None = None,
    settlement: SettlementRule | None = None,
) -> Run:
    """Play the market for some days, each EV with the strategy that the scenario gives it.

    Args:
        scenario: The market: a `Scenario`, the path of a scenario file, or a bundled name.
        days: The number of days. The default is 365, or all of a replayed record or a daily series.
        seed: Fixes every random draw. The same seed gives the same numbers.
        ev: The EV whose window is plotted, counted from 1.
        ledger: If true, keep a row for each day and EV, for `result.ledger.to_frame()`.
        jobs: The number of processes that share the days, if prices or bids change. It changes no
            result.
        solver: A function `solver(problem, bids)` that returns a `Plan`, in place of the built-in
            `optimal_plan`.
        settlement: A function from the facts to `Payments`, in place of the scenario's payment
            rule.

    Returns:
        The mean system cost and every EV's accounts, as they fell in this one run.
    """
    scenario = load_scenario(scenario)
    days, first, size = horizon(scenario, days), ev_index(scenario, ev), len(scenario.evs)
    whole("jobs", jobs, 1, MAX_JOBS)
    if ledger:
        check_ledger_size(days, size)
    watched = [first, *(i for i in range(min(size, WATCHED)) if i != first)][:WATCHED]
    market = Market(scenario, solver=solver, settlement=settlement, days=days)
    model = MarketModel.within(market, Seeds(seed), ledger=ledger, watched=watched)
    cells = scenario.periods * (1 + len(scenario.lines))
    kept = days if scenario.daily else priced_days(days, max(size, cells), cells, every=ledger)
    log = DayLog(kept) if scenario.changes else None
    model.ledger.keep_days(kept)
    model.ledger.keep_reports(0 if log else kept)
    reach, plans = _play(model, days, jobs, log)
    reach += cost_under_shocks(Estimate(), market, days).high

    book = model.ledger
    utility, fined, missed = book.mean("utility"), book.count("fined"), book.count("missed")
    parts = np.column_stack([book.mean(part) for part in PARTS]).tolist()
    came, met, wear = book.count("came"), book.count("need_met"), book.mean("wear_cost")
    short = book.mean("short_kwh") * days / np.maximum(came, 1)
    paid = days * np.sum([book.mean(part) for part in PAYMENT_PARTS], axis=0)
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
            total_payments=float(paid[i]),
            total_utility=float(days * utility[i]),
        )
        for i, (name, own) in enumerate(zip(market.names, fleets, strict=True))
    ]
    cost, notes = float(book.mean("system_cost")), plans.notes(model) if log else model.notes()
    return Run(
        scenario=scenario,
        days=days,
        seed=seed,
        mean_system_cost=cost,
        mean_system_cost_ci=(cost - reach, cost + reach) if np.isfinite(cost) else (cost, cost),
        expected_cost=plans.expected_cost / days,
        exact=plans.exact,
        evs=evs,
        ledger=book,
        _model=model,
        notes=[*idle_fines(scenario, days, settlement), *notes, *series_notes(scenario)],
        _log=log,
    )._made_with(solver=solver, settlement=settlement)


def _play(model: MarketModel, days: int, jobs: int, log: DayLog | None) -> tuple[float, PlanTally]:
    """Play the days. Return half the width of a 95% interval for their mean system cost, and what
    their plans come to.

    It is by batch means, which allows for days that depend on those before them. Each batch is
    measured against its own days' q*, so that the calendar and the prices do not count as chance.
    """
    batches = int(np.clip(days // _LEAST_BATCH_DAYS, 1, _BATCHES))
    ends, excess, plans = np.linspace(0, days, batches + 1).astype(int).tolist(), [0.0], PlanTally()

    def end_batch() -> None:
        excess.append(float(model.day * model.ledger.mean("system_cost") - plans.expected_cost))

    if log is None:
        if jobs > 1:
            announce("The market is the same on every day and is solved once, so jobs is not used.")
        fixed = [clearing.plan for clearing in model.clearings.values()]
        plans.exact = all(plan.exact for plan in fixed)
        for end in track(ends[1:], "Playing days", batches):
            model.advance(end - model.day)
            counts = days_by_kind(model.market.scenario, end)
            plans.expected_cost = float(counts @ [plan.expected_cost for plan in fixed])
            end_batch()
    else:
        for (evening,) in play_together([model], days, jobs, describe):
            plans.add(evening)
            if model.day <= log.days:
                log.put(slice(model.day - 1, model.day), evening.figures)
            if model.day in ends:
                end_batch()
    with np.errstate(invalid="ignore"):  # a day that breaks a ban costs inf
        low, high = mean_interval(np.diff(excess) / np.diff(ends))
    return (high - low) / 2, plans
