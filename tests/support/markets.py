"""Markets for tests: the paper's, and random small ones."""

import math

import numpy as np
from hypothesis import strategies as st

from market_sim import Scenario, load_scenario, optimal_plan
from market_sim.dispatch import Problem
from market_sim.runtime.errors import InfeasibleError

PROFILES = {
    "A": [0.2, 0.2, 0.2, 0.2, 0.2],
    "B": [0.0770, 0.2442, 0.0783, 0.0716, 0.5290],
    "C": [0.0378, 0.2430, 0.1449, 0.5683, 0.0059],
    "D": [0.0212, 0.0462, 0.1019, 0.2061, 0.6245],
    "E": [0, 0, 0, 0, 1],
}

seeds = st.integers(0, 2**32 - 1)
structures = st.sampled_from(["announced", "sequential"])


def paper(profile="B", count=4, **mechanism):
    changes = {f"mechanism.{key}": value for key, value in mechanism.items()}
    fleet = {"fleet.deadline_pmf": PROFILES[profile], "fleet.count": count}
    return load_scenario("paper", changes | fleet)


def bids_of(scenario):
    return np.array([ev.distribution for ev in scenario.evs]).reshape(-1, scenario.periods + 1)


def plan_of(scenario, bids=None):
    return optimal_plan(Problem.of(scenario), bids_of(scenario) if bids is None else bids)


def pick(rng, *options):
    return options[rng.integers(len(options))]


def habits(rng, periods):
    pmf = rng.dirichlet(np.ones(periods)) * (rng.random(periods) < 0.8) + 0.0
    pmf[rng.integers(periods)] += 0.1
    return {
        "deadline_pmf": pmf / pmf.sum(),
        "absent": pick(rng, 0, 0, 0.3),
        "arrival": pick(rng, 1, 1, min(2, periods)),
    }


def _prices(rng, periods, bans):
    grid = {
        "demand_kwh": rng.uniform(0, 4, periods).round(pick(rng, 0, 2)),
        "generator_price": rng.uniform(5, 60, periods),
        "reserve_price": rng.uniform(20, 120, periods),
        "surplus_price": pick(rng, 0, rng.uniform(-4, 30, periods)),
    }
    if bans and rng.random() < 0.3:
        key = pick(rng, "reserve_price", "surplus_price")
        grid[key] = np.where(rng.random(periods) < 0.5, math.inf, grid[key])
    return grid


def stepped_market(seed, information="announced", bans=True):
    """Two or three periods, and up to three unequal EVs."""
    rng = np.random.default_rng(seed)
    periods = pick(rng, 2, 3)
    grid = _prices(rng, periods, bans)
    grid |= {"generator_step_kwh": pick(rng, 1, 2, 1.5), "generator_max_kwh": pick(rng, 4, 6)}
    grid["surplus_quadratic"] = pick(rng, 0, 9000)
    grid["reserve_price"][0] *= pick(rng, 1, 1, 1, 1 if bans else -0.5)
    fleet = []
    for count in pick(rng, (1,), (2,), (1, 1), (2, 1)):
        capacity, step = pick(rng, (1, 1), (2, 1), (2, 2), (1.5, 1.5), (2.5, 1))
        battery = {"count": count, "capacity_kwh": capacity, "charge_step_kwh": step}
        fleet.append(battery | habits(rng, periods))
    mechanism = {"information": information, "energy_value": pick(rng, 0, 1, 30)}
    return Scenario.from_dict({"grid": grid, "mechanism": mechanism, "fleet": fleet})


