"""Turns a file into rows of text: CSV and its kin, xlsx or JSON, also inside zip or gzip."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from market_sim.fitting.reading.account import Account, listed
from market_sim.fitting.reading.header import find_header
from market_sim.fitting.reading.json_rows import json_rows
from market_sim.fitting.reading.names import clean, matching, named
from market_sim.fitting.reading.settings import Reading
from market_sim.runtime.errors import InputError
from market_sim.runtime.progress import track

MAX_BYTES = 300_000_000
LEGACY = "not UTF-8, so read as Windows-1252; if names look wrong, pass --encoding"
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_LONGEST_CELL_LINES = 20
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel file",
    b"%PDF": "a PDF",
    b"PAR1": "Parquet",
}

codecs.register_error(
    "market_sim_cp1252",
    lambda e: (e.object[e.start : e.end].decode("cp1252", "replace"), e.end),  # type: ignore
)


@dataclass
class Sheet:
    """Rows that are not blank, each with its line number."""

    name: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    separator: str | None = None
    epoch: datetime = datetime(1899, 12, 30)

    def add(self, line: int, cells: list[str]) -> None:
        cells = list(map(clean, cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.rows.append(cells)
            self.lines.append(line)


def read_sheets(path: Path, reading: Reading, notes: Account) -> Iterator[Sheet]:
    """The file's table, or one for each file in an archive."""
    try:
        with path.open("rb") as file:
            _check_size(path.stat().st_size)
            raw = _limited(file)
        if raw.startswith(b"\x1f\x8b"):
            raw = _limited(gzip.open(io.BytesIO(raw)))  # noqa: SIM115
        if not raw.startswith(b"PK\x03\x04"):
            yield _text_sheet(path.name, raw, reading, notes)
            return
        archive = zipfile.ZipFile(io.BytesIO(raw))
        _check_size(sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            yield _workbook_sheet(path.name, raw, reading, notes)
            return
        members = [m for m in archive.namelist() if re.search(r"(?i)\.(csv|tsv|txt|json)$", m)]
        if not members:
            raise InputError(
                "this archive holds no CSV or JSON file; save the table as CSV or xlsx"
            )
        for member in sorted(m for m in members if not m.startswith("__MACOSX")):
            yield _text_sheet(member, archive.read(member), reading, notes)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"past the limit of {MAX_BYTES // 10**6} MB; keep fewer zones or dates")


def _limited(file: Any) -> bytes:
    raw = file.read(MAX_BYTES + 1)
    _check_size(len(raw))
    return raw


def _decode(raw: bytes, encoding: str | None, notes: Account) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif raw.startswith(codecs.BOM_UTF8):
        encoding = None
    elif not encoding and raw[:400].count(0) > len(raw[:400]) / 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except (LookupError, UnicodeError) as error:
        if encoding:
            raise InputError(f"not {encoding} text ({error}); pass another --encoding") from None
    notes.warn(LEGACY)
    return raw.decode("utf-8", "market_sim_cp1252")


def _text_sheet(name: str, raw: bytes, reading: Reading, notes: Account) -> Sheet:
    for start, kind in _NOT_TABLES.items():
        if raw.startswith(start):
            raise InputError(f"this is {kind}; save it as xlsx or CSV")
    text = _decode(raw, reading.encoding, notes).lstrip("\ufeff").replace("\0", "")
    text = re.sub(r"(?m)^(```|// ).*$", "", text.replace("\r\n", "\n").replace("\r", "\n"))
    sheet = Sheet(name)
    if re.match(r"\s*<[?!a-zA-Z]", text):
        raise InputError("this is XML or a web page; download the table as CSV, xlsx or JSON")
    if re.match(r'\s*(\{|\[\s*[\[{"\]])', text):
        notes.taken["format"] = "JSON"
        for line, cells in json_rows(text):
            sheet.add(line, [_text(cell) for cell in cells])
        return sheet
    sheet.separator = _separator(text)
    notes.taken["format"] = f"text separated by {_SEPARATORS[sheet.separator]}"
    reader = csv.reader(io.StringIO(text), delimiter=sheet.separator, skipinitialspace=True)
    line = 1
    try:
        for row in track(reader, "Reading lines", text.count("\n") + 1):
            if reader.line_num - line > _LONGEST_CELL_LINES or (
                row and row[-1].endswith("\n") and row[-1].count("\n") > 1
            ):
                raise csv.Error
            sheet.add(line, row)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f'line {line} opens a quote (") that is not closed; mend it') from None
    return sheet


def _separator(text: str) -> str:
    """The first separator that splits most lines alike. Commas come last: numbers hold them too."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:200_000].split("\n")[:300]]
    agreeing = {}
    for separator in _SEPARATORS:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        agreeing[separator] = max(counts.values(), default=0)
    best = max(agreeing.values())
    return next((each for each, count in agreeing.items() if count > 0.6 * best), ",")


def _text(value: Any) -> str:
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None or isinstance(value, list | dict) else str(value)


def _workbook_sheet(name: str, raw: bytes, reading: Reading, notes: Account) -> Sheet:
    import openpyxl

    def read(title: str, most: int | None = None) -> Sheet:
        sheet, page = Sheet(name, epoch=book.epoch), book[title]
        page.reset_dimensions()  # some writers declare a wrong size
        for line, row in enumerate(islice(page.values, most), 1):
            sheet.add(line, [_text(cell) for cell in row])
        return sheet

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            if reading.sheet and len(titles) > 1:
                titles = [named(reading.sheet, titles, "--sheet")]
            elif len(titles) > 1:
                tables = [
                    t for t in titles if find_header(read(t, 200).rows, dated=True) is not None
                ]
                titles = (reading.zone and matching(reading.zone, tables)) or tables or titles
            if len(titles) > 1:
                raise InputError(
                    f"several sheets could hold the data; pass --sheet with one of {listed(titles)}"
                )
            if reading.sheet and not matching(reading.sheet, titles):
                notes.warn(f"no sheet {reading.sheet!r}; took the only one, {titles[0]!r}")
            notes.taken["format"], notes.taken["sheet"] = "xlsx", clean(titles[0])
            return read(titles[0])
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML parser raises
        raise InputError(f"this workbook is damaged ({error}); save it again") from None
