"""Every solver against an independent one, on random small markets."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import battery_market, bids_of, paper, plan_of, pooled_market, seeds, stepped_market
from oracles import brute_force, written_out

from market_sim import Scenario
from market_sim.dispatch import announced, policy
from market_sim.dispatch.continuous import barrier
from market_sim.runtime.errors import InfeasibleError, TooLargeError

structures = st.sampled_from(["announced", "sequential"])


def cost(scenario, bids=None):
    try:
        return plan_of(scenario, bids).expected_cost
    except InfeasibleError:
        return math.inf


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


def with_menu(scenario, seed):
    rng = np.random.default_rng(seed)
    menu = [
        {"kwh": rng.integers(0, 5, scenario.periods), "cost": rng.uniform(0, 0.2)} for _ in "abc"
    ]
    cleared = dict.fromkeys(f"grid.generator_{key}" for key in ("price", "step_kwh", "max_kwh"))
    return scenario.replace(cleared | {"grid.generator_schedules": menu})


@given(seeds, structures)
def test_stepped_menus_match_brute_force(seed, information):
    scenario = with_menu(stepped_market(seed, information), seed)
    assert cost(scenario) == pytest.approx(brute_force(scenario), abs=1e-10)


@given(seeds)
@settings(max_examples=max(10, settings().max_examples // 4))
def test_continuous_menus_match_the_written_out_program(seed):
    scenario = with_menu(battery_market(seed), seed)
    menu = scenario.grid.generator_schedules
    best = min(item.cost + written_out(scenario, dispatch=item.kwh) for item in menu)
    assert cost(scenario) == pytest.approx(best, abs=1e-7)


@given(seeds)
def test_the_pass_along_the_day_is_optimal_for_any_dispatch(seed):
    scenario = with_menu(pooled_market(seed, 2, None), seed)
    item = scenario.grid.generator_schedules[0]
    scenario = scenario.replace({"grid.generator_schedules": [item]})
    best = item.cost + written_out(scenario, dispatch=item.kwh)
    assert cost(scenario) == pytest.approx(best, abs=1e-9)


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


@given(seeds)
@settings(max_examples=2 * settings().max_examples)
def test_pooled_batteries_match_the_written_out_program(seed):
    scenario = battery_market(seed)
    assert cost(scenario) == pytest.approx(written_out(scenario), abs=1e-7)


@given(seeds)
@settings(max_examples=max(10, settings().max_examples // 4))
def test_quadratic_surplus_matches_fine_chords(seed):
    scenario = battery_market(seed, steps=False).replace({"grid.surplus_quadratic": 4000})
    chords = written_out(scenario)
    # A chord of 0.25 kWh lies at most q·h²/4 above the curve, in each period.
    assert chords - scenario.periods * 4e-3 * 0.25**2 / 4 - 1e-7 <= cost(scenario) <= chords + 1e-7


@given(seeds)
def test_the_barrier_method_proves_its_answer_and_highs_agrees(seed):
    scenario = battery_market(seed, bans=False, steps=False)
    scenario = scenario.replace({"grid.surplus_quadratic": 4000 * (seed % 2)})
    plan = plan_of(scenario)
    assert plan.method in ("barrier method", "closed form")
    assert plan.bracket.high - plan.bracket.low < 2e-8
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(barrier, "TOLERANCE", -1.0)  # no proof is good enough
        fallback = plan_of(scenario)
    assert fallback.method != "barrier method"
    assert fallback.expected_cost == pytest.approx(plan.expected_cost, abs=3e-8)


@given(seeds)
def test_announced_never_costs_more_than_sequential(seed):
    assert cost(stepped_market(seed)) <= cost(stepped_market(seed, "sequential")) + 1e-12


@given(seeds, st.sampled_from([stepped_market, battery_market]), st.sampled_from([None, 20]))
def test_a_later_deadline_never_costs_more_when_announced(seed, market, samples):
    scenario = market(seed).replace({"solver.samples": samples})
    later, early = bids_of(scenario), seed % scenario.periods
    later[0, early : early + 2] += later[0, early] * np.array([-0.6, 0.6])
    assert cost(scenario, later) <= cost(scenario) + 1e-8


def test_finer_steps_never_cost_more():
    coarse = paper("A", 2)
    fine = coarse.replace({"fleet.charge_step_kwh": 5, "grid.generator_step_kwh": 5})
    continuous = coarse.replace({"fleet.charge_step_kwh": None, "grid.generator_step_kwh": None})
    assert cost(continuous) < cost(fine) < cost(coarse)


def test_an_ev_with_losses_and_no_power_limit_burns_all_that_the_generator_pays_for():
    grid = {"demand_kwh": [10, 10], "generator_price": [-20, 30], "generator_max_kwh": 1000}
    grid |= {"reserve_price": 50, "surplus_price": 25}
    ev = {"capacity_kwh": 10, "deadline_pmf": [0, 1], "charge_efficiency": 0.9}
    scenario = Scenario.from_dict({"grid": grid, "fleet": [ev]})
    assert cost(scenario) == pytest.approx(written_out(scenario)) == pytest.approx(-20)
