"""`compare`."""

from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import answers
from market_sim.cli.printing import interval, money, print_table
from market_sim.runtime.progress import announce
from strategies.base import STRATEGY
from strategies.registry import of_plugins

if TYPE_CHECKING:
    from market_sim.analysis.compare import Comparison, StrategyScore
    from market_sim.scenario import Scenario


def _fined(score: "StrategyScore") -> str:
    return f"{round(score.fined_share * score.fine_runs):,}/{score.fine_runs:,}"


def _show(result: "Comparison") -> None:
    print_table(
        f"Gain over truthful ($/day; {result.replications:,} runs of {result.days:,} days)",
        ("Strategy", "Utility", "Gain", "95% interval", "Runs fined"),
        [
            (s.name, s.mean_utility, s.gain, interval(s.gain_ci), _fined(s))
            for s in result.strategies
        ],
    )
    print_table(
        "Utility by part, and the change in system cost ($/day)",
        ("Strategy", "Day-\nahead", "True-up", "Fines", "Energy", "Missed", "System\ncost"),
        [
            (s.name, *(money(value, 3) for value in (*s.parts.values(), s.system_cost_change)))
            for s in result.strategies
        ],
    )


def _built_in_and_own() -> list[str]:
    from market_sim.analysis.compare import DEFAULT_STRATEGIES

    return [*DEFAULT_STRATEGIES, *of_plugins(STRATEGY, announce)]


@answers(_show)
def compare(
    scenario: "Scenario",
    strategies: Annotated[
        list[str] | None,
        options.plugin_choice(
            "--strategy",
            "A strategy to try; repeat for more. Without it: seven built-in lies, and "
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
        strategies or _built_in_and_own(),
        ev=ev,
        days=days,
        replications=replications,
        seed=seed,
        jobs=jobs,
    )
