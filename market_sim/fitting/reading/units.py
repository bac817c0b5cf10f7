"""Finds a column's unit: in an option, its name, its cells, a column of units or the title."""

import math
import re
import unicodedata
from functools import lru_cache

import pandas as pd

from market_sim.fitting.reading.account import listed
from market_sim.fitting.reading.currencies import foreign_currency, in_hundredths, names_hundredths
from market_sim.fitting.reading.names import says
from market_sim.fitting.reading.table import Table
from market_sim.runtime.errors import InputError

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_AMOUNT = re.compile(
    r"(?:(?<![\w.,])(10+) ?|([百千万萬]))?(?<![a-z])([kmg]?)w(h?)(?:rs?|s)?(?![a-z])"
)
_SPELLED = {
    r"(?<![a-z])([kmg])[ _](?=wh?(?![a-z]))": r"\1",
    r"kilowatts?|квт|千瓦": "kw",
    r"megawatts?|мвт|兆瓦": "mw",
    r"gigawatts?|гвт|吉瓦": "gw",
    r"(?<=[kmg]w)[-·⋅*. ]?(?:hours?|h(?![a-z])|stunden?|год|ч|时|時)": "h",
}
# A typical price for a MWh, in $: surely not below the first, and hardly outside the others.
_LEAST_PRICE, _LOW_PRICE, _HIGH_PRICE = 2.0, 10.0, 2000.0
_PRICE_UNITS = "--price-unit MWh, kWh or ct/kWh"
_IF_NOT = "if not, pass --price-unit kWh or --price-unit ct/kWh"


def _texts(table: Table, name: str) -> list[str]:
    """Where a unit may stand, the most telling place first, and the title last."""
    texts = [table.label(name), " ".join(table.sample(name)[:3])]
    for other in table.names:
        cells = list(dict.fromkeys(table.sample(other)))
        if other == name or not 0 < len(cells) <= 5:
            continue
        if says(other, "unit units uom currency") or all(map(_is_unit, cells)):
            texts.append(" ".join(cells))
            plain = [_plain(cell) for cell in cells]
            amounts = {(_amount(text), in_hundredths(text)) for text in plain if _amount(text)}
            if len(amounts) > 1 or len(set(map(foreign_currency, cells, plain)) - {None}) > 1:
                table.notes.ask(
                    f"the rows have several units; pass --where '{other}=VALUE' with one of "
                    f"{listed(cells)}"
                )
    return [*texts, table.title]


def _is_unit(cell: str) -> bool:
    named = re.fullmatch(r"(?:\S+ ?/ ?)?[kmg]wh?", _plain(cell))
    return bool(named or (len(cell) <= 3 and cell.isupper() and foreign_currency(cell, "")))


def _plain(text: str) -> str:
    text = re.sub(r"(?<=Wh)(?=[A-Z][a-z])", " ", text)
    text = re.sub(r"(?<=[A-Za-z]{3})(?=[kKMG]Wh|[kKMG]W\b|Kw|Mw)", " ", text).lower()
    for spelled, short in _SPELLED.items():
        text = re.sub(spelled, short, text)
    return text


def _amount(text: str) -> tuple[float, str] | None:
    """The size in kW or kWh, and the name, if `text` names exactly one unit."""
    found = {}
    for digits, sign, prefix, hours in _AMOUNT.findall(text):
        times = int(digits) if digits else unicodedata.numeric(sign) if sign else 1
        name = {"m": "M", "g": "G"}.get(prefix, prefix) + "W" + hours
        found[times * _PREFIXES[prefix], hours] = f"{times:g} {name}".removeprefix("1 ")
    return next((size, name) for (size, _), name in found.items()) if len(found) == 1 else None


def is_per_energy(label: str) -> bool:
    return bool(re.search(r"/ ?[km]wh", _plain(label)))


def is_amount(label: str) -> bool:
    return _amount(_plain(label)) is not None and not is_per_energy(label)


def is_energy(label: str) -> bool:
    unit = _amount(_plain(label))
    return unit is not None and unit[1].endswith("h") and not is_per_energy(label)


