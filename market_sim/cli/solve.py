"""`solve`."""

from typing import TYPE_CHECKING

import market_sim
from market_sim.cli.answering import answers
from market_sim.cli.printing import interval, money, print_table, printable, say

if TYPE_CHECKING:
    from market_sim.analysis.solve import Solution
    from market_sim.scenario import Scenario

_MOST_TARIFFS = 5


def _show(solution: "Solution") -> None:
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
    if solution.evs[0].utility_by_report is not None:
        for kind, part in (solution.day_types or {"": solution}).items():
            _show_tariff(kind, part)


def _show_tariff(kind: str, solution: "Solution") -> None:
    """A row for each report, since a day can have more periods than a terminal has columns."""
    names: dict[tuple[float, ...], list[str]] = {}
    for ev in solution.evs:
        names.setdefault(ev.utility_by_report or (), []).append(ev.name)
    shown = list(names.items())[:_MOST_TARIFFS]
    headers = [
        printable(first)[:24] + (f"\nand {len(like):,} alike" if like else "")
        for _, (first, *like) in shown
    ]
    rows = [
        (report or "0 (absent)", *(money(value, 6) for value in values))
        for report, values in enumerate(zip(*(tariff for tariff, _ in shown), strict=True))
    ]
    title = f"Utility by report ($/day){kind and ' on: '}{kind}"
    print_table(title, ("Report", *headers), rows, most=None)
    if left := len(solution.evs) - sum(len(like) for _, like in shown):
        say(f"... and {left:,} more EVs; --json and --out hold them all.")


@answers(_show)
def solve(scenario: "Scenario") -> "Solution":
    """Clear the day-ahead market: the dispatch, its expected cost and the payments."""
    return market_sim.solve(scenario)
