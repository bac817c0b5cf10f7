"""The window-rider and the two learners."""

import numpy as np
import pytest
from markets import paper

from market_sim import MarketModel, StrategyError, compare, load_scenario, run
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.market import Market
from strategies.bid_learner import ARMS
from strategies.spec import StrategySpec


def days_of(scenario, strategy, days):
    return run(
        scenario.replace({"fleet.strategy": strategy}), days=days, ledger=True
    ).ledger.to_frame()


@pytest.mark.slow
def test_the_default_rider_overbids_and_hardly_ever_corrects():
    _, rider = compare(paper("A", 1), "window-rider", replications=10).strategies
    assert (rider.fined_runs, rider.missed_deadlines) == (0, 0)
    assert rider.gain > 0.02
    days = days_of(paper("A", 1), "window-rider", 365)
    assert (days["report"] == days["deadline"]).mean() > 0.98


@pytest.mark.parametrize("window", ["calibrated", "cdf"])
def test_a_rider_corrects_where_true_reports_are_fined(window):
    scenario, bid = paper("A", 1, window=window), [0.0, 0.1, 0.3, 0.3, 0.3]
    plain = days_of(scenario, {"name": "fixed", "bid": bid}, 700)
    rider = days_of(scenario, {"name": "window-rider", "bid": bid, "days": 700}, 700)
    assert plain["fined"].sum() > 100
    assert rider["fined"].sum() == 0
    # Frequencies can be mended by leaving early; a distribution function only by staying late.
    assert rider["missed"].any() == (window == "cdf")


def test_a_rider_takes_a_fine_that_is_cheaper_than_a_miss():
    scenario = paper("A", 1, window="cdf", missed_deadline_cost=1e6)
    days = days_of(scenario, {"name": "window-rider", "bid": [0, 0, 0, 0, 1]}, 100)
    assert days["fined"].any() and not days["missed"].any()


def test_a_rider_reports_alike_day_by_day_and_in_blocks():
    scenario = paper("A", 1).replace({"fleet.strategy": "window-rider:overbid=1.5,days=100"})
    stepped = MarketModel(scenario, ledger=True)
    for _ in range(150):
        stepped.step()
    days = run(scenario, days=150, ledger=True).ledger.to_frame()
    assert (days["report"] != days["deadline"]).any()
    assert stepped.ledger.to_frame()["report"].tolist() == days["report"].tolist()


def test_the_report_learner_finds_example_1s_lie_when_nothing_is_paid():
    scenario = load_scenario("example1", {"mechanism.payments": "none"})
    days = days_of(scenario, "report-learner:explore=30", 400)
    assert days["report"][:30].nunique() == 3
    assert (days["report"][300:] == 1).all()


def arms(runs, **memory):
    market, spec = (
        Market(paper("A", 1), study=0),
        StrategySpec.of({"name": "bid-learner", **memory}),
    )
    players = [market.players("all", Seeds(0, number), spec)[0] for number in range(runs)]
    return [(player.bid(), player.strategy.arm)[1] for player in players]


def test_the_bid_learner_tries_every_arm_and_then_keeps_to_the_best():
    assert set(arms(60)) == set(range(len(ARMS)))
    earned = [0, 0, 1, 0, 0, 0]
    assert set(arms(10, contracts=[1, 1, 1, 0, 1, 1], earned=earned)) == {3}
    assert set(arms(20, contracts=[50] * 6, earned=earned)) == {2}
    assert 0.4 < np.mean(np.array(arms(100, contracts=[1] * 6, earned=earned)) == 2) < 0.8


@pytest.mark.parametrize(
    "text", ["window-rider:days=0", "report-learner:step=2", "bid-learner:contracts=[1,2]"]
)
def test_bad_parameters_are_refused(text):
    with pytest.raises(StrategyError, match=text.partition(":")[2].partition("=")[0]):
        StrategySpec.of(text).build()


@pytest.mark.parametrize("window", ["calibrated", "cdf"])
def test_a_rider_plays_many_runs_at_once_as_it_plays_each(window):
    scenario = paper("A", 1, window=window).replace({"fleet.strategy": "window-rider:overbid=2"})
    deadlines = np.random.default_rng(0).integers(1, 6, (3, 80))

    def player():
        return MarketModel(scenario).evs[0].players["all"]

    each, rider = [player().reports(run) for run in deadlines], player()
    assert np.array_equal(rider.strategy.whole_runs(rider.view, deadlines), each)
    assert (each != deadlines).any()
