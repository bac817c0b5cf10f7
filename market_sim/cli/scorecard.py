"""`scorecard`."""

import math
from typing import TYPE_CHECKING, Annotated

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import answers
from market_sim.cli.printing import money, print_table, say

if TYPE_CHECKING:
    from market_sim.analysis.scorecard import Scorecard
    from market_sim.scenario import Scenario


def _show(result: "Scorecard") -> None:
    def cell(value: float) -> str:
        return "-" if math.isnan(value) else money(value, 3)

    print_table(
        f"Payment rules for EV {result.ev} ($/day; --json and --out have the intervals)",
        (
            "Rule",
            "Verdict",
            "Lie gains,\nlong run",
            f"Lie gains,\n{result.days:,} days",
            "Honest\nutility",
            "Worst\nday",
            "Honest\nfined",
            "ISO's\nsurplus",
        ),
        [
            (
                s.name,
                s.verdict,
                *map(cell, (s.long_run_gain, s.finite_horizon_gain)),
                *map(cell, (s.honest_utility, s.worst_day_utility)),
                "-" if math.isnan(s.honest_fined_share) else f"{s.honest_fined_share:.1%}",
                cell(s.iso_surplus),
            )
            for s in result.rules
        ],
        text_columns=2,
        most=None,
    )
    for s in result.rules:
        if s.long_run_lie:
            say(f"Best lie under {s.name}: {s.long_run_lie}")
        elif s.finite_horizon_gain_ci[0] > 0:
            say(f"Best lie under {s.name}: it bids late, as far as the window's slack allows.")
    say("")


@answers(_show)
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
