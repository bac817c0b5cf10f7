"""`fit`: joins the fleet, the grid and the base into one commented scenario file."""

import math
import tomllib
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from market_sim.fitting import toml_text
from market_sim.fitting.base import Tables, base_days, base_fleet, base_network, default_fleet
from market_sim.fitting.daily import (
    actual_series,
    choose_days,
    daily_table,
    describe_days,
    is_series,
    take_series,
)
from market_sim.fitting.fleet import deadlines
from market_sim.fitting.fleet.entries import Fleet, fit_fleet
from market_sim.fitting.grid.days import Days, DaySeries, common_days
from market_sim.fitting.grid.series import (
    Series,
    from_spare_sheets,
    question_together,
    series_readers,
)
from market_sim.fitting.grid.shocks import Forecast, error_days, fit_shocks
from market_sim.fitting.grid.tables import fit_grids, rounded
from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.options import Options
from market_sim.fitting.reading import clocks
from market_sim.fitting.reading.account import Account, listed, read_all
from market_sim.fitting.result import Fit
from market_sim.mechanism.terms import built_in_names
from market_sim.runtime.errors import InputError
from market_sim.scenario import Mechanism, Scenario, load_scenario
from market_sim.scenario.choices import RULE
from market_sim.scenario.scenario import FORMAT
from market_sim.scenario.tables import NEED_VALUE

_DEFAULT_PERIODS = 24
_GRID_ORDER = ("period_hours", "day_start", "demand_kwh", "generator_price", "reserve_price")
_NOTED = (*_GRID_ORDER, "surplus_price", "shocks", "actual_demand_kwh", "actual_reserve_price")


