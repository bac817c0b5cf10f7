"""`sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import print_result, working
from market_sim.cli.printing import interval, money, print_table, printable

if TYPE_CHECKING:
    from market_sim.analysis.sweep.result import Sweep


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The sweep file.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Save here as cells finish, so that the sweep can resume."
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(help="Local processes; by default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    plugins: options.PluginOption = None,
    as_json: options.JsonOption = False,
    force: options.ForceOption = False,
) -> None:
    """Run another command over a grid of markets. Exits 1 if a cell failed."""
    with working(plugins):
        result = market_sim.sweep(file, out=out, jobs=jobs, scheduler=scheduler, force=force)
    print_result(result, _show, as_json, saved=out)
    if result.resumed:
        typer.echo(f"{result.resumed:,} cell(s) were already done.", err=True)
    if result.failed:
        typer.echo(f"error: {len(result.failed):,} cell(s) failed; see their error", err=True)
        raise typer.Exit(1)


def _show(result: "Sweep") -> None:
    means = result.tables()["means"]
    axes = list(means.columns[: means.columns.get_loc("value")])
    for value, rows in means.groupby("value", sort=False):
        bounded = bool((rows["high"] - rows["low"] > 1e-9).any())
        columns = zip(*(rows[name] for name in (*axes, "mean", "low", "high")), strict=True)
        table = [
            [*map(str, labels), "failed" if mean != mean else money(mean, 6)]
            + ["" if mean != mean else interval((low, high))] * bounded
            for *labels, mean, low, high in columns
        ]
        headers = [*map(printable, axes), str(value)] + ["95% interval"] * bounded
        title = "Mean over seeds" if rows["seeds"].max() > 1 else "Cells"
        print_table(title, headers, table, text_columns=len(axes))
