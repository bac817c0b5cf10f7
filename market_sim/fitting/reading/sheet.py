"""Rows of text cells: the form that every kind of input takes before it is a table."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from market_sim.fitting.reading.names import clean


@dataclass
class Sheet:
    """Rows that are not blank, each with its line number."""

    file: str
    format: str
    title: str | None = None  # a workbook's name for it
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    widths: dict[int, int] = field(default_factory=dict)  # by line, with the blanks at its end
    line_word: str = "line"
    header: int | None = None  # the row of names, where the format has one
    units: dict[str, str] = field(default_factory=dict)
    separator: str | None = None
    code_pages: list[str] = field(default_factory=list)  # several, if the encoding is in doubt
    epoch: datetime = datetime(1899, 12, 30)

    def add(self, line: int, cells: Iterable[str]) -> None:
        cells = list(map(clean, cells))
        self.widths[line] = len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.rows.append(cells)
            self.lines.append(line)


def as_text(value: Any, decimal: str | None = None) -> str:
    """A typed value as a cell. A number gets the mark with which the cells will be read."""
    if isinstance(value, float):
        text = float.__repr__(value).removesuffix(".0")
        return text.replace(".", ",") if decimal == "comma" else text
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        sign, seconds = "-" * (seconds < 0), abs(seconds)
        return f"{sign}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None or isinstance(value, list | dict) else str(value)
