"""How much cheaper a day's plan looks on its own sampled outcomes than on fresh ones.

    python experiments/real_year/bias.py PRICES.csv --zone ZONE

On each of some days drawn at random, two independent samples give two dispatches, and each is
costed on the other's outcomes. Comparing them on the same outcomes cancels those outcomes' luck.
The true optimum lies between the two means, so the gap bounds the bias of each.
"""

import numpy as np
import pandas as pd
from common import SMART, arguments, drawn, header, kept, price_series, reach, row

from market_sim import optimal_plan
from market_sim.dispatch import Problem
from market_sim.dispatch.outcomes import sampled_deadlines
from market_sim.dispatch.uncontrolled import realised_costs, uncontrolled


def gaps(market, day):
    """For the market's plan and for uncontrolled charging: the cost on fresh outcomes, less that
    on its own."""
    bids, samples = np.array([ev.distribution for ev in market.evs]), market.solver.samples
    problems = [Problem.of(market.replace({"solver.seed": seed}).on_day(day)) for seed in (0, 1)]
    coins, found = np.zeros((samples, market.periods)), np.zeros(2)
    for own, other in (problems, problems[::-1]):
        plan, alone = optimal_plan(own, bids), uncontrolled(own, bids, samples)
        fresh = sampled_deadlines(other, bids, samples)
        found += [
            plan.system_cost(plan.schedule(fresh, coins)).mean() - plan.expected_cost,
            realised_costs(own, alone, fresh, own.costs).mean() - alone.cost,
        ]
    return found / 2


def main(argv=None):
    parser = arguments(__doc__, log=False)
    parser.add_argument("--days", type=int, default=24, help="how many are drawn")
    parser.add_argument("--wear", type=float, default=33, help="for a MWh")
    given = parser.parse_args(argv)
    market = drawn(given, price_series(given)).replace({"fleet.wear_cost": given.wear})
    days = 1 + np.random.default_rng(0).choice(market.daily.days, given.days, replace=False)

    def measure():
        both, smart = (
            np.array([gaps(own, int(day)) for day in days])
            for own in (market, market.replace(SMART))
        )
        costs = {"uncontrolled": both[:, 1], "smart": smart[:, 0], "discharging": both[:, 0]}
        return pd.DataFrame(costs, index=days)

    table = kept(given, f"bias-{given.samples}", measure)
    table["saving against uncontrolled"] = table.discharging - table.uncontrolled
    table["what discharging adds"] = table.discharging - table.smart
    print(f"For all {len(market.evs)} EVs, a day, with 95% intervals over {len(days)} days\n")
    header("Figure", f"Too good by, on {given.samples} outcomes")
    for name, values in table.items():
        row(name, f"{values.mean():z.3f} ± {reach(values):.3f}")


if __name__ == "__main__":
    main()
