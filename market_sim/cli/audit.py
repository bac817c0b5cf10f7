"""`audit`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import answers
from market_sim.cli.printing import interval, money, print_table

if TYPE_CHECKING:
    from market_sim.analysis.audit import Audit
    from market_sim.scenario import Scenario


def _show(result: "Audit") -> None:
    tables = result.tables()
    print_table(
        "Long run ($/day)",
        ("EV", "Verdict", "Gain", "Best possible\ngain", "Sufficient missed-\ndeadline cost ($)"),
        [
            (
                f"{row['ev']} {row['name']}",
                row["verdict"],
                row["gain"],
                _range(row["gain_bracket_low"], row["gain_bracket_high"], 4),
                cost if isinstance(cost := row["sufficient_missed_deadline_cost"], float) else "-",
            )
            for row in tables["verdicts"].to_dict("records")
        ],
        text_columns=2,
    )
    print_table(
        f"A contract of {result.days:,} days ($/day)",
        ("Figure", "Value", "95% interval"),
        [
            (name, money(value, 5), _range(low, high, 5))
            for name, value, low, high in tables["figures"].iloc[1:].itertuples(index=False)
        ],
    )
    if result.horizons:
        print_table(
            "Gain against the horizon ($/day; lower bounds, from a quicker search)",
            ("Window", "Days", "Gain", "95% interval"),
            [(h.window, f"{h.days:,}", h.gain, interval(h.gain_ci)) for h in result.horizons],
            most=None,
        )
    _show_strategies("in the long run", result.long_run)
    _show_strategies(f"over {result.days:,} days", result.finite_horizon)
    if result.coalition is not None:
        _show_coalition(result.coalition)


def _range(low: float, high: float, digits: int) -> str:
    return (
        money(low, digits)
        if money(low, digits) == money(high, digits)
        else interval((low, high), digits)
    )


def _show_strategies(when: str, found: Any) -> None:
    for kind, part in (found.day_types or {"": found}).items():
        if part.replay is not None:
            place = f"[fleet.day_types.{json.dumps(kind)}] table" if kind else "[[fleet]] entry"
            typer.echo(f"The best lie found {when}, to paste into the EV's own {place}:")
            typer.echo(f"{_pasted(part.strategy)}\n")


def _show_coalition(found: Any) -> None:
    for kind, part in (found.day_types or {"": found}).items():
        if part.replay is not None:
            place = f"[fleet.day_types.{json.dumps(kind)}] table" if kind else "[[fleet]] entry"
            typer.echo(f"The best joint lie found, to paste into each member's own {place}:")
            for ev, gain, table in zip(part.evs, part.member_gains, part.strategies, strict=True):
                typer.echo(f"{_pasted(table)}  # EV {ev} gains {money(gain)}")
            typer.echo()


def _pasted(strategy: dict[str, Any]) -> str:
    """One line of TOML, which must never be wrapped."""
    pairs = ", ".join(f"{name} = {json.dumps(value)}" for name, value in strategy.items())
    return f"strategy = {{ {pairs} }}"


@answers(_show)
def audit(
    scenario: "Scenario",
    ev: options.EvOption = 1,
    days: options.ContractOption = 365,
    seed: options.SeedOption = 0,
    each_type: Annotated[
        bool, typer.Option("--each-type", help="Also give the verdict for every type of EV.")
    ] = False,
    horizons: Annotated[
        list[int] | None,
        typer.Option(
            "--horizons",
            metavar="DAYS",
            help="Also find the gain over this many days under each window; repeat for more. "
            "With --out, a small market gets four by default.",
        ),
    ] = None,
    learn: Annotated[
        bool, typer.Option("--learn", help="Also let two EVs learn, under each payment rule.")
    ] = False,
    coalition: Annotated[
        list[str] | None,
        typer.Option(
            "--coalition",
            metavar="EVS",
            help="Also find the best joint lie of EVs that share their income: 1,2 or 1-20, or a "
            "fleet entry's name.",
        ),
    ] = None,
    effort: options.EffortOption = 1.0,
    out: Path | None = None,
) -> "Audit":
    """Can an EV gain by lying here? Search for its best lie, and give a verdict."""
    return market_sim.audit(
        scenario,
        ev=ev,
        days=days,
        seed=seed,
        each_type=each_type,
        horizons=horizons or (() if out is None else "auto"),
        learn=learn,
        coalition=coalition or None,
        effort=effort,
    )
