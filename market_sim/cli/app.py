"""The list of commands."""

from typing import Annotated

import typer

from market_sim import __version__
from market_sim.cli import (
    audit,
    catalogue,
    compare,
    dashboard,
    equilibrium,
    fit,
    report,
    run,
    scorecard,
    solve,
    sweep,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"market-sim {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate and audit a market in which EVs lease their batteries to the grid."""


app.command()(solve.solve)
app.command()(run.run)
app.command()(compare.compare)
app.command()(audit.audit)
app.command()(scorecard.scorecard)
app.command()(equilibrium.equilibrium)
app.command()(fit.fit)
app.command()(sweep.sweep)
app.command()(report.report)
app.command()(dashboard.dashboard)
app.command()(catalogue.examples)
app.command()(catalogue.strategies)
app.command()(catalogue.rules)
