"""B_i(r), against days that are written out and solved one by one."""

import itertools
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from markets import (
    battery_market,
    bids_of,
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
from oracles import written_out

from market_sim import Plan, load_scenario
from market_sim.dispatch.continuous.price_taking import profits
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.tariffs import announced_costs


def days_with(bids, ev, report):
    supports = [[(d, p) for d, p in enumerate(bid) if p > 0] for bid in bids]
    supports[ev] = [(report, 1.0)]
    for day in itertools.product(*supports):
        yield tuple(d for d, _ in day), math.prod(p for _, p in day)


def played(plan, ev, report):
    """The policy's own mean cost, over every day of the others and every lot among two EVs."""
    days, chances = map(np.array, zip(*days_with(plan.bids, ev, report), strict=True))
    lots = np.array(list(itertools.product((0.25, 0.75), repeat=plan.problem.periods)))
    schedule = plan.schedule(days.repeat(len(lots), axis=0), np.tile(lots, (len(days), 1)))
    return chances.repeat(len(lots)) @ plan.system_cost(schedule) / len(lots)


@pytest.mark.slow
@settings(max_examples=10)
@given(seeds)
def test_it_is_the_written_out_program_with_the_dispatch_fixed(seed):
    scenario = with_needs(battery_market(seed), seed) if seed % 4 else battery_market(seed)
    assume(math.isfinite(cost(scenario)))
    plan, ev = plan_of(scenario), seed % len(scenario.evs)
    expected = [
        written_out(scenario, list(days_with(plan.bids, ev, report)), dispatch=plan.dispatch_kwh)
        for report in range(scenario.periods + 1)
    ]
    assert plan.cost_by_report(ev) == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
@settings(max_examples=25)
@given(seeds, structures)
def test_it_is_what_the_stepped_policy_costs_on_average(seed, information):
    scenario = stepped_market(seed, information)
    scenario = with_menu(scenario, seed) if seed % 3 == 0 else scenario
    scenario = with_needs(scenario, seed) if seed % 5 < 2 else scenario
    assume(math.isfinite(cost(scenario)))
    plan, ev = plan_of(scenario), seed % len(scenario.evs)
    costs, bid = plan.cost_by_report(ev), plan.bids[ev]
    assert costs == pytest.approx([played(plan, ev, r) for r in range(len(bid))], abs=1e-9)
    assert bid[bid > 0] @ costs[bid > 0] == pytest.approx(plan.expected_cost, abs=1e-9)


@pytest.mark.parametrize("information", ["announced", "sequential"])
def test_a_users_reserve_cost(information):
    def call_out(period, kwh):
        return 0.3 * (kwh > 0) + 0.02 * abs(kwh)

    cleared = {"grid.reserve_price": None, "grid.surplus_quadratic": None}
    changes = cleared | {"grid.reserve_cost": call_out, "grid.generator_max_kwh": 80}
    plan = plan_of(paper("B", 2, information=information).replace(changes))
    assert plan.cost_by_report(1) == pytest.approx([played(plan, 1, r) for r in range(6)])


def test_a_report_that_breaks_a_ban_costs_inf():
    costs = plan_of(load_scenario("example1")).cost_by_report(0)
    assert costs == pytest.approx([math.inf, 10, 0])


class Borrowed(Plan):
    """A user's plan, with no more than the two methods that one needs."""

    def __init__(self, plan):
        super().__init__(plan.problem, plan.bids, plan.dispatch_kwh, plan.expected_cost)
        self.plan = plan

    def schedule(self, reports, coins):
        return self.plan.schedule(reports, coins)

    def charge_by_report(self, ev):
        return self.plan.charge_by_report(ev)


@pytest.mark.parametrize(("information", "error"), [("announced", 1e-9), ("sequential", 3e-3)])
def test_a_users_plan_gets_it_by_replay(information, error):
    plan = plan_of(paper("B", 3, information=information))
    assert Borrowed(plan).cost_by_report(1) == pytest.approx(plan.cost_by_report(1), abs=error)


def test_a_users_plan_with_too_many_days_to_list_gets_an_estimate():
    plan = plan_of(paper("B", 8))
    assert Borrowed(plan).cost_by_report(0) == pytest.approx(plan.cost_by_report(0), abs=0.005)


@pytest.mark.slow
@settings(max_examples=15)
@given(seeds)
def test_a_price_takers_profit_is_its_saving_in_a_market_with_those_prices(seed):
    scenario, rng = battery_market(seed, bans=False, steps=False), np.random.default_rng(seed)
    scenario = with_needs(scenario, seed)
    periods, entry = scenario.periods, scenario.to_dict()["fleet"][0] | {"count": 1}
    prices = rng.uniform(0 if entry.get("power_kw") is None else -40, 90, periods)
    grid = {"demand_kwh": [0] * periods, "reserve_price": prices, "surplus_price": -prices}
    alone = scenario.replace({f"grid.{key}": v for key, v in grid.items()} | {"fleet": [entry]})
    problem, idle = Problem.of(alone), np.zeros(periods)
    expected = [-written_out(alone, [((d,), 1)], dispatch=idle) for d in range(periods + 1)]
    found = profits(problem.batteries, prices[None] / 1000, problem.energy_value)[0, 0]
    assert found == pytest.approx(expected, abs=1e-9)


SAMPLED = {
    "lossless": lambda: overnight_fleet(8, 6, 20),
    "lossy": lambda: overnight_fleet(8, 6, 20, lossy=True),
    "needs": lambda: with_needs(overnight_fleet(6, 6, 30, lossy=True), 0),
    "twins": lambda: overnight_fleet(3, 6, 20, lossy=True).replace({"fleet.count": 3}),
    "stepped generator": lambda: overnight_fleet(4, 4, 8, lossy=True).replace(
        {"grid.generator_step_kwh": 3}
    ),
    "stepped needs": lambda: with_needs(paper("B", 3), 0).replace({"solver.samples": 6}),
    "quadratic": lambda: overnight_fleet(8, 6, 20).replace({"grid.surplus_quadratic": 4000}),
    "stepped": lambda: paper("B", 5).replace({"solver.samples": 20}),
    "banned": lambda: overnight_fleet(4, 4, 10).replace(
        {"grid.surplus_price": math.inf, "fleet.absent": 0, "fleet.arrival": 1}
    ),
}


def every_report(plan):
    return plan.report_costs(np.arange(plan.problem.size), np.ones(plan.bids.shape, dtype=bool))


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLED)
def test_solving_from_the_optimum_equals_scheduling_every_report(name, monkeypatch):
    scenario = SAMPLED[name]()
    monkeypatch.setattr(announced_costs, "_FEW_SCHEDULES", math.inf)
    expected = every_report(plan_of(scenario))
    monkeypatch.setattr(announced_costs, "_FEW_SCHEDULES", 0)
    plan = plan_of(scenario)
    if name in ("lossless", "lossy", "needs", "twins", "stepped generator"):  # no second way
        monkeypatch.setattr(plan._policy, "days", None)
    found = every_report(plan)
    assert np.isinf(found).any() == (name == "banned")
    assert found == pytest.approx(expected, abs=1e-5 if name == "quadratic" else 1e-6)

    evs = np.arange(plan.problem.size)
    wanted = np.eye(scenario.periods + 1, dtype=bool)[evs % (scenario.periods + 1)]
    single = plan.report_costs(evs, wanted)
    assert single[wanted] == pytest.approx(found[wanted], abs=1e-5)
    assert np.isnan(single[~wanted]).all()


