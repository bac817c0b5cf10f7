"""Shocks: agreement with a stochastic PyPSA network, and what they add to a large `solve`.

python experiments/benchmarks/shocks.py [pypsa] [speed]
"""

import sys

import numpy as np
from baselines import pypsa_cost
from fleets import fleet, plan_of, real_fleet
from measuring import Timer, in_fresh_process, peak_megabytes

import market_sim


def with_shocks(scenario, count):
    """Errors of a tenth of demand that run through the day. Reserves are dearer on short days."""
    rng, grid = np.random.default_rng(0), scenario.grid
    walks = rng.normal(size=(count, scenario.periods)).cumsum(axis=1)
    walks *= 0.1 / walks.std()
    shocks = [
        {
            "probability": chance,
            "extra_demand_kwh": walk * grid.demand_kwh,
            "reserve_price": (1 + np.maximum(walk, 0)) * grid.reserve_price,
        }
        for walk, chance in zip(walks, rng.dirichlet([5] * count), strict=True)
    ]
    return scenario.replace({"shocks": shocks})


def pypsa():
    plan = plan_of(scenario := with_shocks(fleet(12, 12, 22, lossy=True), 5))
    theirs = pypsa_cost(scenario, plan._sample.deadlines, shocks=plan._sample.strata.shock)
    print(f"q* is {plan.expected_cost:.9f}, and {theirs:.9f} in PyPSA")
    assert abs(plan.expected_cost - theirs) < 1e-6 * abs(theirs)


def solved(shocks):
    scenario = real_fleet(1000)
    market_sim.solve(real_fleet(40, 20))  # loads the compiled solvers
    scenario = with_shocks(scenario, shocks) if shocks else scenario
    with Timer() as timer:
        market_sim.solve(scenario)
    return timer.cpu, peak_megabytes()


def speed():
    plain, shocked = (in_fresh_process(solved, shocks) for shocks in (0, 20))
    for unit, own, base in zip(("CPU s", "MB"), shocked, plain, strict=True):
        print(f"1,000 EVs: {own:.1f} {unit} with 20 shocks, {base:.1f} without: {own / base:.2f}×")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("pypsa", "speed"):
        {"pypsa": pypsa, "speed": speed}[name]()
