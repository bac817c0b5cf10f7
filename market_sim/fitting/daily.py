"""`--daily`: the days that are played, how they meet the log's, and the `[daily]` table."""

import numpy as np

from market_sim.fitting import toml_text
from market_sim.fitting.base import Tables
from market_sim.fitting.fleet.entries import Fleet
from market_sim.fitting.grid.days import Days, DaySeries, common_days, paired
from market_sim.fitting.options import Options
from market_sim.fitting.reading.dates import as_date, as_day
from market_sim.runtime.errors import InputError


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


def daily_table(daily: Tables, days: Days, origins: dict[str, str]) -> list[str]:
    dates = [str(as_date(each)) for each in range(days.first, days.last + 1)]
    return toml_text.table(["daily"], {"first_date": dates[0], **daily}, origins, labels=dates)
