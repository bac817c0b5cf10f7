"""A market that cannot be solved is refused with its cause and a way out."""

import math

import pytest
from markets import overnight_fleet, paper

from market_sim import InputError, load_scenario, run, solve
from market_sim.dispatch.stepped import branch_and_bound

SEQUENTIAL = {"mechanism.information": "sequential"}
CONTINUOUS = {"fleet.charge_step_kwh": None, "grid.generator_step_kwh": None}
UNPRICED = {"grid.reserve_price": None, "grid.surplus_quadratic": None}
LONG_DAY = {
    "grid.demand_kwh": [50] * 96,
    "grid.generator_price": 20,
    "grid.reserve_price": 30,
    "grid.surplus_quadratic": 1,
    "fleet.deadline_pmf": [1 / 96] * 96,
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (SEQUENTIAL | {"fleet.count": 500}, r"500 EVs .* transitions.*announced"),
        (LONG_DAY | {"fleet.charge_step_kwh": None}, "4,800 rows.*remove generator_step_kwh"),
        (SEQUENTIAL | CONTINUOUS, "charge_step_kwh"),
        (SEQUENTIAL | {"solver.samples": 50}, "solver.samples = 50 cannot be honoured"),
        (SEQUENTIAL | {"grid.generator_step_kwh": None}, "generator_step_kwh"),
        ({"fleet.power_kw": 3}, "power_kw together with charge_step_kwh"),
        ({"fleet.charge_efficiency": 0.9}, "charge_efficiency"),
        ({"grid.generator_price": -5, "grid.surplus_quadratic": 0}, "unbounded: in period 1"),
        (CONTINUOUS | {"grid.reserve_price": -5}, "not convex.*surplus_price to 5"),
        (
            CONTINUOUS
            | {"grid.reserve_price": -5, "grid.surplus_price": 5, "fleet.charge_efficiency": 0.9},
            "unbounded.*power_kw",
        ),
        (
            {"grid.reserve_price": math.inf, "grid.generator_max_kwh": 60},
            "infeasible: period 4 needs 73.9188 kWh.*reserve_price",
        ),
        (UNPRICED | {"grid.reserve_cost": lambda t, kwh: 0.0}, "generator_max_kwh"),
        (UNPRICED | CONTINUOUS | {"grid.reserve_cost": lambda t, kwh: 0.0}, "stepped market"),
        (
            UNPRICED | {"grid.reserve_cost": lambda t, kwh: None, "grid.generator_max_kwh": 90},
            r"reserve_cost\(1, .*\) returned None",
        ),
    ],
)
def test_the_cause_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        solve(paper().replace(changes))


def test_a_search_that_runs_out_of_budget_returns_no_unproved_answer(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_LONG_SHOT_WORK", 10**6)
    with pytest.raises(InputError, match=r"10\^\d+ dispatches"):
        solve(paper().replace(SEQUENTIAL | LONG_DAY))


@pytest.mark.slow
def test_too_many_sampled_deadlines():
    scenario = overnight_fleet(1, samples=100_000).replace({"fleet.count": 50_000})
    with pytest.raises(InputError, match=r"Set solver\.samples to 4,000 or less"):
        solve(scenario)


def test_an_ev_that_the_market_needs_has_no_vcg_payment_but_can_go_unpaid():
    needed = {
        "grid.reserve_price": math.inf,
        "grid.generator_schedules": [{"kwh": [1, 0], "cost": 0}],
        "fleet.deadline_pmf": [0, 1],
    }
    scenario = load_scenario("example1", needed)
    with pytest.raises(InputError, match="infeasible without EV 'ev'"):
        solve(scenario)
    assert run(scenario.replace({"mechanism.payments": "none"}), days=3).mean_system_cost == 0


def test_a_power_limit_that_cannot_bind_is_honoured_on_steps():
    assert solve(paper().replace({"fleet.power_kw": 10})).expected_cost == solve().expected_cost
