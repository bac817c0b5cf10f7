"""Splits text into cells, at the separator that gives the header and the rows one width."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from market_sim.fitting.reading.header import find_header, is_date, is_figure
from market_sim.fitting.reading.settings import Reading
from market_sim.fitting.reading.sheet import Sheet
from market_sim.runtime.errors import InputError
from market_sim.runtime.progress import track

_GAPS = "  "
# Commas come late, since numbers hold them too.
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", _GAPS: "gaps", " ": "spaces"}
_LONGEST_CELL_LINES = 20
_TRIED_LINES = 150


def split(file: str, text: str, reading: Reading) -> Sheet:
    text = _unwrapped(text)
    declared = re.match(r'(?i)"?sep=(.)"?\n', text)
    separator = _given(reading.separator) or (declared and declared[1]) or _likeliest(text)
    name = _NAMES.get(separator, repr(separator))
    sheet = Sheet(file, f"text separated by {name}", separator=separator)
    plain = "quotes" in reading.keep
    rows = _rows(text.replace('"', "") if plain else text, separator)
    for line, row in track(rows, "Reading lines", text.count("\n") + 1):
        sheet.add(line, row)
    return sheet


def _given(text: str | None) -> str | None:
    names = {name.removesuffix("s"): each for each, name in _NAMES.items()}
    names |= {"\\t": "\t", "pipe": "|"}
    separator = names.get(text.lower().removesuffix("s"), text) if text else None
    if separator and re.search(r'[^\W_]|["\n\r]', separator):
        raise InputError(f"--separator {text!r}: pass the character itself, or tab or space")
    return separator


def _unwrapped(text: str) -> str:
    """A spreadsheet that did not split the lines saves each as one quoted cell."""
    lines = [line.rstrip(";,\t") for line in text[:20_000].split("\n")[:-1] if line]
    if len(lines) < 3 or not all(re.fullmatch(r'"(?:[^"]|"")*"', line) for line in lines):
        return text
    return re.sub(r'(?m)^"(.*)"[;,\t]*$', lambda match: match[1].replace('""', '"'), text)


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        # The csv module of Python 3.13 will not skip its own separator.
        text = re.sub(r"(?m)^ +|(?<= ) +", "", text)
    elif len(separator) > 1:
        pattern = r"(?<=\S)[ \t]{2,}" if separator == _GAPS else re.escape(separator)
        text, separator = re.sub(pattern, "\x1f", text), "\x1f"
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ")
    line = 1
    try:
        for row in reader:
            if reader.line_num - line > _LONGEST_CELL_LINES or (
                row and row[-1].endswith("\n") and row[-1].count("\n") > 1
            ):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'line {line} opens a quote (") that is not closed; mend it, or pass --keep quotes '
            "to split the lines without regard to quotes"
        ) from None


def _likeliest(text: str) -> str:
    start = "\n".join(text[:200_000].split("\n")[:_TRIED_LINES])
    usual = [each for each in "\t;|," if each in start]
    scores = {each: _fit(start, each) for each in usual}
    if not any(score[0] for score in scores.values()):
        signs = Counter(re.findall(r"""[^\w\s"'.,;|:/+()\[\]-]|::""", start)).most_common(4)
        scores |= {each: _fit(start, each) for each in (*dict(signs), _GAPS, " ")}
    best = max(scores, key=scores.__getitem__)
    return best if any(scores[best]) else max(usual, key=start.count, default=",")


def _fit(text: str, separator: str) -> tuple[bool, float, float, float]:
    """Whether the rows have dates, how many fit under a header, and what else then reads."""
    sheet = Sheet("", "")
    try:
        for line, row in islice(_rows(text, separator), _TRIED_LINES):
            sheet.add(line, row)
    except InputError:
        pass  # a quote that is still open where the sample ends
    at = find_header(sheet.rows)
    rows = sheet.rows if at is None else sheet.rows[at + 1 :]
    rows = [row for row in rows if len(row) > 1][-30:]
    if not rows:
        return False, 0, 0, 0
    width = 0 if at is None else len(sheet.rows[at])
    dates = sum(is_date(cell) for row in rows for cell in row[:40]) / len(rows)
    figures = sum(is_figure(cell) for row in rows for cell in row) / len(rows)
    fitting = sum(len(row) <= width for row in rows) / len(rows)
    return dates > 0.5, round(fitting * 4), round(dates), round(figures)
