"""Extreme bids under scarcity prices, against the payments that a run makes on a sample."""

import numpy as np
import pytest
from hypothesis import given, settings
from markets import bids_of, overnight_fleet, seeds
from oracles import written_out

from market_sim import Scenario, audit, solve
from market_sim.analysis.audit.sampled_payments import hidden_gain
from market_sim.analysis.audit.study import Study
from market_sim.dispatch.announced import AnnouncedPlan
from market_sim.dispatch.plan import Contribution
from market_sim.mechanism import Auction


def scarce(seed, evs=36, samples=50, rule="scoring"):
    """Reserves cost a hundred times the generator, which cannot meet the peak alone."""
    scenario = overnight_fleet(evs, 6, samples, lossy=seed % 2, seed=seed)
    changes = {"grid.reserve_price": 4000, "grid.generator_max_kwh": 5.5 * evs}
    changes["grid.demand_kwh"] = [evs * kwh for kwh in (3, 3, 4, 7, 8, 5)]
    return scenario.replace(changes | {"mechanism.payments": rule, "solver.seed": seed % 1000})


def income(scenario, ev, bid):
    """Under `scoring`, with true reports, from the payments of the whole fleet."""
    bids = bids_of(scenario)
    truth, bids[ev] = bids[ev].copy(), bid
    clearing = Auction(scenario).clear(bids)
    plan = clearing.plan
    fixed = clearing.vcg_payments[ev] + plan.expected_worth[ev] + plan.expected_cost
    return fixed - truth @ clearing.cost_by_report[ev], plan


def written_out_income(scenario, plan, ev):
    def cost(report, **fixed):
        sample = plan._outcomes.deadlines
        days = [((*day[:ev], report, *day[ev + 1 :]), 1 / len(sample)) for day in sample]
        return written_out(scenario, days, **fixed)

    truth = bids_of(scenario)[ev]
    reports = np.flatnonzero(truth).tolist()
    return cost(0) - truth[reports] @ [cost(r, dispatch=plan.dispatch_kwh) for r in reports]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_bid_to_stay_all_day_is_paid_as_in_the_written_out_program(seed):
    scenario = scarce(seed)
    found, plan = income(scenario, 1, np.eye(7)[6])
    assert plan._many
    assert plan._outcomes.samples * 7 * 36 > 12_000
    expected = written_out_income(scenario, plan, 1)
    assert found == pytest.approx(expected, abs=plan.payment_tolerance(1))
    assert plan.payment_tolerance(1) < 3e-4


@pytest.mark.slow
@settings(max_examples=max(8, settings().max_examples // 10))
@given(seeds)
def test_no_extreme_bid_gains_more_than_the_audit_says_the_sample_could_hide(seed):
    scenario, ev = scarce(seed), seed % 36
    bound = hidden_gain(Study(scenario, ev, effort=0.1).games["all"])
    honest = income(scenario, ev, bids_of(scenario)[ev])[0]
    for deadline in (6, 1 + seed % 5, 0):
        assert income(scenario, ev, np.eye(7)[deadline])[0] - honest <= bound


def test_the_verdict_gives_the_best_extreme_bid_and_covers_the_tolerance():
    scenario = scarce(0, evs=5, samples=12).replace({"mechanism.missed_deadline_cost": 1000})
    found = Study(scenario, 1, effort=0.1).long_run
    honest, plan = income(scenario, 1, bids_of(scenario)[1])
    assert found.verdict == "holds"
    assert income(scenario, 1, np.eye(7)[6])[0] - honest - 1e-6 <= found.extreme_bid_gain
    assert max(found.extreme_bid_gain, 2 * plan.payment_tolerance(1)) <= found.sampling_could_hide


def test_a_shortcut_that_pays_a_bold_bid_violates_the_verdict(monkeypatch):
    def generous(plan, evs):  # the studied EV is solved in full, so only the attack meets this
        return {ev: Contribution(100 * plan.bids[ev, -1] ** 9, 0, 100, 0, 0) for ev in evs}

    scenario = scarce(0, evs=5, samples=12).replace({"mechanism.missed_deadline_cost": 1000})
    monkeypatch.setattr(AnnouncedPlan, "contributions", generous)
    result = audit(scenario, ev=2, effort=0.1)
    found = result.long_run
    assert (found.verdict, found.bid) == ("violated", [0, 0, 0, 0, 0, 1])
    assert 50 < found.gain <= 100
    assert "from the sample" in " ".join(result.summary())


def test_a_twin_could_be_paid_on_another_sample_and_the_bound_allows_for_it():
    scenario = scarce(0, evs=3, samples=12).replace({"fleet.count": 2})
    first, second = (hidden_gain(Study(scenario, ev, effort=0.1).games["all"]) for ev in (0, 1))
    nudged = bids_of(scenario)[1] * (1 + 1e-6 * np.arange(7))
    incomes = [income(scenario, 1, bid / bid.sum())[0] for bid in (bids_of(scenario)[1], nudged)]
    assert first < second
    assert 1e-3 < abs(incomes[1] - incomes[0]) <= second


@pytest.mark.slow
def test_the_error_of_an_ev_that_seldom_comes_covers_its_true_contribution():
    fleet = overnight_fleet(36, 6, lossy=True).to_dict()
    fleet["fleet"][4]["absent"] = 0.99
    scenario = Scenario.from_dict(fleet)
    truth = solve(scenario.replace({"solver.samples": 800})).evs[4].expected_utility
    found = [
        solve(scenario.replace({"solver.samples": 30, "solver.seed": seed})).evs[4]
        for seed in range(12)
    ]
    assert sum(own.expected_utility < truth / 100 for own in found) >= 5  # samples without it
    errors = np.array([own.expected_utility_error for own in found])
    misses = np.array([own.expected_utility - truth for own in found])
    assert (np.abs(misses) <= 2 * errors).sum() >= 10
    assert errors.mean() < 3 * np.sqrt(np.mean(misses**2))
