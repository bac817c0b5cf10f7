"""Markets with lines that bind, each beside its baseline in one run.

    python experiments/benchmarks/lines.py [ROW ...]

Row 3 gives PyPSA 60 times our own time, and then stops it. Expect ten minutes and 6 GB.
"""

import argparse
from dataclasses import replace

import numpy as np
from baselines import pypsa_cost
from fleets import bids_of, plan_of, real_fleet
from measuring import cpu, peak_megabytes

import market_sim
from market_sim.dispatch import Problem

# The shape of Baran and Wu's feeder: a trunk of 17 lines, and three branches.
TREE = [*range(17), 1, 18, 19, 20, 2, 22, 23, 5, *range(25, 32)]


def on_tree(scenario, parents, share, demand=1.0):
    """Bus n + 1 hangs from `parents[n]`, and has an even part of the EVs and of `demand`.

    That is a share of the grid's. Each line's limit is `share` of the way from its peak with no
    EV to its peak with no limit.
    """
    data, names = scenario.to_dict(), ["grid", *(f"b{n + 1}" for n in range(len(parents)))]
    data["buses"] = [{"name": name, "demand_share": demand / len(parents)} for name in names[1:]]
    data["lines"] = [
        {"from": names[parent], "to": name, "limit_kw": 1e9}
        for parent, name in zip(parents, names[1:], strict=True)
    ]
    for number, entry in enumerate(data["fleet"]):
        entry["bus"] = names[1 + number % len(parents)]
    free = market_sim.Scenario.from_dict(data)
    problem = replace(Problem.of(free), samples=5)
    peaks = np.abs(market_sim.optimal_plan(problem, bids_of(free)).line_flows()[0]).max(axis=(0, 2))
    idle = problem.lines.flows(problem.costs.demand, np.zeros((1, 1, 1)))[0].max(axis=1)
    for line, least, most in zip(data["lines"], idle, peaks, strict=True):
        line["limit_kw"] = (least + share * (most - least)) / scenario.grid.period_hours
    return market_sim.Scenario.from_dict(data)


def binding(plan):
    flows, chances = plan.line_flows()
    at_limit = np.abs(flows) > plan.problem.lines.limit[:, None] - 1e-4
    periods, lines = chances @ at_limit.any(axis=1).mean(axis=1), at_limit.any(axis=(0, 2)).sum()
    return f"Some line binds in {periods:.0%} of the periods, and {lines} lines do at times."


def feeders():
    one_bus = market_sim.load_scenario("residential-v2g")
    return on_tree(one_bus, [0] * 4, 0.3), one_bus


def against(ours, baseline):
    return f"{ours:.2f} s of CPU against {baseline:.2f} s: {ours / baseline:.2f}×."


def dispatch():
    """The dispatch of `residential-v2g` on four feeders, against one bus."""
    (ours, plan), (baseline, _) = (cpu(plan_of, scenario) for scenario in feeders())
    return f"{against(ours, baseline)} {binding(plan)} It used the {plan.method}. {plan.notes()}"


def whole_solve():
    """Its whole `solve`, with all payments, against one bus."""
    return against(*(cpu(market_sim.solve, scenario)[0] for scenario in feeders()))


def large_tree(evs=1000):
    """The dispatch of 1,000 real EVs on a tree of 33 buses with 20 outcomes, against PyPSA."""
    scenario = on_tree(real_fleet(evs, 20), TREE, 0.3, demand=0.1)
    ours, plan = cpu(plan_of, scenario)
    memory = peak_megabytes()
    print(
        f"    {ours:.2f} s of CPU, peak {memory:.0f} MB. {binding(plan)} {plan.notes()}", flush=True
    )
    theirs, cost = cpu(pypsa_cost, scenario, plan._outcomes.deadlines, 60 * ours)
    if cost is None:
        return f"PyPSA was stopped after {theirs:.0f} s of CPU: over {theirs / ours:.0f}× as long."
    assert abs(cost - plan.expected_cost) < 1e-6 * abs(cost), (cost, plan.expected_cost)
    return f"PyPSA finds the same cost in {theirs:.0f} s of CPU: {theirs / ours:.0f}× as long."


def small_tree():
    """Row 3 with 64 EVs, which PyPSA can finish."""
    return large_tree(64)


if __name__ == "__main__":
    rows = dict(enumerate((dispatch, whole_solve, large_tree, small_tree), 1))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", type=int, help="from 1 to 4; all by default")
    chosen = parser.parse_args().rows or rows
    if unknown := set(chosen) - set(rows):
        parser.error(f"there is no row {min(unknown)}; choose from 1 to {len(rows)}")
    market_sim.solve(real_fleet(40, 10))  # loads the compiled code
    for number in chosen:
        print(f"{number}. {rows[number].__doc__}", flush=True)
        print(f"    {rows[number]()}", flush=True)
