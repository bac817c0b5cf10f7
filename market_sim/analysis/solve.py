"""`solve`: clear the day-ahead market."""

import math
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from market_sim.analysis.loading import (
    LineUse,
    Loading,
    line_uses,
    loading_tables,
    overload_totals,
    planned_loading,
)
from market_sim.analysis.profiles import profile_tables
from market_sim.analysis.result import Result, frame, plain
from market_sim.analysis.tariffs import tariff_table
from market_sim.dispatch import Plan, Solver
from market_sim.dispatch.shocks import Strata
from market_sim.dispatch.uncontrolled import best_without_evs, uncontrolled
from market_sim.mechanism import Clearing
from market_sim.mechanism.rules.scoring import charged
from market_sim.mechanism.sampling import checked
from market_sim.runtime.limits import MAX_DAYS, whole
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.simulation.deadlines import horizon
from market_sim.simulation.market import Market, series_notes, weather_notes
from market_sim.simulation.today import naming_the_day
from strategies.view import Floats
from strategies.words import counted

if TYPE_CHECKING:
    import pandas as pd

_IMBALANCE = (
    *(
        f"expected_{name}_kwh{suffix}"
        for suffix in ("", "_error", "_without_evs")
        for name in ("reserve", "surplus")
    ),
    "cost_without_evs",
)


