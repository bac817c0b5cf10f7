"""`scorecard`."""

from typing import TYPE_CHECKING, Annotated

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import answers

if TYPE_CHECKING:
    from market_sim.analysis.scorecard import Scorecard
    from market_sim.scenario import Scenario


@answers
def scorecard(
    scenario: "Scenario",
    rules: Annotated[
        list[str] | None,
        options.plugin_choice(
            "--rule",
            "A payment rule to judge; repeat for more. Without it: all that are built in, "
            "and your plugins'.",
        ),
    ] = None,
    ev: options.EvOption = 1,
    days: options.ContractOption = 365,
    seed: options.SeedOption = 0,
    effort: options.EffortOption = 1.0,
) -> "Scorecard":
    """Set payment rules side by side: can an EV gain by lying, and what does honesty earn?"""
    return market_sim.scorecard(scenario, rules or None, ev=ev, days=days, seed=seed, effort=effort)
