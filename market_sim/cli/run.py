"""`run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import answers
from market_sim.cli.printing import money, print_table

if TYPE_CHECKING:
    from market_sim.analysis.run import Run
    from market_sim.scenario import Scenario


def _show(result: "Run") -> None:
    headers = ["EV", "Strategy", "Mean utility\n($/day)", "Days\nfined", "Deadlines\nmissed"]
    rows: list[list[object]] = [
        [ev.name, ev.strategy, money(ev.mean_utility, 6), ev.penalty_days, ev.missed_deadlines]
        for ev in result.evs
    ]
    print_table(f"{result.days:,} days, seed {result.seed}", headers, rows, text_columns=2)
    if result.ledger.count("came").any():
        headers = ["EV", "Need met\n(of its stays)", "Short\n(kWh a stay)", "Wear\n($/day)"]
        rows = [
            [
                ev.name,
                f"{ev.need_met_share:.1%}",
                money(ev.mean_short_kwh, 4),
                money(ev.mean_wear_cost, 4),
            ]
            for ev in result.evs
        ]
        print_table("Needs and wear", headers, rows)


@answers(_show)
def run(
    scenario: "Scenario",
    days: options.DaysOption = None,
    seed: options.SeedOption = 0,
    ev: options.EvOption = 1,
    ledger: Annotated[
        bool, typer.Option("--ledger", help="Also save every EV's every day under --out.")
    ] = False,
    out: Path | None = None,
) -> "Run":
    """Play the market, each EV with the strategy that the scenario gives it."""
    if ledger and out is None:
        raise typer.BadParameter(
            "the ledger is saved in a folder; add --out DIR", None, None, "--ledger"
        )
    return market_sim.run(scenario, days=days, seed=seed, ev=ev, ledger=ledger)
