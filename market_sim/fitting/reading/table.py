"""A file's cells under their column names, with the account of every row that is dropped."""

import re
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import pandas as pd

from market_sim.fitting.reading.account import NOTABLE, Account, listed
from market_sim.fitting.reading.files import Source, read_sheets
from market_sim.fitting.reading.header import (
    column_names,
    find_header,
    hour_columns,
    is_date,
    is_figure,
)
from market_sim.fitting.reading.names import clean, folded, is_missing, key, named, says
from market_sim.fitting.reading.settings import Reading
from market_sim.fitting.reading.sheet import Sheet
from market_sim.fitting.reading.time_cells import read_stamp
from market_sim.fitting.reading.workbooks import Suits
from market_sim.runtime.errors import InputError

# Beyond this share, unreadable cells mean that the column is misunderstood, not dirty.
_MOST_UNREADABLE = 0.2
_SAMPLE = 200
_EXAMPLES = {"log": "driver,start,end", "prices": "time,price", "real-time": "time,price"}


@dataclass
class Table:
    cells: pd.DataFrame
    places: pd.DataFrame  # each row's file and line
    units: dict[str, str]  # from a row below the header
    title: str  # all that stands above the header, and the remarks below the rows
    sheet: Sheet  # the first, without its rows
    reading: Reading
    notes: Account
    # The clock that the times are on, if they name one and stay on it: its offsets by the time.
    offsets: pd.Series | None = None
    kinds: dict[str, str | None] = field(default_factory=dict)  # remembered by `kind`
    starts: str | None = None  # a column that the values show to begin each interval
    times_named: set[str] = field(default_factory=set)  # the columns that an option calls times
    stacked: list[str] = field(default_factory=list)  # the values from one column an hour
    reasons: dict[str, pd.Index] = field(default_factory=dict)  # the rows dropped for each

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def copy(self) -> "Table":
        notes = replace(deepcopy(self.notes), questions=self.notes.questions)
        return replace(self, cells=self.cells.copy(), notes=notes, kinds=dict(self.kinds))

    def label(self, name: str) -> str:
        """A column's name with its unit."""
        return f"{name} {self.units.get(name, '')}".strip()

    def place(self, row: Any) -> str:
        file, line = self.places.loc[row]
        return f"{self.sheet.line_word} {line}" + ("" if file == self.notes.file else f" of {file}")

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

    def drop(self, rows: pd.Series, reason: str, mend: str | None, least: float = NOTABLE) -> None:
        """Drop the rows that are marked True and still here.

        `mend` says what would keep them, or is None if they are not wanted. Over the share `least`,
        that is a warning.
        """
        gone = rows.reindex(self.cells.index, fill_value=False).astype(bool)
        if gone.any():
            self.notes.drop(int(gone.sum()), reason, self.place(gone.idxmax()), mend, least)
            self.reasons = self.reasons | {reason: self.cells.index[gone]}
            self.cells = self.cells[~gone]
        if self.cells.empty:
            reasons = "; ".join(f"{why}: {count:,}" for why, count in self.notes.dropped.items())
            raise InputError(f"no row is left ({reasons}); {mend or 'check the options'}")

    def drop_unread(self, name: str, values: pd.Series, what: str, mend: str) -> None:
        """Drop the rows whose cell gave no value. Refuse if many of those cells hold something."""
        unread = values.reindex(self.cells.index).isna()
        if not unread.any():
            return
        missing = unread & self.each(name, is_missing)
        bad = unread & ~missing
        cell = self.cells.at[bad.idxmax(), name][:80]
        found = f"{self.place(bad.idxmax())}: cannot read {cell!r} in {name!r} as the {what}"
        if bad.sum() > max(3, _MOST_UNREADABLE * len(bad)) or bad.all():
            self.notes.ask(
                f"{found}, nor {bad.sum() - 1:,} more; {mend}, or if it stands for no value, "
                f"--missing-value {cell!r}"
            )
        self.drop(missing, f"missing {what}", f"{_which(missing)} are empty in {name!r}")
        self.drop(bad, f"unreadable {what}", f"{found}, so mend such cells")

    def keep(self, name: str, value: str, option: str) -> None:
        """Keep the rows with this value in this column."""
        spellings = {folded(cell): cell for cell in self.cells[name].unique()[::-1]}
        value = named(value, list(spellings.values())[::-1], option)
        self.notes.taken[f"rows with {name}"] = value
        self.drop(self.each(name, folded) != folded(value), f"another {name}", None)


