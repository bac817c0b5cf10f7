"""The benchmark's markets: overnight fleets in which no two EVs are alike."""

import numpy as np

from market_sim import Scenario, optimal_plan
from market_sim.dispatch import Problem

# capacity in kWh, power in kW, and the efficiency of each direction
MODELS = ((40.0, 3.7, 0.92), (60.0, 7.4, 0.94), (80.0, 11.0, 0.95))


def fleet(evs: int, periods: int, samples: int, *, lossy: bool = False, seed: int = 0) -> Scenario:
    """A day from noon: an evening peak, a cheap night, and departures around the morning peak."""
    rng = np.random.default_rng(seed)
    hour = (np.arange(periods) + 0.5) * 24 / periods

    def bell(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - centre) / width) ** 2)

    shape = 1 + 0.9 * bell(6.5, 2) - 0.45 * bell(15, 2.5) + 0.5 * bell(20, 1.5)
    price = 30 * shape * rng.uniform(0.95, 1.05, periods)
    entries = []
    for number in range(evs):
        pmf = bell(rng.uniform(15, 22), rng.uniform(1.5, 3.5)) + 0.01
        entry = {"name": f"ev{number + 1}", "deadline_pmf": pmf / pmf.sum()}
        if lossy:
            capacity, power, efficiency = MODELS[number % len(MODELS)]
            entry |= {"capacity_kwh": capacity, "power_kw": power}
            entry |= {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
        else:
            entry["capacity_kwh"] = rng.uniform(20, 80)
        entries.append(entry)
    grid = {
        "demand_kwh": 15 * evs * shape * 24 / periods,
        "period_hours": 24 / periods,
        "generator_price": price,
        "reserve_price": price * rng.uniform(1.3, 1.7, periods),
    }
    return Scenario.from_dict({"grid": grid, "solver": {"samples": samples}, "fleet": entries})


def real_fleet(evs: int, samples: int = 200, *, personal: bool = False, seed: int = 0) -> Scenario:
    """Three models with power limits and losses, home between 15:00 and 22:00, or not at all.

    With `personal`, each EV has a charge on arrival, a need and a wear cost like no other's.
    """
    data = fleet(evs, 24, samples, lossy=True, seed=seed).to_dict()
    habits, batteries = np.random.default_rng(seed + 1).spawn(2)
    for entry in data["fleet"]:
        entry |= {"arrival": int(habits.integers(4, 12)), "absent": habits.uniform(0, 0.3)}
        if personal:
            kwh = entry["capacity_kwh"]
            entry["initial_kwh"] = kwh * batteries.uniform(0.2, 0.5)
            entry["need_kwh"] = kwh * batteries.uniform(0.5, 0.8)
            entry["wear_cost"] = batteries.uniform(2, 12)
    return Scenario.from_dict(data)


def bids_of(scenario):
    return np.array([ev.distribution for ev in scenario.evs])


def plan_of(scenario):
    return optimal_plan(Problem.of(scenario), bids_of(scenario))
