"""Reads a pandas DataFrame or Series as the sheet that it would be in a file."""

import re
from typing import Any, TypeAlias

import pandas as pd

from market_sim.fitting.reading.settings import Reading
from market_sim.fitting.reading.sheet import Sheet, as_text

Frame: TypeAlias = pd.DataFrame | pd.Series


def frame_sheet(name: str, data: Frame, reading: Reading) -> Sheet:
    """The index becomes the first columns, unless it only numbers the rows."""
    sheet = Sheet(name, "Series" if data.ndim == 1 else "DataFrame", line_word="row", header=0)
    frame = data.to_frame("value" if data.name is None else data.name) if data.ndim == 1 else data
    columns = [(column_name(label), frame.iloc[:, i]) for i, label in enumerate(frame.columns)]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        counts = index.name is None and index.dtype.kind in "iu" and not (index > 1e7).any()
        hours = frame.index.nlevels > 1 and not index.is_unique  # as grouped by date and hour
        if (hours or not counts) and column_name(index.name) not in dict(columns):
            columns.insert(0, (column_name(index.name) or "index", pd.Series(index)))
    # London's winter would else pass for UTC, on which nobody's day is known.
    zones = {str(getattr(column.dtype, "tz", "")) for _, column in columns}
    regions = [zone for zone in zones if re.fullmatch(r"(?!Etc)\w+/\w+", zone)]
    if len(regions) == 1 and not pd.Timestamp(2020, 1, 1, tz=regions[0]).utcoffset():
        columns.insert(0, ("time zone", pd.Series(regions * len(frame))))
    sheet.add(0, [label or f"column {i}" for i, (label, _) in enumerate(columns, 1)])
    texts = [_texts(column, reading) for _, column in columns]
    for number, row in enumerate(zip(*texts, strict=True)):
        sheet.add(number, row)
    return sheet


def column_name(label: Any) -> str:
    parts = label if isinstance(label, tuple) else [label]
    return " ".join(filter(None, map(as_text, parts)))


def _texts(column: pd.Series, reading: Reading) -> list[str]:
    def text(value: Any) -> str:
        if isinstance(value, pd.Period):
            value = pd.Interval(value.start_time, (value + 1).start_time)
        if isinstance(value, pd.Interval):
            return f"{value.left} - {value.right}"
        return as_text(value, reading.decimal)

    if column.dtype.kind == "f":  # by way of text, so that 0.1 in 32 bits stays 0.1
        column = column.astype(str).where(column.notna()).astype(float)
    return ["" if gone else text(v) for v, gone in zip(column, column.isna(), strict=True)]