@pytest.mark.slow
@settings(max_examples=max(15, settings().max_examples // 4))
@given(seeds)
def test_on_a_sample_it_is_the_written_out_program_even_for_reports_that_the_bid_rules_out(seed):
    scenario = battery_market(seed, bans=False, steps=False)
    scenario = with_needs(scenario, seed) if seed % 4 else scenario
    scenario = scenario.replace({"fleet.count": 2, "solver.samples": 4})
    bids, ev = bids_of(scenario), seed % len(scenario.evs)
    bids[ev] = np.eye(scenario.periods + 1)[-(seed % 2)]
    assume(math.isfinite(cost(scenario, bids)))
    plan = plan_of(scenario, bids)
    with mock.patch.object(announced_costs, "_FEW_SCHEDULES", 0):
        found = plan.cost_by_report(ev)
    for report, own in enumerate(found):
        days = [((*day[:ev], report, *day[ev + 1 :]), 1 / 4) for day in plan._outcomes.deadlines]
        expected = written_out(scenario, days, dispatch=plan.dispatch_kwh)
        assert own == pytest.approx(expected, abs=plan.payment_tolerance(ev) / 50 + 1e-7)


def test_a_large_sample_comes_close_to_all_outcomes():
    scenario = overnight_fleet(4, 5)
    exact, sampled = plan_of(scenario), plan_of(scenario.replace({"solver.samples": 4000}))
    assert exact.exact
    for ev in range(4):
        costs = exact.cost_by_report(ev) - exact.expected_cost
        found = sampled.cost_by_report(ev) - sampled.expected_cost
        assert found == pytest.approx(costs, abs=0.03 * np.ptp(costs))


def test_on_a_sample_a_bid_matters_only_through_the_dispatch():
    """So no bid can pick the luck of its own sampled deadlines."""
    fixed = {"grid.generator_max_kwh": 0}
    scenario = overnight_fleet(4, 5, samples=30).replace(fixed)
    bids = bids_of(scenario)
    bids[0] = np.eye(6)[0]
    assert plan_of(scenario, bids).cost_by_report(0) == pytest.approx(
        plan_of(scenario).cost_by_report(0), abs=1e-9
    )
