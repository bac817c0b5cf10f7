"""Plans over shocks, against the written-out program."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from markets import (
    battery_market,
    bids_of,
    overnight_fleet,
    plan_of,
    pooled_market,
    seeds,
    three_shocks,
    with_needs,
    with_shocks,
)
from oracles import outcomes, weather, written_out

from market_sim import optimal_plan
from market_sim.dispatch import Problem
from market_sim.dispatch.continuous.leave_one_out.contributions import Contributions
from market_sim.dispatch.shocks import Strata
from market_sim.dispatch.tariffs.report_costs import ReportCosts
from market_sim.dispatch.uncontrolled import uncontrolled
from market_sim.runtime.errors import InfeasibleError, SolverError

few = settings(max_examples=max(10, settings().max_examples // 4))


def cost_of(scenario):
    try:
        return plan_of(scenario).expected_cost
    except InfeasibleError:
        return math.inf


def test_three_shocks():
    alone, none = (three_shocks({"fleet.count": count}) for count in (1, 0))
    for solver in (cost_of, written_out):
        both, one = solver(three_shocks()), solver(alone)
        assert (both, one - both, solver(none)) == pytest.approx((1.947294, 0.213356, 2.24))


def test_three_shocks_on_a_loop_of_lines():
    ev = {"capacity_kwh": 12, "power_kw": 7, "deadline_pmf": [0.2, 0.3, 0.5]}
    fleet = [ev | {"bus": bus} for bus in "ab"]
    loop = three_shocks(
        {
            "buses": [{"name": "a", "demand_kwh": [2, 2, 6]}, {"name": "b", "demand_kwh": [1] * 3}],
            "lines": [
                {"from": "grid", "to": "a", "limit_kw": 7},
                {"from": "grid", "to": "b", "limit_kw": 3},
                {"from": "a", "to": "b", "limit_kw": 2, "reactance": 2},
            ],
        }
    )
    both, *others = (
        cost_of(loop.replace({"fleet": evs})) for evs in (fleet, fleet[1:], fleet[:1], [])
    )
    assert both == pytest.approx(2.854121333)
    assert others == pytest.approx([both + 0.138512, both + 0.086528667, 3.02])
    all_day = loop.replace({"fleet": fleet, "fleet.deadline_pmf": [0, 0, 1]})
    assert cost_of(all_day) == pytest.approx(2.380933333)


@pytest.mark.slow
@given(seed=seeds)
def test_random_markets_cost_what_the_written_out_program_does(seed):
    scenario = battery_market(seed).replace({"fleet.charge_step_kwh": None})
    scenario = with_shocks(with_needs(scenario, seed), seed)
    for market in (scenario, scenario.replace({"fleet.count": 0})):
        assert cost_of(market) == pytest.approx(written_out(market), abs=1e-6)


@given(seed=seeds)
@few
def test_the_days_that_are_run_average_to_the_plans_figures(seed):
    scenario = with_shocks(with_needs(battery_market(seed, bans=False, steps=False), seed), seed)
    plan = plan_of(scenario)
    shocks, cost, worth, kwh = plan.problem.shocks, 0, 0, 0
    reports, chances = map(np.array, zip(*outcomes(scenario), strict=True))
    for shock, (grid, chance) in enumerate(weather(scenario)):
        coins = shocks.drawing(np.full(len(reports), shock), np.zeros((len(reports), 1)))
        schedule = plan.schedule(reports, coins)
        cost += chance * chances @ plan.system_cost(schedule)
        worth += chance * chances @ plan.problem.worth(schedule)
        short = grid.demand_kwh - plan.flows_kwh(reports, schedule).sum(axis=1) - plan.dispatch_kwh
        kwh += chance * np.maximum(0, [short, -short]).sum(axis=2) @ chances
    assert cost == pytest.approx(plan.expected_cost, abs=1e-9)
    assert worth == pytest.approx(plan.expected_worth, abs=1e-9)
    assert kwh == pytest.approx(plan.imbalance()[0], abs=1e-5)
    assert plan.bids[0] @ plan.cost_by_report(0) == pytest.approx(plan.expected_cost, abs=1e-7)
    assert plan.bids[0] @ plan.worth_by_report(0) == pytest.approx(worth[0], abs=1e-7)


@given(seed=seeds)
@few
def test_a_sample_is_solved_with_each_shocks_own_chance(seed):
    scenario = with_shocks(pooled_market(seed, 3, 7), seed, kwh=6)
    plan = plan_of(scenario)
    grids, chances = zip(*weather(scenario), strict=True)
    sample, shock = plan._sample, plan._sample.strata.shock
    assert np.bincount(shock, sample.weights) == pytest.approx(chances)
    days = list(zip(sample.deadlines.tolist(), sample.weights, strict=True))
    best = written_out(scenario, days, grids=[grids[own] for own in shock])
    assert plan.expected_cost == pytest.approx(best, abs=1e-6)
    assert plan.bracket.sample_costs.mean() == pytest.approx(best, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("quadratic", [0, 300])
def test_a_large_fleets_shortcuts_see_each_outcomes_own_weather(quadratic):
    """A quadratic cost of surplus makes B schedule some outcomes anew."""
    scenario = overnight_fleet(8, 6, 12, lossy=True).replace({"grid.surplus_quadratic": quadratic})
    swing = np.array(scenario.grid.demand_kwh) / 2
    shocks = [
        {"probability": 0.68, "extra_demand_kwh": -swing},
        {"probability": 0.3, "extra_demand_kwh": swing * [0, 1, 0, 1, 0, 0]},
        {"probability": 0.02, "extra_demand_kwh": swing, "reserve_price": 900},
    ]
    plan = plan_of(scenario.replace({"shocks": shocks}))
    evs, deadlines = np.arange(3), plan._sample.deadlines
    wanted = np.ones((3, 7), dtype=bool)
    quick = ReportCosts(plan._optimal_flows(), plan._policy, deadlines, evs, wanted).means()
    found = Contributions(plan._barrier, plan.bids, deadlines, plan._worth).bounded(evs)
    assert found or quadratic  # then each may need its own solve
    for ev in evs.tolist():
        assert quick[ev] == pytest.approx(plan.cost_by_report(ev), abs=plan.payment_tolerance(ev))
    for ev, own in found.items():
        without = optimal_plan(plan.problem.without(ev), np.delete(plan.bids, ev, axis=0))
        saved = without.expected_cost - plan.expected_cost
        assert own.low - 1e-6 <= saved <= own.high + 1e-6
        assert own.estimate == pytest.approx(saved, abs=plan.payment_tolerance(ev))


def test_evened_values_give_the_stratified_mean_and_error():
    shocks = Problem.of(
        three_shocks({"shocks.1.probability": 0.699, "shocks.3.probability": 0.001})
    )
    strata = Strata(shocks.shocks, 200)
    assert np.bincount(strata.shock).tolist() == [139, 59, 2]
    noise = np.random.default_rng(0).normal(size=(2000, 200))
    evened = strata.evened(np.array([0, 1e3, 1e6])[strata.shock] + noise)
    assert evened.mean() == pytest.approx(1300, abs=0.01)
    errors = evened.std(axis=1, ddof=1) / math.sqrt(200)
    assert errors.mean() == pytest.approx(evened.mean(axis=1).std(), rel=0.05)


def test_too_few_samples_are_raised_with_a_note():
    plan = plan_of(three_shocks({"solver.samples": 2}))
    assert plan.samples == 3
    assert "in place of solver.samples = 2" in plan.notes()[0]


@pytest.mark.parametrize("samples", [None, 40])
def test_uncontrolled_charging_meets_the_shocks(samples):
    """Both EVs take 7 kWh in period 1, whatever their deadlines."""
    scenario = three_shocks({"fleet.need_kwh": 7})
    loaded = three_shocks({"fleet.count": 0, "grid.demand_kwh": [24, 10, 10]})
    found = uncontrolled(Problem.of(scenario), bids_of(scenario), samples)
    assert found.cost == pytest.approx(written_out(loaded) - 14 * 0.5)


def test_a_days_price_is_that_of_its_own_weather():
    plan = plan_of(three_shocks())
    reports, shocks = np.array([[1, 1]] * 3), plan.problem.shocks
    schedule = plan.schedule(reports, shocks.drawing(np.arange(3), np.zeros((3, 3))))
    costs, step = schedule.costs, 1e-3
    more = costs.by_outcome(
        np.add(costs.demand, [0, 0, step]), costs.reserve_price, costs.surplus_price
    )
    rise = plan.system_cost(plan.replay(reports, np.zeros((3, 3)), more))
    prices = plan.prices(reports, schedule)[:, 2]
    assert prices == pytest.approx((rise - plan.system_cost(schedule)) / step, abs=1e-4)
    assert prices[2] == pytest.approx(0.6)
    with pytest.raises(SolverError, match=r"does not take \[\[shocks"):
        plan.system_cost(replace(schedule, costs=None))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fleet.charge_step_kwh": 1, "fleet.power_kw": None}, "combine with charge_step_kwh"),
        ({"mechanism.information": "sequential"}, 'information = "sequential"'),
        ({"shocks.2.reserve_price": math.inf}, "shocks.2: in period 1, reserve_price is inf"),
        ({"shocks.3.surplus_price": -250}, r"shocks.3: in period 1, .* not convex"),
        (
            {
                "grid.reserve_price": math.inf,
                "grid.generator_max_kwh": 12,
                "shocks.reserve_price": None,
            },
            "period 2 needs 14 kWh",
        ),
    ],
)
def test_what_does_not_combine_is_named(changes, message):
    with pytest.raises(SolverError, match=message):
        plan_of(three_shocks(changes))