@dataclass(frozen=True)
class EVTerms:
    """What one EV can expect, in `Solution.evs`.

    Attributes:
        name: The EV's name.
        day_ahead_payment: Its VCG payment, in $ a day.
        day_ahead_payment_bracket: Proved bounds on that payment, for the outcomes that were solved.
        day_ahead_payment_error: The standard error that sampling adds to it, or 0 if it is exact.
        expected_utility: Its payment plus the worth of its energy, in $ a day. This is what it
            saves the system, q*(φ without i) − q*(φ).
        expected_utility_error: The standard error that sampling adds to that, or 0 if it is exact.
        expected_charge_kwh: The mean charge that it leaves with.
        utility_by_report: A day's utility in $ for each report 0 to T that is not late. It is None
            unless the rule prices reports, as `scoring` does.
    """

    name: str
    day_ahead_payment: float
    day_ahead_payment_bracket: tuple[float, float]
    day_ahead_payment_error: float
    expected_utility: float
    expected_utility_error: float
    expected_charge_kwh: float
    utility_by_report: tuple[float, ...] | None = None

    def row(self, tariff: bool) -> dict[str, Any]:
        row = asdict(self)
        if not tariff or self.utility_by_report is None:
            del row["utility_by_report"]
        return row


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """What `solve` returns. With day types, its figures are means over the calendar.

    Attributes:
        scenario: The market that was studied.
        expected_cost: The expected system cost q*, in $ a day.
        expected_cost_ci: Proved bounds on that cost if it is exact, and otherwise a 95% interval.
        dispatch_kwh: The generator's output g* in each period.
        exact: True if every outcome was counted, and False if outcomes were sampled.
        evs: The terms of each EV, in the fleet's order.
        notes: Warnings and caveats, as sentences.
        day_types: With a calendar, the same figures for each kind of day, by its name.
        uncontrolled_cost: The expected cost in $ a day if every EV charged at full power until it
            had its need. It is `inf` if an infinite price forbids that.
        saving_error: The standard error that sampling adds to `saving`, in $ a day.
        day: The day that was solved, or None if no single day was.
    """

    command = "solve"

    scenario: Scenario = field(repr=False)
    expected_cost: float
    expected_cost_ci: tuple[float, float]
    dispatch_kwh: Floats
    exact: bool
    evs: list[EVTerms]
    notes: list[str]
    day_types: dict[str, "Solution"]
    _plans: dict[str, Plan] = field(repr=False)
    uncontrolled_cost: float = math.nan
    saving_error: float = 0.0
    day: int | None = None

    @property
    def demand_kwh(self) -> Floats:
        """Each period's expected demand, to set beside `dispatch_kwh`."""
        weathers = (plan.problem.weather for plan in self._plans.values())
        return self._mean([weather.mean(weather.costs.demand) for weather in weathers])

    def _mean(self, by_kind: list[Any]) -> Floats:
        shares = list(self.scenario.day_shares.values()) if self.day_types else None
        return np.average(by_kind, axis=0, weights=shares)

    @cached_property
    def imbalance(self) -> dict[str, float]:
        """The expected kWh a day that are bought from the reserves, and that are spilled.

        The dict also has their standard errors, and the same kWh and the cost in $ a day if there
        were no EVs. Those are NaN if the grid cannot do without EVs.
        """
        if self.day_types:
            by_kind = [list(part.imbalance.values()) for part in self.day_types.values()]
        else:
            (plan,) = self._plans.values()
            weather, (dispatch, cost) = plan.problem.weather, best_without_evs(plan.problem)
            idle = np.zeros((len(weather), plan.problem.periods))
            without = weather.costs.imbalance(dispatch, idle) @ weather.chances
            without *= 1 if math.isfinite(cost) else math.nan
            cost += plan.problem.idle_overload_cost  # as `expected_cost` holds its own
            by_kind = [[*np.ravel(plan.imbalance()), *without, cost]]
        return dict(zip(_IMBALANCE, self._mean(by_kind).tolist(), strict=True))

    @property
    def expected_reserve_kwh(self) -> float:
        """The energy that is bought from the reserves on an average day."""
        return self.imbalance["expected_reserve_kwh"]

    @property
    def expected_surplus_kwh(self) -> float:
        """The energy that is spilled on an average day."""
        return self.imbalance["expected_surplus_kwh"]

    @cached_property
    def _loadings(self) -> dict[str, Loading]:
        if not self.scenario.lines:
            return {}
        if not self.day_types:
            return {kind: planned_loading(plan) for kind, plan in self._plans.items()}
        return {
            kind: part._loadings[kind]._replace(weight=self.scenario.day_shares[kind])
            for kind, part in self.day_types.items()
        }

    @property
    def lines(self) -> list[LineUse]:
        """How loaded each line is, with the market and under uncontrolled charging."""
        return line_uses(self.scenario, self._loadings.values())

    @property
    def overload(self) -> dict[str, float]:
        """All lines' overload in kWh and $ a day, with the market and without it."""
        return overload_totals(self.scenario, self.lines)

    @property
    def overload_cost(self) -> float:
        """The part of `expected_cost` that is the assumed price of overload, in $ a day."""
        return float(self._mean([plan.expected_overload_cost for plan in self._plans.values()]))

    @property
    def saving(self) -> float:
        """What the market saves against uncontrolled charging, in $ a day, overload aside."""
        saved = self.uncontrolled_cost - (self.expected_cost - self.overload_cost)
        return 0.0 if abs(saved) < 1e-10 else saved  # the solver's rounding is no loss

    @property
    def options(self) -> dict[str, Any]:
        return {} if self.day is None else {"day": self.day}

    @property
    def samples(self) -> int | None:
        """The number of outcomes that were sampled, or None if all were counted."""
        return max((plan.samples or 0 for plan in self._plans.values()), default=0) or None

    @property
    def has_needs(self) -> bool:
        """Whether some EV would charge if it were left alone."""
        return any(plan.problem.has_needs for plan in self._plans.values())

    def to_dict(self) -> dict[str, Any]:
        keys: tuple[str, ...] = (
            "expected_cost",
            "expected_cost_ci",
            "dispatch_kwh",
            "exact",
            "samples",
            "notes",
        )
        keys += ("uncontrolled_cost", "saving", "saving_error")
        data = {key: getattr(self, key) for key in keys} | self.imbalance
        data |= self.overload | {"lines": [line.row() for line in self.lines]}
        data["evs"] = [ev.row(True) for ev in self.evs]
        kinds = {kind: part.to_dict() for kind, part in self.day_types.items()}
        return plain(self.options | data | ({"day_types": kinds} if kinds else {}))

    def tables(self) -> "dict[str, pd.DataFrame]":
        evs = frame([ev.row(False) for ev in self.evs])
        tables = {"evs": evs, **profile_tables(self._plans)}
        tables |= loading_tables(self.scenario, self._loadings)
        if self.evs and self.evs[0].utility_by_report is not None:
            parts = self.day_types or dict.fromkeys(self._plans, self)
            utility = {
                kind: [ev.utility_by_report for ev in part.evs] for kind, part in parts.items()
            }
            tables["tariff"] = tariff_table([ev.name for ev in self.evs], self._plans, utility)
        return tables