def fit(**options: Any) -> Fit:
    """Turn a charging log, prices and demand into a scenario. Nothing is written until `save`.

        fit(charging_log="log.csv", prices="prices.csv", day_start="18:00").save("home.toml")

    The options are the flags of `market-sim fit`. A file is a path, a pandas DataFrame or a Series,
    or a list of them. A date is written as `"2020-10-31"`. Each option from `file_timezone` on
    takes one value or a list. A value that starts with a file's role, as in `"prices:mdy"`, applies
    to that file only.

    Keyword Args:
        charging_log (file): The charging sessions.
        prices (file): The day-ahead prices, and any real-time prices beside them.
        real_time_prices (file): The real-time prices, if they come apart from `prices`.
        demand (file): The load, as power or energy.
        renewables (file): What wind or sun produced.
        renewables_forecast (file): What they were forecast to produce.
        base (Scenario | str): A scenario that gives whatever the files do not.
        day_start (str): The time at which period 1 begins. The default is the base's, or `"00:00"`.
        periods (int): The number of periods in a day. The default is the base's, or 24.
        timezone (str): The local clock, like `"Europe/Oslo"`.
        day_types (str): The kinds of day, like `"weekday,weekend"`.
        daily (bool): If true, keep each day's prices and demand in place of their mean.
        date_from (date): The first date to use. The flag is `--from`.
        date_to (date): The last date to use. The flag is `--to`.
        log_from (date): The first day of the log to fit.
        log_to (date): The last day of the log to fit.
        replay_from (date): Fit the days before this one, and record the deadlines from it on.
        replay_to (date): The last day to record.
        id_column (str): The log's column of drivers. `"none"` pools them all.
        unknown_id (str | list): Ids that mean an unknown driver.
        start_column (str): The log's column of plug-in times.
        end_column (str): The log's column of plug-out times.
        duration_column (str): The log's column of times spent plugged in.
        duration_unit (str): Its unit: days, hours, minutes, seconds or milliseconds.
        energy_column (str): The log's column of energy taken, which gives the needs, or `"none"`.
        energy_unit (str): Its unit: kWh or Wh.
        initial_kwh (float): Each battery's charge on arrival. The default is 0.
        capacity_kwh (float): What each battery leases. The default is 40.
        power_kw (float): Each charger's limit. The default is 7.
        min_days (int): Drivers with fewer days are pooled. The default is 10.
        anonymize (bool): If true, number the drivers in place of naming them.
        day_ahead_column (str): The column of the generator's prices.
        real_time_column (str): The column of the reserves' prices, or `"none"`.
        demand_column (str): The column of demand, in `demand` or else in `prices`.
        price_unit (str): What the prices are for: MWh, kWh or ct/kWh.
        demand_unit (str): The demand's unit: kW, MW, GW, kWh, MWh or GWh.
        markup (float): Without real-time prices, the share by which reserves cost more than the
            generator. The default is 0.25.
        demand_per_ev (float): Scale the demand to this many kWh a day for each EV.
        forecast_column (str): The column of the demand's forecast, in the demand's file.
        renewables_column (str | list): The columns of `renewables`, which are summed.
        renewables_forecast_column (str | list): The same for `renewables_forecast`.
        renewables_unit (str): Their unit, as for `demand_unit`.
        renewables_share (float): Scale them to this share of the demand, like 0.3.
        shocks (int): The number of days of forecast errors to keep as shocks. The default is 10.
        file_timezone (str): The file's clock, if it is not the local one.
        sheet (str): The sheet of a workbook.
        encoding (str): The file's code page, like `"cp1251"`.
        separator (str): What separates the cells, like `";"` or `"tab"`.
        date_order (str): dmy, mdy or ymd. `"swapped"` undoes a spreadsheet's swaps.
        date_format (str): The form of unusual dates, like `"%d.%m.%Y %H:%M"`.
        decimal (str): The decimal mark: point or comma.
        stamps (str): Whether a time marks the `"beginning"` or the `"ending"` of its interval.
        time_column (str): The column that holds the time of a price.
        zone (str): The price zone or node, in a file with several.
        where (str): Keep only the rows that match, written as `"COLUMN=VALUE"`.
        missing_value (str): A cell's text that stands for no value.
        exchange_rate (float): The $ for one unit of the prices' currency.
        keep (str): A cleaning rule to switch off: odd-hours, overlaps, replugs, long-stays,
            duplicates, dates, placeholders, long-rows or quotes.

    Returns:
        The scenario, its text, and an account of what was read and dropped.
    """
    given = Options.of(options)
    if given.timezone:
        clocks.zone(given.timezone)
    base = None if given.base is None else load_scenario(given.base)
    told = options.get("day_start") is not None
    if base and base.grid.day_start and not told:
        given, told = given.model_copy(update={"day_start": base.grid.day_start}), True
    periods = given.periods or (base.periods if base else _DEFAULT_PERIODS)
    day = MarketDay.of(given.day_start, periods, given.day_types)
    fleet, series = _read(given, day)
    kept = base_days(base, day, given, with_series=bool(series)) if base else {}
    entries = _entries(fleet, base, day, given)
    evs = sum(entry.get("count", 1) for entry in entries)
    by_day = {
        role: DaySeries(each, day)
        for role, each in series.items()
        if given.daily or f"{role.removesuffix('_forecast')}_forecast" in series
    }
    days, pairing = choose_days(by_day, fleet, given) if given.daily else (None, "")
    calendar = _calendar(day, base, fleet, days)
    shares = {kind: count / len(calendar) for kind, count in Counter(calendar).items()}
    shares = {kind: shares[kind] for kind in (*day.kinds, *shares) if kind in shares}
    grids, origins, factors = fit_grids(
        series, base, shares, evs, day, given, (by_day, days) if days else None
    )
    if told or fleet or series:  # else there is only a base, which has no time of day
        grids = {kind: grid | {"day_start": given.day_start} for kind, grid in grids.items()}
    inputs = {"charging_log": fleet.notes} if fleet else {}
    inputs |= {role: each.notes for role, each in series.items()}

    known = _prices(grids, days.known if days else slice(None))
    highest = _prices({**grids, "": kept["daily"]}).max() if "daily" in kept else known.max()
    assumed = _value_needs(entries, highest, base, given) if fleet else []
    _question_needs(entries, grids, series)
    forecasts = {
        role: Forecast(by_day[f"{role}_forecast"], by_day[role], factor * day.hours)
        for role, factor in factors.items()
        if f"{role}_forecast" in series
    }
    erred = error_days(forecasts, days) if given.shock_count else None
    for each in forecasts.values():
        each.question(common_days({"forecast": each.forecast, "outcome": each.outcome}))
    lowest, notes, last_tables = known.min(), [], []
    if erred:
        shocks, origins["shocks"] = fit_shocks([*forecasts.values()], erred, given.shock_count)
        for number, shock in enumerate(shocks):
            above = {"": origins["shocks"] * (number == 0)}
            last_tables += toml_text.table(["shocks"], rounded(shock), above, repeated=True)
    if days:
        daily = take_series(grids, calendar, days)
        if "generator_price" in daily and not base:
            daily["energy_value"] = _energy_values(daily["generator_price"], entries)
            origins["energy_value"] = "Assumed: each day's lowest day-ahead price, rounded down."
            lowest = daily["energy_value"][0]
        if erred and not days.replay:
            pairing += (
                " Each day draws a shock. To play what really happened, real-time prices too, "
                "pass --replay-from."
            )
        else:
            plan = grids[calendar[0]] | daily
            actual, said = actual_series(plan, [*forecasts.values()], by_day.get("real_time"), days)
            daily, origins = daily | actual, origins | said
        last_tables += daily_table(daily, days, origins | {"": pairing})
        notes = [f"daily: {pairing}", *describe_days(by_day, days, erred)]
    for shock in kept.get("shocks", ()):
        last_tables += toml_text.table(["shocks"], shock, repeated=True)
    if base and base.daily:
        labels = [base.daily.date(n) or f"day {n}" for n in range(1, base.daily.days + 1)]
        last_tables += toml_text.table(
            ["daily"], kept["daily"], {"": "From --base."}, labels=labels
        )
    if kept:
        notes.append(f"{', '.join(kept)}: From --base, unchanged.")
    notes += [f"{key}: {origins[key]}" for key in _NOTED if origins.get(key)]
    lines = [*_head(day, evs, inputs), f"format = {FORMAT}"]
    lines += _grid_tables(grids, origins, calendar, day)
    lines += _rule_tables(base, lowest, fleet)
    for name, entry in base_network(base, day) if base else ():
        lines += toml_text.table([name], entry, repeated=True)
    lines += _fleet_tables(entries, day, assumed, fitted=bool(fleet))
    text = "\n".join(lines + last_tables) + "\n"
    notes += _assumptions(fleet, base, assumed, given)
    return Fit(Scenario.from_dict(tomllib.loads(text)), text, given.day_start, inputs, notes)


