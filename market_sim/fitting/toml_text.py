"""Writes a scenario's tables as TOML that people can read and edit."""

import json
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_WIDTH = 100


def comment(text: str, indent: str = "") -> list[str]:
    shown = "".join(char if char.isprintable() else " " for char in text)
    starts = {"initial_indent": f"# {indent}", "subsequent_indent": f"# {indent * 2}"}
    return textwrap.wrap(shown, _WIDTH, break_on_hyphens=False, **starts) or ["#"]  # type: ignore[arg-type]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(value).removesuffix(".0")


def _assignment(name: str, value: Any, labels: Sequence[str]) -> list[str]:
    if labels and isinstance(value, list) and isinstance(value[0], list):
        days = (f"  {_value(row)},  # {label}" for row, label in zip(value, labels, strict=True))
        return [f"{_key(name)} = [", *days, "]"]
    line = f"{_key(name)} = {_value(value)}"
    if len(line) <= _WIDTH or not isinstance(value, list):
        return [line]
    items = [_value(item) + "," for item in value]
    widest = max(map(len, items))
    # Rows of a length that divides a day or a week make a value easy to find.
    sizes = (28, 14, 7, 1) if isinstance(value[0], int) else (12, 8, 6, 4, 1)
    size = next(n for n in sizes if n == 1 or n * (widest + 1) < _WIDTH - 2)
    rows = (
        " ".join(item.rjust(widest) for item in items[i : i + size])
        for i in range(0, len(items), size)
    )
    return [f"{_key(name)} = [", *(f"  {row}" for row in rows), "]"]


def table(
    path: Iterable[str],
    values: Mapping[str, Any],
    comments: Mapping[str, str] | None = None,
    *,
    repeated: bool = False,
    labels: Sequence[str] = (),
) -> list[str]:
    """A table, with a comment above each key that has one. The key "" is the table's own.

    `labels` name the rows of each list of lists.
    """
    comments, name = comments or {}, ".".join(map(_key, path))
    lines = ["", *(comment(comments[""]) if comments.get("") else [])]
    lines.append(f"[[{name}]]" if repeated else f"[{name}]")
    for key, value in values.items():
        lines += comment(comments[key]) if comments.get(key) else []
        lines += _assignment(key, value, labels)
    return lines
