"""`--daily`: the days that are played, how they meet the log's, and the `[daily]` table."""

from dataclasses import replace

import numpy as np

from market_sim.fitting import toml_text
from market_sim.fitting.base import Tables
from market_sim.fitting.fleet.entries import Fleet
from market_sim.fitting.grid.days import Days, DaySeries, common_days, paired
from market_sim.fitting.grid.shocks import Forecast
from market_sim.fitting.grid.tables import rounded
from market_sim.fitting.options import Options
from market_sim.fitting.reading.dates import as_date, as_day
from market_sim.runtime.errors import InputError
from strategies.words import counted


def choose_days(
    series: dict[str, DaySeries], fleet: Fleet | None, given: Options
) -> tuple[Days, str]:
    """The days, and how they meet the log's. Records are cut to those days."""
    if "real_time" in series and "day_ahead" not in series:
        raise InputError(
            "--daily needs day-ahead prices, since a plan does not know its day's real-time price; "
            "to treat these prices as known, pass them as --prices with --day-ahead-column"
        )
    have = common_days(series)
    if not given.replay_from:
        drawn = " Deadlines are drawn from the fitted habits, so the log's dates meet none of these"
        return have, f"{have}.{f'{drawn} (see --replay-from).' * bool(fleet)}"
    if not (fleet and fleet.replay):
        start = as_day(given.replay_from)
        if not have.first <= start <= have.last:
            raise InputError(f"the series have {have}; keep --replay-from within that")
        days = paired(have, (start, as_day(given.replay_to) if given.replay_to else have.last))
        return days, f"{days}. Without a log, deadlines are drawn."
    days, (start, end) = paired(have, fleet.replay), fleet.replay
    own = Days(start, days.first - days.shift, days.last - days.shift)
    for entry in fleet.entries:
        entry["recorded"] = entry["recorded"][own.first - start : own.last - start + 1]
    fleet.notes.taken["replay"] = str(own)
    if (own.first, own.last) != (start, end):
        fleet.notes.warn(
            f"the series cover only {own.last - own.first + 1:,} of the {end - start + 1:,} days "
            f"to replay, {as_date(start)} to {as_date(end)}, and the others are left out; to keep "
            "them, give prices and demand for more dates"
        )
    if not days.shift:
        return days, f"{days}. Each day of the log is paired with the same date in the series."
    return days, (
        f"{days}. The series have none of the replayed dates, so the log's {as_date(own.first)} is "
        f"paired with {as_date(days.first)}, and so on: the same weekday, as near the same season "
        "as the series allow. Holidays and weather do not match."
    )


def is_series(value: object) -> bool:
    """Whether a grid's value has a row for each day."""
    return isinstance(value, list) and isinstance(value[0], list)


def take_series(grids: dict[str, Tables], calendar: list[str], days: Days) -> Tables:
    """Move the keys that have a row for each day out of the grids, and keep the days played."""
    keys = dict.fromkeys(k for grid in grids.values() for k, v in grid.items() if is_series(v))
    daily = {}
    for key in keys:
        values = {kind: grid.pop(key) for kind, grid in grids.items()}
        shape = np.shape(next(filter(is_series, values.values())))
        rows = {kind: np.broadcast_to(value, shape)[days.played] for kind, value in values.items()}
        kinds = np.resize(calendar, days.last - days.first + 1)
        daily[key] = [rows[kind][number].tolist() for number, kind in enumerate(kinds)]
    return daily


def actual_series(
    plan: Tables, forecasts: list[Forecast], real_time: DaySeries | None, days: Days
) -> tuple[Tables, dict[str, str]]:
    """What really happened on the days played, and the origin of each key."""
    actual, origins, days = {}, {}, replace(days, since=days.first)
    if forecasts:
        errors = np.sum([each.errors(days) for each in forecasts], axis=0)
        actual["actual_demand_kwh"] = np.add(plan["demand_kwh"], errors)
        origins["actual_demand_kwh"] = "demand_kwh plus the day's errors. No plan sees it."
    if real_time:
        prices = np.where(real_time.copied(days), plan["reserve_price"], real_time.values(days))
        # Raising that day's surplus_price instead would tell the plan what is to come.
        floor = np.negative(plan.get("surplus_price", 0.0))
        actual["actual_reserve_price"] = np.maximum(prices, floor)
        notes, raised = real_time.series.notes, int((prices < floor).sum())
        origins["actual_reserve_price"] = (
            f"Each day's {notes.taken['column']!r} in {notes.file}. No plan sees it."
        ) + bool(raised) * (
            f" In {counted(raised, 'period')} it would have paid to buy energy and spill it, so "
            "there it is raised to minus surplus_price."
        )
    return rounded(actual), origins


def describe_days(series: dict[str, DaySeries], days: Days, erred: Days | None) -> list[str]:
    """What became of clock changes and gaps, once for all the series that are alike in it.

    The shocks rest on the days `erred`.
    """
    found: dict[tuple[str, str], list[str]] = {}
    for role, each in series.items():
        outcome = role == "real_time" or f"{role}_forecast" in series
        used = days
        if erred and role != "real_time" and (outcome or role.endswith("_forecast")):
            used = replace(days, since=min(days.since, erred.first))
        each.describe(used, f"the values of {'the plan' if outcome else 'the day before'}")
        for what in ("clock changes", "gaps"):
            found.setdefault((what, each.series.notes.taken[what]), []).append(role)
    return [f"{what} in {', '.join(roles)}: {how}." for (what, how), roles in sorted(found.items())]


def daily_table(daily: Tables, days: Days, origins: dict[str, str]) -> list[str]:
    dates = [str(as_date(each)) for each in range(days.first, days.last + 1)]
    return toml_text.table(["daily"], {"first_date": dates[0], **daily}, origins, labels=dates)