def battery_market(seed, bans=True, steps=True):
    """Continuous batteries with every key, and sometimes negative prices, steps or bans."""
    rng = np.random.default_rng(seed)
    periods = pick(rng, 1, 2, 3, 4)
    grid = _prices(rng, periods, bans) | {"period_hours": pick(rng, 1, 0.25, 2)}
    grid["generator_max_kwh"] = pick(rng, None, 3, rng.uniform(2, 8, periods))
    grid["generator_step_kwh"] = pick(rng, None, None, None, 1.5 if steps else None)
    negative = rng.random() < 0.3
    if negative:
        grid["generator_price"][0], grid["generator_max_kwh"] = -25, pick(rng, 9, 40)
        grid["reserve_price"][0], grid["surplus_price"] = pick(rng, -10, 30), pick(rng, 15, 35)
    grid["demand_kwh"][-1] -= pick(rng, 0, 0, 5)
    fleet = []
    for count in pick(rng, (1,), (2,), (1, 1), (2, 1), (1, 1, 1)):
        battery = {"count": count, "capacity_kwh": pick(rng, 2, 4, rng.uniform(1, 5))}
        battery |= pick(
            rng,
            {},
            {"charge_step_kwh": 1} if steps else {},
            {"power_kw": battery["capacity_kwh"] / 4},
            {"power_kw": 1, "charge_efficiency": 0.9, "discharge_efficiency": 0.8},
            {"power_kw": 9 if grid["reserve_price"][0] < 0 else None, "discharge_efficiency": 0.85},
        )
        fleet.append(battery | habits(rng, periods))
    mechanism = {"energy_value": pick(rng, 0, 1, 30)}
    return Scenario.from_dict({"grid": grid, "mechanism": mechanism, "fleet": fleet})


def with_needs(scenario, seed):
    """The same market with the keys of real batteries, often at their extremes."""
    rng, data = np.random.default_rng([seed, 1]), scenario.to_dict()
    for ev in data["fleet"]:
        step = ev.get("charge_step_kwh")

        def level(most, step=step):
            kwh = pick(rng, 0, most, *rng.uniform(0, most, 3))
            return np.floor(kwh / step + 1e-9) * step if step else kwh

        if rng.random() < 0.15:
            continue
        ev["initial_kwh"] = level(ev["capacity_kwh"])
        ev["floor_kwh"] = pick(rng, 0, level(ev["initial_kwh"]))
        ev["need_kwh"] = pick(rng, None, *[level(ev["capacity_kwh"])] * 3)
        ev["need_value"] = pick(rng, 30, 45, 70, 500)
        ev["wear_cost"] = pick(rng, 0, 2, 15)
        ev["discharge_kw"] = pick(rng, None, None, 0, (step or 0.7) / data["grid"]["period_hours"])
    return Scenario.from_dict(data)


def three_shocks(changes=None):
    """Two EVs and three periods, with values that a written-out program gave."""
    data = {
        "grid": {"demand_kwh": [10] * 3, "generator_price": [20, 30, 90], "reserve_price": 200},
        "fleet": [{"count": 2, "capacity_kwh": 12, "power_kw": 7, "deadline_pmf": [0.2, 0.3, 0.5]}],
        "shocks": [
            {"probability": 0.5},
            {"probability": 0.3, "extra_demand_kwh": [-6, -6, 0]},
            {"probability": 0.2, "extra_demand_kwh": [0, 4, 8], "reserve_price": [200, 300, 600]},
        ],
    }
    return Scenario.from_dict(data).replace(changes or {})


def with_shocks(scenario, seed, kwh=2):
    """The same market with one to three shocks, of which one may be rare."""
    rng, periods = np.random.default_rng([seed, 2]), scenario.periods
    shocks = []
    for chance in rng.dirichlet(np.full(pick(rng, 1, 2, 3, 3), pick(rng, 0.5, 5))):
        shock = {"probability": chance, "extra_demand_kwh": rng.uniform(-kwh, kwh, periods)}
        for key in ("reserve_price", "surplus_price"):
            dearer = getattr(scenario.grid, key) + rng.uniform(0, 60, periods)
            shock[key] = pick(rng, None, dearer)
        shocks.append(shock)
    return scenario.replace({"shocks": shocks})


def pooled_market(seed, evs, samples):
    """Lossless continuous batteries, with linear prices in any order and often tied."""
    rng = np.random.default_rng(seed)
    periods = pick(rng, 2, 4, 7)
    reserve = rng.integers(pick(rng, -2, 1), 8, periods) * 10.0
    grid = {
        "demand_kwh": rng.uniform(-1, 4, periods) * evs,
        "generator_price": rng.uniform(pick(rng, -10, 5), 50, periods),
        "generator_max_kwh": pick(rng, 3, 9) * evs,
        "reserve_price": reserve,
        "surplus_price": np.maximum(-reserve, pick(rng, 0, rng.integers(-3, 3, periods) * 10.0)),
    }
    fleet = [{"capacity_kwh": rng.uniform(1, 5)} | habits(rng, periods) for _ in range(evs)]
    tables = {"mechanism": {"energy_value": pick(rng, 0, 1, 30)}, "solver": {"samples": samples}}
    return Scenario.from_dict({"grid": grid, "fleet": fleet} | tables)


