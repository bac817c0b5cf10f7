"""The stepped solvers against brute force, on random small markets."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markets import (
    cost,
    seeds,
    stepped_market,
    structures,
    with_menu,
)
from oracles import brute_force, written_out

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


@given(seeds)
def test_highs_solves_stepped_markets_that_the_search_turns_down(seed):
    def refuse(*_):
        raise TooLargeError

    scenario = stepped_market(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(announced, "search_dispatch", refuse)
        patch.setattr(policy, "_STEPPED_DAY_WORK", 0)
        found = cost(scenario)
    assert found == pytest.approx(cost(scenario), abs=1e-8)
