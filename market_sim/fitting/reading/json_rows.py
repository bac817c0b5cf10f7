"""Finds the table in a JSON file: records at any depth, one record a line, or columns."""

import json
from collections.abc import Iterator
from typing import Any

from market_sim.runtime.errors import InputError

Record = dict[str, Any]


def json_rows(text: str) -> Iterator[tuple[int, list[Any]]]:
    """A title of the top-level texts, which may hold the unit; the header; numbered records."""
    data = _parse(text)
    records = max(_tables(data), key=lambda rows: len(rows) * len(rows[0]), default=None)
    if not records:
        raise InputError('no records in this JSON; use a list like [{"start": ..., "end": ...}]')
    if isinstance(data, dict):
        yield 0, [" ".join(value for value in data.values() if isinstance(value, str))]
    flat = [_flat(record) for record in records]
    names = list(dict.fromkeys(name for record in flat for name in record))
    yield 0, list(names)
    for number, record in enumerate(flat, 1):
        yield number, [record.get(name) for name in names]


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
            f"line {error.lineno} is not valid JSON ({error.msg}); mend it, download it "
            "again, or pass --encoding"
        ) from None


def _tables(data: Any) -> Iterator[list[Record]]:
    if isinstance(data, list) and data:
        if records := [item for item in data if isinstance(item, dict)]:
            yield records
            for record in records[:50]:
                yield from _tables(record)
        elif all(isinstance(item, list) for item in data) and len(data) > 1:
            yield [dict(zip(map(str, data[0]), row, strict=False)) for row in data[1:]]
    elif isinstance(data, dict):
        names, rows = data.get("columns"), data.get("data")
        if isinstance(names, list) and isinstance(rows, list):
            yield from _tables([names, *rows])
            return
        columns = {name: cells for name, value in data.items() if (cells := _column(value))}
        if len(columns) > 1 and len({len(cells) for cells in columns.values()}) == 1:
            yield [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
        for value in data.values():
            yield from _tables(value)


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
