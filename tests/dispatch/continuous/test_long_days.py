"""Many periods, and many chains: the barrier method's other ways to factor, and its accuracy."""

import numpy as np
import pytest
from markets import cost, overnight_fleet, paper, plan_of, with_needs
from oracles import written_out

from market_sim.dispatch.continuous import barrier, tiles
from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.outcomes import Outcomes, sampled_deadlines
from market_sim.dispatch.stores import Stores


@pytest.mark.parametrize(("evs", "periods"), [(3, 40), (14, 48), (90, 5)])
def test_the_written_out_program_agrees(evs, periods):
    scenario = with_needs(overnight_fleet(evs, periods, 3, lossy=True), evs)
    plan = plan_of(scenario)
    days = [(day, 1 / 3) for day in sampled_deadlines(plan.problem, plan.bids, 3).tolist()]
    assert (plan.method, plan.notes()) == ("barrier method", [])
    assert plan.expected_cost == pytest.approx(written_out(scenario, days), abs=1e-7)


def test_semiseparable_and_dense_factors_agree(monkeypatch):
    scenario = overnight_fleet(5, 30, 4, lossy=True)
    quick = cost(scenario)
    monkeypatch.setattr(tiles, "_SEMISEPARABLE", 100)
    assert cost(scenario) == pytest.approx(quick, abs=1e-9)


@pytest.mark.parametrize("periods", [96, 288])
def test_days_at_a_kink_are_solved_far_inside_the_tolerance(periods):
    """At the best dispatch, some days' prices are free to drift, which once ruined the flows."""
    plan = plan_of(overnight_fleet(12, periods, 4, lossy=True))
    stores = Stores(plan.problem)
    outcomes = Outcomes.of(stores, sampled_deadlines(plan.problem, plan.bids, 4))
    network = Network(stores, outcomes, plan.dispatch_kwh)
    gaps = np.diff(barrier.solve_outcomes(network)[1], axis=0) / network.price_unit
    assert plan.method == "barrier method"
    assert gaps.max() < 0.01 * barrier.TOLERANCE * network.energy_unit


@pytest.mark.parametrize("power", [None, 7])
def test_a_scarcity_price_needs_no_fallback(power):
    smooth = {"fleet.charge_step_kwh": None, "grid.generator_step_kwh": None}
    scarce = paper(count=6).replace(smooth | {"grid.reserve_price": 9000, "fleet.power_kw": power})
    for seed in range(4):
        assert not plan_of(scarce.replace({"solver.samples": 50, "solver.seed": seed})).notes()
