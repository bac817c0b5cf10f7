"""How loaded the lines are, under the market and under uncontrolled charging."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from market_sim.dispatch import Plan, Schedule
from market_sim.dispatch.costs import KWH_PER_MWH
from market_sim.dispatch.lines import Lines
from market_sim.dispatch.outcomes import sampled_deadlines
from market_sim.dispatch.shocks import Strata
from market_sim.dispatch.uncontrolled import SAMPLES, flow_laws, uncontrolled_flows
from market_sim.scenario import Scenario
from market_sim.simulation.deadlines import day_kinds
from strategies.view import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

_AT_LIMIT = 0.999  # an interior-point method stops just short of a limit


class Flows(NamedTuple):
    """Over some days: lines × periods of kWh, in the direction that the scenario names."""

    mean: Floats
    low: Floats
    high: Floats
    overload: Floats  # the mean
    binding: Floats  # the share of days at the limit or beyond it
    error: Floats  # by line: the standard error of a day's overload, if the days are a sample

    @classmethod
    def of(cls, lines: Lines, flows: Floats, chances: Floats | None = None) -> "Flows":
        """From days × lines × periods, which are equally likely unless they have `chances`."""
        if chances is not None:
            flows, chances = flows[chances > 0], chances[chances > 0]
        binds = np.abs(flows) >= _AT_LIMIT * lines.limit[:, None] - 1e-9
        mean, overload, binding = (
            np.average(each, 0, chances) for each in (flows, lines.overload(flows), binds)
        )
        return cls(mean, flows.min(0), flows.max(0), overload, binding, np.zeros(len(lines)))

    def joined(self, other: "Flows", share: float) -> "Flows":
        """With other days, which are this share of all."""
        mixed = Flows(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return mixed._replace(low=low, high=high)


class Loading(NamedTuple):
    """The same days under the market and under uncontrolled charging."""

    market: Flows
    uncontrolled: Flows
    weight: float  # their number, or their share of the calendar

    def joined(self, other: "Loading | None") -> "Loading":
        if other is None:
            return self
        weight = self.weight + other.weight
        pairs = zip(self[:2], other[:2], strict=True)
        market, alone = (own.joined(more, other.weight / weight) for own, more in pairs)
        return Loading(market, alone, weight)


def planned_loading(plan: Plan) -> Loading:
    """Over the plan's own outcomes, so it is exact if they are all listed."""
    problem, lines = plan.problem, plan.problem.lines
    flows, chances = plan.line_flows()
    market = Flows.of(lines, flows, chances)
    if plan.samples:
        sampled = _sampled(lines, flows[: plan.samples], Strata(problem.weather, plan.samples))
        market = market._replace(error=sampled.error)
    elif (alone := _listed(plan)) is not None:
        return Loading(market, alone, 1)
    deadlines = sampled_deadlines(problem, plan.bids, plan.samples or SAMPLES)
    strata = Strata(problem.weather, len(deadlines))
    flows = uncontrolled_flows(problem, deadlines, strata.costs.demand)
    return Loading(market, _sampled(lines, flows, strata), 1)


def _sampled(lines: Lines, flows: Floats, strata: Strata) -> Flows:
    by_day = strata.evened(lines.overload(flows).sum(axis=2).T)
    error = by_day.std(axis=1, ddof=1) / math.sqrt(len(flows))
    return Flows.of(lines, flows, strata.weights)._replace(error=error)


def _listed(plan: Plan) -> Flows | None:
    """Uncontrolled charging over every possible day, unless its flows take too many values."""
    lines = plan.problem.lines
    found = np.zeros((len(Flows._fields), len(lines), plan.problem.periods))
    for line, t, law in flow_laws(plan.problem, plan.bids):
        if law is None:
            return None
        one = replace(lines, limit=lines.limit[[line]])
        found[:, line, t] = [each.item() for each in Flows.of(one, law[0][:, None, None], law[1])]
    return Flows(*found)._replace(error=np.zeros(len(lines)))


def played_flows(plan: Plan, deadlines: Ints, schedule: Schedule) -> dict[str, Floats]:
    """For days that were played under one plan: their flows, and what overload cost in $."""
    problem, lines = plan.problem, plan.problem.lines
    if not len(lines):
        return {}
    cost = problem.overload_cost(schedule)
    assert schedule.line_flows_kwh is not None  # else that refuses
    return {
        "flows": schedule.line_flows_kwh,
        "uncontrolled_flows": uncontrolled_flows(
            problem, deadlines, plan.costs_of(schedule).demand
        ),
        "overload_cost": cost,
        "expected_overload_cost": np.full(len(cost), plan.expected_overload_cost),
    }


