"""Finds a column's unit: in an option, its name, its cells, a column of units or the title."""

import re

import pandas as pd

from market_sim.fitting.reading.names import says
from market_sim.fitting.reading.table import Table
from market_sim.runtime.errors import InputError

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_AMOUNT = re.compile(r"(?<![a-z])([kmg]?)w(h?)(?:rs?|s)?(?![a-z])")
_SPELLED = {"kilowatt": "kw", "megawatt": "mw", "gigawatt": "gw", "hours": "h", "hour": "h"}
_CENTS = re.compile(
    r"(?<![a-z])(ct?s?|cents?|eurocents?|p|pence|øre|öre|ore|rp|snt)[ _]?(/|per|_| )[ _]?[km]wh|¢"
)
_CURRENCIES = re.compile(
    r"(?<![a-z])(eur|gbp|aud|cad|chf|nok|sek|dkk|pln|czk|jpy|nzd|inr)(?![a-z])|[€£¥]"
)
# A typical price below this is surely not for a MWh.
_LEAST_PRICE = 2.0


def _texts(table: Table, name: str) -> list[str]:
    """Where a unit may stand, the most telling place first."""
    columns = [other for other in table.names if says(other, "unit units uom currency einheit")]
    cells = [" ".join(dict.fromkeys(table.sample(other))) for other in columns if other != name]
    found = [table.label(name), " ".join(table.sample(name)[:3]), *cells, table.title]
    return [_plain(text) for text in found]


def _plain(text: str) -> str:
    text = re.sub(r"(?<=[a-z]{3})(?=[kKMG]W|Kw|Mw)", " ", text).lower()
    for word, short in _SPELLED.items():
        text = re.sub(rf"(?<=w)[- ]?{word}" if short == "h" else rf"{word}s?", short, text)
    return text


def _amount(text: str) -> tuple[str, bool] | None:
    """The prefix, and whether it is energy, if `text` names exactly one unit."""
    found = {(prefix, bool(hours)) for prefix, hours in _AMOUNT.findall(text)}
    return found.pop() if len(found) == 1 else None


def per_mwh(table: Table, name: str, values: pd.Series, given: str | None) -> pd.Series:
    """Prices for a MWh, in the file's own currency."""
    texts = _texts(table, name)
    for text in [_plain(given)] if given else texts:
        if (unit := _amount(text)) and unit[1] and unit[0] in ("k", "m"):
            cents = bool(_CENTS.search(text))
            factor = (1000 if unit[0] == "k" else 1) / (100 if cents else 1)
            how = f"{'hundredths ' * cents}per {'kWh' if unit[0] == 'k' else 'MWh'}"
            table.notes.taken["unit"] = how + (f", multiplied by {factor:g}" if factor != 1 else "")
            break
    else:
        choices = "--price-unit MWh, kWh or ct/kWh"
        if given:
            raise InputError(f"--price-unit {given!r} is not known; pass {choices}")
        if 0 < (typical := values.abs().quantile(0.9)) < _LEAST_PRICE:
            raise InputError(
                f"{name!r} has no unit, and {typical:g} is low for a MWh; pass {choices}"
            )
        factor = 1
        table.notes.taken["unit"] = "per MWh, assumed (--price-unit)"
    if currency := _CURRENCIES.search(" ".join(texts)):
        table.notes.warn(f"prices are in {currency[0].upper()} and not converted: read $ as that")
    return values * factor


def in_kw(
    table: Table, name: str, values: pd.Series, hours: pd.Series, given: str | None
) -> pd.Series:
    """Mean power over each row, which lasts `hours`."""
    units = (_amount(text) for text in ([_plain(given)] if given else _texts(table, name)))
    unit = next(filter(None, units), None)
    if unit is None and given:
        raise InputError(f"--demand-unit {given!r} is not known; use kW, MW, GW, kWh, MWh or GWh")
    prefix, energy = unit or ("m", False)
    shown = {"m": "M", "g": "G"}.get(prefix, prefix) + ("Wh a row" if energy else "W")
    table.notes.taken["unit"] = shown if unit else "MW, assumed (--demand-unit)"
    if unit is None:
        table.notes.warn(f"{name!r} has no unit and was read as MW; if not, pass --demand-unit")
    return values * _PREFIXES[prefix] / (hours if energy else 1)