def _which(rows: pd.Series) -> str:
    count = int(rows.sum())
    for side, part in (("all", rows), ("the last", rows[-count:]), ("the first", rows[:count])):
        if part.all():
            return f"{side} {count:,} rows"
    return "they"


def read_table(sources: Sequence[Source], reading: Reading, notes: Account, suits: Suits) -> Table:
    """Inputs with the same columns as one table, filtered by `--where`."""
    sheets = (sheet for source in sources for sheet in read_sheets(source, reading, notes, suits))
    table, *others = tables = [_table(sheet, reading, notes) for sheet in sheets]
    titles = list(dict.fromkeys(each.sheet.title for each in tables if each.sheet.title))
    notes.taken["format"] = table.sheet.format
    if titles:
        notes.sheets = titles
        notes.taken["sheet"] = ", ".join(titles)
    for other in others:
        if set(other.names) != set(table.names) or other.units != table.units:
            mend = f"name one with --sheet {reading.role}:NAME" if len(titles) > 1 else ""
            raise InputError(
                f"{other.sheet.title or other.sheet.file} has the columns "
                f"{listed(map(other.label, other.names))}, unlike "
                f"{table.sheet.title or table.sheet.file}; {mend or 'give them the same names'}"
            )
    if len(titles) > 1:
        for each in tables:
            each.cells["sheet"] = each.sheet.title
            each.places["file"] += f", sheet {each.sheet.title}"
    table.cells = pd.concat([each.cells for each in tables], ignore_index=True)
    table.places = pd.concat([each.places for each in tables], ignore_index=True)
    notes.rows_read = len(table.cells)
    _drop_overlong(table)
    _apply_spellings(table)
    for condition in reading.where:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where {condition!r}: write COLUMN=VALUE, like market=DAM")
        option = "--where (for one file, write prices:COLUMN=VALUE)"
        table.keep(named(name, table.names, option), value, f"--where {name}")
    return table


def _drop_overlong(table: Table) -> None:
    overlong = table.places.pop("overlong")
    if "long-rows" in table.reading.keep:
        return
    mend = (
        "pass the right --separator, put quotes around cells that hold it, or pass --keep "
        "long-rows to ignore the cells past the last column"
    )
    if overlong.mean() > _MOST_UNREADABLE:
        raise InputError(
            f"{table.place(overlong.idxmax())} has more cells than the header has names, as "
            f"{table.sheet.format}; {mend}"
        )
    table.drop(overlong, "more cells than columns", mend)


def _apply_spellings(table: Table) -> None:
    """Empty the cells that --missing-value names, and rewrite those in --date-format as ISO."""
    words = {folded(clean(word)) for word in table.reading.missing_value}
    if table.reading.role != "log":  # a 0 that is no price may well be an hour
        words = {word for word in words if not is_figure(word)}
    for name in table.names if words else ():
        table.cells[name] = table.each(name, lambda cell: "" if folded(cell) in words else cell)
    if not (pattern := table.reading.date_format):
        return

    def iso(cell: str) -> str:
        try:
            return str(datetime.strptime(cell, clean(pattern)))
        except (ValueError, re.error):
            return cell

    dated = [name for name in table.names if any(iso(c) != c for c in table.sample(name)[:50])]
    for name in dated:
        table.cells[name] = table.each(name, iso)
    if dated:
        table.notes.taken["dates"] = f"{pattern}, by --date-format"
    else:
        table.notes.warn(f"--date-format {pattern!r} changed no cell of this input")