def _entries(
    fleet: Fleet | None, base: Scenario | None, day: MarketDay, given: Options
) -> list[Tables]:
    if fleet:
        return fleet.entries
    return base_fleet(base, day) if base else default_fleet(day, given.capacity_kwh, given.power_kw)


def _assumptions(
    fleet: Fleet | None, base: Scenario | None, assumed: list[str], given: Options
) -> list[str]:
    notes = []
    if fleet:
        notes.append(
            f"fleet: Each battery is taken to lease {given.capacity_kwh:g} kWh (--capacity-kwh) at "
            f"{given.power_kw:g} kW (--power-kw)."
        )
        notes += [f"need_kwh: {text}" for text in assumed]
    else:
        origin = "From --base." if base else "An illustration, not data; pass --charging-log."
        notes.append(f"fleet: {origin}")
    if base:
        notes.append(
            f"base: Its period 1 is taken to begin at {given.day_start} (--day-start), and its "
            f"{base.periods} periods to fill 24 hours."
        )
    if fleet and base and base.lines:
        notes.append(
            "bus: The fitted EVs are at the bus grid, behind none of the lines of --base. Give "
            "each [[fleet]] entry its bus, or all of them one with --set fleet.bus=NAME."
        )
    return notes


def _read(given: Options, day: MarketDay) -> tuple[Fleet | None, dict[str, Series]]:
    log = {"log": partial(fit_fleet, given, day)} if given.charging_log else {}
    found: dict[str, Any] = read_all({**log, **series_readers(given)})
    fleet = found.pop("log", None)
    series = {name: each for part in found.values() for name, each in part.items()}
    used = [each.notes for each in (fleet, *series.values()) if each]
    series |= from_spare_sheets(series, used, given)
    question_together(series)
    return fleet, series


