"""The options, error handling and printing that commands share.

Commands import the library inside their bodies, so that `--help` stays quick.
"""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from market_sim.runtime.errors import InputError
from market_sim.runtime.progress import show_progress

if TYPE_CHECKING:
    from market_sim.analysis.result import Result
    from market_sim.scenario import Scenario

Answer = TypeVar("Answer", bound="Result")

MOST_ROWS = 30

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled name.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, like mechanism.window=cdf."),
]
PluginOption = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Add the strategies in a Python file."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Save tables and plots in this folder.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace what is at --out.")]
EvOption = Annotated[int, typer.Option("--ev", help="The EV under study, counted from 1.")]
DaysOption = Annotated[
    int | None,
    typer.Option("--days", help="Days in a run: 365, or the whole of a replayed record."),
]
SeedOption = Annotated[int, typer.Option("--seed", help="The same seed gives the same result.")]
JobsOption = Annotated[int, typer.Option("--jobs", help="Processes. They change no number.")]


@contextmanager
def working(plugins: Iterable[Path] | None = None) -> Iterator[None]:
    """Show progress, keep users' own prints off standard output, and exit 2 on bad input."""
    from contextlib import redirect_stdout

    from strategies.base import StrategyError
    from strategies.registry import load_plugin

    try:
        with redirect_stdout(sys.stderr), show_progress():
            for plugin in plugins or ():
                load_plugin(plugin)
            yield
    except (InputError, StrategyError) as error:
        if os.environ.get("MARKET_SIM_TRACEBACK"):
            raise
        typer.echo(f"error: {printable(error)}", err=True)
        raise typer.Exit(2) from None


def scenario_of(source: str, overrides: Iterable[str] | None) -> "Scenario":
    from market_sim.scenario.loading import load_scenario, parse_override

    return load_scenario(source, dict(map(parse_override, overrides or ())))


def answer(
    analyse: Callable[[], Answer],
    show: Callable[[Answer], None],
    *,
    plugins: Iterable[Path] | None,
    as_json: bool,
    out: Path | None,
    force: bool,
) -> None:
    """Run an analysis, print it, and save it if asked."""
    with working(plugins):
        if out is not None:
            from market_sim.output.results.saving import check_destination, request_of, save

            request = request_of(sys.argv[1:])
            check_destination(out, force=force, request=request)
        result = analyse()
    # Printed first, so that a full disk cannot lose a long run.
    if as_json:
        print_json(result.to_dict())
    else:
        show(result)
        say(*result.summary())
    if out is not None:
        with working():
            save(result, out, force=force, request=request)
        typer.echo(f"Saved tables and plots in {out}", err=True)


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
