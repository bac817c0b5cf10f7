"""Each hand-written lie does what its name says."""

import numpy as np
import pytest
from markets import paper, plan_of

from market_sim import MarketModel, run


def play(strategy, days=2000, **changes):
    scenario = paper(count=1).replace({"fleet.strategy": strategy} | changes)
    return run(scenario, days=days, ledger=True).ledger.to_frame()


def test_underbid_leaves_early_and_is_not_fined():
    days = play("underbid:shift=2", **{"fleet.absent": 0.2, "fleet.arrival": 2})
    pairs = set(zip(days["deadline"], days["report"], strict=True))
    assert pairs == {(0, 0), (1, 1), (2, 2), (3, 2), (4, 2), (5, 3)}
    assert not days["fined"].any()


def test_overbid_either_misses_deadlines_or_is_fined():
    matching, truthful = play("overbid"), play("overbid:reports=truthful")
    assert (matching["missed"] == (matching["deadline"] < 5)).all()
    assert not matching["fined"].any()
    assert (truthful["report"] == truthful["deadline"]).all()
    assert truthful["fined"].iloc[-1]
    assert truthful["day_ahead"][0] == matching["day_ahead"][0] > play("truthful")["day_ahead"][0]


def test_misreport_bids_honestly_and_leaves_early_on_its_share_of_days():
    days = play("misreport:share=0.3").query("deadline > 1")
    assert (days["report"] < days["deadline"]).mean() == pytest.approx(0.3, abs=0.04)
    assert days["day_ahead"].iloc[0] == play("truthful")["day_ahead"][0]


def test_greedy_leaves_with_the_most_charge_it_can():
    best = np.maximum.accumulate(plan_of(paper(count=1)).charge_by_report(0))
    days = play("greedy")
    assert days["charge_kwh"].tolist() == pytest.approx(best[days["deadline"]])
    assert not days["missed"].any()


def test_careful_greedy_takes_more_charge_without_a_fine():
    days = play("greedy:stay_inside=true")
    assert not days["fined"].any()
    assert days["charge_kwh"].mean() > play("truthful")["charge_kwh"].mean()


def test_fixed_can_lie_about_absence():
    days = play({"name": "fixed", "absent": 0.0, "absent_report": 5}, **{"fleet.absent": 0.3})
    assert (days["missed"] == (days["deadline"] == 0)).all()
    assert days["day_ahead"][0] == play("truthful")["day_ahead"][0]


@pytest.mark.parametrize("window", ["paper", "calibrated", "cdf"])
def test_a_cautious_greedy_ev_reports_alike_in_blocks_and_day_by_day(window):
    scenario = paper(count=2, window=window).replace({"fleet.strategy": "greedy:stay_inside=true"})
    blocks, days = (MarketModel(scenario, ledger=True) for _ in range(2))
    blocks.advance(40)
    blocks.advance(60)
    for _ in range(100):
        days.step()
    rows = blocks.ledger.to_frame()
    assert rows["report"].tolist() == days.ledger.to_frame()["report"].tolist()
    assert 20 < (rows["report"] < rows["deadline"]).sum() < 150
