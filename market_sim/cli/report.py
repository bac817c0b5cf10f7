"""`report`."""

from pathlib import Path
from typing import Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import working
from market_sim.cli.printing import print_json, printable


def report(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A folder that --out wrote.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="By default FOLDER/report.html.")
    ] = None,
    as_json: options.JsonOption = False,
    force: options.ForceOption = False,
) -> None:
    """Make one web page of saved results, to read or to send."""
    with working():
        path = market_sim.report(folder, out=out, force=force)
    if as_json:
        print_json({"report": str(path)})
    else:
        typer.echo(f"Wrote {printable(path)}")
