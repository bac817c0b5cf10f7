"""`solve`."""

from typing import TYPE_CHECKING

import market_sim
from market_sim.cli.answering import answers

if TYPE_CHECKING:
    from market_sim.analysis.solve import Solution
    from market_sim.scenario import Scenario


@answers
def solve(scenario: "Scenario") -> "Solution":
    """Clear the day-ahead market: the dispatch, its expected cost and the payments."""
    return market_sim.solve(scenario)
