"""`compare`."""

import inspect
from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import answers
from market_sim.cli.printing import interval, money, print_table
from market_sim.runtime.progress import announce
from strategies.base import Strategy
from strategies.plugin import built_in
from strategies.registry import LOADED_PLUGINS, defined_in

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

    defined = (cls for source in LOADED_PLUGINS.values() for cls in defined_in(source))
    own = []
    for cls in dict.fromkeys(defined):
        if not issubclass(cls, Strategy) or built_in(cls) or cls.name.startswith("_"):
            continue
        if needed := _required(cls):
            announce(
                f"{cls.name} is left out, since {needed[0]} has no default; "
                f"give --strategy {cls.name}:{needed[0]}=..."
            )
        else:
            own.append(cls.name)
    return [*DEFAULT_STRATEGIES, *own]


def _required(cls: type[Strategy]) -> list[str]:
    _, *arguments = inspect.signature(cls.__init__).parameters.values()
    named = (a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY))
    return [argument.name for argument in named if argument.default is argument.empty]


@answers(_show)
def compare(
    scenario: "Scenario",
    strategies: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy",
            metavar="NAME[:KEY=VALUE,...]",
            help="A strategy to try; repeat for more. Without it: seven built-in lies, and "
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
