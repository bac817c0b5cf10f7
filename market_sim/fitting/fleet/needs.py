"""Each driver's need for charge, from the energy that the log says they took."""

import re
from dataclasses import replace

import pandas as pd

from market_sim.fitting.options import Options
from market_sim.fitting.reading import units
from market_sim.fitting.reading.account import NOTABLE, listed, share
from market_sim.fitting.reading.names import named, narrowed, says
from market_sim.fitting.reading.numbers import is_numeric, read_numbers
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_columns import kind

_NOT_TAKEN = (
    "requested estimated planned capacity battery soc remaining price cost fee rate per start stop "
    "end id savings"
)
_KWH = {"Wh": 1e-3, "kWh": 1.0}
# For one session of a car. A median outside this is no session's energy, or not in that unit.
_LEAST_KWH, _MOST_KWH = 0.3, 300.0
_SEE = "see --energy-column and --energy-unit"


def read_energy(table: Table, options: Options) -> pd.Series | None:
    """Each row's kWh, or NaN. A column that nobody asked for never stops the fit."""
    name = _energy_column(table, options.energy_column)
    if name is None:
        return None
    trial = replace(table, notes=replace(table.notes, questions=[]))
    asking = table if options.energy_column else trial
    values = read_numbers(asking, name)
    size = _KWH[options.energy_unit] if options.energy_unit else units.in_kwh(table, name)
    typical = values[values > 0].median()
    likely = [unit for unit in _KWH if _LEAST_KWH <= typical * _KWH[unit] < _MOST_KWH]
    if trial.notes.questions:
        table.notes.warn(f"no needs were fitted, since {trial.notes.questions[0]}")
        return None
    if size is None and likely:
        size = _KWH[likely[0]]
        table.notes.warn(f"{name!r} has no unit, and was read as {likely[0]} by its size; {_SEE}")
    if size is None or not (options.energy_unit or _LEAST_KWH <= typical * size < _MOST_KWH):
        found = f"is typically {typical:g}" if typical > 0 else "holds no number above 0"
        asking.notes.ask(f"{name!r} {found}, which is no session's energy; {_SEE}")
        table.notes.warn(f"no needs were fitted, since {asking.notes.questions[-1]}")
        return None
    table.notes.taken["energy column"] = name
    return (values * size).where((values * size).between(0, _MOST_KWH))


def _energy_column(table: Table, given: str | None) -> str | None:
    if given:
        return None if given == "none" else named(given, table.names, "--energy-column")
    found = [
        name
        for name in table.names
        if (units.is_energy(table.label(name)) or re.search("(?i)[eé]nerg|энерг", name))
        and not (says(name, _NOT_TAKEN) or units.is_per_energy(name) or kind(table, name))
        and is_numeric(table, name)
    ]
    found = narrowed(
        found,
        lambda name: units.is_energy(table.label(name)),
        lambda name: says(name, "delivered total charged consumed"),
    )
    if len(found) > 1:
        table.notes.warn(
            "no needs were fitted, since several columns could be the energy; pass "
            f"--energy-column with one of {listed(found)}"
        )
    return found[0] if len(found) == 1 else None


def daily_needs(
    table: Table, energy: pd.Series, rows: pd.DataFrame, present: pd.DataFrame, options: Options
) -> pd.Series:
    """By member: the mean kWh of a day plugged in, which a stay of several days shares out."""
    notes, used = table.notes, rows.loc[table.cells.index]
    used = used[used.stay.isin(present.stay)]
    by_stay = energy[used.index].groupby(used.stay).sum(min_count=1)
    daily = present.stay.map(by_stay) / present.groupby("stay").day.transform("size")
    if daily.isna().all():
        notes.warn(f"no needs were fitted, since no used row has its energy; {_SEE}")
        return pd.Series(dtype=float)
    needs = daily.groupby(present.member).mean().fillna(daily.mean())
    notes.taken["needs"] = (
        f"each driver's mean kWh on a day plugged in, {daily.mean():.1f} over all; the used rows "
        f"hold {by_stay.sum() / energy.sum():.0%} of the energy of the stays in those dates"
    )
    if (blank := energy[used.index].isna().sum()) > NOTABLE * len(used):
        notes.warn(
            f"{share(blank, len(used), 'used rows')} have no energy from 0 to {_MOST_KWH:g} kWh, "
            f"so the needs rest on the others, or on the fleet's mean; {_SEE}"
        )
    room = options.capacity_kwh - options.initial_kwh
    if (capped := (needs > room).sum()) > 0:
        notes.warn(
            f"{share(capped, len(needs), 'needs')} were cut to the {room:g} kWh that fit in the "
            f"battery; --capacity-kwh {options.initial_kwh + needs.max() + 0.5:.0f} holds them all"
        )
    return needs.clip(upper=room)
