"""What the files do not give: the `--base` scenario at the day's length, or an illustration."""

import math
from typing import Any

import numpy as np

from market_sim.fitting.fleet import deadlines
from market_sim.fitting.market_day import MarketDay, resample
from market_sim.fitting.options import Options
from market_sim.runtime.errors import InputError
from market_sim.scenario import Scenario

Tables = dict[str, Any]

# Made-up shapes by the hour from midnight: a low night, a morning rise and an evening peak.
_PRICE = (
    *(24, 22, 21, 20, 21, 24, 32, 40, 38, 34, 31, 29),
    *(28, 28, 30, 33, 40, 50, 54, 48, 40, 34, 29, 26),
)
_HOME_KW = (
    *(0.8, 0.7, 0.7, 0.7, 0.7, 0.8, 1.1, 1.4, 1.4, 1.2, 1.1, 1.1),
    *(1.1, 1.1, 1.2, 1.3, 1.6, 2.0, 2.1, 2.0, 1.8, 1.5, 1.2, 1.0),
)
_DEFAULT_EVS = 4
# The power of a period's length that each key goes with, so that a day costs the same.
_SCALING = {
    "demand_kwh": 1,
    "generator_max_kwh": 1,
    "generator_quadratic": -1,
    "surplus_quadratic": -1,
}


def default_price(day: MarketDay) -> np.ndarray:
    return day.from_midnight(_PRICE)


def default_demand(day: MarketDay, evs: int) -> np.ndarray:
    """One home for each EV."""
    return day.from_midnight(_HOME_KW) * day.hours * max(evs, 1)


def default_fleet(day: MarketDay, capacity_kwh: float, power_kw: float) -> list[Tables]:
    hours = np.arange(1, day.periods + 1) * day.hours
    bell = np.exp(-0.5 * ((hours - 14) / 2.5) ** 2)
    return [
        {
            "comment": "An illustration, not data: EVs that leave some 14 hours into the day.",
            "name": "example",
            "count": _DEFAULT_EVS,
            "capacity_kwh": capacity_kwh,
            "power_kw": power_kw,
            "deadline_pmf": deadlines.with_floor(bell / bell.sum()).tolist(),
        }
    ]


def base_grid(base: Scenario, kind: str, day: MarketDay, replaced: set[str]) -> Tables:
    """The base's grid without the `replaced` keys, its day stretched over the market day."""
    if (own := base.on(kind if base.calendar else "all")).grid.reserve_cost:
        raise InputError("--base has a reserve_cost function, which no file can hold; use prices")
    replaced = {*replaced, "day_start"}
    grid = {key: value for key, value in own.to_dict()["grid"].items() if key not in replaced}
    if base.periods == day.periods:
        return grid
    for key, value in grid.items():
        varies = isinstance(value, list)
        if key == "generator_schedules" or (varies and np.isinf(value).any()):
            raise InputError(
                f"--base has {base.periods} periods, and its {key} cannot be resampled to "
                f"{day.periods}; pass --periods {base.periods}, or another base"
            )
        scale = (base.periods / day.periods) ** _SCALING.get(key, 0)
        grid[key] = resample(value, day.periods) * scale if varies else value * scale
    return grid


def base_days(base: Scenario, day: MarketDay, given: Options, *, with_series: bool) -> Tables:
    """Its `[daily]` and `[[shocks]]`, which go only with its own grid, periods and calendar."""
    tables = base.to_dict()
    kept = {name: tables[name] for name in ("daily", "shocks") if tables.get(name)}
    clashes = {
        "files of prices, demand or renewables": with_series,
        "--demand-per-ev": given.demand_per_ev,
        "other --periods": base.periods != day.periods,
        "another --day-start": base.grid.day_start not in (None, given.day_start),
        "--day-types": base.daily and len(day.kinds) > 1,
        "--replay-from": base.daily and given.replay_from,
    }
    if kept and (found := [name for name, clash in clashes.items() if clash]):
        raise InputError(
            f"--base has {'[daily]' if base.daily else '[[shocks]]'}, which cannot be carried over "
            f"with {found[0]}; remove that table from the base, or fit its files again"
        )
    return kept


def base_fleet(base: Scenario, day: MarketDay) -> list[Tables]:
    fleet = base.to_dict()["fleet"]
    for entry in fleet if base.periods != day.periods else ():
        if entry.pop("recorded", None) and base.deadlines.source == "replay":
            raise InputError(
                f"--base replays days of {base.periods} periods; keep --periods {base.periods}"
            )
        for table in (entry, *entry.get("day_types", {}).values()):
            if "deadline_pmf" in table:
                table["deadline_pmf"] = _stretched(table["deadline_pmf"], day.periods)
            if "arrival" in table:
                first = math.ceil((table["arrival"] - 1) * day.periods / base.periods) + 1
                table["arrival"] = min(first, day.periods)
    return fleet


def base_network(base: Scenario, day: MarketDay) -> list[tuple[str, Tables]]:
    """Each of its buses and lines, with the name of its table."""
    tables = base.to_dict()
    for bus in tables.get("buses", ()):
        if (kwh := bus.get("demand_kwh")) is not None:
            stretched = resample(kwh, day.periods) if isinstance(kwh, list) else np.array(kwh)
            bus["demand_kwh"] = (stretched * (base.periods / day.periods)).tolist()
    return [(name, entry) for name in ("buses", "lines") for entry in tables.get(name, ())]


def _stretched(pmf: list[float], periods: int) -> list[float]:
    """Each deadline moved to the last whole new period before it."""
    moved = np.maximum(np.arange(1, len(pmf) + 1) * periods // len(pmf), 1)
    return deadlines.with_floor(np.bincount(moved - 1, pmf, periods)).tolist()
