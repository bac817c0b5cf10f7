"""`solve`."""

from typing import TYPE_CHECKING

import market_sim
from market_sim.cli.answering import answers
from market_sim.cli.printing import interval, money, print_table

if TYPE_CHECKING:
    from market_sim.analysis.solve import Solution
    from market_sim.scenario import Scenario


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


@answers(_show)
def solve(scenario: "Scenario") -> "Solution":
    """Clear the day-ahead market: the dispatch, its expected cost and the payments."""
    return market_sim.solve(scenario)
