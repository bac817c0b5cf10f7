"""The stepped solvers against brute force, on random small markets."""

import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from markets import (
    cost,
    seeds,
    stepped_market,
    structures,
    with_menu,
    with_needs,
)
from oracles import brute_force, reserve_cost, written_out

from market_sim import Scenario
from market_sim.dispatch import announced, policy
from market_sim.runtime.errors import TooLargeError


@given(seeds, structures, st.booleans())
def test_stepped_markets_match_brute_force(seed, information, bans):
    scenario = stepped_market(seed, information, bans)
    assert cost(scenario) == pytest.approx(brute_force(scenario), abs=1e-10)


@given(seeds, structures)
def test_any_reserve_cost_matches_brute_force(seed, information):
    def bumpy(period, kwh):
        return math.inf if kwh > 3.5 else 0.03 * abs(kwh) + 0.05 * math.sin(3 * kwh + period)

    priced = dict.fromkeys(("grid.reserve_price", "grid.surplus_price", "grid.surplus_quadratic"))
    scenario = stepped_market(seed, information).replace(priced | {"grid.reserve_cost": bumpy})
    assert cost(scenario) == pytest.approx(brute_force(scenario), abs=1e-10)


@given(seeds, structures)
def test_stepped_menus_match_brute_force(seed, information):
    scenario = with_menu(stepped_market(seed, information), seed)
    assert cost(scenario) == pytest.approx(brute_force(scenario), abs=1e-10)


@given(seeds)
def test_the_search_covers_a_generator_with_no_upper_limit(seed):
    scenario = stepped_market(seed).replace({"grid.generator_max_kwh": None})
    assert cost(scenario) == pytest.approx(cost(scenario.replace({"grid.generator_max_kwh": 40})))


@given(seeds)
def test_a_continuous_generator_with_stepped_evs(seed):
    smooth = {"grid.generator_step_kwh": None, "grid.surplus_quadratic": None}
    scenario = stepped_market(seed).replace(smooth)
    assert cost(scenario) == pytest.approx(written_out(scenario), abs=1e-7)


@pytest.mark.slow
@given(seeds)
@example(887)  # a ban between two steps
@settings(max_examples=max(8, settings().max_examples // 5))
def test_highs_solves_stepped_markets_that_the_search_turns_down(seed):
    def refuse(*_):
        raise TooLargeError

    scenario = with_needs(stepped_market(seed), seed) if seed % 2 else stepped_market(seed)
    scenario = scenario.replace({"grid.generator_quadratic": 7000 * (seed % 3 == 0)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(announced, "search_dispatch", refuse)
        patch.setattr(policy, "_STEPPED_DAY_WORK", 0)
        found = cost(scenario)
    assert found == pytest.approx(cost(scenario), abs=1e-8)


@given(seeds, structures, st.booleans())
def test_real_batteries_on_the_lattice_match_brute_force(seed, information, bans):
    scenario = with_needs(stepped_market(seed, information, bans), seed)
    scenario = scenario.replace({"grid.generator_quadratic": 7000 * (seed % 2)})
    scenario = with_menu(scenario, seed) if seed % 6 == 0 else scenario
    assert cost(scenario) == pytest.approx(brute_force(scenario), abs=1e-10)


@pytest.mark.parametrize("information", ["announced", "sequential"])
def test_like_evs_with_several_levels_match_brute_force(information):
    grid = {"demand_kwh": [3, 1, 4], "generator_price": [60, 10, 70], "reserve_price": [90, 40, 99]}
    grid |= {"generator_step_kwh": 2, "generator_max_kwh": 4}
    ev = {"count": 2, "capacity_kwh": 4, "charge_step_kwh": 1, "deadline_pmf": [0.2, 0.3, 0.5]}
    ev |= {"initial_kwh": 2, "floor_kwh": 1, "need_kwh": 3, "need_value": 55, "wear_cost": 9}
    tables = {"grid": grid, "mechanism": {"information": information}}
    scenario = Scenario.from_dict(tables | {"fleet": [ev | {"discharge_kw": 1, "absent": 0.1}]})
    assert cost(scenario) == pytest.approx(brute_force(scenario), abs=1e-10)


@given(seeds)
@settings(max_examples=max(15, settings().max_examples // 3))
def test_the_search_finds_a_quadratic_generators_output_far_from_demand(seed):
    changes = {"grid.generator_quadratic": 3000, "grid.generator_max_kwh": None}
    scenario = stepped_market(seed, bans=False)
    scenario = scenario.replace(changes | {"grid.demand_kwh": [25] * scenario.periods})
    scenario = scenario.replace({"grid.generator_price": [-30, 20, 50][: scenario.periods]})
    # With a cost function, the search tries every output.
    priced = dict.fromkeys(("grid.reserve_price", "grid.surplus_price", "grid.surplus_quadratic"))
    function = {
        "grid.reserve_cost": lambda period, kwh: reserve_cost(scenario.grid, period - 1, kwh)
    }
    everything = scenario.replace(priced | function | {"grid.generator_max_kwh": 40})
    assert cost(scenario) == pytest.approx(cost(everything), abs=1e-10)
