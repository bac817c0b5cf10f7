"""Contributions that are bounded all at once, against leaving each EV out and solving again."""

import numpy as np
import pytest
from hypothesis import given, settings
from markets import battery_market, overnight_fleet, plan_of, seeds, with_needs
from oracles import written_out

from market_sim import InputError, optimal_plan, show_progress, solve
from market_sim.dispatch.continuous.leave_one_out import contributions
from market_sim.dispatch.continuous.leave_one_out.contributions import Contributions
from market_sim.dispatch.continuous.leave_one_out.outcomes_without import OutcomesWithout


def left_out(plan, ev):
    smaller = optimal_plan(plan.problem.without(ev), np.delete(plan.bids, ev, axis=0))
    return smaller.expected_cost - plan.expected_cost


def random_plan(seed):
    """Every battery key, negative prices, and sometimes quadratic costs."""
    rng = np.random.default_rng(seed)
    scenario = battery_market(seed, bans=False, steps=False)
    scenario = with_needs(scenario, seed) if rng.random() < 0.7 else scenario
    changes = {"fleet.count": int(rng.integers(1, 5)), "solver.samples": 12}
    changes["grid.surplus_quadratic"] = rng.choice([0, 0, 0, 900])
    plan = plan_of(scenario.replace(changes))
    return plan if plan._barrier and not plan._barrier.network.burn.any() else None


@pytest.mark.slow
@given(seeds)
@settings(max_examples=max(20, settings().max_examples // 2))
def test_brackets_hold_a_new_solve_and_estimates_are_within_two_percent(seed):
    if (plan := random_plan(seed)) is None:
        return
    evs = np.unique([0, plan.problem.size - 1])
    sample = (plan.bids, plan._outcomes.deadlines, plan._worth)
    found = Contributions(plan._barrier, *sample).bounded(evs)
    for ev, saved in found.items():
        true = left_out(plan, ev)
        assert saved.low - 1e-7 <= true <= saved.high + 1e-7
        assert saved.estimate == pytest.approx(true, rel=0.0201, abs=1e-7)
        assert saved.estimate == pytest.approx(true, abs=plan.payment_tolerance(ev))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_day_solved_again_meets_its_own_lower_bound(seed):
    plan = plan_of(with_needs(overnight_fleet(25, samples=10, lossy=True, seed=seed), seed))
    stores, days = plan._stores, OutcomesWithout.of_barrier(plan._barrier)
    places = (np.arange(10)[:, None], stores.kind, plan.problem.plugged(plan._outcomes.deadlines))
    slots = np.ravel_multi_index(places, plan._outcomes.capacity.shape)
    kwh = np.broadcast_to(plan.problem.batteries["capacity"], slots.shape)
    moves = np.random.default_rng(seed).normal(0, 3, (25, 8))
    cuts = days.cuts(slots, kwh, moves, exactly=True)
    assert cuts.low - (cuts.prices * moves).sum(axis=2) == pytest.approx(cuts.high, abs=1e-5)
    assert (days.cuts(slots, kwh, moves, exactly=False).high >= cuts.high - 1e-5).all()


@pytest.mark.slow
@pytest.mark.parametrize("needs", [False, True])
def test_payments_keep_their_rule_and_hold_the_written_out_program(needs):
    scenario = overnight_fleet(36, periods=6, samples=8, lossy=True)
    scenario = with_needs(scenario, 1) if needs else scenario
    loose, tight = solve(scenario), solve(scenario.replace({"solver.tight_brackets": True}))
    for own, close in zip(loose.evs, tight.evs, strict=True):
        reach = np.abs(np.subtract(own.day_ahead_payment_bracket, own.day_ahead_payment)).max()
        assert reach <= max(0.01 * abs(own.day_ahead_payment), own.day_ahead_payment_error, 1e-6)
        size = min(abs(close.day_ahead_payment), close.expected_utility)
        assert np.diff(close.day_ahead_payment_bracket) <= max(0.0101 * size, 1e-6)
    days = [(tuple(day), 1 / 8) for day in plan_of(scenario)._outcomes.deadlines]
    full = written_out(scenario, days)
    for i in range(0, 36, 9):
        true = written_out(scenario, [((*d[:i], 0, *d[i + 1 :]), p) for d, p in days]) - full
        for ev in (loose.evs[i], tight.evs[i]):
            low, high = np.subtract(ev.day_ahead_payment_bracket, ev.day_ahead_payment)
            assert low - 1e-7 <= true - ev.expected_utility <= high + 1e-7


@pytest.mark.slow
def test_a_large_fleet_is_priced_without_a_new_solve():
    plan = plan_of(overnight_fleet(200, periods=6, samples=30, lossy=True))
    found = plan.contributions(list(range(200)))
    assert len(found) == 200
    for ev in sorted(found, key=lambda ev: found[ev].low - found[ev].high)[:4]:
        assert found[ev].estimate == pytest.approx(left_out(plan, ev), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("chains", [0, 500])
def test_an_ev_is_paid_the_same_whoever_is_priced_with_it(chains, monkeypatch):
    monkeypatch.setattr(contributions, "_EXACT_CHAINS", chains)
    plan = plan_of(overnight_fleet(40, periods=6, samples=8, lossy=True))
    together = plan.contributions(list(range(40)))
    assert len(together) == 40
    for ev in (3, 20):
        assert plan.contributions([ev])[ev] == pytest.approx(together[ev], abs=1e-12)
        assert together[ev].estimate == pytest.approx(
            left_out(plan, ev), abs=plan.payment_tolerance(ev)
        )


@pytest.mark.slow
def test_new_solves_in_a_large_market_are_announced(monkeypatch, capsys):
    plan = plan_of(overnight_fleet(40, periods=6, samples=8, lossy=True))
    monkeypatch.setattr(contributions, "_ROUNDS", 0)
    monkeypatch.setattr(contributions, "_LARGE_ROWS", 0)
    with show_progress():
        left = 40 - len(plan.contributions(list(range(40))))
    assert left > 0
    assert f"The bounds on {left} of the payments stayed too wide" in capsys.readouterr().err


def test_the_option_must_be_true_or_false():
    with pytest.raises(InputError, match="tight_brackets"):
        overnight_fleet(2).replace({"solver.tight_brackets": 0.01})
