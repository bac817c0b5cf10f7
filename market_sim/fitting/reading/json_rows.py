"""Finds the table in a JSON file: records at any depth, one record a line, or columns."""

import json
from collections.abc import Iterator
from typing import Any

from market_sim.fitting.reading.header import is_date
from market_sim.fitting.reading.names import says
from market_sim.fitting.reading.settings import Reading
from market_sim.fitting.reading.sheet import Sheet, as_text
from market_sim.runtime.errors import InputError

Record = dict[str, Any]

_UNITS = "unit units uom currency"
_MOST_DESCRIBED = 20


def json_sheet(file: str, text: str, reading: Reading) -> Sheet:
    """The largest table. What its wrapper says becomes units, a column of zones, or the title."""
    try:
        data = _parse(text)
        records = max(_tables(data), key=lambda rows: len(rows) * len(rows[0]), default=None)
        flat = [_flat(record) for record in records or ()]
        said = list(_wrapper(data))
    except RecursionError:
        flat = []
    if not flat:
        raise InputError('no records in this JSON; use a list like [{"start": ..., "end": ...}]')
    names = list(dict.fromkeys(name for record in flat for name in record))
    sheet = Sheet(file, "JSON", line_word="record")
    title = []
    zone: dict[str, str] = {}
    for path, value, siblings in said:
        own = [name for name in names if name in path or name in siblings]
        if own and says(" ".join(path), _UNITS):
            sheet.units[own[0]] = f"{sheet.units.get(own[0], '')} {value}".strip()
        elif says(path[-1], "time_zone tz") and not any(says(n, "time_zone tz") for n in names):
            zone = zone or {"time zone": value}
        else:
            title.append(value)
    sheet.add(0, [" ".join(dict.fromkeys(title))])
    sheet.header = len(sheet.rows)
    sheet.add(0, [*names, *zone])
    for number, record in enumerate(flat, 1):
        cells = [as_text(record.get(name), reading.decimal) for name in names]
        sheet.add(number, [*cells, *zone.values()])
    return sheet


def _wrapper(data: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str, list]]:
    """The texts outside of long lists, each with its keys and the texts beside it."""
    if isinstance(data, list) and len(data) <= _MOST_DESCRIBED and path:
        for item in data:
            if isinstance(item, dict) and any(says(name, _UNITS) for name in item):
                yield from _wrapper(item, path)
    elif isinstance(data, dict) and not (_column(data) or _is_by_time(data)):
        texts = [value for value in data.values() if isinstance(value, str)]
        for name, value in data.items():
            if isinstance(value, str):
                yield (*path, name), value, texts
            else:
                yield from _wrapper(value, (*path, name))


def _parse(text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        values = []
        for number, line in enumerate(text.split("\n"), 1):
            try:
                values += [json.loads(line)] if line.strip() else []
            except json.JSONDecodeError as error:
                error.lineno = number
                raise
        return values
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno} is not valid JSON ({error.msg}); mend it, or download it again"
        ) from None


def _tables(data: Any) -> Iterator[list[Record]]:
    if isinstance(data, list) and data:
        if records := [item for item in data if isinstance(item, dict)]:
            yield records
            nested = (r for r in records if any(isinstance(v, list | dict) for v in r.values()))
            for table in _joined([(_flat(record), record) for record in nested]):
                if len(table) > 2 * len(records):  # else they are details of each record
                    yield table
        elif all(isinstance(item, list) for item in data) and len(data) > 1:
            named = not any(map(_is_time, data[0]))
            heads = data[0] if named else [f"column {i + 1}" for i in range(len(data[0]))]
            yield [dict(zip(map(str, heads), row, strict=False)) for row in data[named:]]
    elif isinstance(data, dict):
        names, rows = data.get("columns"), data.get("data")
        if isinstance(names, list) and isinstance(rows, list):
            yield from _tables([names, *rows])
            return
        whole = {"value": data} if _is_by_time(data) else data
        if series := {name: value for name, value in whole.items() if _is_by_time(value)}:
            times = dict.fromkeys(time for value in series.values() for time in value)
            yield [
                {"time": t, **{name: value.get(t) for name, value in series.items()}} for t in times
            ]
            return
        columns = {name: cells for name, value in data.items() if (cells := _column(value))}
        if len(columns) > 1 and len({len(cells) for cells in columns.values()}) == 1:
            yield [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
        yield from _joined([({"group": name}, value) for name, value in data.items()])


def _joined(parts: list[tuple[Record, Any]]) -> Iterator[list[Record]]:
    """Tables with the same columns, say one for each day or zone, as one with their labels."""
    alike: dict[frozenset[str], list[tuple[Record, list[Record]]]] = {}
    for labels, part in parts:
        for table in _tables(part):
            alike.setdefault(frozenset(table[0]), []).append((labels, table))
    for tables in alike.values():
        rows = [labels | row for labels, table in tables for row in table]
        yield rows if len(tables) > 1 or "group" not in tables[0][0] else tables[0][1]


def _is_time(value: Any) -> bool:
    text = str(value)
    return is_date(text) or (text.isdecimal() and len(text) >= 10)


def _is_by_time(value: Any) -> bool:
    """Plain values under their times, as pandas writes a Series."""
    if not isinstance(value, dict) or len(value) < 2:
        return False
    name, first = next(iter(value.items()))
    return not isinstance(first, list | dict) and _is_time(name)


def _column(value: Any) -> list[Any]:
    """A list of plain values, or the same keyed by row number, as pandas writes it."""
    if isinstance(value, dict) and all(name.isdecimal() for name in value):
        value = list(value.values())
    plain = isinstance(value, list) and not any(isinstance(item, list | dict) for item in value)
    return value if plain else []


def _flat(record: Record, prefix: str = "") -> Record:
    flat = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat.update(_flat(value, f"{prefix}{name}."))
        elif not isinstance(value, list):
            flat[prefix + name] = value
    return flat
