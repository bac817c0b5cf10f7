"""Lateness by the hour and by EV: the ledger, `compare` and the audit, against brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from markets import bids_of, cost, paper, seeds, stepped_market, structures

from market_sim import InputError, MarketModel, Scenario, Strategy, audit, compare, solve
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.long_run import proof
from market_sim.analysis.audit.long_run.verdict import long_run
from market_sim.analysis.audit.payoffs import Payoffs

TO_THE_END = {"name": "fixed", "bid": [0, 0, 0, 0, 1], "report_map": [5] * 5}


def verdict(scenario):
    return long_run(Payoffs(Game(scenario, 0, effort=0.5)))[0]


def two_drivers(**second):
    market = paper("A", 1, missed_deadline_cost=2, late_cost_per_hour=3, payments="scoring")
    (ev,) = market.to_dict()["fleet"]
    return market.replace({"fleet": [ev, ev | second], "grid.period_hours": 0.5})


def test_the_ledger_charges_each_driver_its_own_costs_for_the_hours_of_that_kind_of_day():
    market = two_drivers(missed_deadline_cost=0, late_cost_per_hour=7).replace(
        {
            "fleet.strategy": TO_THE_END,
            "calendar.days": ["short", "long"],
            "day_types": {"short": {}, "long": {"period_hours": 2}},
        }
    )
    model = MarketModel(market, ledger=True)
    model.advance(40)
    rows = model.ledger.to_frame()
    hours = (5 - rows.deadline) * np.where(rows.day_type == "short", 0.5, 2)
    due = np.where(rows.ev == 1, 2 * (hours > 0) + 3 * hours, 7 * hours)
    assert due.max() == 56
    assert rows.missed_deadline.to_numpy() == pytest.approx(-due)


def test_a_strategy_sees_its_own_costs_and_the_iso_does_not():
    seen = []

    class Looks(Strategy):
        def start(self, ev):
            seen.append((ev.missed_deadline_cost, ev.late_cost_per_hour, ev.rules.period_hours))

    MarketModel(two_drivers(late_cost_per_hour=7, strategy=Looks))
    assert seen[-1] == (2, 7, 0.5)
    assert solve(two_drivers(missed_deadline_cost=99)).evs == solve(two_drivers()).evs


class Lingers(Strategy):
    """It declares no law, so its lateness has to be simulated."""

    def choose_report(self, ev, deadline):
        return 5


class LingersAndLearns(Lingers):
    def observe(self, ev, result):
        pass


@pytest.mark.parametrize("liar", [TO_THE_END, Lingers, LingersAndLearns])
def test_compare_expects_the_cost_of_the_hours(liar):
    market = two_drivers(late_cost_per_hour=7)
    usual = market.replace({"fleet.2.late_cost_per_hour": 0, "fleet.2.missed_deadline_cost": 0})
    dear, free = (
        compare(each, [liar], ev=2, days=50, replications=4).strategies[1]
        for each in (market, usual)
    )
    due = 2 * 0.8 + 7 * 0.5 * 2  # late on four days of five, and by two periods on average
    assert dear.gain_ci[0] <= free.gain - due <= dear.gain_ci[1]
    assert free.gain - dear.gain == pytest.approx(due, rel=1e-9 if liar is TO_THE_END else 0.1)


def test_a_scenario_without_the_keys_does_not_write_them():
    assert "late_cost" not in paper().to_toml()
    assert "missed_deadline_cost" not in paper().to_dict()["fleet"][0]
    market = two_drivers(late_cost_per_hour=0)
    assert type(market).from_dict(market.to_dict()) == market
    with pytest.raises(InputError, match="late_cost_per_hour"):
        market.replace({"fleet.1.late_cost_per_hour": -1})


def brute_force(scenario, fixed, hourly):
    """Over all maps: the most that one saves beyond its lateness, and the J_m that deters all."""
    bids, ceiling, enough = bids_of(scenario), 0.0, 0.0
    truth, honest = bids[0].copy(), cost(scenario)
    support = np.flatnonzero(truth)
    for reports in itertools.product(range(len(truth)), repeat=len(support)):
        bids[0] = np.bincount(reports, truth[support], len(truth))
        hours = np.maximum(reports - support, 0) * scenario.grid.period_hours
        missed = truth[support] @ (hours > 0)
        left = honest - cost(scenario, bids.copy()) - hourly * truth[support] @ hours
        ceiling = max(ceiling, left - fixed * missed)
        enough = max(enough, left / missed if missed else 0)
    return ceiling, enough


@pytest.mark.slow
@settings(max_examples=14)
@given(seeds, structures, st.sampled_from([0, 0.004, 1]), st.sampled_from([0.002, 0.02]))
def test_the_verdict_agrees_with_all_maps(seed, information, fixed, hourly):
    own = {"fleet.1.missed_deadline_cost": fixed, "fleet.1.late_cost_per_hour": hourly}
    scenario = stepped_market(seed, information, bans=False).replace(own)
    assume(np.count_nonzero(scenario.evs[0].distribution) <= 3)
    found, (ceiling, enough) = verdict(scenario), brute_force(scenario, fixed, hourly)
    assert found.gain_bracket[1] == pytest.approx(ceiling, abs=1e-8)
    assert found.sufficient_missed_deadline_cost == pytest.approx(enough, abs=1e-6)
    assert (found.verdict == "holds") == (ceiling < 1e-9)
    assert not found.gain or found.replay.agrees


def early_peak(hourly):
    """Only a stay through period 2 is of use, and a longer one costs the driver for nothing."""
    grid = {"demand_kwh": [0, 1, 0, 0], "generator_price": [100, 900, 100, 100]}
    grid |= {"generator_step_kwh": 1, "generator_max_kwh": 1, "reserve_price": 2000}
    ev = {"capacity_kwh": 1, "charge_step_kwh": 1, "deadline_pmf": [0.25] * 4}
    terms = {"missed_deadline_cost": 0, "late_cost_per_hour": hourly, "energy_value": 0}
    return Scenario.from_dict({"grid": grid, "mechanism": terms, "fleet": [ev]})


@pytest.mark.slow
@pytest.mark.parametrize("listed", [True, False])
def test_a_short_delay_pays_where_staying_to_the_end_does_not(listed, monkeypatch):
    if not listed:
        monkeypatch.setattr(proof, "MAX_MAPS", 1)
    # Certain to be there at the peak, it saves 0.5 $ more a day, for an hour on one day in four.
    found = verdict(early_peak(1))
    assert (found.verdict, found.report_map) == ("violated", [2, 2, 3, 4])
    assert found.gain == pytest.approx(0.5 - 0.25) == brute_force(early_peak(1), 0, 1)[0]
    assert found.sufficient_missed_deadline_cost == pytest.approx(1)
    assert found.replay.agrees
    assert verdict(early_peak(2)).verdict == "holds"


def test_the_whole_audit_follows_the_cost_by_the_hour():
    found = audit(early_peak(1), days=20, effort=0.1)
    assert found.finite_horizon.gain > 0.2
    assert found.finite_horizon.replay.agrees
    assert "on top of its 1 $ an hour" in " ".join(found.summary())


def test_under_a_ban_a_driver_can_pay_the_mechanisms_cost_in_place_of_its_own():
    # The plan for a driver who always stays leaves a report of 1 with no schedule.
    def market(public):
        changes = {"mechanism.payments": "scoring", "mechanism.missed_deadline_cost": public}
        changes |= {"grid.reserve_price": [2000, math.inf, 2000, 2000]}
        return early_peak(0).replace(changes | {"fleet.missed_deadline_cost": 50})

    found = verdict(market(0.5))
    assert (found.verdict, found.missed_share) == ("violated", 0)
    assert found.gain == pytest.approx(0.8 - 0.25 * 0.5)
    assert found.replay.agrees
    assert verdict(market(50)).verdict == "holds"
