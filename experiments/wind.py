"""What an EV is worth, and what a lie costs the grid, as wind grows from none to half of demand.

    python experiments/wind.py [--reserves 1.25] [--wind 0 0.3] [--samples 400] [--seeds 5]

It scales the wind of the bundled scenario `wind`, whose errors are real. The mean wind is taken to
be the same all day. Each figure is a mean over seeds of the solver's sample, with a 95% interval.
With --exact, every outcome is listed instead, which takes half a minute a row.
"""

import argparse
from unittest.mock import patch

import numpy as np

from market_sim import load_scenario, optimal_plan
from market_sim.analysis.statistics import mean_estimate
from market_sim.dispatch import Problem, sizing

BUNDLED_SHARE = 0.3
SHARES = (0, 0.1, 0.2, 0.3, 0.4, 0.5)


def market(share, reserves):
    """With wind at `share` of demand, and reserves at `reserves` times the day-ahead price."""
    wind = load_scenario("wind")
    net = np.array(wind.grid.demand_kwh)
    mean_demand = net.mean() / (1 - BUNDLED_SHARE)
    errors = [np.multiply(shock.extra_demand_kwh, share / BUNDLED_SHARE) for shock in wind.shocks]
    changes = {
        "grid.demand_kwh": net + (BUNDLED_SHARE - share) * mean_demand,
        "grid.reserve_price": np.multiply(wind.grid.generator_price, reserves),
        "shocks": [{"extra_demand_kwh": kwh} for kwh in errors],
    }
    return wind.replace(changes)


def plans(scenario):
    """With the whole fleet, and with no EV."""
    for each in (scenario, scenario.replace({"fleet.count": 0})):
        bids = np.reshape([ev.distribution for ev in each.evs], (-1, scenario.periods + 1))
        yield optimal_plan(Problem.of(each), bids)


def figures(scenario):
    """In $ and kWh a day. The liar bids that it will stay all day, and leaves as it always does."""
    honest, nobody = plans(scenario)
    # The same mean net demand, but with no error in the forecast.
    mean_error = np.mean([shock.extra_demand_kwh for shock in scenario.shocks], axis=0)
    known = {"shocks": None, "grid.demand_kwh": scenario.grid.demand_kwh + mean_error}
    known_with, known_without = plans(scenario.replace(known))
    truth, bids, evs = honest.bids[0], honest.bids.copy(), len(honest.bids)
    bids[0] = np.eye(len(truth))[-1]
    misled = optimal_plan(honest.problem, bids)
    without = optimal_plan(honest.problem.without(0), bids[1:])
    # Each of its deadlines meets the others' whole sample, which takes its own luck out.
    cost, misled_cost = (truth @ plan.cost_by_report(0) for plan in (honest, misled))
    saving = (nobody.expected_cost - honest.expected_cost) / evs
    known_saving = (known_without.expected_cost - known_with.expected_cost) / evs
    return {
        "Saving for each EV": saving,
        "Of that, from the errors": saving - known_saving,
        "An EV's contribution": without.expected_cost - cost,
        "The liar's gain": cost - misled.expected_cost,
        "The lie's cost": misled_cost - cost,
        "Reserves, no EVs": nobody.imbalance()[0][0],
        "Reserves": honest.imbalance()[0][0],
        "Spilled, no EVs": nobody.imbalance()[0][1],
        "Spilled": honest.imbalance()[0][1],
    }


def cell(values):
    if len(values) == 1:
        return f"{values[0]:.3f}"
    own = mean_estimate(np.array(values))
    return f"{own.mean:.3f} ± {own.high - own.mean:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reserves", type=float, default=1.25, help="over the day-ahead price")
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--wind", type=float, nargs="+", default=SHARES, help="shares of demand")
    parser.add_argument("--exact", action="store_true")
    options = parser.parse_args()
    for share in options.wind:
        scenario = market(share, options.reserves)
        if options.exact:
            with patch.object(sizing, "_EXACT_ROWS", sizing.MAX_ROWS):
                found = [figures(scenario)]
        else:
            solvers = ({"samples": options.samples, "seed": seed} for seed in range(options.seeds))
            found = [figures(scenario.replace({"solver": each})) for each in solvers]
        if share == options.wind[0]:
            print(f"| Wind | {' | '.join(found[0])} |\n" + "| --- " * (1 + len(found[0])) + "|")
        cells = (cell([each[name] for each in found]) for name in found[0])
        print(f"| {share:.0%} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
