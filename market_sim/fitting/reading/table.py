"""A file's cells under their column names, with the account of every row that is dropped."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from market_sim.fitting.reading.account import Account, listed
from market_sim.fitting.reading.files import Sheet, read_sheets
from market_sim.fitting.reading.header import column_names, find_header, hour_columns
from market_sim.fitting.reading.names import clean, folded, is_missing, key, named, says
from market_sim.fitting.reading.settings import Reading
from market_sim.fitting.reading.time_cells import read_stamp
from market_sim.runtime.errors import InputError

# Beyond this share, unreadable cells mean that the column is misunderstood, not dirty.
_MOST_UNREADABLE = 0.2
_SAMPLE = 200


@dataclass
class Table:
    cells: pd.DataFrame
    places: pd.DataFrame  # each row's file and line
    units: dict[str, str]  # from a row below the header
    title: str  # all that stands above the header
    separator: str | None
    epoch: datetime
    reading: Reading
    notes: Account

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def copy(self) -> "Table":
        return replace(self, cells=self.cells.copy(), notes=deepcopy(self.notes))

    def label(self, name: str) -> str:
        """A column's name with its unit."""
        return f"{name} {self.units.get(name, '')}".strip()

    def place(self, row: Any) -> str:
        file, line = self.places.loc[row]
        word = "record" if self.notes.taken["format"] == "JSON" else "line"
        return f"{word} {line}" + ("" if file == self.notes.file else f" of {file}")

    def sample(self, name: str) -> list[str]:
        """Cells with a value, from all over the column."""
        cells = self.cells[name]
        spread = cells.to_numpy()[:: len(cells) // _SAMPLE | 1]
        found = [cell for cell in spread if not is_missing(cell)]
        return found or [cell for cell in cells.unique() if not is_missing(cell)][:_SAMPLE]

    def each(self, name: str, read: Callable[[str], Any]) -> pd.Series:
        """`read` applied to a column, once for each distinct cell."""
        codes, cells = pd.factorize(self.cells[name])
        return pd.Series([read(cell) for cell in cells]).take(codes).set_axis(self.cells.index)

    def drop(self, rows: pd.Series, reason: str) -> None:
        """Drop the rows that are marked True and still here."""
        gone = rows.reindex(self.cells.index, fill_value=False).astype(bool)
        if gone.any():
            self.notes.dropped[reason] = self.notes.dropped.get(reason, 0) + int(gone.sum())
            self.notes.first_dropped.setdefault(reason, self.place(gone.idxmax()))
            self.cells = self.cells[~gone]
        if self.cells.empty:
            reasons = "; ".join(f"{why}: {count:,}" for why, count in self.notes.dropped.items())
            raise InputError(f"no row is left ({reasons}); check the columns and options")

    def drop_unread(self, name: str, values: pd.Series, what: str, like: str) -> None:
        """Drop the rows whose cell gave no value. Stop if many of those cells hold something."""
        unread = values.reindex(self.cells.index).isna()
        missing = unread & self.each(name, is_missing)
        bad = unread & ~missing
        if bad.sum() > max(3, _MOST_UNREADABLE * len(bad)) or bad.all():
            row = bad.idxmax()
            raise InputError(
                f"{self.place(row)}: cannot read {self.cells.at[row, name][:80]!r} in {name!r} as "
                f"the {what}, nor {bad.sum() - 1:,} more; write them like {like}, or name "
                "another column"
            )
        self.drop(missing, f"missing {what}")
        self.drop(bad, f"unreadable {what}")

    def keep(self, name: str, value: str, option: str) -> None:
        """Keep the rows with this value in this column."""
        spellings = {folded(cell): cell for cell in self.cells[name].unique()[::-1]}
        value = named(value, list(spellings.values())[::-1], option)
        self.notes.taken[f"rows with {name}"] = value
        self.drop(self.each(name, folded) != folded(value), f"another {name}")


@contextmanager
def about(paths: Sequence[Path]) -> Iterator[None]:
    """Put the file's name in front of any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{_file_name(paths)}: {error}") from None


def _file_name(paths: Sequence[Path]) -> str:
    return clean(paths[0].name) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def read_table(paths: Sequence[Path], reading: Reading) -> Table:
    """Files with the same columns as one table, filtered by `--where`."""
    notes = Account(_file_name(paths))
    sheets = (sheet for path in paths for sheet in read_sheets(path, reading, notes))
    table, *others = [_table(sheet, reading, notes) for sheet in sheets]
    for other in others:
        if set(other.names) != set(table.names):
            raise InputError(
                f"{other.places.iat[0, 0]} has the columns {listed(other.names)}, unlike the first "
                "file; pass files of one kind together"
            )
    table.cells = pd.concat([each.cells for each in (table, *others)], ignore_index=True)
    table.places = pd.concat([each.places for each in (table, *others)], ignore_index=True)
    notes.rows_read = len(table.cells)
    overlong = table.places.pop("overlong")
    if overlong.mean() > _MOST_UNREADABLE:
        raise InputError(
            f"{table.place(overlong.idxmax())} has more cells than the header has names; name "
            "every column, and put quotes around cells that hold the separator"
        )
    table.drop(overlong, "more cells than columns")
    for condition in reading.where:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where {condition!r}: write COLUMN=VALUE, like market=DAM")
        option = "--where (for one file, write prices:COLUMN=VALUE)"
        table.keep(named(name, table.names, option), value, f"--where {name}")
    return table


def _table(sheet: Sheet, reading: Reading, notes: Account) -> Table:
    at = find_header(sheet.rows)
    if at is None:
        problem = "no row of column names with data below it" if sheet.rows else "the file is empty"
        raise InputError(
            f"{problem}; it needs a header such as time,price or driver,start,end, then the rows"
        )
    header, rows, lines = sheet.rows[at], sheet.rows[at + 1 :], sheet.lines[at + 1 :]
    if sheet.separator is None:  # a workbook's cells cannot slip into the next column
        header = header + [""] * (max(map(len, rows)) - len(header))
    names = column_names(header, sheet.rows[at - 1] if at else [])
    units = {}
    if not any(re.search(r"\d", cell) for cell in rows[0]):
        units, rows, lines = dict(zip(names, rows[0], strict=False)), rows[1:], lines[1:]
    width = len(names)
    cells = pd.DataFrame(
        [(row + [""] * width)[:width] for row in rows], columns=names, dtype=object
    )
    overlong = [len(row) > width for row in rows]
    places = pd.DataFrame({"file": clean(sheet.name), "line": lines, "overlong": overlong})
    above = [cell for row in sheet.rows[:at] for cell in row]
    table = Table(
        cells, places, units, " ".join(above), sheet.separator, sheet.epoch, reading, notes
    )
    _stack_hours(table, above)
    _join_date(table)
    return table


def _stack_hours(table: Table, above: list[str]) -> None:
    """Turn one column an hour into one row an hour. A lone date may stand in the title."""
    hours = [table.names[i] for i in hour_columns(table.names)]
    if not hours:
        return
    ending = says(hours[0], "he ending")
    hour = (
        "hour ending" if ending else "hour beginning" if says(hours[0], "hb beginning") else "hour"
    )
    rest = table.cells.drop(columns=hours)
    rows = rest.index.repeat(len(hours))
    stacked = rest.loc[rows].reset_index(drop=True)
    stacked[hour] = pd.Series(hours * len(rest), dtype=object)
    stacked["hourly value"] = pd.Series(table.cells[hours].to_numpy().ravel(), dtype=object)
    dates = [cell for cell in above if (stamp := read_stamp(cell)) and stamp.date]
    dated = any(read_stamp(cell) for cell in rest.iloc[0]) or any(says(n, "date day") for n in rest)
    if len(dates) == 1 and not dated:
        stacked["date"] = dates[0]
    table.cells, table.places = stacked, table.places.loc[rows].reset_index(drop=True)
    table.notes.taken["layout"] = f"columns {hours[0]!r} to {hours[-1]!r}, each counted as a row"


def _join_date(table: Table) -> None:
    columns = {key(name): name for name in table.names}
    if {"year", "month", "day"} <= columns.keys() and "date" not in columns:
        year, month, day = (table.cells.pop(columns[part]) for part in ("year", "month", "day"))
        table.cells["date"] = year + "-" + month + "-" + day
        table.notes.taken["date"] = "joined from the year, month and day columns"