def played_loadings(scenario: Scenario, figures: Mapping[str, Floats]) -> dict[str, Loading]:
    """For each kind of day, from the `played_flows` of a run's first days."""
    if "flows" not in figures:
        return {}
    lines, kinds = Lines.of(scenario), day_kinds(scenario, 0, len(figures["flows"]))
    return {
        kind: Loading(
            Flows.of(lines, figures["flows"][days]),
            Flows.of(lines, figures["uncontrolled_flows"][days]),
            int(days.sum()),
        )
        for number, kind in enumerate(scenario.day_shares)
        if (days := kinds == number).any()
    }


@dataclass(frozen=True)
class LineUse:
    """How loaded one line is, in `Solution.lines` and `Run.lines`.

    Attributes:
        from_: The bus at which the line starts. Its JSON key is `from`.
        to: The bus at which it ends.
        limit_kw: Its limit.
        peak_kw: The highest flow in either direction, on any of the days.
        binding_share: The share of all periods in which it is at its limit or beyond.
        overload_kwh: The energy beyond the limit, on an average day.
        overload_kwh_error: The standard error that sampling adds to that.
        uncontrolled_peak_kw: The peak if every EV charged at once to its need.
        uncontrolled_overload_kwh: The overload of an average day in that case.
        uncontrolled_overload_kwh_error: The standard error that sampling adds to that.
    """

    from_: str
    to: str
    limit_kw: float
    peak_kw: float
    binding_share: float
    overload_kwh: float
    overload_kwh_error: float
    uncontrolled_peak_kw: float
    uncontrolled_overload_kwh: float
    uncontrolled_overload_kwh_error: float

    def row(self) -> dict[str, Any]:
        return {key.removesuffix("_"): value for key, value in vars(self).items()}


def line_uses(scenario: Scenario, parts: Iterable[Loading]) -> list[LineUse]:
    """For all kinds of day together. Errors add as they are, since the kinds share one sample."""
    total = None
    for part in parts:
        total = part.joined(total)
    if total is None:
        return []
    market, alone, hours = total.market, total.uncontrolled, scenario.grid.period_hours
    columns = [
        *(np.maximum(market.high, -market.low).max(axis=1) / hours, market.binding.mean(axis=1)),
        *(market.overload.sum(axis=1), market.error),
        np.maximum(alone.high, -alone.low).max(axis=1) / hours,
        *(alone.overload.sum(axis=1), alone.error),
    ]
    return [
        LineUse(line.from_, line.to, line.limit_kw, *row)
        for line, row in zip(scenario.lines, np.transpose(columns).tolist(), strict=True)
    ]


def overload_totals(scenario: Scenario, uses: list[LineUse]) -> dict[str, float]:
    """Over all lines, a day: the kWh of overload, and their cost at the assumed prices."""
    totals, prices = {}, [line.overload_price / KWH_PER_MWH for line in scenario.lines]
    for prefix in ("", "uncontrolled_") if uses else ():
        kwh = [getattr(use, f"{prefix}overload_kwh") for use in uses]
        totals[f"{prefix}overload_kwh"] = sum(kwh)
        totals[f"{prefix}overload_cost"] = float(np.dot(prices, kwh))
    return totals


def loading_tables(scenario: Scenario, kinds: Mapping[str, Loading]) -> "dict[str, pd.DataFrame]":
    """`lines`, and `loading` with a row for each kind of day, line and period."""
    import pandas as pd

    if not kinds:
        return {}
    uses = pd.DataFrame([use.row() for use in line_uses(scenario, kinds.values())])
    uses.insert(0, "line", uses.index + 1)
    rows = uses.loc[uses.index.repeat(scenario.periods), ["line", "from", "to", "limit_kw"]]
    rows["period"] = np.tile(np.arange(1, scenario.periods + 1), len(uses))
    tables, hours = [], scenario.grid.period_hours
    for kind, loading in kinds.items():
        columns = {"binding_share": loading.market.binding}
        for prefix, flows in (("", loading.market), ("uncontrolled_", loading.uncontrolled)):
            for name, kwh in (("", flows.mean), ("_min", flows.low), ("_max", flows.high)):
                columns[f"{prefix}flow{name}_kw"] = kwh / hours
            columns[f"{prefix}overload_kwh"] = flows.overload
        tables.append(rows.assign(**{key: values.ravel() for key, values in columns.items()}))
        tables[-1].insert(0, "day_type", kind)
    return {"lines": uses, "loading": pd.concat(tables, ignore_index=True)}
