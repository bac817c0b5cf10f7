"""`equilibrium`."""

from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import answers

if TYPE_CHECKING:
    from market_sim.analysis.equilibrium import Equilibrium
    from market_sim.scenario import Scenario


@answers
def equilibrium(
    scenario: "Scenario",
    strategies: Annotated[
        list[str] | None,
        options.plugin_choice(
            "--strategy",
            "A strategy that any EV may take up; repeat for more. Without it, the audit's "
            "whole search.",
        ),
    ] = None,
    days: Annotated[
        int | None,
        typer.Option(
            "--days", help="The length of a contract: 365 with --strategy, and else the long run."
        ),
    ] = None,
    seed: options.SeedOption = 0,
    turns: Annotated[
        int | None,
        typer.Option(
            help="The most turns to play: 60, or four for each type of EV if that is more."
        ),
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="No EV switches for a gain up to this, in $ a day.")
    ] = 1e-6,
    effort: options.EffortOption = 1.0,
) -> "Equilibrium":
    """Let the EVs take turns at a best response, and see where the market ends up."""
    return market_sim.equilibrium(
        scenario,
        strategies or None,
        days=days,
        seed=seed,
        turns=turns,
        tolerance=tolerance,
        effort=effort,
    )