def solve(
    scenario: ScenarioSource = "paper", *, day: int | None = None, solver: Solver | None = None
) -> Solution:
    """Clear the day-ahead market for the bids that the fleet's strategies make.

    Args:
        scenario: The market: a `Scenario`, the path of a scenario file, or a bundled name.
        day: The one day to solve, counted from 1. The bids are those that `run` has in force on
            that day under seed 0. In a daily market the default is day 1.
        solver: A function `solver(problem, bids)` that returns a `Plan`, in place of the built-in
            `optimal_plan`.

    Returns:
        The generator's dispatch, its expected cost and every EV's day-ahead payment.
    """
    market = Market(load_scenario(scenario), solver=solver)
    if day is not None or market.scenario.daily is not None:
        return _one_day(market, 1 if day is None else day)._made_with(solver=solver)
    parts = {
        kind: _solution(market, kind, auction.clear(market.bids(kind, Seeds())))
        for kind, auction in market.auctions.items()
    }
    weather = weather_notes(market.scenario, played=False) + market.overload_notes()
    if market.scenario.calendar is None:
        (found,) = parts.values()
        return replace(found, notes=[*found.notes, *weather])._made_with(solver=solver)
    shares = np.array(list(market.scenario.day_shares.values()))

    def mean(items: Any, key: str) -> Any:
        values = [getattr(item, key) for item in items]
        if values[0] is None:
            return None
        value = shares @ np.array(values)
        return tuple(value.tolist()) if value.ndim else float(value)

    # Errors and interval ends add as they are, since the kinds share one sample.
    keys = [each.name for each in fields(EVTerms) if each.name != "name"]
    by_ev = zip(*(part.evs for part in parts.values()), strict=True)
    notes = [f"{kind}: {note}" for kind, part in parts.items() for note in part.notes] + weather
    return Solution(
        scenario=market.scenario,
        expected_cost=mean(parts.values(), "expected_cost"),
        expected_cost_ci=mean(parts.values(), "expected_cost_ci"),
        dispatch_kwh=np.array(mean(parts.values(), "dispatch_kwh")),
        exact=all(part.exact for part in parts.values()),
        evs=[EVTerms(own[0].name, *(mean(own, key) for key in keys)) for own in by_ev],
        notes=[f"Figures are means over the calendar's day types: {', '.join(parts)}.", *notes],
        day_types=parts,
        uncontrolled_cost=mean(parts.values(), "uncontrolled_cost"),
        saving_error=mean(parts.values(), "saving_error"),
        _plans={kind: part._plans[kind] for kind, part in parts.items()},
    )._made_with(solver=solver)


def _one_day(market: Market, day: int) -> Solution:
    scenario, daily = market.scenario, market.scenario.daily
    kind = scenario.kind_of(day := whole("day", day, 1, daily.days if daily else MAX_DAYS))
    if market.rules.rebid_days is None or not market.names:
        bids = market.bids(kind, Seeds())
    else:
        from market_sim.simulation.model import MarketModel  # Mesa is slow to import

        horizon(scenario, day)
        model = MarketModel.within(market, Seeds())
        learners = any(ev.learns for ev in model.evs)
        for _ in track(range(day - 1), "Playing the days before", day - 1):
            (model.step if learners else model.begin_day)()
        bids = model.begin_day().bids
    with naming_the_day(scenario, day):
        found = _solution(market, kind, market.on(day).day_ahead.auction.clear(bids))
    date = f" ({daily.date(day)})" if daily and daily.first_date else ""
    which = (
        f"These figures are for day {day:,}{date}{f' of {daily.days:,}' if daily else ''} alone."
    )
    notes = [which, *found.notes, *series_notes(scenario), *weather_notes(scenario, played=False)]
    notes += market.overload_notes()
    return replace(found, scenario=scenario, day=day, notes=notes)


