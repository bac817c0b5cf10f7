"""Turns an input into sheets: text, JSON, a workbook, Parquet, also in zip or gzip, or pandas."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from market_sim.fitting.reading import separators
from market_sim.fitting.reading.account import Account, listed
from market_sim.fitting.reading.code_pages import decode
from market_sim.fitting.reading.frames import Frame, frame_sheet
from market_sim.fitting.reading.html_rows import html_sheet
from market_sim.fitting.reading.json_rows import json_sheet
from market_sim.fitting.reading.names import clean
from market_sim.fitting.reading.settings import Reading
from market_sim.fitting.reading.sheet import Sheet
from market_sim.fitting.reading.workbooks import Suits, workbook_format, workbook_sheets
from market_sim.runtime.errors import InputError

Source: TypeAlias = Path | Frame

MAX_BYTES = 300_000_000
_MOST_PARQUET_CELLS = 50_000_000
_TABLES = re.compile(r"(?i)\.(csv|tsv|txt|jsonl?|xls[xmb]?|ods|parquet)$")


def source_name(sources: Sequence[Source], role: str) -> str:
    first = sources[0]
    name = clean(first.name) if isinstance(first, Path) else f"the {role} {type(first).__name__}"
    return name + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")


def read_sheets(source: Source, reading: Reading, notes: Account, suits: Suits) -> Iterator[Sheet]:
    """The input's table, or one for each file in an archive and each chosen sheet."""
    if not isinstance(source, Path):
        yield frame_sheet(notes.file, source, reading)
        return
    try:
        for name, raw in _unpacked(source, notes):
            if kind := workbook_format(raw):
                yield from workbook_sheets(name, raw, kind, reading, notes, suits)
            elif raw.startswith(b"PAR1"):
                yield _parquet_sheet(name, raw, reading)
            else:
                yield _text_sheet(name, raw, reading, notes)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {source}: {reason}") from None


def _unpacked(path: Path, notes: Account) -> Iterator[tuple[str, bytes]]:
    with path.open("rb") as file:
        _check_size(path.stat().st_size)
        raw = _limited(file)
    if raw.startswith(b"\x1f\x8b"):
        raw = _limited(gzip.open(io.BytesIO(raw)))  # noqa: SIM115
    archive = _archive(raw)
    if archive is None or workbook_format(raw):
        yield path.name, raw
        return
    members = [m for m in archive.namelist() if not m.startswith("__MACOSX") and m[-1] != "/"]
    tables = sorted(filter(_TABLES.search, members))
    if not tables:
        raise InputError("this archive holds no CSV, JSON or workbook; save the table as one")
    if others := [member for member in members if member not in tables]:
        notes.taken["not read"] = listed(others)
    for member in tables:
        _archive(raw := archive.read(member))
        yield member, raw


def _archive(raw: bytes) -> zipfile.ZipFile | None:
    """`raw` as a zip file, if it is one, and within the limit."""
    if not raw.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(raw))
    _check_size(sum(member.file_size for member in archive.infolist()))
    return archive


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"past the limit of {MAX_BYTES // 10**6} MB; keep fewer zones or dates")


def _limited(file: Any) -> bytes:
    raw = file.read(MAX_BYTES + 1)
    _check_size(len(raw))
    return raw


def _parquet_sheet(name: str, raw: bytes, reading: Reading) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        size = pq.read_metadata(io.BytesIO(raw))
        if size.num_rows * size.num_columns > _MOST_PARQUET_CELLS:
            raise InputError(f"past the limit of {_MOST_PARQUET_CELLS:,} cells; keep fewer rows")
        sheet = frame_sheet(name, pd.read_parquet(io.BytesIO(raw)), reading)
    except pa.ArrowException as error:
        raise InputError(f"this Parquet file is damaged ({error}); write it again") from None
    sheet.format = "Parquet"
    return sheet


def _text_sheet(name: str, raw: bytes, reading: Reading, notes: Account) -> Sheet:
    if raw.startswith(b"%PDF"):
        raise InputError("this is a PDF; download the table as CSV, xlsx or JSON")
    text, code_pages = decode(raw, reading.encoding, notes)
    text = text.lstrip("\ufeff").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"(?m)^(```|// ).*$", "", text)
    if re.match(r"\s*<[?!a-zA-Z]", text):
        return html_sheet(name, text)
    is_json = re.match(r'\s*(\{|\[\s*[\[{"\]])', text)
    sheet = json_sheet(name, text, reading) if is_json else separators.split(name, text, reading)
    sheet.code_pages = code_pages
    return sheet
