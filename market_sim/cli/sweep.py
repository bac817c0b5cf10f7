"""`sweep`."""

from pathlib import Path
from typing import Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import print_result, working
from strategies.words import counted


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
    details: options.DetailsOption = False,
    as_json: options.JsonOption = False,
    force: options.ForceOption = False,
) -> None:
    """Run another command over a grid of markets. Exits 1 if a cell failed."""
    with working(plugins):
        result = market_sim.sweep(file, out=out, jobs=jobs, scheduler=scheduler, force=force)
    print_result(result, as_json, details, saved=out)
    if result.resumed:
        typer.echo(f"Already done: {counted(result.resumed, 'cell')}.", err=True)
    if result.failed:
        typer.echo(f"error: {counted(len(result.failed), 'cell')} failed", err=True)
        raise typer.Exit(1)
