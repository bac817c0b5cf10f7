"""Shocks: agreement with PyPSA, what they add to a large `solve`, and its errors under them.

python experiments/benchmarks/shocks.py [pypsa] [speed] [errors]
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


def solved(shocks, evs=1000):
    scenario = real_fleet(evs)
    market_sim.solve(real_fleet(40, 20))  # loads the compiled solvers
    scenario = with_shocks(scenario, shocks) if shocks else scenario
    with Timer() as timer:
        market_sim.solve(scenario)
    return timer.cpu, peak_megabytes()


def speed():
    in_fresh_process(solved, 20, 100)  # compiles, which must count in neither time nor memory
    plain, shocked = (in_fresh_process(solved, shocks) for shocks in (0, 20))
    for unit, own, base in zip(("CPU s", "MB"), shocked, plain, strict=True):
        print(f"1,000 EVs: {own:.1f} {unit} with 20 shocks, {base:.1f} without: {own / base:.2f}×")


def errors(seeds=10):
    """A fleet that is priced by bounds, on 60 outcomes. The values on 1,500 are taken as true."""
    usual = with_shocks(fleet(40, 8, 60, lossy=True), 9)
    shocks = [
        each | {"probability": 0.98 * each["probability"]} for each in usual.to_dict()["shocks"]
    ]
    short = {"extra_demand_kwh": np.multiply(usual.grid.demand_kwh, 0.5), "reserve_price": 1000}
    rare = usual.replace({"shocks": [*shocks, short | {"probability": 0.02}]})
    for name, scenario in (("Usual shocks", usual), ("With a rare scarcity", rare)):
        true = market_sim.solve(scenario.replace({"solver.samples": 1500, "solver.seed": seeds}))
        found = [market_sim.solve(scenario.replace({"solver.seed": n})) for n in range(seeds)]
        held = sum(
            low <= true.expected_cost <= high
            for low, high in (each.expected_cost_ci for each in found)
        )
        print(f"{name}: expected_cost_ci held q* in {held} of {seeds}")
        for key in ("day_ahead_payment", "expected_utility"):
            values, stated = (
                np.array([[getattr(ev, own) for ev in each.evs] for each in found])
                for own in (key, f"{key}_error")
            )
            misses = np.abs(values - [getattr(ev, key) for ev in true.evs])
            print(f"    {key} ± 1.96 errors held in {(misses <= 1.96 * stated).mean():.1%}")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("pypsa", "speed", "errors"):
        {"pypsa": pypsa, "speed": speed, "errors": errors}[name]()
