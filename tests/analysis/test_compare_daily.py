"""Gains in markets that change."""

import numpy as np
import pytest
from markets import dear_and_cheap

import market_sim
from market_sim import MarketModel


@pytest.mark.parametrize("window", ["paper", "calibrated", "cdf"])
def test_the_timing_lie_bids_the_halves_of_its_distribution(window):
    model = MarketModel(dear_and_cheap(40, window=window).replace({"fleet.strategy": "timing"}))
    for day in range(40):
        model.step()
        bid = [0, 0.4, 0.4, 0.2, 0, 0] if day % 2 else [0, 0, 0, 0.2, 0.4, 0.4]
        np.testing.assert_allclose(model.evs[0].bids["all"], bid, atol=1e-12)


@pytest.mark.slow
def test_the_timing_lie_beats_the_papers_rule_and_loses_under_scoring():
    honest, liar = market_sim.compare(dear_and_cheap(60), "timing", replications=4).strategies
    assert honest.mean_utility - honest.parts["penalty"] == pytest.approx(0.037922823, abs=1e-9)
    assert liar.gain_before_fines == pytest.approx(0.042317642, abs=1e-9)
    assert liar.fined_runs == 0
    # Ten days on which each deadline meets each price once give the expectation itself.
    record = {"deadlines.source": "replay", "fleet.recorded": np.repeat(range(1, 6), 2)}
    scoring = dear_and_cheap(10, payments="scoring").replace(record)
    liar = market_sim.compare(scoring, "timing", replications=2).strategies[1]
    assert liar.gain == pytest.approx(-0.0159, abs=5e-5)


def test_the_timing_lie_stays_inside_the_window_when_prices_only_rise():
    scenario = dear_and_cheap(2).replace({"daily": None, "fleet.strategy": "timing"})
    rising = np.linspace(1, 3, 150)[:, None] * scenario.grid.reserve_price
    model = MarketModel(scenario.replace({"daily.reserve_price": rising}))
    for _ in range(150):
        model.begin_day()
    gap = np.abs(model.iso.contracts["all"].mean_bids[0] - model.market.truths["all"][0]).max()
    assert 0 < gap <= 0.2 / np.sqrt(150)


@pytest.mark.slow
def test_a_daily_market_can_be_swept_saved_and_computed_again(tmp_path):
    scenario = dear_and_cheap(6).replace({"daily.first_date": "2024-01-01"})
    solved = market_sim.solve(scenario, day=2)
    for name, result in {"solve": solved, "run": market_sim.run(scenario)}.items():
        saved = market_sim.load_results(market_sim.save_results(result, tmp_path / name))
        assert saved.scenario == scenario
        again = getattr(market_sim, name)(saved.scenario, **saved.options)
        assert again.expected_cost == saved.to_dict()["expected_cost"]
    assert len(saved.tables()["days"]) == 6
    head = 'format = 1\nscenario = "run/scenario.toml"\ncommand = "{}"\n[axes]\n{}\n'
    (tmp_path / "s.toml").write_text(head.format("solve", "day = [1, 2]"))
    assert (
        market_sim.sweep(tmp_path / "s.toml", jobs=1).table["expected_cost"][1]
        == solved.expected_cost
    )
    (tmp_path / "s.toml").write_text(head.format("equilibrium", "seed = [1, 2]"))
    with pytest.raises(market_sim.InputError, match="equilibrium does not take"):
        market_sim.sweep(tmp_path / "s.toml")


@pytest.mark.slow
def test_the_timing_lie_is_tried_unasked_only_where_it_is_a_lie():
    market = dear_and_cheap(2)
    for rebid_days in (1, None):
        own = market.replace({"mechanism.rebid_days": rebid_days})
        names = [each.name for each in market_sim.compare(own, replications=1).strategies]
        assert ("timing" in names) == bool(rebid_days)
