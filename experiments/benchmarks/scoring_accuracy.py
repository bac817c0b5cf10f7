"""What the sample does to `scoring`: the table of docs/sampling.md.

python experiments/benchmarks/scoring_accuracy.py
"""

import numpy as np
from fleets import real_fleet

import market_sim
from market_sim.dispatch import Problem
from market_sim.dispatch.outcomes import Sampled
from market_sim.dispatch.stores import Stores

EVS = (0, 20)


def scheduled(plan, ev):
    """B from the policy itself, on every sampled day."""
    days = Sampled(Stores(plan.problem), plan.bids, plan.samples).deadlines.astype(np.int64)
    coins, costs = np.zeros((len(days), plan.problem.periods)), []
    for report in range(plan.problem.periods + 1):
        days[:, ev] = report
        costs.append(plan.system_cost(plan.schedule(days, coins)).mean())
    return np.array(costs)


def best_false_bid(plan, ev):
    """The most that true reports gain from a bid a fifth of the way to never, half or all day."""
    truth, gains = plan.bids[ev], []
    for certain in np.eye(len(truth))[[0, len(truth) // 2, -1]]:
        bids = plan.bids.copy()
        bids[ev] = 0.8 * truth + 0.2 * certain
        lied = market_sim.optimal_plan(plan.problem, bids)
        gains.append(truth @ (plan.cost_by_report(ev) - lied.cost_by_report(ev)))
    return max(gains)


def main():
    print("| Fleet | Range of a tariff | Error of B | Best false bid | Mean against `full` |")
    print("| --- " * 5 + "|")
    fleets = {
        "`residential`": market_sim.load_scenario("residential"),
        "30 EVs with losses, needs and wear, no two alike": real_fleet(30, 100, personal=True),
    }
    for name, scenario in fleets.items():
        bids = np.array([ev.distribution for ev in scenario.evs])
        plan = market_sim.optimal_plan(Problem.of(scenario), bids)
        costs = plan.report_costs(np.arange(len(bids)), np.ones(bids.shape, dtype=bool))
        error = max(np.abs(scheduled(plan, ev) - costs[ev]).max() for ev in EVS)
        gain = max(best_false_bid(plan, ev) for ev in EVS)
        apart = plan.expected_cost - (bids * costs).sum(axis=1)
        print(
            f"| {name} | {np.ptp(costs, axis=1).mean():.2g} | {error:.1g} | {gain:+.1g} "
            f"| {apart.mean():+.3f} ± {apart.std(ddof=1):.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
