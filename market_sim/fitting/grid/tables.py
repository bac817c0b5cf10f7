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
) -> tuple[dict[str, Tables], dict[str, str], dict[str, float]]:
    """The grids, the origin of each key, and the factors by which series enter the demand.

    `kinds` has each one's share of days. In a `daily` market, what comes from a series has a row
    for each day. A grid holds forecasts, where there are any.
    """
    planned = {
        role: f"{role}_forecast" if f"{role}_forecast" in series else role
        for role in (*_KEYS, "renewables")
        if role in series and not (daily and role == "real_time")
    }
    grids, renewables = {}, {}
    origins: dict[str, str] = {}
    for kind in kinds:
        own = kind if kind in day.kinds else day.kinds[0]
        fitted = {
            role: daily[0][name].values(daily[1]) if daily else profile(series[name], day, own)
            for role, name in planned.items()
        }
        renewables[kind] = fitted.pop("renewables", 0) * day.hours
        fitted = {_KEYS[role]: values for role, values in fitted.items()}
        grids[kind] = _grid(fitted, base, kind, evs, day, options, origins)
    for role, name in planned.items():
        notes = series[name].notes
        source = f"{notes.taken['column']!r} in {notes.file}"
        origins[_KEYS.get(role, role)] = (
            f"Each day's {source}, taken as known the day before."
            if daily
            else f"Mean of {source}, {notes.taken['range']}."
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

    def a_day(values: dict[str, Any]) -> float:
        known = daily[1].known if daily else slice(None)
        means = {k: np.atleast_2d(each)[known].sum(axis=1).mean() for k, each in values.items()}
        return float(sum(kinds[kind] * mean for kind, mean in means.items()))

    demand = a_day({kind: grid["demand_kwh"] for kind, grid in grids.items()})
    said, factors = [origins.get("demand_kwh", "")], {"demand": 1.0}
    if "demand" in series or options.demand_per_ev:
        factors["demand"], how = _scale_demand(demand, evs, options.demand_per_ev)
        said.append(how)
    if "renewables" in series:
        factor, how = _scale_renewables(a_day(renewables), demand, "demand" in series, options)
        factors["renewables"] = -factor * factors["demand"]
        said.append(f"Wind or sun is subtracted: {origins['renewables']} {how}")
    for kind, grid in grids.items() if len(said) > 1 else ():
        grid["demand_kwh"] = np.multiply(grid["demand_kwh"], factors["demand"])
        grid["demand_kwh"] = grid["demand_kwh"] + factors.get("renewables", 0) * renewables[kind]
    if len(said) > 1 and daily and daily[1].replay:
        said.append("These amounts rest only on the days known when the replay begins.")
    origins["demand_kwh"] = " ".join(said).strip()
    return {kind: rounded(grid) for kind, grid in grids.items()}, origins, factors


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
        origins["demand_kwh"] = (
            "An illustration, not data: one home for each EV; pass --demand, or --demand-column "
            "if the price file holds it."
        )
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


def _scale_demand(daily: float, evs: int, per_ev: float | None) -> tuple[float, str]:
    if per_ev is None:
        return 1.0, f"Not scaled: {daily:,.0f} kWh a day (--demand-per-ev scales it to the fleet)."
    if not (evs and daily > 0):
        raise InputError(
            f"--demand-per-ev cannot scale {daily:g} kWh a day to {evs} EVs; leave it out"
        )
    factor = per_ev * evs / daily
    how = f"Scaled by a factor of {factor:.6g}, to {per_ev:g} kWh a day for each of {evs:,} EVs."
    return factor, how


def _scale_renewables(
    output: float, demand: float, measured: bool, options: Options
) -> tuple[float, str]:
    """The factor that goes on top of the demand's. Both amounts are a day's, before scaling."""
    share = options.renewables_share
    if min(output, demand) <= 0:
        raise InputError(
            f"renewables of {output:g} kWh a day are no share of a demand of {demand:g}; check "
            "--renewables-column and the dates"
        )
    if share is not None:
        return share * demand / output, f"It is scaled to {100 * share:g}% of the demand's energy."
    if not measured:
        raise InputError(
            "without --demand, --renewables has no scale; pass --renewables-share, like 0.3"
        )
    return 1.0, (
        f"It is scaled like the demand, and meets {output / demand:.0%} of it (--renewables-share)."
    )


def rounded(value: Any) -> Any:
    """Computed profiles to four decimals, or to six digits where they are small."""
    if isinstance(value, dict):
        return {key: rounded(each) for key, each in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    if value.ndim > 1:
        return list(map(rounded, value))
    return [
        round(each, 4) + 0.0 if abs(each) >= 10 else float(f"{round(each, 10):.6g}") + 0.0
        for each in value.tolist()
    ]
