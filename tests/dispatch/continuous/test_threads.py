"""A large dispatch is shared among threads, in batches of outcomes."""

import pytest
from markets import plan_of

from market_sim import load_scenario
from market_sim.dispatch import policy
from market_sim.dispatch.continuous import central_path


def test_batches_find_the_same_optimum_and_threads_move_no_digit(monkeypatch):
    scenario = load_scenario("residential", {"solver.samples": 9})
    whole = plan_of(scenario)
    monkeypatch.setattr(central_path, "_THREAD_ROWS", 0)
    monkeypatch.setattr(policy, "_BATCH_ROWS", 1000)
    threaded = plan_of(scenario)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone = plan_of(scenario)
    assert threaded.method == "barrier method"
    assert threaded.expected_cost == pytest.approx(whole.expected_cost, abs=1e-6)
    assert (threaded.dispatch_kwh == alone.dispatch_kwh).all()
    assert (threaded.expected_charge == alone.expected_charge).all()
