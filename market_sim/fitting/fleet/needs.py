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
_LEAST_STEPS = 20  # from one stay to the next, before a pattern in them is no chance
_SEE = "see --energy-column and --energy-unit"


def read_energy(table: Table, drivers: pd.Series, options: Options) -> pd.Series | None:
    """Each row's kWh, or NaN. A column that nobody asked for never stops the fit."""
    name = _energy_column(table, options.energy_column)
    if name is None:
        return None
    notes = table.notes if options.energy_column else replace(table.notes, questions=[])
    values = read_numbers(replace(table, notes=notes), name)
    size = _KWH[options.energy_unit] if options.energy_unit else units.in_kwh(table.label(name))
    # A cell's own unit comes first: apps write 250 Wh, but 10 kWh.
    sizes = table.each(name, lambda cell: units.in_kwh(cell.lstrip("0123456789.,"))).fillna(size)
    typical = values[values > 0].median()
    likely = [unit for unit in _KWH if _LEAST_KWH <= typical * _KWH[unit] < _MOST_KWH]
    if sizes.isna().all() and likely and not notes.questions:
        sizes[:] = _KWH[likely[0]]
        notes.warn(f"{name!r} has no unit, and was read as {likely[0]} by its size; {_SEE}")
    energy = values * sizes
    if not (options.energy_unit or _LEAST_KWH <= energy[energy > 0].median() < _MOST_KWH):
        found = f"is typically {typical:g}" if typical > 0 else "holds no number above 0"
        notes.ask(f"{name!r} {found}, which is no session's energy; {_SEE}")
    if notes.questions:
        notes.warn(f"no needs were fitted, since {notes.questions[0]}")
        return None
    notes.taken["energy column"] = name
    steps = energy.dropna().groupby(drivers).diff().dropna()
    if len(steps) >= _LEAST_STEPS and not options.energy_column:
        if (steps == 0).all():
            notes.warn(f"{name!r} is the same on all of a driver's stays, like a capacity; {_SEE}")
        elif (steps >= 0).all() or (steps <= 0).all():
            notes.warn(f"{name!r} only ever rises, like a meter's reading; {_SEE}")
    return energy.where(energy.between(0, _MOST_KWH))


def _energy_column(table: Table, given: str | None) -> str | None:
    if given:
        return None if given == "none" else named(given, table.names, "--energy-column")

    def has_unit(name: str) -> bool:
        return any(map(units.is_energy, (table.label(name), *table.sample(name)[:1])))

    def could_be(name: str) -> bool:
        label = table.label(name)
        if says(name, _NOT_TAKEN) or units.is_per_energy(label):
            return False
        spoken = re.search("(?i)[eé]nerg|энерг", name) and not re.search("[%$€£¥]", label)
        return bool(spoken) or has_unit(name)

    numbers = [name for name in table.names if is_numeric(table, name) and not kind(table, name)]
    found = narrowed(
        list(filter(could_be, numbers)),
        has_unit,
        lambda name: says(name, "delivered total charged consumed"),
    )
    if numbers and not found:
        table.notes.taken["needs"] = (
            "none, since no column is clearly the energy; --energy-column takes one of "
            f"{listed(numbers)}"
        )
    if len(found) > 1:
        table.notes.warn(
            "no needs were fitted, since several columns could be the energy; pass "
            f"--energy-column with one of {listed(found)}"
        )
    return found[0] if len(found) == 1 else None


def daily_needs(
    table: Table,
    energy: pd.Series,
    rows: pd.DataFrame,
    present: pd.DataFrame,
    hours: float,
    options: Options,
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
            f"so the needs rest on the others, or on the fleet's mean",
            blank / len(used),
        )
    room = options.capacity_kwh - options.initial_kwh
    if (capped := (needs > room).sum()) > 0:
        notes.report(
            f"{share(capped, len(needs), 'needs')} were cut to the {room:g} kWh that fit in the "
            f"battery; --capacity-kwh {options.initial_kwh + needs.max() + 0.5:.0f} holds them all",
            1 - needs.clip(upper=room).sum() / needs.sum(),
        )
    needs = needs.clip(upper=room)
    reach = options.power_kw * hours * present.modelled
    if (short := (present.member.map(needs) > reach).sum()) > NOTABLE * len(present):
        notes.warn(
            f"on {share(short, len(present), 'days')} the stay is too short to meet the need at "
            f"{options.power_kw:g} kW, and what is short costs need_value; check --power-kw",
            short / len(present),
        )
    return needs
