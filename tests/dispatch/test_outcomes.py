"""Outcomes with their own demand and prices, against the written-out program."""

import numpy as np
import pytest
from hypothesis import given, settings
from markets import battery_market, pooled_market, seeds, stepped_market, with_needs
from oracles import each, outcomes, written_out

from market_sim import Scenario
from market_sim.dispatch import Problem
from market_sim.dispatch.continuous import highs
from market_sim.dispatch.continuous.barrier import Barrier, solve_outcomes
from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.policy import Policy, is_smooth
from market_sim.dispatch.stores import Stores
from market_sim.runtime.errors import SolverError

THREE_PERIODS = Scenario.from_dict(
    {
        "grid": {"demand_kwh": [10] * 3, "generator_price": [20, 30, 90], "reserve_price": 200},
        "fleet": [{"count": 2, "capacity_kwh": 12, "power_kw": 7, "deadline_pmf": [0.2, 0.3, 0.5]}],
    }
)


def with_grids(scenario, days, grids):
    """The stores, and the outcomes with their weights."""
    stores = Stores(Problem.of(scenario))
    deadlines, weights = map(np.array, zip(*days, strict=True))
    demand, reserve, surplus = (
        np.array([each(getattr(grid, key), scenario.periods) for grid in grids])
        for key in ("demand_kwh", "reserve_price", "surplus_price")
    )
    costs = stores.problem.costs.by_outcome(demand, reserve / 1000, surplus / 1000)
    return stores, Outcomes(stores.capacity(deadlines), costs), weights / weights.sum()


def shocked(scenario, rng):
    grid, periods = scenario.grid, scenario.periods
    changes = {"grid.demand_kwh": grid.demand_kwh + rng.uniform(-3, 3, periods)}
    for key in ("reserve_price", "surplus_price"):
        changes[f"grid.{key}"] = each(getattr(grid, key), periods) + rng.uniform(0, 30, periods)
    return scenario.replace(changes).grid


MARKETS = {
    "chains": lambda seed: with_needs(battery_market(seed, bans=False, steps=False), seed),
    "pool": lambda seed: pooled_market(seed, 2, None),
    "steps": lambda seed: stepped_market(seed, bans=False).replace(
        {"grid.surplus_quadratic": 0, "grid.reserve_price": 70}
    ),
}


@pytest.mark.parametrize("name", MARKETS)
@given(seed=seeds)
@settings(max_examples=max(10, settings().max_examples // 4))
def test_every_solver_reads_each_outcomes_own_demand_and_prices(name, seed):
    scenario, rng = MARKETS[name](seed), np.random.default_rng(seed)
    possible = [deadlines for deadlines, _ in outcomes(scenario)]
    days = [(possible[rng.integers(len(possible))], p) for p in rng.dirichlet(np.ones(4))]
    grids = [shocked(scenario, rng) for _ in days]
    stores, own, weights = with_grids(scenario, days, grids)
    best = pytest.approx(written_out(scenario, days, grids=grids), abs=1e-7)
    network = Network(stores, own, weights=weights)
    dispatch = highs.best_dispatch(network, weights)
    costs = Policy(stores, dispatch).costs(own)
    assert weights @ costs == best
    if is_smooth(stores):
        barrier = Barrier(network, weights)
        assert barrier.converged and barrier.low == best and barrier.high == best
        bounds = solve_outcomes(Network(stores, own, dispatch))[1]
        assert bounds[1] + own.costs.generator(dispatch) == pytest.approx(costs, abs=1e-7)


def test_a_market_with_three_shocks():
    shocks = [
        ({}, 0.5),
        ({"grid.demand_kwh": [4, 4, 10]}, 0.3),
        ({"grid.demand_kwh": [10, 14, 18], "grid.reserve_price": [200, 300, 600]}, 0.2),
    ]
    days = [(day, p * chance) for _, chance in shocks for day, p in outcomes(THREE_PERIODS)]
    grids = [THREE_PERIODS.replace(shock).grid for shock, _ in shocks for _ in range(9)]
    stores, own, weights = with_grids(THREE_PERIODS, days, grids)
    assert Barrier(Network(stores, own, weights=weights), weights).high == pytest.approx(1.947294)
    assert len(own.distinct()[0]) == 3 * 6  # the two EVs are alike


def test_outcomes_that_differ_only_in_wind_share_no_schedule():
    grids = [THREE_PERIODS.replace({"grid.demand_kwh": [kwh, 10, 15]}).grid for kwh in (10, 5)]
    stores, own, _ = with_grids(THREE_PERIODS, [((3, 3), 0.5)] * 2, grids)
    policy = Policy(stores, np.full(3, 10.0))
    calm = policy.days(own[:1]).net[0]  # which the policy now remembers
    both = policy.days(own).net
    assert (both[0] == calm).all()
    assert both == pytest.approx(np.array([[0, 0, 0], [5, 0, -5]]), abs=1e-5)


def test_a_ban_in_only_some_outcomes_is_refused():
    with pytest.raises(SolverError, match="inf in all"):
        Problem.of(THREE_PERIODS).costs.by_outcome([10, 10, 10], [[0.2], [np.inf]], 0)
