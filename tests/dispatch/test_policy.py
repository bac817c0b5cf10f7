"""What the policy does on a day: physics, fairness, and agreement with its own expectations."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from markets import battery_market, paper, plan_of, seeds, stepped_market, with_needs
from oracles import limits, outcomes, reserve_cost, worth

from market_sim import Scenario, load_scenario, solve
from market_sim.runtime.errors import InfeasibleError

plain_market = st.one_of(
    st.builds(stepped_market, seeds, st.sampled_from(["announced", "sequential"])),
    st.builds(battery_market, seeds),
)
any_market = st.one_of(plain_market, st.builds(with_needs, plain_market, seeds))


def feasible_plan(scenario):
    try:
        return plan_of(scenario)
    except InfeasibleError:
        assume(False)


def every_report(scenario):
    return np.array(list(itertools.product(range(scenario.periods + 1), repeat=len(scenario.evs))))


def coins_for(scenario, reports, seed=0):
    return np.random.default_rng(seed).random((len(reports), scenario.periods))


@pytest.mark.slow
@given(any_market)
def test_every_report_gets_a_schedule_within_each_evs_limits(scenario):
    plan, reports = feasible_plan(scenario), every_report(scenario)
    schedule = plan.schedule(reports, coins_for(scenario, reports))
    stored = schedule.stored_kwh()
    initial = np.array([ev.initial_kwh for ev in scenario.evs])
    rise = np.diff(stored - initial[:, None], prepend=0)
    period, drawn = np.arange(1, scenario.periods + 1), np.zeros_like(rise)
    for i, ev in enumerate(scenario.evs):
        away = (period < ev.arrival) | (period > reports[:, [i]])
        assert np.abs(rise[:, i][away]).max(initial=0) < 1e-9
        assert (
            ev.floor_kwh - 1e-9
            <= stored[:, i].min()
            <= stored[:, i].max()
            <= ev.capacity_kwh + 1e-9
        )
        own = rise[:, i]
        drawn[:, i] = np.where(own > 0, own / ev.charge_efficiency, own * ev.discharge_efficiency)
        most, most_back = limits(scenario.grid, ev)
        assert -most_back - 1e-7 <= drawn[:, i].min() <= drawn[:, i].max() <= most + 1e-7
        if ev.charge_step_kwh:
            steps = stored[:, i] / ev.charge_step_kwh
            assert steps == pytest.approx(np.rint(steps), abs=1e-9)
    assert stored[..., -1] == pytest.approx(schedule.charge_kwh, abs=1e-9)
    # Energy balances: the grid gives what the batteries draw, plus only what losses can burn.
    burned = schedule.net_charging_kwh - drawn.sum(axis=1)
    assert burned.min() > -1e-7
    lossless = all(ev.charge_efficiency * ev.discharge_efficiency == 1 for ev in scenario.evs)
    if lossless or not np.any(scenario.grid.surplus_price):
        assert burned.max() < 1e-7
    assert not np.isnan(plan.system_cost(schedule)).any()
    # U is the worth of the charge less the wear, which only burning hides from the levels.
    found, (low, high) = plan.problem.worth(schedule), plan.problem.worth_range
    assert (low - 1e-9 <= found).all() and (found <= high + 1e-9).all()
    for i, ev in enumerate(scenario.evs):
        wear = ev.wear_cost / 1000 * np.maximum(0, -rise[:, i]).sum(axis=1)
        hidden = worth(scenario, ev, schedule.charge_kwh[:, i]) - wear - found[:, i]
        assert hidden.min() > -1e-9
        assert np.abs(hidden[burned.max(axis=1) < 1e-9]).max(initial=0) < 1e-9
        assert (found[reports[:, i] < ev.arrival, i] == 0).all()


@pytest.mark.slow
@given(any_market)
def test_the_running_policy_costs_what_the_plan_expects(scenario):
    plan = feasible_plan(scenario)
    reports, chances = map(np.array, zip(*outcomes(scenario), strict=True))
    schedule = plan.schedule(reports, coins_for(scenario, reports))
    grid, taken = scenario.grid, plan.problem.worth(schedule).sum(axis=1)
    mismatch = np.round(grid.demand_kwh + schedule.net_charging_kwh - plan.dispatch_kwh, 7)
    costs = [sum(reserve_cost(grid, t, kwh) for t, kwh in enumerate(day)) for day in mismatch]
    costs = costs - taken + plan.dispatch_kwh @ grid.generator_price / 1000
    assert plan.system_cost(schedule) == pytest.approx(costs, abs=1e-7)
    if scenario.mechanism.information == "announced":  # else the lots decide who leaves full
        assert chances @ costs == pytest.approx(plan.expected_cost, abs=1e-7)


@pytest.mark.slow
@given(any_market)
def test_expected_charge_is_the_mean_under_the_running_policy(scenario):
    plan = feasible_plan(scenario)
    reports, chances = map(np.array, zip(*outcomes(scenario), strict=True))
    # These lots are exact: no more than two like EVs share a seat, or eighteen steps a pool.
    if scenario.mechanism.information == "sequential":
        lots, slack = list(itertools.product([0.25, 0.75], repeat=scenario.periods)), 1e-9
    else:
        lots, slack = [[(k + 0.5) / 60] * scenario.periods for k in range(60)], 1e-7
    days = plan.schedule(np.tile(reports, (len(lots), 1)), np.repeat(lots, len(reports), axis=0))
    charge = days.charge_kwh.reshape(len(lots), *reports.shape).mean(axis=0)
    kept = plan.problem.worth(days).reshape(len(lots), *reports.shape).mean(axis=0)
    cost = plan.system_cost(days).reshape(len(lots), -1).mean(axis=0)
    mixed = len({ev.capacity_kwh // 1 for ev in scenario.evs if ev.charge_step_kwh == 1}) > 1
    slack = 2 / 60 if mixed and scenario.mechanism.information == "announced" else slack
    assert chances @ cost == pytest.approx(plan.expected_cost, abs=1e-7)
    assert chances @ charge == pytest.approx(plan.expected_charge, abs=slack)
    assert chances @ kept == pytest.approx(plan.expected_worth, abs=slack)
    for report in np.unique(reports[:, 0]):
        own = reports[:, 0] == report
        mean = np.average(charge[own, 0], weights=chances[own])
        assert plan.charge_by_report(0)[report] == pytest.approx(mean, abs=slack)
        mean = np.average(kept[own, 0], weights=chances[own])
        assert plan.worth_by_report(0)[report] == pytest.approx(mean, abs=slack)


@given(any_market)
def test_a_day_does_not_depend_on_the_days_solved_with_it(scenario):
    reports = every_report(scenario)[::-3]
    coins = coins_for(scenario, reports)
    together, alone = feasible_plan(scenario).schedule(reports, coins), plan_of(scenario)
    for day in range(min(len(reports), 6)):
        own = alone.schedule(reports[[day]], coins[[day]])
        assert (own.charge_kwh[0] == together.charge_kwh[day]).all()
        assert (own.net_charging_kwh[0] == together.net_charging_kwh[day]).all()


def test_the_sequential_policy_does_not_see_ahead():
    scenario = paper("A", 3, information="sequential")
    reports = every_report(scenario)
    stored = plan_of(scenario).schedule(reports, np.full((len(reports), 5), 0.3)).stored_kwh()
    for t in range(1, 6):
        seen = {}
        for day, levels in zip(np.minimum(reports, t), stored[..., :t], strict=True):
            assert (seen.setdefault(tuple(day), levels) == levels).all()


@pytest.mark.parametrize("information", ["announced", "sequential"])
@pytest.mark.parametrize("step", [1, None])
def test_a_report_that_the_bid_ruled_out_can_cost_inf_but_not_nan(information, step):
    if step is None and information == "sequential":
        step = 0.5
    changes = {"mechanism.information": information, "fleet.charge_step_kwh": step}
    plan = plan_of(load_scenario("example1", changes))
    costs = plan.system_cost(plan.schedule(np.array([[0], [1], [2]]), np.zeros((3, 2))))
    assert costs.tolist() == pytest.approx([np.inf, 10, 0])


def burning(surplus_price):
    grid = {"demand_kwh": [-10], "generator_price": 9, "reserve_price": 20}
    ev = {"capacity_kwh": 1, "deadline_pmf": [1], "power_kw": 4, "charge_efficiency": 0.5}
    return Scenario.from_dict({"grid": grid | {"surplus_price": surplus_price}, "fleet": [ev]})


def test_burning_surplus_is_reported_only_where_it_pays():
    # Charging 4 stores 2, of which 1 is given back: the grid is rid of 3 kWh, not 2.
    solution = solve(burning(100))
    assert solution.expected_cost == pytest.approx(7 * 0.1 - 0.001)
    assert "charge and discharge at once" in solution.notes[0]
    assert solve(burning(0)).notes == []
