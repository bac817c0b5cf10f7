"""`compare`."""

from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import answers
from market_sim.runtime.progress import announce
from strategies.base import STRATEGY
from strategies.registry import of_plugins

if TYPE_CHECKING:
    from market_sim.analysis.compare import Comparison
    from market_sim.scenario import Scenario


def _built_in_and_own(scenario: "Scenario") -> list[str]:
    from market_sim.analysis.compare import default_strategies

    return [*default_strategies(scenario), *of_plugins(STRATEGY, announce)]


@answers
def compare(
    scenario: "Scenario",
    strategies: Annotated[
        list[str] | None,
        options.plugin_choice(
            "--strategy",
            "A strategy to try; repeat for more. Without it: the built-in lies, and "
            "those of your plugins.",
        ),
    ] = None,
    ev: options.EvOption = 1,
    days: options.DaysOption = None,
    replications: Annotated[int, typer.Option(help="Runs of each strategy.")] = 20,
    seed: options.SeedOption = 0,
    jobs: options.JobsOption = 1,
) -> "Comparison":
    """Swap one EV's strategy, on the same deadlines, and measure its gain over truthful."""
    return market_sim.compare(
        scenario,
        strategies or _built_in_and_own(scenario),
        ev=ev,
        days=days,
        replications=replications,
        seed=seed,
        jobs=jobs,
    )
