"""`solve`."""

from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli.answering import answers

if TYPE_CHECKING:
    from market_sim.analysis.solve import Solution
    from market_sim.scenario import Scenario


@answers
def solve(
    scenario: "Scenario",
    day: Annotated[
        int | None, typer.Option("--day", help="The day to solve, in a daily market (1).")
    ] = None,
) -> "Solution":
    """Clear the day-ahead market: the dispatch, its expected cost and the payments."""
    return market_sim.solve(scenario, day=day)
