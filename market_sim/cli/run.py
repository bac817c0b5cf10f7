"""`run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import answers

if TYPE_CHECKING:
    from market_sim.analysis.run import Run
    from market_sim.scenario import Scenario


@answers
def run(
    scenario: "Scenario",
    days: options.DaysOption = None,
    seed: options.SeedOption = 0,
    ev: options.EvOption = 1,
    ledger: Annotated[
        bool, typer.Option("--ledger", help="Also save every EV's every day under --out.")
    ] = False,
    jobs: options.JobsOption = 1,
    out: Path | None = None,
) -> "Run":
    """Play the market, each EV with the strategy that the scenario gives it."""
    if ledger and out is None:
        raise typer.BadParameter(
            "the ledger is saved in a folder; add --out DIR", None, None, "--ledger"
        )
    return market_sim.run(scenario, days=days, seed=seed, ev=ev, ledger=ledger, jobs=jobs)