def _solution(market: Market, kind: str, clearing: Clearing) -> Solution:
    plan, notes = clearing.plan, [*clearing.plan.notes(), *market.warnings]
    if market.declared.pays_nothing:
        notes.append(
            f"payments = {market.rule.name}: the VCG values are shown, but nobody is paid them."
        )
    elif not market.declared.pays_contribution:
        notes.append(f"These are the VCG values; run shows what {market.rule.name} pays.")
    else:
        _ = clearing.vcg_payments  # refuses an EV that the market cannot do without
    interval, quotes = (plan.bracket.low, plan.bracket.high), clearing.quotes(range(len(plan.bids)))
    if plan.resamples():
        interval, quotes = checked(plan, quotes, clearing.auction.solver)
    evs = [
        EVTerms(
            name=name,
            day_ahead_payment=terms.payment,
            day_ahead_payment_bracket=(low - terms.energy, high - terms.energy),
            day_ahead_payment_error=terms.payment_error,
            expected_utility=terms.contribution,
            expected_utility_error=terms.contribution_error,
            expected_charge_kwh=float(charge),
        )
        for name, terms, charge in zip(market.names, quotes, plan.expected_charge, strict=True)
        for low, high in [terms.bracket]
    ]
    if market.declared.pays_contribution and market.declared.prices_reports:
        rules, costs = market.day_ahead[kind].rules, clearing.cost_by_report
        saved = plan.expected_cost - charged(costs, rules, plan.problem.worth_range[1])
        evs = [_with_tariff(*own, plan.exact) for own in zip(evs, saved, plan.bids, strict=True)]
        losses = [
            -ev.expected_utility
            for ev, terms in zip(evs, quotes, strict=True)
            if not plan.exact and ev.expected_utility < -terms.contribution_error - 1e-6
        ]
        if losses:
            worst = np.format_float_positional(max(losses), 2, fractional=False, trim="-")
            notes.append(
                f"{counted(len(losses), 'EV')} can expect to lose money, up to {worst} $/day, "
                "since the dispatch fits the sampled days better than others. Raise "
                "solver.samples."
            )
        if np.isinf(costs).any():
            notes.append(
                "Some reports that the bids rule out can break a ban. Each is charged as the "
                "dearest safe report, plus a missed deadline, plus the worth of a full battery."
            )
    return Solution(
        scenario=market.days[kind] if market.scenario.calendar else market.scenario,
        expected_cost=plan.expected_cost,
        expected_cost_ci=interval,
        dispatch_kwh=plan.dispatch_kwh,
        exact=plan.exact,
        evs=evs,
        notes=notes,
        day_types={},
        _plans={kind: plan},
        **_against_uncontrolled(plan),
    )


def _against_uncontrolled(plan: Plan) -> dict[str, Any]:
    alone, own = uncontrolled(plan.problem, plan.bids, plan.samples), plan.bracket.sample_costs
    if own is not None and plan.expected_overload_cost:
        overload = plan.problem.lines.overload_cost(plan.line_flows()[0][: len(own)]).sum(axis=1)
        own = own - Strata(plan.problem.weather, len(own)).evened(overload)
    sampled = [costs for costs in (alone.sample_costs, own) if costs is not None]
    saved = sampled[0] - sum(sampled[1:]) if sampled and math.isfinite(alone.cost) else np.zeros(2)
    error = float(np.std(saved, ddof=1)) / math.sqrt(len(saved))
    return {"uncontrolled_cost": alone.cost, "saving_error": error}


def _with_tariff(ev: EVTerms, saved: Floats, bid: Floats, exact: bool) -> EVTerms:
    """On a sample, the tariff's mean differs from the contribution, and is what the EV earns."""
    utility = ev.expected_utility + saved
    mean = float(bid @ utility)
    shift = abs(mean - ev.expected_utility)
    return replace(
        ev,
        expected_utility=mean,
        expected_utility_error=0.0 if exact else max(ev.expected_utility_error, shift),
        utility_by_report=tuple(utility.tolist()),
    )
