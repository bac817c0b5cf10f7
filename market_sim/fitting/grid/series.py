"""Takes one series from a price or load file: one column, of one zone, on the chosen dates."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from market_sim.fitting.options import Options
from market_sim.fitting.reading import units
from market_sim.fitting.reading.account import Account, listed
from market_sim.fitting.reading.intervals import (
    HOUR,
    near_clock_change,
    read_intervals,
    time_columns,
)
from market_sim.fitting.reading.names import (
    folded,
    is_missing,
    key,
    matching,
    named,
    narrowed,
    only,
    says,
)
from market_sim.fitting.reading.numbers import is_numeric, read_numbers
from market_sim.fitting.reading.table import Table, about, read_table
from market_sim.fitting.reading.time_columns import DAY, as_date, as_day, kind
from market_sim.runtime.errors import InputError

_PRICE = "price prices lmp lbmp rrp spp mcp hoep preis prix precio prezzo pris prijs spot elspot"
_PER_ENERGY = "eur usd gbp nok sek dkk per_mwh per_kwh"
_SIDE_PRICE = "congestion loss losses component reg regulation capacity reserve intraday"
_DAY_AHEAD = "da dam day_ahead dalmp"
_REAL_TIME = "rt rtm real_time rtlmp imbalance balancing"
_DEMAND = "demand load consumption usage verbrauch last netzlast gesamt consommation demanda nd"
_NOT_VALUES = (
    "id ptid code version nbr number index string flag pos group column year month week weekday "
    "day_of hour hr he interval period"
)
_PLACES = "zone node pnode region area location hub bzn settlement_point respondent authority"
_COMPONENTS = {"mcc", "mce", "mcl", "mlc", "mghg"}
_NO_VALUE = (-9999, -99999, -999999)
_MOST_REPEATS = 0.05


@dataclass(frozen=True)
class Series:
    """`rows` has a local `start` and a `length` in seconds, and a `value` in $/MWh or kW."""

    rows: pd.DataFrame
    notes: Account


def read_series(options: Options) -> dict[str, Series]:
    """Whichever of `day_ahead`, `real_time` and `demand` the files hold."""
    found = {}
    real_time, apart = options.real_time_column, options.real_time_prices
    if options.prices:
        with about(options.prices):
            table = read_table(options.prices, options.reading("prices"))
            columns = _price_columns(
                table, options.day_ahead_column, "none" if apart else real_time
            )
            for role, name in columns.items():
                found[role] = _series(table.copy(), name, options, demand=False)
    if apart:
        with about(apart):
            table = read_table(apart, options.reading("real-time"))
            prices = narrowed(_prices(table), lambda name: says(name, _REAL_TIME))
            name = _column(table, real_time, prices, "the real-time price", "--real-time-column")
            found["real_time"] = _series(table, name, options, demand=False)
    if options.demand or options.demand_column:
        with about(paths := options.demand or options.prices):
            table = read_table(paths, options.reading("demand" if options.demand else "prices"))
            name = _column(
                table, options.demand_column, _demands(table), "the demand", "--demand-column"
            )
            found["demand"] = _series(table, name, options, demand=True)
    return found


def _values(table: Table) -> list[str]:
    """The columns that could hold a series. In a file of one column a zone, that zone's."""
    times = time_columns(table)
    names = [
        n for n in table.names if n not in times and is_numeric(table, n) and not kind(table, n)
    ]
    known = f"{_PRICE} {_DEMAND} {_PER_ENERGY} mw mwh kw kwh value"
    names = [name for name in names if says(name, known) or not says(name, _NOT_VALUES)]
    return (table.reading.zone and matching(table.reading.zone, names)) or names


def _prices(table: Table) -> list[str]:
    def priced(name: str) -> bool:
        label = table.label(name)
        return says(label, f"{_PRICE} {_PER_ENERGY}") or any(sign in label for sign in "$€£")

    names = [name for name in _values(table) if priced(name) or not says(name, _DEMAND)]
    return narrowed(names, priced, lambda name: not says(name, _SIDE_PRICE))


def _demands(table: Table) -> list[str]:
    return narrowed(
        [name for name in _values(table) if not says(name, _PRICE)],
        lambda name: says(name, _DEMAND),
        lambda name: not says(name, f"forecast prognose residual {_DAY_AHEAD}"),
    )


def _column(table: Table, given: str | None, found: Sequence[str], what: str, option: str) -> str:
    if given:
        return named(given, table.names, option)
    found = narrowed(found, lambda name: says(name, "lmp lbmp"))
    return only(found, table.names, what, option)


def _price_columns(table: Table, day_ahead: str | None, real_time: str | None) -> dict[str, str]:
    prices, columns = _prices(table), {}
    if day_ahead:
        columns["day_ahead"] = named(day_ahead, table.names, "--day-ahead-column")
    live = [name for name in prices if says(name, _REAL_TIME) and name not in columns.values()]
    if (real_time or live) and real_time != "none":
        what, option = "the real-time price", "--real-time-column"
        columns["real_time"] = _column(table, real_time, live, what, option)
    rest = [name for name in prices if name not in live and name not in columns.values()]
    if not day_ahead and (rest or not columns):
        rest = narrowed(rest, lambda name: says(name, _DAY_AHEAD))
        name = _column(table, None, rest, "the day-ahead price", "--day-ahead-column")
        columns["day_ahead"] = name
    return dict(sorted(columns.items()))