def _prices(grids: dict[str, Tables], days: slice = slice(None)) -> np.ndarray:
    found = (g.get(key, 0) for g in grids.values() for key in ("generator_price", "reserve_price"))
    prices = np.hstack([np.ravel(each[days] if is_series(each) else each) for each in found])
    return prices[np.isfinite(prices)]


def _energy_values(prices: list[list[float]], entries: list[Tables]) -> list[int]:
    """Each day's lowest price, but a spare kWh is never worth more than a needed one."""
    most = min((each.get("need_value", NEED_VALUE) for each in _charged(entries)), default=math.inf)
    return [math.floor(max(0, min(*row, most))) for row in prices]


def _charged(entries: list[Tables]) -> list[Tables]:
    return [entry for entry in entries if "need_kwh" in entry or "initial_kwh" in entry]


def _question_needs(
    entries: list[Tables], grids: dict[str, Tables], series: dict[str, Series]
) -> None:
    """The needs of a base, or of a daily replay, were valued without these prices."""
    values = [entry.get("need_value", NEED_VALUE) for entry in entries if entry.get("need_kwh")]
    priced = series.get("day_ahead") or series.get("real_time")
    if priced and values and min(values) < (highest := _prices(grids).max()):
        priced.notes.warn(
            f"prices reach {highest:,.0f}, above the need_value of {min(values):g}, so needs "
            "may go unmet; raise it in the scenario, or pass --exchange-rate if they are not in $"
        )


def _value_needs(
    entries: list[Tables], highest: float, base: Scenario | None, given: Options
) -> list[str]:
    """Give needs a value that no price outbids, as in yen it would. Says what was assumed."""
    needy = [entry for entry in entries if "need_kwh" in entry]
    spare = base.mechanism.energy_value if base else 0
    value = max(NEED_VALUE, math.ceil(2 * max(spare, highest)))
    for entry in _charged(entries) if value > NEED_VALUE else ():
        entry["need_value"] = value
    return [
        f"Assumed: every car arrives with {given.initial_kwh:g} kWh (--initial-kwh), and each day "
        "needs as much more as its driver took on average, as metered, at a need_value of "
        f"{value:g} $/MWh. --energy-column none fits no needs."
    ] * bool(needy)


def _calendar(
    day: MarketDay, base: Scenario | None, fleet: Fleet | None, days: Days | None
) -> list[str]:
    """A week from Monday, or from the first day played. Without day types, the base's."""
    own = list(base.calendar.days) if base and base.calendar else None
    if len(day.kinds) == 1:
        return own or day.kinds
    if own and set(own) != set(day.kinds):
        raise InputError(
            f"--base has the day types {listed(dict.fromkeys(own))}; give --day-types the "
            "same, or leave it out"
        )
    if days:
        return day.kind(days.first + np.arange(7)).tolist()
    if fleet and fleet.replay:
        return day.kind(fleet.replay[0] + np.arange(7)).tolist()
    return own if own and not fleet else list(day.week)


def _head(day: MarketDay, evs: int, inputs: dict[str, Account]) -> list[str]:
    lines = toml_text.comment(
        f"A fitted market: {evs:,} EVs, and {day.periods} periods from {day.clock(1)} local time."
    )
    lines += toml_text.comment("Energy is in kWh and prices are in $/MWh.")
    for role, each in inputs.items():
        lines += [
            "#",
            *toml_text.comment(
                f"{role}: {each.file}, {each.rows_used:,} of {each.rows_read:,} rows"
            ),
        ]
        facts = [f"{what}: {how}" for what, how in each.taken.items()]
        facts += [f"dropped {count:,}: {why}" for why, count in each.dropped.items()]
        for fact in (*facts, *each.remarks, *(f"warning: {text}" for text in each.warnings)):
            lines += toml_text.comment(fact, "  ")
    return lines


