"""`sweep`, `report` and `dashboard`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli import common
from market_sim.cli.common import interval, money, print_json, print_table, say, working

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
    plugins: common.PluginOption = None,
    as_json: common.JsonOption = False,
    force: common.ForceOption = False,
) -> None:
    """Run solve, run, compare or audit over a grid. Exits 1 if a cell failed."""
    with working(plugins):
        result = market_sim.sweep(file, out=out, jobs=jobs, scheduler=scheduler, force=force)
    if as_json:
        print_json(result.to_dict())
    else:
        _show_sweep(result)
        say(*result.summary())
    if result.resumed:
        typer.echo(f"{result.resumed:,} cell(s) were already done.", err=True)
    if out is not None:
        typer.echo(f"Saved tables and plots in {out}", err=True)
    if result.failed:
        typer.echo(f"error: {len(result.failed):,} cell(s) failed; see their error", err=True)
        raise typer.Exit(1)


def _show_sweep(result: "Sweep") -> None:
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
        headers = [*map(common.printable, axes), str(value)] + ["95% interval"] * bounded
        title = "Mean over seeds" if rows["seeds"].max() > 1 else "Cells"
        print_table(title, headers, table, text_columns=len(axes))


def report(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A folder that --out wrote.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="By default FOLDER/report.html.")
    ] = None,
    as_json: common.JsonOption = False,
    force: common.ForceOption = False,
) -> None:
    """Make one web page of saved results, to read or to send."""
    with working():
        path = market_sim.report(folder, out=out, force=force)
    if as_json:
        print_json({"report": str(path)})
    else:
        say(f"Wrote {path}")


def dashboard(
    scenario: common.ScenarioArgument = "paper",
    port: Annotated[int, typer.Option(help="On localhost; 0 picks a free one.")] = 8765,
    open_browser: Annotated[
        bool, typer.Option("--open/--no-open", help="From a terminal, open a browser.")
    ] = True,
    overrides: common.SetOption = None,
    plugins: common.PluginOption = None,
) -> None:
    """Play the market day by day in a browser. Needs the dashboard extra."""
    open_browser = open_browser and sys.stdout.isatty()
    with working(plugins):
        source = common.scenario_of(scenario, overrides) if overrides else scenario
        try:
            market_sim.dashboard(source, port=port, open_browser=open_browser)
        except KeyboardInterrupt:
            os._exit(130)  # Python 3.13 can crash if it shuts down under the pages' threads
