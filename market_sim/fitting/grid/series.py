"""Takes one series from a price or load file: one column, of one zone, on the chosen dates."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from market_sim.fitting.grid import columns
from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.options import Options, flag
from market_sim.fitting.reading import clocks, units
from market_sim.fitting.reading.account import NOTABLE, Account, accounting, listed, share
from market_sim.fitting.reading.areas import question_clock
from market_sim.fitting.reading.dates import DAY, as_date, day_span
from market_sim.fitting.reading.files import source_name
from market_sim.fitting.reading.intervals import (
    HOUR,
    near_clock_change,
    read_intervals,
    time_columns,
    widened,
)
from market_sim.fitting.reading.names import (
    folded,
    is_missing,
    key,
    matching,
    named,
    narrowed,
    says,
)
from market_sim.fitting.reading.numbers import is_numeric, read_number, read_numbers
from market_sim.fitting.reading.table import Table, read_table
from market_sim.runtime.errors import InputError

_PLACES = "zone node pnode region area location hub bzn settlement_point respondent authority"
_PRICES = ("day_ahead", "real_time")
_COMPONENTS = {"mcc", "mce", "mcl", "mlc", "mghg"}
_NO_VALUE = (-9999, -99999, -999999)
_MOST_REPEATS = 0.05
_WILD = 500  # times the usual value; a market's cap is a few hundred times its usual price


@dataclass(frozen=True)
class Series:
    """`rows` has a local `start` and a `length` in seconds, and a `value` in $/MWh or kW.

    Its `written` is the value as the file has it.
    """

    rows: pd.DataFrame
    notes: Account
    offsets: pd.Series | None  # of the clock that the times name and stay on


def series_readers(options: Options) -> dict[str, Callable[[], dict[str, Series]]]:
    """For each input, what reads its series: `day_ahead`, `demand` and so on."""
    wanted = {
        "prices": options.prices,
        "real-time": options.real_time_prices
        or (options.prices and options.names_sheet("real-time")),
        "demand": options.demand
        or options.demand_column
        or options.forecast_column
        or (options.prices and options.names_sheet("demand")),
        "renewables": options.renewables,
        "renewables-forecast": options.renewables_forecast,
    }
    return {role: partial(_read, role, options) for role, given in wanted.items() if given}


def from_spare_sheets(
    series: dict[str, Series], used: list[Account], options: Options
) -> dict[str, Series]:
    """What the sheets hold that --sheet names, but that no input has taken."""
    titles = [title for notes in used for title in notes.sheets]
    found: dict[str, Series] = {}
    for sheet in options.reading("prices").sheet if "day_ahead" in series else ():
        notes = series["day_ahead"].notes
        if matching(sheet, titles) or len(options.reading("prices").sheet) == 1:
            continue
        taken: dict[str, Series] = {}
        for role, name in (("real-time", "real_time"), ("demand", "demand")):
            if name not in series | found:
                taken |= _read(role, options, sheet)
        if not taken:
            notes.warn(
                f"--sheet {sheet!r} was not read; say what it holds, as in --sheet demand:{sheet}"
            )
        found |= taken
    return found


def question_together(series: dict[str, Series]) -> None:
    """Inputs that each read well, but are no one market."""
    for (first, one), (second, other) in combinations(series.items(), 2):
        warn, pair = other.notes.warn, f"{first} and {second}"
        if clocks.differ(one.offsets, other.offsets):
            warn(f"{pair} are on different clocks; if they are of one place, pass --timezone")
        if not {first, second} <= {*_PRICES, "demand"}:
            continue
        if "demand" in (first, second):
            if one.rows.written.nunique() > 1 and one.rows.written.equals(other.rows.written):
                warn(f"{pair} are the same numbers; see --demand-column and --sheet demand:NAME")
            continue
        days = [set(each.rows.start // DAY) for each in (one, other)]
        if 2 * len(days[0] & days[1]) < max(map(len, days)):
            warn(
                f"{pair} share only {len(days[0] & days[1]):,} of their dates, so the gap between "
                "the two prices may be one between seasons; pass --from and --to"
            )
        money = [each.notes.taken.get("currency", "").partition(", at ") for each in (one, other)]
        if money[0][0] != money[1][0] and money[0][2] == money[1][2] != "":
            warn(
                f"{pair} name different currencies, but have one rate; pass --exchange-rate "
                "prices:RATE and --exchange-rate real-time:RATE"
            )


def _read(role: str, options: Options, spare: str | None = None) -> dict[str, Series]:
    """A `spare` sheet is read only if a name in it says that it holds this input."""
    own, given = {
        "prices": (options.prices, [options.day_ahead_column]),
        "real-time": (options.real_time_prices, [options.real_time_column]),
        "demand": (options.demand, [options.demand_column]),
        "renewables": (options.renewables, options.renewables_column),
        "renewables-forecast": (options.renewables_forecast, options.renewables_forecast_column),
    }[role]
    chosen = [each for each in given if each]
    column = next(iter(chosen), None)
    sources, reading = own or options.prices, options.reading(role)
    suits = partial(columns.suits, role, column)
    with accounting(source_name(sources, role if own else "prices")) as notes:
        table = read_table(
            sources, replace(reading, sheet=(spare,)) if spare else reading, notes, suits
        )
        if spare and suits(table.sheet.title or "", table.names) < 2:
            return {}
        for warning in options.overruled(role):
            notes.warn(warning)
        if role.startswith("renewables"):
            each = role.replace("-", "_")
            parts = columns.renewable_columns(table, role, chosen)
            return {each: _sum([_series(table.copy(), n, options, each) for n in parts], table)}
        if role == "demand":
            names = columns.demand_columns(table, column, options.forecast_column)
        elif role == "real-time":
            names = {"real_time": columns.real_time_column(table, column)}
        else:
            apart = "real-time" in series_readers(options)
            names = columns.price_columns(
                table, column, "none" if apart else options.real_time_column
            )
        return {each: _series(table.copy(), name, options, each) for each, name in names.items()}


def _sum(parts: list[Series], table: Table) -> Series:
    """Columns of one table, added up in the rows where all have a value."""
    rows, notes = parts[0].rows, parts[0].notes
    total = sum((part.rows.value for part in parts[1:]), rows.value)[rows.index]
    if (missing := total.isna()).any():
        first = table.place(missing.idxmax())
        notes.drop(missing.sum(), "missing value", first, "a sum needs all its columns")
    notes.taken["column"] = " + ".join(part.notes.taken["column"] for part in parts)
    for warning in (text for part in parts[1:] for text in part.notes.warnings):
        notes.warn(warning)
    return replace(parts[0], rows=rows.assign(value=total)[~missing])


def _series(table: Table, name: str, options: Options, role: str) -> Series:
    table.notes.taken["column"] = name
    times = time_columns(table)
    others = set(columns.number_columns(table)) - {name}
    labels = [other for other in table.names if other != name and other not in times]
    _pick_zone(table, name, labels)
    rows = read_intervals(table, times)
    start = MarketDay.of(options.day_start, 1, None).start if options.daily else 0
    _keep_dates(table, (rows.start - start) // DAY, options)
    values = read_numbers(table, name)
    absent = [
        read_number(text, m) for text in table.reading.missing_value for m in ("point", "comma")
    ]
    table.drop(values.notna() & values.isin(absent), "the value of --missing-value", None)
    if "placeholders" not in table.reading.keep:
        table.drop(values.isin(_NO_VALUE), "missing value", "--keep placeholders counts -9999")
    option = flag(f"{role.removeprefix('demand_')}_column")
    other = f", or pass another {option}" * bool(others)
    rows = widened(table, rows, table.each(name, is_missing))
    mend = "pass the other --decimal" if table.reading.decimal else "write plain numbers"
    table.drop_unread(name, values, "value", mend + other)
    rows = rows.assign(value=values)
    _one_row_a_time(table, rows, labels)
    rows = rows.loc[table.cells.index]
    question_clock(table, name)
    _question_values(table, name, rows, role, other)
    if role in _PRICES:
        values = units.per_mwh(table, name, rows.value, options.price_unit)
    else:
        unit = f"{role.removesuffix('_forecast')}_unit"
        hours = rows.length / HOUR
        values = units.in_kw(table, name, rows.value, hours, getattr(options, unit), flag(unit))
    days = rows.start // DAY
    table.notes.taken["range"] = f"{as_date(days.min())} to {as_date(days.max())}"
    first, last = day_span(options.date_from, options.date_to, days)
    if (gap := (last - first + 1) * 24 - rows.length.sum() / HOUR) > 1:
        table.notes.taken["gaps"] = f"{gap:,.0f} hours without a value, left out of the means"
    return Series(rows.assign(value=values, written=rows.value), table.notes, table.offsets)


def _question_values(table: Table, name: str, rows: pd.DataFrame, role: str, other: str) -> None:
    """Values that more likely stand for "no value" than for a price or a load.

    `other` suggests another column, if there is one.
    """
    notes, values = table.notes, rows.value
    demand, price = role.startswith("demand"), role in _PRICES
    blank = (values == 0).groupby(rows.start // DAY).all()
    if blank.all():
        notes.warn(
            f"every value in {name!r} is 0: these are probably missing values; check the file "
            f"and the dates{other}"
        )
    elif not (demand or price):
        pass  # the sun sets, and the wind drops
    elif (whole := blank[rows.length.groupby(rows.start // DAY).sum() >= 23 * HOUR]).any() or (
        (values == 0).mean() > (NOTABLE if demand else 0.5)
    ):
        notes.warn(
            f"{name!r} is 0 in {share((values == 0).sum(), len(values), 'rows')}, and all day on "
            f"{whole.sum():,} dates: these are probably missing values; --missing-value "
            f"{table.cells.at[(values == 0).idxmax(), name]} leaves them out"
        )
    elif values.nunique() == 1 and not demand:
        notes.warn(f"every price in {name!r} is {values.iloc[0]:g}; check the file{other}")
    elif columns.is_code(table, name):
        notes.warn(f"{name!r} holds a few small whole numbers, like a code; check the file{other}")
    if demand and (values < 0).mean() > NOTABLE:
        notes.warn(
            f"{name!r} is below 0 in {share((values < 0).sum(), len(values), 'rows')}, which were "
            f"read as a surplus; if load is written with a minus, turn its sign{other}"
        )
    steps = values[rows.start.sort_values().index].diff().dropna()
    if demand and rows.length.sum() > 1.5 * DAY and (steps >= 0).all() and (steps > 0).mean() > 0.5:
        notes.warn(
            f"{name!r} only ever rises, like a meter's reading; give each row's own load{other}"
        )
    label = table.label(name)
    amount = units.is_amount(label) and not columns.is_priced(label)
    if amount if price else units.is_per_energy(label):
        notes.warn(
            f"by its unit {name!r} may be no {'price' if price else 'load'}; check the file{other}"
        )
    huge = values[values.abs() > max(998, 20 * values.abs().median())].drop_duplicates()
    nines = [bool(re.fullmatch(r"-?9{3,}(\.9+)?", f"{value:.12g}")) for value in huge]
    wild = huge.abs() > _WILD * values[values != 0].abs().quantile(0.75)
    for row, value in huge[wild | np.array(nines, bool)].head(3).items():
        notes.warn(
            f"{value:.12g} at {table.place(row)} may stand for no value; --missing-value "
            f"{table.cells.at[row, name]} leaves it out"
        )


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
    within = day.between(*day_span(options.date_from, options.date_to, day))
    if not within.any():
        raise InputError(
            f"no row lies within --from and --to; the file runs from {as_date(day.min())} to "
            f"{as_date(day.max())}"
        )
    table.drop(~within, "outside --from and --to", None)


def _one_row_a_time(table: Table, rows: pd.DataFrame, labels: list[str]) -> None:
    """Several rows for one time are several series, copies, or the hour that autumn repeats."""
    while name := _tells_apart(table, rows.loc[table.cells.index], labels):
        spellings = _spellings(table, name)
        mend = f"--zone VALUE or --where '{name}=VALUE'"
        if name == "sheet" and table.notes.sheets:
            mend = f"--sheet {table.reading.role}:NAME"
        table.notes.ask(
            f"the file holds several series, told apart by {name!r}; pass {mend} with one of "
            f"{listed(spellings.values())}"
        )
        table.cells = table.cells[table.each(name, folded) == next(iter(spellings))]
    rows = rows.loc[table.cells.index]
    twice = _autumn_hour(rows)
    copies = rows.duplicated(["start", "value"]) & ~twice
    if "duplicates" not in table.reading.keep:
        table.drop(copies, "duplicate", "--keep duplicates counts each in the mean")
        clashes = rows.start[~copies & ~twice].duplicated()
        if clashes.sum() > _MOST_REPEATS * len(rows):
            table.notes.ask(
                f"{table.place(clashes.idxmax())} and {clashes.sum() - 1:,} more repeat a time "
                "with another value; pick one series with --where COLUMN=VALUE or a finer "
                "--time-column, or take their mean with --keep duplicates"
            )
        elif clashes.any():
            table.notes.warn(
                f"{clashes.sum():,} rows repeat a time with another value, first "
                f"{table.place(clashes.idxmax())}; all count in the mean"
            )


def _autumn_hour(rows: pd.DataFrame) -> pd.Series:
    return near_clock_change(rows.start) & (rows.groupby("start").start.transform("size") == 2)


def _tells_apart(table: Table, rows: pd.DataFrame, labels: list[str]) -> str | None:
    """A column with several places, or with a value of its own for each row of one time."""
    shared = rows.start.duplicated(keep=False) & ~_autumn_hour(rows)
    splitting = _places(table, labels)
    for name in labels if shared.any() else ():
        cells = table.cells[name][shared]
        groups = cells.groupby(rows.start[shared]).nunique()
        if groups.mean() > 1.5 and cells.nunique() <= 2 * groups.max():
            splitting.append(name)
    for name in sorted(splitting, key=lambda name: is_numeric(table, name)):
        if len(_spellings(table, name)) > 1:
            return name
    return None


def _spellings(table: Table, name: str) -> dict[str, str]:
    return {folded(cell): cell for cell in table.cells[name].unique() if not is_missing(cell)}
