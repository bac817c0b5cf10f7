"""Reads a column of numbers, whichever marks it has for decimals and thousands."""

import math
import re

import pandas as pd

from market_sim.fitting.reading.currencies import is_currency
from market_sim.fitting.reading.table import Table

_NUMBER = re.compile(
    r"'?(?P<before>[-+(]?) ?(?P<prefix>(?:[^\W\d_]{0,3}[^\w\s.,'()+-]|[^\W\d_]{2,3}\.?)?) ?"
    r"(?P<sign>[-+]?)(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|[\d.,]*\d\.?)"
    r"(?P<power>e[-+]?\d+)?(?P<after>-?) ?(?P<suffix>[^\d()]{0,20}?)\)?"
)
_UNIT = re.compile(r"(?:.*/ ?|(?:ct?|cents?|p)? ?)[kmg]?wh?|ct?|cents?|p")
_PLAIN = re.compile(r"-?\d{1,15}")
_SHAPES = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}
_LARGEST = 1e12


def read_number(text: str, decimal: str) -> float:
    """NaN unless `text` is a number with this decimal mark."""
    if _PLAIN.fullmatch(text):
        return float(text)
    match = _NUMBER.fullmatch(text.lower().replace("−", "-").replace("–", "-"))
    digits = re.sub("[ '’]", "", match["digits"]) if match else ""
    if not match or not _SHAPES[decimal].fullmatch(digits):
        return math.nan
    prefix, suffix = match["prefix"], match["suffix"]
    if (prefix and not is_currency(prefix)) or (
        suffix and not (_UNIT.fullmatch(suffix) or is_currency(suffix))
    ):
        return math.nan
    plain = (
        digits.replace(",", "") if decimal == "point" else digits.replace(".", "").replace(",", ".")
    )
    value = float(plain + (match["power"] or ""))
    negative = match["before"] in ("-", "(") or "-" in (match["sign"], match["after"])
    return math.nan if math.isinf(value) else -value if negative else value


def _fits(text: str) -> list[str]:
    return [mark for mark in _SHAPES if not math.isnan(read_number(text, mark))]


def is_numeric(table: Table, name: str) -> bool:
    sample = table.sample(name)
    return sum(bool(_fits(cell)) for cell in sample) > len(sample) / 2


def read_numbers(table: Table, name: str, *, largest: float = _LARGEST) -> pd.Series:
    """A column's numbers, with NaN where there is none."""
    point, comma = (table.each(name, lambda cell, m=mark: read_number(cell, m)) for mark in _SHAPES)  # type: ignore[misc]
    values = point
    if not point.equals(comma):
        decimal = table.reading.decimal or _decimal(table, name, point, comma)
        table.notes.taken["decimal mark"] = decimal
        values = point if decimal == "point" else comma
    return values.where(values.abs() <= largest)


def _decimal(table: Table, name: str, point: pd.Series, comma: pd.Series) -> str:
    def shown(rows: pd.Series) -> str:
        return f"{table.cells.at[rows.idxmax(), name]!r} ({table.place(rows.idxmax())})"

    mend = "pass --decimal point or --decimal comma"
    needs_point, needs_comma = point.notna() & comma.isna(), comma.notna() & point.isna()
    if needs_point.any() and needs_comma.any():
        table.notes.ask(
            f"{name!r} holds both {shown(needs_point)} and {shown(needs_comma)}; "
            f"mend one, or {mend}"
        )
    if needs_point.any() or needs_comma.any():
        return "point" if needs_point.any() else "comma"
    if table.sheet.separator is None and not table.cells[name].str.contains(",").any():
        return "point"  # typed numbers
    elsewhere = {
        fits[0]
        for other in table.names
        for cell in table.sample(other)
        if len(fits := _fits(cell)) == 1
    }
    if len(elsewhere) == 1:
        return elsewhere.pop()
    # Every value looks like 12.345 or 12,345. Only the separator is left to go by.
    unclear = point.notna() & (point != comma)
    has_comma = "," in table.cells.at[unclear.idxmax(), name]
    if table.sheet.separator == ";" or (has_comma and table.sheet.separator != ","):
        table.notes.ask(f"the mark in {shown(unclear)} could be for decimals or thousands; {mend}")
    elif has_comma:
        table.notes.warn(
            f"read the comma in {shown(unclear)} as thousands; if not, pass --decimal comma"
        )
    return "point"
