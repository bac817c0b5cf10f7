"""Tables for the plots of the dispatch, the load and the window, which several commands share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from market_sim.dispatch import Plan
from market_sim.dispatch.outcomes import stratified_days
from market_sim.dispatch.uncontrolled import uncontrolled_load
from strategies.view import Floats, Ints, Window

if TYPE_CHECKING:
    import pandas as pd

_PROFILE_DAYS = 500
_PROFILE_CELLS = 10_000_000


def profile_tables(plans: Mapping[str, Plan]) -> "dict[str, pd.DataFrame]":
    """`dispatch` and `load`: each period's kWh, estimated on `days` drawn from the bids."""
    import pandas as pd

    dispatches, loads = [], []
    for kind, plan in plans.items():
        problem, rng = plan.problem, np.random.default_rng(plan.problem.seed)
        days = int(np.clip(_PROFILE_CELLS // max(1, plan.bids.size), 10, _PROFILE_DAYS))
        reports = stratified_days(plan.bids, days, rng)
        schedule = plan.schedule(reports, rng.random((days, problem.periods)))
        period = np.arange(1, problem.periods + 1)
        plugged = (problem.batteries["arrival"][:, None] <= period) & (period <= reports[..., None])
        net = schedule.net_charging_kwh.mean(axis=0)
        shared = {"day_type": kind, "period": period, "demand_kwh": problem.costs.demand}
        dispatch = {
            "generator_kwh": plan.dispatch_kwh,
            "net_charging_kwh": net,
            "reserve_kwh": plan.reserve_kwh(net),
            **_spread("stored", (schedule.stored_kwh() * plugged).sum(axis=1)),
        }
        load = _spread("controlled", schedule.net_charging_kwh)
        load |= _spread("uncontrolled", uncontrolled_load(problem, reports))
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
    name: str, window: Window, bids: Mapping[str, Floats], counts: Ints
) -> "pd.DataFrame":
    """One EV's gaps against the window, from checkpoints × kinds × deadlines of report counts.

    A window with a statistic of its own has that one value a day, under deadline −1.
    """
    import pandas as pd

    tables = []
    for own, (kind, bid) in zip(counts.swapaxes(0, 1), bids.items(), strict=True):
        day, first = np.unique(own.sum(axis=1), return_index=True)
        own, day = own[first][day > 0], day[day > 0]
        if window.compares_counts:
            deadlines, gaps = np.arange(len(bid)), window.gaps(own, bid, day)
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
