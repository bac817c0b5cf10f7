"""Puts the profiles into a grid for each kind of day, and says where each key came from."""

from typing import Any

import numpy as np

from market_sim.fitting.base import Tables, base_grid, default_demand, default_price
from market_sim.fitting.grid.days import Days, DaySeries
from market_sim.fitting.grid.profiles import profile
from market_sim.fitting.grid.series import Series
from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.options import Options
from market_sim.runtime.errors import InputError
from market_sim.scenario import Scenario

_KEYS = {"demand": "demand_kwh", "day_ahead": "generator_price", "real_time": "reserve_price"}
_SURPLUS_MARGIN = 1.0  # $/MWh


def fit_grids(
    series: dict[str, Series],
    base: Scenario | None,
    kinds: dict[str, float],
    evs: int,
    day: MarketDay,
    options: Options,
    daily: tuple[dict[str, DaySeries], Days] | None,
) -> tuple[dict[str, Tables], dict[str, str]]:
    """The grids, and a sentence on the origin of each key. `kinds` has each one's share of days.

    In a `daily` market, what comes from a series has a row for each day.
    """
    grids = {}
    origins: dict[str, str] = {}
    planned = {role: each for role, each in series.items() if not (daily and role == "real_time")}
    for kind in kinds:
        own = kind if kind in day.kinds else day.kinds[0]
        fitted = {
            _KEYS[role]: daily[0][role].values(daily[1]) if daily else profile(each, day, own)
            for role, each in planned.items()
        }
        grids[kind] = _grid(fitted, base, kind, evs, day, options, origins)
    for role, each in planned.items():
        source = f"{each.notes.taken['column']!r} in {each.notes.file}"
        origins[_KEYS[role]] = (
            f"Each day's {source}, taken as known the day before."
            if daily
            else f"Mean of {source}, {each.notes.taken['range']}."
        )
    if daily and "real_time" in series:
        origins["reserve_price"] = (
            f"A plan does not know its day's real-time price, so it expects {_markup(options)}"
        )
    first = next(iter(grids.values()))
    prices = first["reserve_price"], first.get("generator_price", -np.inf)
    if "real_time" in planned and (cheaper := np.less(*prices).sum()):
        origins["reserve_price"] += (
            f" It is below generator_price in {cheaper} periods, where the reserves "
            "then meet all demand."
        )
    if "demand" in series or options.demand_per_ev:
        known = daily[1].known if daily else slice(None)
        scaled = _scale_demand(grids, kinds, evs, options.demand_per_ev, known)
        origins["demand_kwh"] += f" {scaled}"
        if daily and daily[1].replay and "demand" in series:
            origins["demand_kwh"] += " That is the mean of the days known when the replay begins."
    return {
        kind: {key: _rounded(value) for key, value in grid.items()} for kind, grid in grids.items()
    }, origins


def _grid(
    fitted: Tables,
    base: Scenario | None,
    kind: str,
    evs: int,
    day: MarketDay,
    options: Options,
    origins: dict[str, str],
) -> Tables:
    grid: Tables = {"period_hours": day.hours, **fitted}
    if "demand_kwh" in grid:
        grid["demand_kwh"] = grid["demand_kwh"] * day.hours
    if base is None and "generator_price" not in grid:
        if "reserve_price" in grid:
            grid["generator_price"] = grid["reserve_price"]
            origins["generator_price"] = (
                "No day-ahead price was given, so it is the real-time price."
            )
        else:
            grid["generator_price"] = default_price(day)
            origins["generator_price"] = "An illustration, not data; pass --prices."
    if "generator_price" in grid and "reserve_price" not in grid:
        price = grid["generator_price"]
        grid["reserve_price"] = price + options.markup * np.abs(price)
        origins["reserve_price"] = f"No real-time price was given: {_markup(options)}"
    if base is not None:
        replaced = {*grid, *(["generator_schedules"] if "generator_price" in grid else [])}
        kept = base_grid(base, kind, day, replaced)
        resized = f", resampled from its {base.periods} periods" * (base.periods != day.periods)
        origins.update(
            {
                key: f"From --base{resized}."
                for key in kept
                if key not in origins and np.any(kept[key])
            }
        )
        grid |= kept
    elif "demand_kwh" not in grid:
        grid["demand_kwh"] = default_demand(day, evs)
        origins["demand_kwh"] = "An illustration, not data: one home for each EV; pass --demand."
    if fitted.keys() - {"demand_kwh"}:
        _price_surplus(grid, origins)
    return grid


def _markup(options: Options) -> str:
    return (
        f"the day-ahead price with a mark-up of {100 * options.markup:g}% of its size (--markup)."
    )


def _price_surplus(grid: Tables, origins: dict[str, str]) -> None:
    """At a negative price, buying energy to throw it away must not pay."""
    lowest = np.minimum(grid.get("generator_price", 0.0), grid["reserve_price"])
    needed = np.where(lowest < 0, _SURPLUS_MARGIN - lowest, -np.inf)
    grid.setdefault("surplus_price", 0.0)
    if (needed > grid["surplus_price"]).any():
        grid["surplus_price"] = np.maximum(grid["surplus_price"], needed)
        origins["surplus_price"] = (
            f"Where a price is negative, a surplus costs {_SURPLUS_MARGIN:g} $/MWh more than that "
            "price pays; otherwise waste would earn without limit."
        )


def _scale_demand(
    grids: dict[str, Tables], shares: dict[str, float], evs: int, per_ev: float | None, known: slice
) -> str:
    daily = sum(
        shares[kind] * np.atleast_2d(grid["demand_kwh"])[known].sum(axis=1).mean()
        for kind, grid in grids.items()
    )
    if per_ev is None:
        return f"Not scaled: {daily:,.0f} kWh a day (--demand-per-ev scales it to the fleet)."
    if not (evs and daily > 0):
        raise InputError(
            f"--demand-per-ev cannot scale {daily:g} kWh a day to {evs} EVs; leave it out"
        )
    factor = per_ev * evs / daily
    for grid in grids.values():
        grid["demand_kwh"] = np.asarray(grid["demand_kwh"]) * factor
    return f"Scaled by a factor of {factor:.6g}, to {per_ev:g} kWh a day for each of {evs:,} EVs."


def _rounded(value: Any) -> Any:
    """Computed profiles to four decimals, or to six digits where they are small."""
    if not isinstance(value, np.ndarray):
        return value
    if value.ndim > 1:
        return list(map(_rounded, value))
    return [
        round(each, 4) + 0.0 if abs(each) >= 10 else float(f"{round(each, 10):.6g}") + 0.0
        for each in value.tolist()
    ]
