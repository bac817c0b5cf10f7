"""The continuous solvers against a written-out program, on random small markets."""

import pytest
from hypothesis import given, settings
from markets import (
    battery_market,
    cost,
    plan_of,
    pooled_market,
    seeds,
    with_menu,
)
from oracles import written_out

from market_sim import Scenario
from market_sim.dispatch.continuous import barrier


@pytest.mark.slow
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


@pytest.mark.slow
@given(seeds)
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
    noted = any("missed its tolerance" in note for note in fallback.notes())
    assert noted or fallback.method == "closed form"
    assert not any("missed its tolerance" in note for note in plan.notes())
    assert fallback.expected_cost == pytest.approx(plan.expected_cost, abs=3e-8)


def test_an_ev_with_losses_and_no_power_limit_burns_all_that_the_generator_pays_for():
    grid = {"demand_kwh": [10, 10], "generator_price": [-20, 30], "generator_max_kwh": 1000}
    grid |= {"reserve_price": 50, "surplus_price": 25}
    ev = {"capacity_kwh": 10, "deadline_pmf": [0, 1], "charge_efficiency": 0.9}
    scenario = Scenario.from_dict({"grid": grid, "fleet": [ev]})
    assert cost(scenario) == pytest.approx(written_out(scenario)) == pytest.approx(-20)
