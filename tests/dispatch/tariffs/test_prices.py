"""Each day's prices and each EV's deliveries, against the written-out program."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from markets import (
    battery_market,
    cost,
    overnight_fleet,
    paper,
    plan_of,
    seeds,
    stepped_market,
    structures,
    with_menu,
    with_needs,
)
from oracles import reserve_cost, written_out

from market_sim import Scenario, load_scenario
from market_sim.dispatch.continuous.price_taking import profits


def some_days(scenario, seed, days):
    rng = np.random.default_rng(seed)
    reports = rng.integers(scenario.periods + 1, size=(days, len(scenario.evs)))
    return reports, rng.random((days, scenario.periods))


def prices_of(plan, reports, coins):
    return plan.prices(reports, plan.schedule(reports, coins))


def differences(scenario, plan, day, kwh):
    def cost_with(extra):
        changed = scenario.replace({"grid.demand_kwh": scenario.grid.demand_kwh + extra})
        return written_out(changed, [(day, 1)], dispatch=plan.dispatch_kwh)

    periods, base = np.eye(scenario.periods), cost_with(np.zeros(scenario.periods))
    more, less = ([(cost_with(k * at) - base) / k for at in periods] for k in (kwh, -kwh))
    return np.where(np.isfinite(more), more, np.where(np.isfinite(less), less, np.nan))


@pytest.mark.slow
@settings(max_examples=16)
@given(seeds)
def test_a_price_is_the_cost_of_a_little_more_demand(seed):
    scenario = with_needs(battery_market(seed), seed) if seed % 4 else battery_market(seed)
    assume(math.isfinite(cost(scenario)))
    plan, (reports, coins) = plan_of(scenario), some_days(scenario, seed, 1)
    steps = [ev.charge_step_kwh for ev in scenario.evs if ev.charge_step_kwh]
    expected = differences(scenario, plan, reports[0], min(steps, default=1e-4))
    assert prices_of(plan, reports, coins)[0] == pytest.approx(expected, abs=2e-6, nan_ok=True)


@settings(max_examples=10)
@given(seeds)
def test_with_steps_it_is_the_cost_of_one_more_step(seed):
    scenario = stepped_market(seed).replace({"grid.surplus_quadratic": 0})
    assume(math.isfinite(cost(scenario)))
    plan, (reports, coins) = plan_of(scenario), some_days(scenario, seed, 1)
    step = min(ev.charge_step_kwh for ev in scenario.evs)
    expected = differences(scenario, plan, reports[0], step)
    assert prices_of(plan, reports, coins)[0] == pytest.approx(expected, abs=1e-9, nan_ok=True)


def test_a_quadratic_surplus_has_its_slope_as_the_price():
    grid = {"demand_kwh": [-5], "generator_price": 20, "reserve_price": 50}
    grid |= {"surplus_price": 3, "surplus_quadratic": 1000}
    fleet = [{"capacity_kwh": 2, "deadline_pmf": [1]}]
    plan = plan_of(Scenario.from_dict({"grid": grid, "fleet": fleet}))
    prices = prices_of(plan, np.array([[0], [1]]), np.zeros((2, 1)))
    assert 1000 * prices.ravel() == pytest.approx([-3 - 2 * 5, -3 - 2 * 3], abs=1e-3)


@pytest.mark.parametrize("reserve", [50, math.inf])
def test_a_surplus_that_is_burned_has_the_wear_as_its_price(reserve):
    grid = {
        "demand_kwh": [-3],
        "generator_price": 20,
        "reserve_price": reserve,
        "surplus_price": 40,
    }
    full = {"capacity_kwh": 2, "initial_kwh": 2, "floor_kwh": 2, "deadline_pmf": [1]}
    fleet = [full | {"discharge_efficiency": 0.8, "wear_cost": wear} for wear in (2, 3)]
    plan = plan_of(Scenario.from_dict({"grid": grid, "fleet": fleet}))
    reports = np.array([[1, 1]])
    schedule = plan.schedule(reports, np.zeros((1, 1)))
    assert 1000 * plan.prices(reports, schedule)[0, 0] == pytest.approx(-2 / 0.2, abs=1e-3)
    assert plan.flows_kwh(reports, schedule).ravel() == pytest.approx([-3, 0], abs=1e-6)


def test_a_menu_and_bans():
    plan = plan_of(load_scenario("example1"))
    prices = prices_of(plan, np.array([[2], [1], [0]]), np.zeros((3, 2)))
    # One more kWh early leaves the battery empty: the reserves replace it, or its driver loses it.
    np.testing.assert_allclose(prices, [[11, 11], [1, 11], [np.nan, np.nan]])


def test_under_sequential_a_price_is_what_the_iso_expects_at_the_time():
    scenario = load_scenario("example1", {"mechanism.information": "sequential"})
    prices = prices_of(plan_of(scenario), np.array([[2], [1]]), np.zeros((2, 2)))
    early = 0.81 * 11 + 0.19 * 1
    np.testing.assert_allclose(prices, [[early, 11], [early, 11]])


@pytest.mark.parametrize("deadline", range(1, 6))
def test_with_nothing_to_learn_the_first_price_is_the_announced_one(deadline):
    certain = {"fleet.deadline_pmf": np.eye(5)[deadline - 1]}
    reports, coins = np.full((1, 2), deadline), np.zeros((1, 5))
    plan = plan_of(paper("B", 2, information="sequential").replace(certain))
    prices = prices_of(plan, reports, coins)[0]
    expected = differences(
        paper("B", 2).replace({"grid.surplus_quadratic": 0}), plan, (deadline,) * 2, 10
    )
    assert prices[0] == pytest.approx(expected[0], abs=1e-3)
    if deadline < 5:  # with no EV left, the reserves alone answer
        grid, short = paper().grid, plan.reserve_kwh(0)[4]
        last = reserve_cost(grid, 4, short + 10) - reserve_cost(grid, 4, short)
        assert prices[4] == pytest.approx(last / 10)


@pytest.mark.slow
@settings(max_examples=16)
@given(seeds, structures)
def test_deliveries_add_up_and_no_day_depends_on_its_neighbours(seed, information):
    scenario = stepped_market(seed, information)
    scenario = with_menu(scenario, seed) if seed % 3 == 0 else scenario
    scenario = battery_market(seed) if information == "announced" and seed % 2 else scenario
    scenario = with_needs(scenario, seed) if seed % 5 < 2 else scenario
    assume(math.isfinite(cost(scenario)))
    plan, (reports, coins) = plan_of(scenario), some_days(scenario, seed, 4)
    schedule = plan.schedule(reports, coins)
    flows, prices = plan.flows_kwh(reports, schedule), prices_of(plan, reports, coins)
    assert flows.sum(axis=1) == pytest.approx(-schedule.net_charging_kwh, abs=1e-6)
    for ev, own, deadlines in zip(scenario.evs, flows.swapaxes(0, 1), reports.T, strict=True):
        period = np.arange(1, scenario.periods + 1)
        assert not own[(period < ev.arrival) | (period > deadlines[:, None])].any()
        power = ev.power_kw or np.inf
        limits = -power, power if ev.discharge_kw is None else ev.discharge_kw
        assert own == pytest.approx(
            own.clip(*np.multiply(limits, scenario.grid.period_hours)), abs=1e-7
        )
    alone, day = plan_of(scenario), (reports[3:], coins[3:])
    np.testing.assert_array_equal(prices_of(alone, *day), prices[3:])
    np.testing.assert_array_equal(alone.flows_kwh(day[0], alone.schedule(*day)), flows[3:])


@settings(max_examples=25)
@given(seeds)
def test_at_the_prices_no_ev_could_have_traded_better(seed):
    """The welfare theorem, which ties the prices, the deliveries and the schedule together."""
    scenario = battery_market(seed, bans=False, steps=False)
    scenario = overnight_fleet(9, 6, 20, lossy=True, seed=seed) if seed % 5 == 0 else scenario
    scenario = with_needs(scenario, seed) if seed % 3 else scenario
    plan, (reports, coins) = plan_of(scenario), some_days(scenario, seed, 6)
    problem, schedule, prices = (
        plan.problem,
        plan.schedule(reports, coins),
        prices_of(plan, reports, coins),
    )
    paid = (plan.flows_kwh(reports, schedule) * prices[:, None]).sum(axis=2)
    best = profits(problem.batteries, np.round(prices, 7), problem.energy_value)
    best = np.take_along_axis(best, reports[..., None], axis=2)[..., 0]
    assert paid + problem.worth(schedule) == pytest.approx(best, abs=2e-5)
