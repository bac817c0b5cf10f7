"""Sampled outcomes: intervals, brackets, and the guarantees that survive sampling."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from markets import overnight_fleet, paper, plan_of, pooled_market, seeds
from oracles import written_out

from market_sim import Scenario, load_scenario, optimal_plan, solve
from market_sim.dispatch.continuous.pooled_without import Nearby


def sampled_days(plan):
    return [(tuple(day), 1 / plan.samples) for day in plan._outcomes.deadlines]


def test_few_outcomes_are_enumerated_and_many_are_sampled():
    few, many = plan_of(overnight_fleet(3)), plan_of(overnight_fleet(12))
    assert few.exact
    assert not many.exact
    assert many.samples == 1000


def test_unlike_bids_on_like_batteries_stay_exact():
    base = paper(count=1).to_dict()
    pmfs = np.random.default_rng(0).dirichlet(np.ones(5), 7)
    fleet = [base["fleet"][0] | {"deadline_pmf": pmf} for pmf in pmfs]
    plan = plan_of(paper().replace({"fleet": fleet}))
    assert plan.exact
    assert plan.expected_charge[3] == pytest.approx(plan.bids[3] @ plan.charge_by_report(3))


def test_a_pools_brackets_hold_the_true_leave_one_out_value():
    scenario = overnight_fleet(40, periods=6, samples=8)
    solution, plan = solve(scenario), plan_of(scenario)
    days = sampled_days(plan)
    full = written_out(scenario, days)
    assert solution.expected_cost == pytest.approx(full, abs=1e-7)
    widths = [np.diff(ev.day_ahead_payment_bracket)[0] for ev in solution.evs]
    assert max(widths) > 1e-6  # so these are early stops, not full solves
    for ev, width in zip(solution.evs, widths, strict=True):
        assert width <= max(1e-6, 0.01 * min(abs(ev.day_ahead_payment), ev.expected_utility))
        assert ev.expected_utility >= 0
    for i in range(0, 40, 7):
        absent = [((*day[:i], 0, *day[i + 1 :]), chance) for day, chance in days]
        ev = solution.evs[i]
        payment = written_out(scenario, absent) - full - 0.001 * ev.expected_charge_kwh
        low, high = ev.day_ahead_payment_bracket
        assert low - 1e-8 <= payment <= high + 1e-8


@given(seeds)
@settings(max_examples=max(10, settings().max_examples // 4))
def test_brackets_from_the_changed_days_hold_a_cold_solve(seed):
    plan = plan_of(pooled_market(seed, 40, 120))
    for ev in range(3):
        found = plan.bracket_without(ev)
        true = optimal_plan(plan.problem.without(ev), np.delete(plan.bids, ev, 0)).expected_cost
        assert found.low - 1e-7 <= true <= found.high + 1e-7
        width = max(1e-7, 0.01 * (true - plan.expected_cost))
        assert found.high - found.low <= width
        assert found.sample_costs.mean() == pytest.approx(true, abs=width)


def test_brackets_from_the_changed_days_hold_the_written_out_program(monkeypatch):
    found, bracket = [], Nearby.bracket
    monkeypatch.setattr(Nearby, "bracket", lambda *args: found.append(bracket(*args)) or found[-1])
    monkeypatch.setattr(
        "market_sim.dispatch.continuous.pooled_without._MOST_OUTCOMES", 1
    )  # the oracle needs few EVs
    monkeypatch.setattr("market_sim.dispatch.announced._EXACT_SOLVES", 0)
    scenario = overnight_fleet(20, periods=5, samples=100)
    plan = plan_of(scenario)
    for ev in range(3):
        bounds = plan.bracket_without(ev)
        absent = [((*day[:ev], 0, *day[ev + 1 :]), chance) for day, chance in sampled_days(plan)]
        assert bounds is found[ev]
        assert bounds.low - 1e-8 <= written_out(scenario, absent) <= bounds.high + 1e-8


@pytest.mark.slow
def test_intervals_and_errors_cover_the_exact_values():
    scenario = overnight_fleet(4, periods=5, seed=3)
    exact = solve(scenario)
    assert exact.exact
    covered = paid = 0
    for seed in range(30):
        sampled = solve(scenario.replace({"solver.samples": 40, "solver.seed": seed}))
        low, high = sampled.expected_cost_ci
        assert not sampled.exact
        assert high - low < 0.1 * exact.expected_cost
        covered += low <= exact.expected_cost <= high
        for own, true in zip(sampled.evs, exact.evs, strict=True):
            error = abs(own.day_ahead_payment - true.day_ahead_payment)
            paid += error <= 1.96 * own.day_ahead_payment_error
    assert covered >= 27
    assert paid >= 0.9 * 120


@pytest.mark.parametrize("early", [0.299, 0.301, 0.004])
def test_the_interval_covers_when_nearly_all_samples_are_the_same(early):
    """Of 20 stratified outcomes, nearly every sample has the same number that leave early."""
    grid = {"demand_kwh": [4, 30], "generator_price": [15, 90], "reserve_price": [40, 130]}
    fleet = [{"capacity_kwh": 12, "deadline_pmf": [early, 1 - early]}]
    scenario = Scenario.from_dict({"grid": grid, "fleet": fleet})
    true = written_out(scenario, [((1,), early), ((2,), 1 - early)])
    for seed in range(6):
        plan = plan_of(scenario.replace({"solver.samples": 20, "solver.seed": seed}))
        low, high = plan.cost_interval()
        assert low <= true <= high < low + 0.1


def test_equal_bids_get_equal_payments_when_sampled():
    scenario = overnight_fleet(2, samples=30).replace({"fleet.count": 3})
    payments = [ev.day_ahead_payment for ev in solve(scenario).evs]
    assert len(set(payments[:3])) == len(set(payments[3:])) == 1


def test_a_sampled_dispatch_keeps_a_ban_on_days_that_the_sample_missed():
    changes = {"grid.reserve_price": np.inf, "fleet.deadline_pmf": [1e-6, 0, 0, 0, 1 - 1e-6]}
    plan = plan_of(paper(count=2).replace(changes | {"solver.samples": 5}))
    worst = plan.schedule(np.array([[1, 1]]), np.zeros((1, 5)))
    assert np.isfinite(plan.system_cost(worst)).all()


@pytest.mark.parametrize("lossy", [False, True])
def test_a_huge_price_costs_what_a_ban_does(lossy):
    scenario = overnight_fleet(8, samples=10, lossy=lossy).replace({"grid.reserve_price": 1e8})
    plan = plan_of(scenario)
    banned = written_out(scenario.replace({"grid.reserve_price": np.inf}), sampled_days(plan))
    assert plan.expected_cost == pytest.approx(banned, abs=1e-5)


SCARCE = {
    "fleet.charge_step_kwh": None,
    "grid.generator_step_kwh": None,
    "grid.reserve_price": 9000,
}


@pytest.mark.slow
def test_errors_cover_when_a_few_bad_days_set_the_dispatch():
    scenario = paper(count=6).replace(SCARCE)
    true = solve(scenario).evs[0].day_ahead_payment
    sampled = [solve(scenario.replace({"solver.samples": 50, "solver.seed": k})) for k in range(12)]
    terms = [solution.evs[0] for solution in sampled]
    assert (
        sum(abs(t.day_ahead_payment - true) <= 1.96 * t.day_ahead_payment_error for t in terms)
        >= 10
    )


def test_a_regions_demand_does_not_stall_the_barrier_method():
    scenario = load_scenario("residential", {"solver.samples": 10})
    huge = scenario.replace({"grid.demand_kwh": 1.2e5 * np.array(scenario.grid.demand_kwh)})
    assert plan_of(huge).method == "barrier method"


def test_a_fresh_sample_leaves_an_ev_out_of_the_same_days():
    fresh = plan_of(paper(count=5).replace({"solver.samples": 20})).resampled(3)
    smaller = optimal_plan(fresh.problem.without(4), fresh.bids[:4])
    assert (smaller._outcomes.deadlines == fresh._outcomes.deadlines[:, :4]).all()


def test_an_ev_that_adds_nothing_never_loses():
    scenario = overnight_fleet(150, samples=200).replace({"grid.reserve_price": 9000})
    assert min(ev.expected_utility for ev in solve(scenario).evs) == 0


@pytest.mark.parametrize("seed", [0, 3])
def test_a_scarcity_price_does_not_send_a_pool_to_highs(seed, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments" / "benchmarks")
    scenario = importlib.import_module("fleets").fleet(200, 24, 50)
    plan = plan_of(scenario.replace({"grid.reserve_price": 3000, "solver.seed": seed}))
    assert (plan.method, plan.notes()) == ("barrier method", [])
    assert plan.bracket.high - plan.bracket.low < 1e-5


def test_a_missed_outcome_is_worth_an_evs_best_day_among_many():
    """It exceeds the mean saving, and is far below a full battery at the scarcity price."""
    plan = plan_of(overnight_fleet(40, samples=20).replace({"grid.reserve_price": 3000}))
    without = optimal_plan(plan.problem.without(0), plan.bids[1:])
    stake, kwh = plan.grain(0) * 20, plan.problem.batteries["capacity"][0]
    assert without.expected_cost - plan.expected_cost < stake < 0.5 * 3 * kwh


def test_a_missed_outcome_may_be_one_in_which_a_need_is_met():
    needy = overnight_fleet(2, samples=20).replace({"fleet.need_kwh": 5, "fleet.need_value": 900})
    assert plan_of(needy).grain(0) * 20 >= 0.9 * 5
