"""Reads the sheets of xlsx, xlsb, xls and ods workbooks."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

from market_sim.fitting.reading import separators
from market_sim.fitting.reading.account import Account, listed
from market_sim.fitting.reading.header import find_header
from market_sim.fitting.reading.names import clean, matching, named
from market_sim.fitting.reading.settings import Reading
from market_sim.fitting.reading.sheet import Sheet, as_text
from market_sim.runtime.errors import InputError

# How surely a sheet holds what is wanted, by its title and its column names: 0 for no sign of it.
Suits = Callable[[str, Sequence[str]], int]

_MARKS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_MOST_CELLS = 50_000_000
_PREVIEW_ROWS = 200


def workbook_format(raw: bytes) -> str | None:
    if raw.startswith(b"PK\x03\x04"):
        members = zipfile.ZipFile(io.BytesIO(raw)).namelist()
        return next((kind for mark, kind in _MARKS.items() if mark in members), None)
    return "xls" if raw.startswith(b"\xd0\xcf\x11\xe0") else None


def workbook_sheets(
    file: str, raw: bytes, kind: str, reading: Reading, notes: Account, suits: Suits
) -> Iterator[Sheet]:
    """The sheets that --sheet names and that suit, or else the one sheet that suits best."""
    epoch = _inspect_xlsx(raw) if kind == "xlsx" else Sheet.epoch

    def read(title: str, most: int | None = None) -> Sheet:
        sheet = Sheet(file, kind, clean(title), epoch=epoch)
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False, nrows=most)
        for line, row in enumerate(rows, 1):
            sheet.add(line, [as_text(cell, reading.decimal) for cell in row])
        if sheet.rows and all(len(row) == 1 for row in sheet.rows):  # lines pasted in unsplit
            lines = ("" if not row else as_text(row[0]) for row in rows)
            sheet = separators.split(file, "\n".join(lines), reading)
            sheet.title = clean(title)
        return sheet

    def best(titles: list[str]) -> list[str]:
        scores = {}
        for title in titles:
            rows = read(title, _PREVIEW_ROWS).rows
            at = find_header(rows, dated=True)
            scores[title] = -1 if at is None else suits(title, rows[at])
        return [title for title in titles if scores[title] == max(scores.values())]

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        titles = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if len(titles) == 1:
            for wanted in reading.sheet:
                if not matching(wanted, titles):
                    notes.warn(f"no sheet {wanted!r}; took the only one, {titles[0]!r}")
        elif reading.sheet:
            titles = list(dict.fromkeys(named(each, titles, "--sheet") for each in reading.sheet))
            titles = best(titles) if len(titles) > 1 else titles
        else:
            titles = best((reading.zone and matching(reading.zone, titles)) or titles)
            if len(titles) > 1:
                notes.ask(
                    f"several sheets could hold the data; pass --sheet with one of {listed(titles)}"
                    f" (for this input alone, --sheet {reading.role}:NAME)"
                )
                del titles[1:]
            elif others := [title for title in book.sheet_names if title != titles[0]]:
                notes.taken["not read"] = f"the sheets {listed(others)} (--sheet)"
        sheets = [read(title) for title in titles]
    except PasswordError:
        raise InputError("this workbook is locked; save it without its password") from None
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of the Rust reader is no Exception
        raise InputError(f"this workbook is damaged ({error}); save it as xlsx or CSV") from None
    yield from sheets


def _inspect_xlsx(raw: bytes) -> datetime:
    """The date of serial number 0. A stray cell far out would be read as a huge empty table."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            xml = archive.read(member)
            far = re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', xml)
            last = re.match(
                rb'<c r="[A-Z]+(\d+)', xml[xml.rfind(b'<c r="', 0, xml.rfind(b"</c>")) :][:30]
            )
            column = max(far, key=lambda letters: (len(letters), letters), default=b"Z")
            width = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(column)))
            if last and width * int(last[1]) > _MOST_CELLS:
                raise InputError(
                    f"a sheet reaches to column {column.decode()} and row {int(last[1]):,}, past "
                    f"the limit of {_MOST_CELLS:,} cells; delete the stray cells, or save it as CSV"
                )
    mac = re.search(rb'date1904="(1|true)"', archive.read("xl/workbook.xml"))
    return datetime(1904, 1, 1) if mac else Sheet.epoch
