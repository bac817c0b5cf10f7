"""A run day by day: what each day cost, saved and paid."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from agents.ev import Entries
from agents.iso import Statement
from market_sim.analysis.loading import played_flows
from market_sim.analysis.profiles import profile, profile_frames
from market_sim.analysis.tariffs import by_bus
from market_sim.dispatch.costs import KWH_PER_MWH, Costs
from market_sim.dispatch.lines import Lines
from market_sim.dispatch.uncontrolled import (
    Uncontrolled,
    best_without_evs,
    realised_costs,
    uncontrolled,
)
from market_sim.mechanism import Clearing
from market_sim.scenario import Scenario
from market_sim.simulation.deadlines import day_kinds
from strategies.view import Ints

if TYPE_CHECKING:
    import pandas as pd

WITHOUT_EVS = ("reserve_kwh_without_evs", "surplus_kwh_without_evs")

_UNCONTROLLED: WeakKeyDictionary[Clearing, Uncontrolled] = WeakKeyDictionary()


def day_costs(clearing: Clearing, deadlines: Ints, costs: Costs | None) -> Entries:
    """For days under one plan: q*, and what uncontrolled charging would have cost.

    `costs` is what those days met, unless they went as forecast.
    """
    plan = clearing.plan
    if clearing not in _UNCONTROLLED:
        _UNCONTROLLED[clearing] = uncontrolled(plan.problem, plan.bids, plan.samples)
    alone = _UNCONTROLLED[clearing]
    figures = {
        "expected_cost": np.full(len(deadlines), plan.expected_cost),
        "uncontrolled_cost": np.full(len(deadlines), alone.cost),
        "realised_uncontrolled_cost": realised_costs(
            plan.problem, alone, deadlines, costs or plan.problem.costs
        ),
    }
    if costs is not None:
        dispatch, cost = best_without_evs(plan.problem)
        kwh = costs.imbalance(dispatch, np.zeros((len(deadlines), plan.problem.periods)))
        figures |= zip(WITHOUT_EVS, kwh if math.isfinite(cost) else kwh * math.nan, strict=True)
    return figures


def describe(clearing: Clearing, deadlines: Ints, statement: Statement) -> Entries:
    """All that a run keeps of a day's plan: its costs, and its kWh and price in each period."""
    plan, reports, schedule = clearing.plan, statement.reports, statement.schedule
    figures = day_costs(clearing, deadlines, schedule.costs) | profile(plan, reports, schedule)
    if plan.has_prices:
        figures["price"] = KWH_PER_MWH * plan.bus_prices(reports, schedule)
    return figures | played_flows(plan, deadlines, schedule)


def day_labels(scenario: Scenario, days: int) -> dict[str, object]:
    """The columns that name each day."""
    import pandas as pd

    labels: dict[str, object] = {"day": np.arange(1, days + 1)}
    if scenario.daily and scenario.daily.first_date:
        labels["date"] = np.datetime64(scenario.daily.first_date, "D") + np.arange(days)
    kinds = pd.Categorical(list(scenario.day_shares))[day_kinds(scenario, 0, days)]
    return labels | {"day_type": kinds}


def days_table(scenario: Scenario, figures: Entries, accounts: Entries) -> "pd.DataFrame":
    """One row a day, in $, from `day_costs` and the ledger's `first_days`."""
    import pandas as pd

    planned, system = figures["expected_cost"], accounts["system_cost"]
    alone, realised = figures["uncontrolled_cost"], figures["realised_uncontrolled_cost"]
    with np.errstate(invalid="ignore"):  # a day that breaks a ban costs inf
        savings = {"expected_saving": alone - planned, "saving": realised - system}
    if scenario.lines:  # the price of overload is an assumption, so it is kept apart
        savings["expected_saving"] += figures["expected_overload_cost"]
        savings["saving"] += figures["overload_cost"]
        accounts = accounts | {"grid_cost": accounts["grid_cost"] - figures["overload_cost"]}
        accounts |= {key: figures[key] for key in ("expected_overload_cost", "overload_cost")}
        for prefix in ("", "uncontrolled_"):
            kwh = Lines.of(scenario).overload(figures[f"{prefix}flows"])
            accounts[f"{prefix}overload_kwh"] = kwh.sum(axis=(1, 2))
    costs = {"expected_cost": planned, "system_cost": system, "uncontrolled_cost": alone}
    costs["realised_uncontrolled_cost"] = realised
    without = {key: figures[key] for key in WITHOUT_EVS if key in figures}
    return pd.DataFrame(day_labels(scenario, len(system)) | costs | savings | accounts | without)


def period_tables(scenario: Scenario, figures: Entries) -> "dict[str, pd.DataFrame]":
    """`periods` and `prices` for each day, and `dispatch` and `load` over each kind of day."""
    import pandas as pd

    days, periods = figures["demand_kwh"].shape
    labels = pd.DataFrame(day_labels(scenario, days))
    rows = labels.loc[labels.index.repeat(periods)].reset_index(drop=True)
    rows["period"] = np.tile(np.arange(1, periods + 1), days)
    kwh = {key: values for key, values in figures.items() if key.endswith("_kwh")}
    by_kind = {
        kind: {key: values[own] for key, values in kwh.items()}
        for kind in scenario.day_shares
        if (own := (labels["day_type"] == kind).to_numpy()).any()
    }
    tables = profile_frames(by_kind)
    tables["periods"] = rows.assign(**{key: values.ravel() for key, values in kwh.items()})
    if "price" in figures:
        tables["prices"] = by_bus(rows, figures["price"], scenario.bus_names)
    return tables


class DayLog:
    """Rows for the first `days` days, in arrays that are made once."""

    def __init__(self, days: int) -> None:
        self.days, self.figures = days, dict[str, np.ndarray]()

    def put(self, days: Ints | slice, figures: Mapping[str, np.ndarray]) -> None:
        for key, values in figures.items():
            if key not in self.figures:
                self.figures[key] = np.full((self.days, *values.shape[1:]), math.nan)
            self.figures[key][days] = values
