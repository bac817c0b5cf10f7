"""Finds the columns of prices and demand, and the sheet that holds them."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from market_sim.fitting.reading.account import listed
from market_sim.fitting.reading.intervals import time_columns
from market_sim.fitting.reading.names import matching, named, narrowed, says
from market_sim.fitting.reading.numbers import is_numeric, read_number
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_columns import kind
from market_sim.fitting.reading.units import is_amount, is_per_energy
from market_sim.runtime.errors import InputError

_PRICE = "price prices lmp lbmp rrp spp mcp hoep preis prix precio prezzo pris prijs spot elspot"
_PER_ENERGY = "eur usd gbp nok sek dkk per_mwh per_kwh"
_SIDE_PRICE = "congestion loss losses component reg regulation capacity reserve intraday"
_DAY_AHEAD = "da dam day_ahead dalmp"
_REAL_TIME = "rt rtm real_time rtlmp imbalance balancing"
_DEMAND = "demand load consumption usage verbrauch last netzlast gesamt consommation demanda nd"
_MOST_CODES = 5
_FORECAST = f"forecast prognose {_DAY_AHEAD}"
_NOT_VALUES = (
    "id ptid code version nbr number index string flag pos group column year month week weekday "
    "day_of hour hr he interval period"
)


def suits(role: str, column: str | None, title: str, names: Sequence[str]) -> int:
    """How surely a sheet holds this input. From 2 on, a name says so."""
    texts = [title, *names]
    if column and matching(column, names):
        return 4
    if role not in ("prices", "real-time"):
        loads = [text for text in texts if not is_priced(text)]
        return 2 if any(says(text, _DEMAND) or is_amount(text) for text in loads) else 0
    priced = [text for text in texts if is_priced(text)]
    live = says(title, _REAL_TIME) or (bool(priced) and all(says(t, _REAL_TIME) for t in priced))
    if role == "real-time":
        return 2 * (live or any(says(text, _REAL_TIME) for text in priced))
    return 1 if live else 2 * bool(priced or says(title, _DAY_AHEAD))


def is_priced(label: str) -> bool:
    signed = any(sign in label for sign in "$€£")
    return says(label, f"{_PRICE} {_PER_ENERGY}") or signed or is_per_energy(label)


def _values(table: Table) -> list[str]:
    """The columns that could hold a series. In a file of one column a zone, that zone's."""
    if table.stacked:  # the other columns sum up each day, or label it
        return table.stacked
    names = number_columns(table)
    known = f"{_PRICE} {_DEMAND} {_PER_ENERGY} mw mwh kw kwh value"
    if len(names) > 1 or not says(" ".join(names), "column"):  # the one column may have no name
        names = [name for name in names if says(name, known) or not says(name, _NOT_VALUES)]
    return (table.reading.zone and matching(table.reading.zone, names)) or names


def is_code(table: Table, name: str, largest: float = 9) -> bool:
    """Whether a column without a unit holds only a few small whole numbers."""
    cells, label = set(table.sample(name)), table.label(name)
    whole = all(re.fullmatch(r"-?\d+([.,]0)?", cell) for cell in cells)
    if not whole or len(cells) > _MOST_CODES or is_amount(label) or is_per_energy(label):
        return False
    return 0 < max((abs(float(cell.replace(",", "."))) for cell in cells), default=0) <= largest


def _measured(table: Table, names: list[str], has_unit: Callable[[str], bool]) -> list[str]:
    """Without the codes, whatever they are called. Beside a column with a unit, any size is one."""
    sure = any(has_unit(table.label(name)) for name in names)
    left = narrowed(names, lambda name: not is_code(table, name, math.inf if sure else 9))
    if codes := [name for name in names if name not in left]:
        table.notes.taken["taken for codes"] = listed(codes)
    return left


def _prices(table: Table) -> list[str]:
    def priced(name: str) -> bool:
        return is_priced(table.label(name))

    names = [name for name in _values(table) if priced(name) or not says(name, _DEMAND)]
    names = _measured(table, names, is_per_energy)
    return narrowed(names, priced, lambda name: not says(name, _SIDE_PRICE))


def _demands(table: Table, forecast: str | None) -> list[str]:
    names = [name for name in _values(table) if not says(name, _PRICE) and name != forecast]
    return narrowed(
        _measured(table, narrowed(names, lambda n: not is_per_energy(table.label(n))), is_amount),
        lambda name: says(name, _DEMAND),
        lambda name: not says(name, f"{_FORECAST} residual"),
    )


def _column(table: Table, given: str | None, found: Sequence[str], what: str, option: str) -> str:
    if given:
        return named(given, table.names, option)
    found = narrowed(found, lambda name: says(name, "lmp lbmp"))
    if not found and table.sheet.format == "Series":  # whatever it is called, it was meant
        return table.names[-1]
    if not (numbers := number_columns(table)):
        firsts = (f"{name}: {(table.sample(name) or ['empty'])[0]}" for name in table.names)
        raise InputError(f"no column holds numbers for {what}; they begin {listed(firsts)}")
    return table.notes.choose(found, numbers, what, option) or numbers[-1]


def number_columns(table: Table) -> list[str]:
    """Those that hold numbers, but no times."""
    times = time_columns(table)
    return [
        n for n in table.names if n not in times and is_numeric(table, n) and not kind(table, n)
    ]


def price_columns(table: Table, day_ahead: str | None, real_time: str | None) -> dict[str, str]:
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


def real_time_column(table: Table, given: str | None) -> str:
    prices = narrowed(_prices(table), lambda name: says(name, _REAL_TIME))
    return _column(table, given, prices, "the real-time price", "--real-time-column")


def demand_columns(table: Table, given: str | None, forecast: str | None) -> dict[str, str]:
    forecast = forecast and named(forecast, table.names, "--forecast-column")
    alone = forecast and number_columns(table) == [forecast]
    found = [forecast] if forecast and alone else _demands(table, forecast)
    name = _column(table, given, found, "the demand", "--demand-column")
    if name == forecast:
        mend = "add a column of" if alone else "pass --demand-column with"
        raise InputError(
            f"{name!r} cannot be both the demand and its forecast; {mend} what really happened"
        )
    return {"demand": name} | ({"demand_forecast": forecast} if forecast else {})


def renewable_columns(table: Table, role: str, given: Sequence[str]) -> list[str]:
    """The columns to add up. Unasked, the only one, or the one that is the sum of the others."""
    option = f"--{role}-column"
    if given:
        return list(dict.fromkeys(named(each, table.names, option) for each in given))
    found = narrowed(
        _measured(table, _values(table), is_amount),
        lambda name: not (is_priced(table.label(name)) or says(name, _DEMAND)),
        lambda name: says(name, _FORECAST) == role.endswith("forecast"),
    )
    found = narrowed(found, lambda name: len(found) > 2 and _is_total(table, name, found))
    return [_column(table, None, found, f"the {role.replace('-', ' ')} (or their parts)", option)]


def _is_total(table: Table, name: str, names: list[str]) -> bool:
    cells = table.cells[names].iloc[:: len(table.cells) // 50 + 1]
    readings = (cells.map(read_number, decimal=mark).dropna() for mark in ("point", "comma"))
    rows = max(readings, key=len)
    return len(rows) > 1 and np.allclose(2 * rows[name], rows.sum(axis=1), rtol=0.01)