def _series(table: Table, name: str, options: Options, *, demand: bool) -> Series:
    table.notes.taken["column"] = name
    times = time_columns(table)
    labels = [other for other in table.names if other != name and other not in times]
    _pick_zone(table, name, labels)
    rows = read_intervals(table, times)
    _keep_dates(table, rows.start // DAY, options)
    values = read_numbers(table, name)
    table.drop(values.isin(_NO_VALUE), "missing value")
    table.drop_unread(name, values, "value", "12.5")
    rows = rows.assign(value=values)
    _one_row_a_time(table, rows.loc[table.cells.index], labels)
    rows = rows.loc[table.cells.index]
    if demand:
        values = units.in_kw(table, name, rows.value, rows.length / HOUR, options.demand_unit)
    else:
        values = units.per_mwh(table, name, rows.value, options.price_unit)
    first, last = rows.start.min() // DAY, rows.start.max() // DAY
    table.notes.taken["range"] = f"{as_date(first)} to {as_date(last)}"
    first, last = (
        as_day(d) if d else own for d, own in ((options.date_from, first), (options.date_to, last))
    )
    if (gap := (last - first + 1) * 24 - rows.length.sum() / HOUR) > 1:
        table.notes.taken["gaps"] = f"{gap:,.0f} hours without a value, left out of the means"
    return Series(rows.assign(value=values), table.notes)


def _pick_zone(table: Table, name: str, labels: list[str]) -> None:
    if zone := table.reading.zone:
        cells = {other: table.cells[other].unique() for other in labels}
        holders = [other for other in labels if key(zone) in map(key, cells[other])]
        in_name = matching(zone, [name, table.notes.taken.get("sheet", "")])
        if not holders and not in_name:
            holders = [n for n in labels if not is_numeric(table, n) and matching(zone, cells[n])]
        if holders:
            table.keep(narrowed(holders, lambda n: says(n, _PLACES))[0], zone, "--zone")
        elif not in_name:
            if places := _places(table, labels):
                named(zone, list(cells[places[0]]), "--zone")
            table.notes.warn(f"--zone {zone!r} is nowhere in this file, so it chose nothing")
    for other in labels:
        found = {key(cell): cell for cell in table.cells[other][:100_000].unique()[:10]}
        if "lmp" in found and found.keys() & _COMPONENTS:
            table.keep(other, found["lmp"], "--where")


def _places(table: Table, labels: list[str]) -> list[str]:
    named_so = [n for n in labels if says(n, _PLACES) and not says(n, "time type")]
    return [name for name in named_so if table.sample(name) and not is_numeric(table, name)]


def _keep_dates(table: Table, day: pd.Series, options: Options) -> None:
    first = as_day(options.date_from) if options.date_from else day.min()
    last = as_day(options.date_to) if options.date_to else day.max()
    if not day.between(first, last).any():
        raise InputError(
            f"no row lies within --from and --to; the file runs from {as_date(day.min())} to "
            f"{as_date(day.max())}"
        )
    table.drop(~day.between(first, last), "outside --from and --to")


def _one_row_a_time(table: Table, rows: pd.DataFrame, labels: list[str]) -> None:
    """Several rows for one time are several series, copies, or the hour that autumn repeats."""
    twice = near_clock_change(rows.start) & (rows.groupby("start").start.transform("size") == 2)
    shared = rows.start.duplicated(keep=False) & ~twice
    splitting = _places(table, labels)
    for name in labels if shared.any() else ():
        cells = table.cells[name][shared]
        groups = cells.groupby(rows.start[shared]).nunique()
        if groups.mean() > 1.5 and cells.nunique() <= 2 * groups.max():
            splitting.append(name)
    for name in sorted(splitting, key=lambda name: is_numeric(table, name)):
        spellings = {
            folded(cell): cell for cell in table.cells[name].unique() if not is_missing(cell)
        }
        if len(spellings) > 1:
            raise InputError(
                f"the file holds several series, told apart by {name!r}; pass --zone VALUE or "
                f"--where '{name}=VALUE' with one of {listed(spellings.values())}"
            )
    copies = rows.duplicated(["start", "value"]) & ~twice
    table.drop(copies, "duplicate")
    clashes = rows.start[~copies & ~twice].duplicated()
    if clashes.sum() > _MOST_REPEATS * len(rows):
        raise InputError(
            f"{table.place(clashes.idxmax())} and {clashes.sum() - 1:,} more repeat a time with "
            "another value; pick one series with --where COLUMN=VALUE, or a finer --time-column"
        )
    if clashes.any():
        table.notes.warn(
            f"{clashes.sum():,} rows repeat a time with another value, first "
            f"{table.place(clashes.idxmax())}; all count in the mean"
        )
