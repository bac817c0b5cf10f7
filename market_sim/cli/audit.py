"""`audit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import answers

if TYPE_CHECKING:
    from market_sim.analysis.audit import Audit
    from market_sim.scenario import Scenario


@answers
def audit(
    scenario: "Scenario",
    ev: options.EvOption = 1,
    days: options.ContractOption = 365,
    seed: options.SeedOption = 0,
    each_type: Annotated[
        bool, typer.Option("--each-type", help="Also give the verdict for every type of EV.")
    ] = False,
    horizons: Annotated[
        list[int] | None,
        typer.Option(
            "--horizons",
            metavar="DAYS",
            help="Also find the gain over this many days under each window; repeat for more. "
            "With --out, a small market gets four by default.",
        ),
    ] = None,
    learn: Annotated[
        bool, typer.Option("--learn", help="Also let two EVs learn, under each payment rule.")
    ] = False,
    coalition: Annotated[
        list[str] | None,
        typer.Option(
            "--coalition",
            metavar="EVS",
            help="Also find the best joint lie of EVs that share their income: 1,2 or 1-20, or a "
            "fleet entry's name.",
        ),
    ] = None,
    effort: options.EffortOption = 1.0,
    out: Path | None = None,
) -> "Audit":
    """Can an EV gain by lying here? Search for its best lie, and give a verdict."""
    return market_sim.audit(
        scenario,
        ev=ev,
        days=days,
        seed=seed,
        each_type=each_type,
        horizons=horizons or (() if out is None else "auto"),
        learn=learn,
        coalition=coalition or None,
        effort=effort,
    )