def _grid_tables(
    grids: dict[str, Tables], origins: dict[str, str], calendar: list[str], day: MarketDay
) -> list[str]:
    (first, grid), *others = grids.items()
    keys = dict.fromkeys(key for key in (*_GRID_ORDER, *grid) if key in grid)
    lines = toml_text.table(["grid"], {key: grid[key] for key in keys}, origins)
    if not others and first in day.kinds:
        return lines
    rule = "A market day is of the weekday that holds most of it. " * (len(day.kinds) > 1)
    lines += toml_text.table(["calendar"], {"days": calendar}, {"": f"{rule}The list repeats."})
    lines += toml_text.table(
        ["day_types", first],
        {},
        {"": "These days take [grid] and each [[fleet]] entry as they stand."},
    )
    for kind, own in others:
        lines += toml_text.table(
            ["day_types", kind], {k: v for k, v in own.items() if v != grid.get(k)}
        )
    return lines


def _rule_tables(base: Scenario | None, lowest: float, fleet: Fleet | None) -> list[str]:
    rules = ", ".join(built_in_names(RULE))
    comments = {
        "payments": f"The payment rules are {rules}. See `market-sim rules`.",
        "window": "The sharpest window when a day has many periods.",
    }
    if base:
        tables = base.to_dict()
        comments[""] = "From --base, but for the window."
    else:
        mechanism = {
            "payments": "full",
            "energy_value": max(0, math.floor(lowest)),
            "missed_deadline_cost": Mechanism().missed_deadline_cost,
        }
        tables = {"mechanism": mechanism, "solver": {}, "deadlines": {}}
        needy = fleet and any("need_kwh" in entry for entry in fleet.entries)
        comments["energy_value"] = (
            "Assumed, in $/MWh: the day's lowest price, rounded down. Filling a battery "
        ) + (
            "beyond its need then earns nothing."
            if needy
            else "then earns nothing, so payments measure storage alone. Raise it to value the "
            "charge as drivers do."
        )
        comments["missed_deadline_cost"] = (
            "Assumed, in $. `market-sim audit` gives the value that deters late reports."
        )
    lines = toml_text.table(["mechanism"], tables["mechanism"] | {"window": "cdf"}, comments)
    if fleet and fleet.replay:
        how = {
            "": 'Each EV lives its `recorded` deadlines, 0 for absent. "drawn" draws them instead.'
        }
        lines += toml_text.table(["deadlines"], {"source": "replay"}, how)
    elif tables["deadlines"]:
        lines += toml_text.table(
            ["deadlines"], tables["deadlines"] | ({"source": "drawn"} if fleet else {})
        )
    return lines + (toml_text.table(["solver"], tables["solver"]) if tables["solver"] else [])


def _fleet_tables(
    entries: list[Tables], day: MarketDay, assumed: list[str], *, fitted: bool
) -> list[str]:
    lines = []
    if fitted:
        lines += [
            "",
            *toml_text.comment(
                f"Period 1 begins at {day.clock(1)}. A deadline is the last whole period plugged "
                f"in, and {day.periods} also stands for a longer stay. Frequencies are blurred "
                f"with the weight of {deadlines.BLURRED_DAYS} days, and each is at least "
                f"{deadlines.FLOOR / day.periods:.2g}. Capacity and power are assumed, not "
                "measured."
            ),
        ]
    lines += [line for text in assumed for line in toml_text.comment(text)]
    for entry in entries:
        keys = {key: value for key, value in entry.items() if key not in ("comment", "day_types")}
        keys = dict(sorted(keys.items(), key=lambda item: isinstance(item[1], list)))
        lines += toml_text.table(["fleet"], keys, {"": entry.get("comment", "")}, repeated=True)
        for kind, own in entry.get("day_types", {}).items():
            lines += toml_text.table(["fleet", "day_types", kind], own)[1:]
    return lines
