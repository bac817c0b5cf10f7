"""Tables for the plots of the dispatch, the load and the window, which several commands share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from market_sim.dispatch import Plan, Schedule
from market_sim.dispatch.outcomes import stratified_days
from market_sim.dispatch.uncontrolled import uncontrolled_load
from strategies.view import Floats, Ints, Window

if TYPE_CHECKING:
    import pandas as pd

_PROFILE_DAYS = 500
_PROFILE_CELLS = 10_000_000
_MEANS = ("demand_kwh", "generator_kwh", "net_charging_kwh", "reserve_kwh")
_RANGE = ("demand_low_kwh", "demand_high_kwh")  # over the shocks, if there are any


def profile_tables(plans: Mapping[str, Plan]) -> "dict[str, pd.DataFrame]":
    """`dispatch` and `load`: each period's kWh, estimated on `days` drawn from the bids."""
    profiles = {}
    for kind, plan in plans.items():
        rng = np.random.default_rng(plan.problem.seed)
        days = int(np.clip(_PROFILE_CELLS // max(1, plan.bids.size), 10, _PROFILE_DAYS))
        reports = stratified_days(plan.bids, days, rng)
        coins, weather = rng.random((days, plan.problem.periods)), plan.problem.weather
        shocks = weather.drawn((np.arange(days)[:, None] + 0.5) / days)
        profiles[kind] = profile(
            plan, reports, plan.schedule(reports, weather.drawing(shocks, coins))
        )
    return profile_frames(profiles)


def profile(plan: Plan, reports: Ints, schedule: Schedule) -> dict[str, Floats]:
    """Days × periods of kWh, on days with these reports."""
    problem, net = plan.problem, schedule.net_charging_kwh
    period = np.arange(1, problem.periods + 1)
    plugged = (problem.batteries["arrival"][:, None] <= period) & (period <= reports[..., None])
    demand = plan.costs_of(schedule).demand
    kwh = {
        "demand_kwh": np.broadcast_to(demand, net.shape),
        "generator_kwh": np.broadcast_to(plan.dispatch_kwh, net.shape),
        "net_charging_kwh": net,
        "reserve_kwh": demand + net - plan.dispatch_kwh,
        "stored_kwh": (schedule.stored_kwh() * plugged).sum(axis=1),
        "uncontrolled_kwh": uncontrolled_load(problem, reports),
    }
    if problem.shocks is not None:
        ends = problem.shocks.costs.demand.min(axis=0), problem.shocks.costs.demand.max(axis=0)
        kwh |= {key: np.broadcast_to(end, net.shape) for key, end in zip(_RANGE, ends, strict=True)}
    return kwh


def profile_frames(profiles: Mapping[str, Mapping[str, Floats]]) -> "dict[str, pd.DataFrame]":
    """`dispatch` and `load`, from the `profile` of some days of each kind."""
    import pandas as pd

    dispatches, loads = [], []
    for kind, kwh in profiles.items():
        days, periods = kwh["demand_kwh"].shape
        # About the first day's, so that a value that never varies keeps its every digit.
        keys = (key for key in (*_MEANS, *_RANGE) if key in kwh)
        dispatch = {key: kwh[key][0] + (kwh[key] - kwh[key][0]).mean(axis=0) for key in keys}
        shared = {"day_type": kind, "period": np.arange(1, periods + 1)}
        shared["demand_kwh"] = dispatch.pop("demand_kwh")
        dispatch |= _spread("stored", kwh["stored_kwh"])
        load = _spread("controlled", kwh["net_charging_kwh"])
        load |= _spread("uncontrolled", kwh["uncontrolled_kwh"])
        dispatches.append(pd.DataFrame({**shared, **dispatch, "days": days}))
        loads.append(pd.DataFrame({**shared, **load, "days": days}))
    return {
        "dispatch": pd.concat(dispatches, ignore_index=True),
        "load": pd.concat(loads, ignore_index=True),
    }


def dispatch_table(plans: Mapping[str, Plan]) -> "pd.DataFrame":
    return profile_tables(plans)["dispatch"]


def _spread(name: str, kwh: Floats) -> dict[str, Floats]:
    low, high = np.quantile(kwh, (0.1, 0.9), axis=0)
    return {f"{name}_kwh": kwh.mean(axis=0), f"{name}_p10_kwh": low, f"{name}_p90_kwh": high}


def window_table(
    name: str, window: Window, bids: Mapping[str, Floats], counts: Ints, uses: Floats | None
) -> "pd.DataFrame":
    """One EV's gaps against the window, from checkpoints × kinds × deadlines of report counts.

    A window with a statistic of its own has that one value a day, under deadline −1. A bid
    that changes has a row for each checkpoint. A rolling window needs the ledger's `uses`.
    """
    import pandas as pd

    tables = []
    for number, (kind, bid) in enumerate(bids.items()):
        own = counts[:, number]
        day, first = np.unique(own.sum(axis=1), return_index=True)
        first, day = first[day > 0], day[day > 0]
        own, bid = own[first], bid if bid.ndim == 1 else bid[first]
        if uses is not None:
            deadlines, gaps = np.array([-1]), uses[first, number] * window.width(day)
        elif window.compares_counts:
            deadlines, gaps = np.arange(bid.shape[-1]), window.gaps(own, bid, day)
        else:
            deadlines, gaps = np.array([-1]), window.statistic(own, bid, day)
        columns = {
            "name": name,
            "day_type": kind,
            "day": day.repeat(len(deadlines)),
            "deadline": np.tile(deadlines, len(day)),
            "gap": gaps.ravel(),
            "width": window.width(day).repeat(len(deadlines)),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