def overnight_fleet(evs, periods=8, samples=None, lossy=False, seed=0):
    """Unlike continuous batteries under prices that reward storage."""
    rng = np.random.default_rng(seed)
    price = 30 + 20 * np.sin(np.arange(periods) * 9 / periods + 4) + rng.uniform(0, 3, periods)
    losses = {"power_kw": 4, "charge_efficiency": 0.9, "discharge_efficiency": 0.95}
    fleet = [
        {
            "capacity_kwh": rng.uniform(5, 15),
            **habits(rng, periods),
            **(losses if lossy and i % 3 else {}),
        }
        for i in range(evs)
    ]
    grid = {
        "demand_kwh": [5.0 * evs] * periods,
        "generator_price": price,
        "reserve_price": 1.5 * price,
    }
    return Scenario.from_dict({"grid": grid, "solver": {"samples": samples}, "fleet": fleet})


def cost(scenario, bids=None):
    try:
        return plan_of(scenario, bids).expected_cost
    except InfeasibleError:
        return math.inf


def with_menu(scenario, seed):
    rng = np.random.default_rng(seed)
    menu = [
        {"kwh": rng.integers(0, 5, scenario.periods), "cost": rng.uniform(0, 0.2)} for _ in "abc"
    ]
    cleared = dict.fromkeys(f"grid.generator_{key}" for key in ("price", "step_kwh", "max_kwh"))
    return scenario.replace(cleared | {"grid.generator_schedules": menu})


def with_lines(scenario, seed, loops=0):
    """A random tree with some lines more, limits that bind, and the fleet spread over it."""
    rng, data = np.random.default_rng(seed), scenario.to_dict()
    names = ["grid", *"abcd"[: rng.integers(1 + bool(loops), 5)]]
    shares = rng.dirichlet(np.ones(len(names) + 1))
    data["buses"] = [
        {"name": name, "demand_kwh": rng.uniform(-2, 3, scenario.periods), "demand_share": share}
        for name, share in zip(names[1:], shares, strict=False)
    ][::-1]
    ends = [rng.permutation([name, rng.choice(names[:n])]) for n, name in enumerate(names) if n]
    ends += [rng.choice(names, 2, replace=False) for _ in range(loops)]
    size = np.abs(scenario.grid.demand_kwh).mean() / scenario.grid.period_hours + 2
    data["lines"] = [
        {
            "from": str(ends[n][0]),
            "to": str(ends[n][1]),
            "limit_kw": size * rng.choice([0, 0.3, 0.6, 1, 1.5, 1e6]),
            "reactance": rng.uniform(0.2, 3),
            "overload_price": rng.choice([15, 300, 10_000]),
        }
        for n in rng.permutation(len(ends))
    ]
    for entry in data["fleet"]:
        entry["bus"] = str(rng.choice(names))
        if entry["charge_efficiency"] * entry["discharge_efficiency"] < 1:
            entry.setdefault("power_kw", 5)
    return Scenario.from_dict(data)


def dear_and_cheap(days, **terms):
    """One EV of profile A. Even days have a fifth of the paper's prices."""
    paper = load_scenario("paper", {"fleet.count": 1, "fleet.deadline_pmf": [0.2] * 5})
    factor = np.resize([1, 0.2], days)[:, None]
    series = {
        key: factor * getattr(paper.grid, key) for key in ("generator_price", "reserve_price")
    }
    changes = {f"mechanism.{key}": value for key, value in ({"rebid_days": 1} | terms).items()}
    return paper.replace({"daily": series} | changes)


TREE = [{"from": "grid", "to": "a", "limit_kw": 7}, {"from": "b", "to": "grid", "limit_kw": 3}]
LOOP = [*TREE, {"from": "a", "to": "b", "limit_kw": 2, "reactance": 2}]


def two_streets(changes=None, lines=TREE):
    ev = {"capacity_kwh": 12, "power_kw": 7, "deadline_pmf": [0.2, 0.3, 0.5]}
    data = {
        "grid": {"demand_kwh": [10] * 3, "generator_price": [20, 30, 90], "reserve_price": 200},
        "buses": [{"name": "a", "demand_kwh": [2, 2, 6]}, {"name": "b", "demand_kwh": 1}],
        "lines": lines,
        "fleet": [ev | {"bus": "a"}, ev | {"bus": "b"}],
    }
    return Scenario.from_dict(data).replace(changes or {})