@lru_cache(maxsize=256)
def in_kwh(text: str) -> float:
    """The kWh in the unit of energy that `text` names, or NaN."""
    unit = _amount(_plain(text))
    return unit[0] if unit and is_energy(text) else math.nan


def per_mwh(table: Table, name: str, values: pd.Series, given: str | None) -> pd.Series:
    """Prices for a MWh: in $ if there is an exchange rate, and else in the file's own currency."""
    texts, notes = _texts(table, name), table.notes
    typical, factor = values.abs().quantile(0.9), 1.0
    for text in map(_plain, [given] if given else texts):
        if (unit := _amount(text)) and unit[1].endswith(("kWh", "MWh")):
            cents = in_hundredths(text)
            factor = 1000 / unit[0] / (100 if cents else 1)
            notes.taken["unit"] = f"{'hundredths ' * cents}per {unit[1]}" + (
                f", multiplied by {factor:g}" if factor != 1 else ""
            )
            break
    else:
        notes.taken["unit"] = "per MWh, assumed (--price-unit)"
        if given:
            raise InputError(f"--price-unit {given!r} is not known; pass {_PRICE_UNITS}")
        other = re.search(r"(?:[(\[][^)\]]*/(?! ?mw)|/ ?g?wh)", _plain(texts[0]))
        if other or any(map(names_hundredths, texts[:-1])):
            notes.warn(f"the unit of {name!r} is not known, and was read as per MWh; {_IF_NOT}")
        elif 0 < typical < _LEAST_PRICE:
            notes.ask(
                f"{name!r} has no unit, and {typical:g} is low for a MWh; pass {_PRICE_UNITS}"
            )
        else:
            notes.warn(f"the price has no unit and was read as per MWh; {_IF_NOT}")
    return _in_dollars(table, name, [given or "", *texts], values * factor)


def _in_dollars(table: Table, name: str, texts: list[str], prices: pd.Series) -> pd.Series:
    named = (foreign_currency(t, _plain(t), prose=t is texts[-1]) for t in texts)
    currency, notes = next(filter(None, named), None), table.notes
    if rate := table.reading.exchange_rate:
        notes.taken["currency"] = f"{currency or 'not named'}, at {rate} $ (--exchange-rate)"
        prices = prices * float(rate)
    typical = prices.abs().median()
    size = f"{name!r} is typically {typical:,.{0 if typical >= _LOW_PRICE else 3}f} a MWh"
    if currency and not rate:
        notes.taken["currency"] = f"{currency}, not converted"
        whole = " (100 of them)" * bool(names_hundredths(currency) or currency == "p")
        notes.warn(
            f"prices are in {currency} and not converted: read $ as that currency{whole}, or pass "
            f"--exchange-rate. {size}",
            weight=1 if typical > _HIGH_PRICE else 0,
        )
    elif typical > _HIGH_PRICE:
        notes.warn(
            f"{size}, which is high for $; if it is another currency or unit, pass "
            "--exchange-rate or --price-unit"
        )
    if 0 < prices.abs().quantile(0.9) < _LEAST_PRICE:
        notes.warn(f"{size}, which is very low; check --price-unit and --exchange-rate")
    return prices


def in_kw(
    table: Table, name: str, values: pd.Series, hours: pd.Series, given: str | None, option: str
) -> pd.Series:
    """Mean power over each row, which lasts `hours`."""
    units = (_amount(_plain(text)) for text in ([given] if given else _texts(table, name)))
    unit = next(filter(None, units), None)
    if unit is None and given:
        raise InputError(f"{option} {given!r} is not known; use kW, MW, GW, kWh, MWh or GWh")
    size, shown = unit or (_PREFIXES["m"], f"MW, assumed ({option})")
    energy = shown.endswith("h")
    table.notes.taken["unit"] = shown + " a row" * energy
    if unit is None:
        table.notes.warn(f"{name!r} has no unit and was read as MW; if not, pass {option}")
    return values * size / (hours if energy else 1)
