"""`solve`, `run` and `compare`."""

from typing import TYPE_CHECKING, Annotated

import typer

import market_sim
from market_sim.cli import common
from market_sim.cli.common import answer, interval, money, print_table, scenario_of

if TYPE_CHECKING:
    from market_sim.analysis.compare import Comparison
    from market_sim.analysis.run import Run
    from market_sim.analysis.solve import Solution


def solve(
    scenario: common.ScenarioArgument = "paper",
    overrides: common.SetOption = None,
    plugins: common.PluginOption = None,
    as_json: common.JsonOption = False,
    out: common.OutOption = None,
    force: common.ForceOption = False,
) -> None:
    """Clear the day-ahead market: the dispatch, its expected cost and the payments."""
    answer(
        lambda: market_sim.solve(scenario_of(scenario, overrides)),
        _show_solution,
        plugins=plugins,
        as_json=as_json,
        out=out,
        force=force,
    )


def _show_solution(solution: "Solution") -> None:
    for kind, part in (solution.day_types or {"": solution}).items():
        energy = zip(part.scenario.grid.demand_kwh, part.dispatch_kwh, strict=True)
        rows = [(t, money(d, 6), money(round(g, 6), 6)) for t, (d, g) in enumerate(energy, 1)]
        title = f"Dispatch (kWh){kind and ' on: '}{kind}"
        print_table(title, ("Period", "Demand", "Generator"), rows, most=None)
    if not solution.evs:
        return
    headers = ["EV", "Day-ahead\npayment", "Expected\nutility", "Leaves with\n(kWh)"]
    table: list[list[object]] = [
        [
            ev.name,
            money(ev.day_ahead_payment, 6),
            money(ev.expected_utility, 6),
            round(ev.expected_charge_kwh, 6),
        ]
        for ev in solution.evs
    ]
    if not solution.exact:
        headers += ["Payment's\nbracket", "Payment's\nstd. error"]
        for row, ev in zip(table, solution.evs, strict=True):
            row += [interval(ev.day_ahead_payment_bracket), money(ev.day_ahead_payment_error, 2)]
    print_table("Terms ($/day)", headers, table)


def run(
    scenario: common.ScenarioArgument = "paper",
    days: common.DaysOption = None,
    seed: common.SeedOption = 0,
    ev: common.EvOption = 1,
    ledger: Annotated[
        bool, typer.Option("--ledger", help="Also save every EV's every day under --out.")
    ] = False,
    overrides: common.SetOption = None,
    plugins: common.PluginOption = None,
    as_json: common.JsonOption = False,
    out: common.OutOption = None,
    force: common.ForceOption = False,
) -> None:
    """Play the market, each EV with the strategy that the scenario gives it."""
    if ledger and out is None:
        raise typer.BadParameter(
            "the ledger is saved in a folder; add --out DIR", None, None, "--ledger"
        )
    answer(
        lambda: market_sim.run(
            scenario_of(scenario, overrides), days=days, seed=seed, ev=ev, ledger=ledger
        ),
        _show_run,
        plugins=plugins,
        as_json=as_json,
        out=out,
        force=force,
    )


def _show_run(result: "Run") -> None:
    print_table(
        f"{result.days:,} days, seed {result.seed}",
        ("EV", "Strategy", "Mean utility\n($/day)", "Days\nfined", "Deadlines\nmissed"),
        [
            (ev.name, ev.strategy, money(ev.mean_utility, 6), ev.penalty_days, ev.missed_deadlines)
            for ev in result.evs
        ],
        text_columns=2,
    )


def compare(
    scenario: common.ScenarioArgument = "paper",
    strategies: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy",
            metavar="NAME[:KEY=VALUE,...]",
            help="A strategy to try; repeat for more. Without it, six built-in lies are tried.",
        ),
    ] = None,
    ev: common.EvOption = 1,
    days: common.DaysOption = None,
    replications: Annotated[int, typer.Option(help="Runs of each strategy.")] = 20,
    seed: common.SeedOption = 0,
    jobs: common.JobsOption = 1,
    overrides: common.SetOption = None,
    plugins: common.PluginOption = None,
    as_json: common.JsonOption = False,
    out: common.OutOption = None,
    force: common.ForceOption = False,
) -> None:
    """Swap one EV's strategy, on the same deadlines, and measure its gain over truthful."""
    answer(
        lambda: market_sim.compare(
            scenario_of(scenario, overrides),
            strategies or None,
            ev=ev,
            days=days,
            replications=replications,
            seed=seed,
            jobs=jobs,
        ),
        _show_comparison,
        plugins=plugins,
        as_json=as_json,
        out=out,
        force=force,
    )


def _show_comparison(result: "Comparison") -> None:
    print_table(
        f"Gain over truthful ($/day; {result.replications:,} runs of {result.days:,} days)",
        ("Strategy", "Utility", "Gain", "95% interval", "Runs\nfined"),
        [
            (s.name, s.mean_utility, s.gain, interval(s.gain_ci), f"{s.fined_runs:,}")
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