def _table(sheet: Sheet, reading: Reading, notes: Account) -> Table:
    rows, lines = sheet.rows, sheet.lines
    at = find_header(rows) if sheet.header is None else sheet.header
    if at is None and len(rows) > 1 and len(rows[0]) > 1 and any(map(is_date, rows[0])):
        rows, lines, at = [[""] * max(map(len, rows)), *rows], [0, *lines], 0
        notes.remark("there is no row of names, so the columns are called 'column 1' and so on")
    if at is None or len(rows) <= at + 1:
        example = _EXAMPLES.get(reading.role, "time,MW")
        if len(rows) <= 1:
            found = "has one row, and no data below it" if rows else "is empty"
            raise InputError(f"it {found}; it needs names such as {example}, then the rows")
        split = max(map(len, rows)) == 1 and sheet.separator is not None
        raise InputError(
            f"no row of column names with data below it, read as {sheet.format}; it needs a "
            f"header such as {example}{', and perhaps --separator or --encoding' * split}"
        )
    above, header, rows, lines = rows[:at], rows[at], rows[at + 1 :], lines[at + 1 :]
    if sheet.separator is None:  # a workbook's cells cannot slip into the next column
        header = header + [""] * (max(map(len, rows)) - len(header))
    names = column_names(header, above[-1] if above else [])
    units = sheet.units
    if sheet.header is None and len(rows) > 1 and _is_units(rows[0]):
        units, rows, lines = dict(zip(names, rows[0], strict=False)), rows[1:], lines[1:]
        notes.taken["row of units"] = listed(filter(None, units.values()))
    width = len(names)
    cells = pd.DataFrame(
        [(row + [""] * width)[:width] for row in rows], columns=names, dtype=object
    )
    filled = pd.Series(map(len, rows))
    overlong = filled > width
    if sheet.separator is not None:  # cells can also slip into an empty last column
        split = pd.Series(lines).map(sheet.widths)
        overlong |= (split > max(width, split.median())) & (filled > filled.median())
    places = pd.DataFrame({"file": clean(sheet.file), "line": lines, "overlong": overlong})
    heading = [cell for row in above for cell in row]
    remarks = [row[0] for row in rows[-10:] if len(row) == 1 and not read_stamp(row[0])]
    title = " ".join(heading + remarks)
    table = Table(
        cells, places, units, title, replace(sheet, rows=[], lines=[], widths={}), reading, notes
    )
    _stack_hours(table, heading)
    _join_date(table)
    return table


def _is_units(row: list[str]) -> bool:
    return not any(re.search(r"\d", cell) for cell in row) and not any(
        cell and is_missing(cell) and cell[0] not in "-–—" for cell in row
    )


def _stack_hours(table: Table, above: list[str]) -> None:
    """Turn one column an hour into one row an hour. A lone date may stand in the title."""
    groups = hour_columns(table.names)
    names = [name for group in groups.values() for name in group.values()]
    rest = table.cells.drop(columns=names)
    if not groups or ("" not in groups and _has_hours(rest)):
        return
    hours = list(next(iter(groups.values())))
    ending, beginning = (says(names[0], words) for words in ("he ending", "hb beginning"))
    hour = "hour ending" if ending else "hour beginning" if beginning else "hour"
    rows = rest.index.repeat(len(hours))
    stacked = rest.loc[rows].reset_index(drop=True)
    stacked[hour] = pd.Series(hours * len(rest), dtype=object)
    for words, group in groups.items():
        table.stacked.append(f"hourly value {words}".strip())
        cells = table.cells.reindex(columns=[group.get(each) for each in hours], fill_value="")
        stacked[table.stacked[-1]] = pd.Series(cells.to_numpy().ravel(), dtype=object)
    dates = list(filter(is_date, above))
    dated = any(read_stamp(cell) for cell in rest.iloc[0]) or any(says(n, "date day") for n in rest)
    if len(dates) == 1 and not dated:
        stacked["date"] = dates[0]
    table.cells, table.places = stacked, table.places.loc[rows].reset_index(drop=True)
    table.notes.taken["layout"] = f"columns {names[0]!r} to {names[-1]!r}, each counted as a row"


def _has_hours(cells: pd.DataFrame) -> bool:
    """Whether the rows go through the day. Numbered columns are then meters or zones."""
    for name in cells:
        first = cells[name][:100].unique()
        times = {stamp.seconds for stamp in map(read_stamp, first) if stamp}
        if len(times) > 12 or {str(hour) for hour in range(1, 24)} <= {
            c.lstrip("0") for c in first
        }:
            return True
    return False


def _join_date(table: Table) -> None:
    """Join columns of years, months and days, known by their names or else by their values."""
    columns = {key(name): name for name in table.names}
    if {"year", "month", "day"} <= columns.keys() and "date" not in columns:
        parts = [columns[part] for part in ("year", "month", "day")]
    elif not (parts := _date_parts(table)):
        return
    first, second, third = (table.cells.pop(part) for part in parts)
    table.cells["date"] = first + "-" + second + "-" + third
    table.notes.taken["date"] = f"joined from {listed(parts)}"


def _date_parts(table: Table) -> list[str]:
    """Three neighbours, in a table without dates: a year, before or after two small numbers."""
    if any(is_date(cell) for row in table.cells[:3].to_numpy() for cell in row):
        return []

    def holds(name: str, pattern: str) -> bool:
        sample = table.sample(name)
        return sum(bool(re.fullmatch(pattern, cell)) for cell in sample) > 0.9 * len(sample)

    names, year, small = table.names, r"(19|20)\d\d", r"0?[1-9]|[12]\d|3[01]"
    for shape in ((year, small, small), (small, small, year)):
        for i in range(len(names) - 2):
            if all(map(holds, names[i : i + 3], shape)):
                return names[i : i + 3]
    return []
