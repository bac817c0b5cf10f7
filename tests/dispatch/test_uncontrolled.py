"""The cost of charging at once to the need, against a plain enumeration."""

import math

import numpy as np
import pytest
from hypothesis import given
from markets import (
    battery_market,
    bids_of,
    cost,
    overnight_fleet,
    seeds,
    stepped_market,
    with_menu,
    with_needs,
)
from oracles import dispatches, each, limits, outcomes, reserve_cost, worth

from market_sim.dispatch import Problem
from market_sim.dispatch.uncontrolled import uncontrolled


def found(scenario, samples=None):
    return uncontrolled(Problem.of(scenario), bids_of(scenario), samples)


def charged_at_once(scenario):
    """Each possible day's chance and load, and the expected worth."""
    days, taken = [], 0.0
    for deadlines, chance in outcomes(scenario):
        load = np.zeros(scenario.periods)
        for ev, deadline in zip(scenario.evs, deadlines, strict=True):
            level = ev.initial_kwh
            for t in range(ev.arrival - 1, deadline):
                wanted = max(0, (ev.need_kwh or 0) - level) / ev.charge_efficiency
                kwh = min(wanted, limits(scenario.grid, ev)[0])
                load[t], level = load[t] + kwh, level + kwh * ev.charge_efficiency
            taken += chance * worth(scenario, ev, level)
        days.append((chance, load + scenario.grid.demand_kwh))
    return days, taken


def reserves(grid, days, t, output):
    return sum(chance * reserve_cost(grid, t, load[t] - output) for chance, load in days)


@given(seeds)
def test_a_stepped_generator_gets_the_best_of_all_its_dispatches(seed):
    scenario = with_needs(stepped_market(seed, bans=seed % 2), seed)
    scenario = scenario.replace({"grid.generator_quadratic": 7000 * (seed % 3 == 1)})
    scenario = with_menu(scenario, seed) if seed % 3 == 0 else scenario
    (days, taken), grid = charged_at_once(scenario), scenario.grid
    listed = dispatches(grid)
    table = {
        pair: reserves(grid, days, *pair) for pair in {p for g, _ in listed for p in enumerate(g)}
    }
    best = min(own + sum(table[pair] for pair in enumerate(kwh)) for kwh, own in listed)
    assert found(scenario).cost == pytest.approx(best - taken, abs=1e-10)


@given(seeds)
def test_a_continuous_generator_meets_one_of_the_loads_and_the_market_does_no_worse(seed):
    scenario = with_needs(battery_market(seed, steps=False), seed)
    (days, taken), grid, best = charged_at_once(scenario), scenario.grid, 0.0
    for t, top in enumerate(each(grid.generator_max_kwh, scenario.periods, math.inf)):
        outputs = np.clip([0, min(top, 99), *(load[t] for _, load in days)], 0, top)
        best += min(
            grid.generator_price[t] * g / 1000 + reserves(grid, days, t, g) for g in set(outputs)
        )
    assert found(scenario).cost == pytest.approx(best - taken, abs=1e-10)
    assert seed % 4 or cost(scenario) <= best - taken + 1e-8


def test_curved_costs_without_needs_are_those_of_no_evs():
    curved = {"grid.generator_quadratic": 300, "grid.surplus_quadratic": 900}
    scenario = overnight_fleet(3).replace(curved | {"grid.generator_price": [-9, 30] * 4})
    assert found(scenario).cost == pytest.approx(cost(scenario.replace({"fleet.count": 0})))


def test_a_sample_is_near_the_exact_cost():
    scenario = with_needs(overnight_fleet(8, lossy=True), 1)
    sampled = found(scenario, 2000)
    error = sampled.sample_costs.std() / math.sqrt(2000)
    assert 0 < abs(sampled.cost - found(scenario).cost) < 3 * error
