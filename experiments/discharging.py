"""What discharging adds to smart charging alone, by the cost of wear.

python experiments/discharging.py [SCENARIO] [--wear 0 10 20] [--spread 3]
python experiments/discharging.py --coverage

The saving is q* with discharge_kw = 0, less q* as the scenario stands. Both are sampled. A
sample's optimum is too low on average, and the cost of a dispatch fixed beforehand is too high.
So one case's optimum against the other's fixed dispatch, on the same outcomes, bounds the saving
from one side. Student's t over independent samples gives each end at 97.5%.
"""

import argparse

import numpy as np
from scipy.stats import t

from market_sim import load_scenario
from market_sim.dispatch import Problem, optimal_plan

SMART = {"fleet.discharge_kw": 0}


def plan(scenario, seed, samples):
    sampled = scenario.replace({"solver.seed": seed, "solver.samples": samples})
    bids = np.array([ev.distribution for ev in scenario.evs])
    return optimal_plan(Problem.of(sampled), bids)


def bounds(scenario, seeds, samples):
    """For each seed but the first, which fixes the dispatch: the optimum, and that one's cost."""
    kwh = plan(scenario, seeds[0], 2 * samples).dispatch_kwh.clip(0)
    cost = float(np.sum(kwh * scenario.grid.generator_price)) / 1000
    menu = {
        "grid.generator_price": None,
        "grid.generator_schedules": [{"kwh": kwh.tolist(), "cost": cost}],
    }
    fixed = scenario.replace(menu)
    low = [plan(scenario, seed, samples).bracket.low for seed in seeds[1:]]
    return np.array([low, [plan(fixed, seed, samples).expected_cost for seed in seeds[1:]]])


def saving(smart, both):
    """The middle of the two bounds, and the 95% interval."""
    low, high = smart[0] - both[1], smart[1] - both[0]
    reach = t.ppf(0.975, len(low) - 1) / np.sqrt(len(low))
    ends = low.mean() - reach * low.std(ddof=1), high.mean() + reach * high.std(ddof=1)
    return (low + high).mean() / 2, *ends


def widened(scenario, spread):
    """Each price `spread` times as far above the day's lowest."""
    prices = {
        key: np.array(getattr(scenario.grid, key)) for key in ("generator_price", "reserve_price")
    }
    lowest = min(map(np.min, prices.values()))
    return scenario.replace(
        {f"grid.{k}": (lowest + spread * (v - lowest)).tolist() for k, v in prices.items()}
    )


def coverage(trials=100):
    """How often the interval holds the exact saving of three of the drivers, on few outcomes."""
    whole = load_scenario("residential-v2g")
    fleet = []
    for ev in whole.to_dict()["fleet"][:3]:
        pmf = np.where(np.array(ev["deadline_pmf"]) > 0.1, ev["deadline_pmf"], 0)
        fleet.append(ev | {"deadline_pmf": (pmf / pmf.sum()).tolist(), "arrival": 1})
    demand = [kwh / 26 for kwh in whole.grid.demand_kwh]
    both = whole.replace({"fleet": fleet, "grid.demand_kwh": demand})
    cases = both.replace(SMART), both
    exact = [plan(case, 0, None) for case in cases]
    assert all(each.exact for each in exact)
    truth, held = exact[0].expected_cost - exact[1].expected_cost, 0
    for trial in range(trials):
        seeds = range(7 * trial, 7 * trial + 7)
        _, low, high = saving(*(bounds(case, seeds, 20) for case in cases))
        held += low <= truth <= high
    print(f"The exact saving, {truth:.4f} $ a day, lies in {held} of {trials} intervals.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("scenario", nargs="?", default="residential-v2g")
    parser.add_argument(
        "--wear", type=float, nargs="+", default=[0, 5, 10, 15, 20, 23, 25], help="$/MWh"
    )
    parser.add_argument("--spread", type=float, default=1, help="widen the prices by this factor")
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument("--coverage", action="store_true", help="check the interval, and stop")
    given = parser.parse_args()
    if given.coverage:
        return coverage()
    scenario, seeds = widened(load_scenario(given.scenario), given.spread), range(given.repeats + 1)
    smart = bounds(scenario.replace(SMART), seeds, given.samples)
    print(
        "| Wear, $/MWh | Saving, $ a day | 95% interval | $ a year for each EV |\n"
        + "| --- " * 4
        + "|"
    )
    for wear in given.wear:
        both = bounds(scenario.replace({"fleet.wear_cost": wear}), seeds, given.samples)
        middle, low, high = saving(smart, both)
        yearly = 365 * middle / len(scenario.evs)
        cells = f"{middle:z.3f} | {low:z.3f} to {high:z.3f} | {yearly:z.1f}"
        print(f"| {wear:g} | {cells} |", flush=True)
    return None


if __name__ == "__main__":
    main()
