"""How close the finite-horizon search gets to the best strategy, where that can be solved exactly.

python experiments/audit_search.py

The best reports for a bid come from the dynamic program, and the best bid from a grid.
"""

import itertools

import numpy as np

import market_sim
from market_sim.analysis.audit.finite_horizon.gain import gain_with_best_reports
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.payoffs import Payoffs

TWO = market_sim.load_scenario("example1", {"fleet.deadline_pmf": [0.33, 0.67]})
THREE = market_sim.Scenario.from_dict(
    {
        "grid": {
            "demand_kwh": [0, 10, 10],
            "generator_price": [10, 40, 60],
            "generator_step_kwh": 10,
            "reserve_price": 70,
        },
        "fleet": [{"capacity_kwh": 20, "charge_step_kwh": 10, "deadline_pmf": [0.4, 0.3, 0.3]}],
    }
)


def grid(periods, steps):
    """Every bid in multiples of 1 / steps. None bids absence, since neither EV is ever absent."""
    for cuts in itertools.combinations_with_replacement(range(steps + 1), periods - 1):
        yield np.diff((0, 0, *cuts, steps)) / steps


print("| Periods | Days | Window | Found | Best reports for that bid | Best bid on the grid |")
print("| --- | --- | --- | --- | --- | --- |")
for market, days, steps in ((TWO, 100, 100), (THREE, 40, 25)):
    for window in ("calibrated", "cdf", "paper"):
        scenario = market.replace({"mechanism.window": window})
        found = market_sim.audit(scenario, days=days).finite_horizon
        payoffs = Payoffs(Game(scenario, 0))
        best = max(gain_with_best_reports(payoffs, b, days) for b in grid(market.periods, steps))
        low, high = found.gain_ci
        print(
            f"| {market.periods} | {days} | `{window}` | {found.gain:.3f} ({low:.3f} to {high:.3f})"
            f" | {found.gain_with_best_reports:.3f} | {best:.3f} |"
        )
