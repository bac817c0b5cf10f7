"""Tables, sentences and JSON on standard output."""

import json
from collections.abc import Sequence
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

MOST_ROWS = 30


def print_json(data: dict[str, Any]) -> None:
    from market_sim.analysis.result import strict_json

    typer.echo(json.dumps(strict_json(data), indent=2, allow_nan=False, default=repr))


def printable(value: object) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(value))


def say(*sentences: str) -> None:
    console = Console()
    for sentence in sentences:
        console.print(Text(printable(sentence)), soft_wrap=not console.is_terminal)


def money(value: float, digits: int = 4) -> str:
    """Significant digits, since payments and fines differ by many powers of ten."""
    if abs(value) < 1e-10:
        return "0"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def interval(bounds: Sequence[float], digits: int = 4) -> str:
    return f"{money(bounds[0], digits)} to {money(bounds[1], digits)}"


def print_table(
    title: str,
    headers: Sequence[str],
    rows: Sequence[Sequence[object]],
    *,
    text_columns: int = 1,
    most: int | None = MOST_ROWS,
) -> None:
    """Floats are shown as money. Numbers are never cut to fit; a narrow terminal wraps instead."""
    table = Table(title=Text(printable(title)), title_justify="left", box=box.SIMPLE_HEAD)
    table.pad_edge, table.collapse_padding = False, True
    for place, header in enumerate(headers):
        justify: Any = "left" if place < text_columns else "right"
        table.add_column(Text(header), justify=justify, overflow="fold", no_wrap=justify == "right")
    for row in rows[:most]:
        table.add_row(*(Text(money(c) if isinstance(c, float) else printable(c)) for c in row))
    console = Console()
    widths = [
        max(len(part) for cell in (column.header, *column.cells) for part in str(cell).split("\n"))
        for column in table.columns
    ]
    text_room = 12 if console.is_terminal else 60
    needed = sum(min(w, text_room) for w in widths[:text_columns]) + sum(widths[text_columns:])
    Console(width=max(console.width, needed + 2 * len(widths) + 2)).print(table)
    if most is not None and len(rows) > most:
        say(f"... and {len(rows) - most:,} more; --json and --out hold them all.")
