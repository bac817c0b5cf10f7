"""The audit of markets whose prices or bids change, against brute force."""

import itertools
import tomllib

import numpy as np
import pytest
from markets import dear_and_cheap
from oracles import brute_force

import market_sim
from market_sim import InputError, MarketModel, load_scenario
from market_sim.analysis.audit.changing.study import ChangingStudy
from market_sim.analysis.audit.study import Study
from market_sim.output.text import audit as text
from strategies.spec import StrategySpec

THETA = np.array([0, 0.25, 0.25, 0.5])


def tiny(days, seed=0, **terms):
    """One EV and three periods, with other prices on each day."""
    rng = np.random.default_rng(seed)
    return market_sim.Scenario.from_dict(
        {
            "grid": {"demand_kwh": [10, 10, 10], "generator_step_kwh": 10, "generator_max_kwh": 20},
            "mechanism": {"energy_value": 1, **terms},
            "fleet": [
                {"capacity_kwh": 10, "charge_step_kwh": 10, "deadline_pmf": THETA[1:].tolist()}
            ],
            "daily": {
                "generator_price": np.sort(rng.integers(5, 120, (days, 3))),
                "reserve_price": rng.integers(125, 200, (days, 3)),
            },
        }
    )


def long_run(market, **options):
    return ChangingStudy(market, 0, **{"effort": 0.2} | options).long_run


def saving(market, day, bid):
    own = market.on_day(day)
    habits = {"fleet.absent": 1} if bid[0] == 1 else {"fleet.absent": bid[0]}
    if bid[0] < 1:
        habits["fleet.deadline_pmf"] = (bid[1:] / bid[1:].sum()).tolist()
    return brute_force(own) - brute_force(own.replace(habits))


@pytest.mark.slow
def test_it_finds_the_timing_lie_and_a_better_one_that_can_be_pasted():
    market = dear_and_cheap(60)
    result = market_sim.audit(market, effort=0.2)
    found, (timing, _) = result.long_run, result.lies_tried
    assert result.individual_rationality.utility == pytest.approx(0.037922823, abs=1e-9)
    assert timing.gain_before_fines == pytest.approx(0.042317642, abs=1e-9)
    assert result.finite_horizon.strategy == timing.strategy == {"name": "timing"}
    assert found.verdict == "violated" and found.exact and found.replay.agrees
    assert timing.gain_before_fines < 0.99 * found.gain_bracket[1] < found.gain
    assert result.to_dict()["days_examined"] == list(range(1, 61))
    assert "Every day was examined (days 1 to 60)" in " ".join(text.answer(result).notes)

    (line,) = next(text._to_paste(result)).lines
    liar = market.replace({"fleet.strategy": tomllib.loads(line)["strategy"]})
    (ev,) = market_sim.run(liar).evs
    assert ev.mean_utility == pytest.approx(0.037922823 + found.gain, abs=1e-9)
    model = MarketModel(liar)
    model.run_model()
    np.testing.assert_allclose(model.iso.contracts["all"].mean_bids[0], [0] + [0.2] * 5, atol=1e-10)


def test_under_scoring_it_holds_and_the_timing_lie_loses():
    result = market_sim.audit(dear_and_cheap(20, payments="scoring"), effort=0.2)
    assert result.long_run.verdict == "holds" and result.long_run.every_horizon
    assert result.lies_tried[0].gain == pytest.approx(-0.0159, abs=5e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_the_best_order_of_sure_bids_and_no_bids_beat_it(seed):
    market, sure = tiny(4, seed, rebid_days=1), np.eye(4)
    table = np.array([[saving(market, day, bid) for bid in sure] for day in range(1, 5)])
    best = max(table[range(4), order].mean() for order in itertools.permutations([1, 2, 3, 3]))
    found = long_run(market)
    assert found.gain_bracket[1] == pytest.approx(best, abs=1e-9)
    assert found.verdict == "violated" and found.gain <= best + 1e-9
    rng = np.random.default_rng(seed)
    for _ in range(3):  # other bids whose mean is the truth
        bids = rng.dirichlet([0.3] * 6, 4)
        shift = np.pad(bids[:, :3] - bids[:, :3].mean(axis=0), ((0, 0), (1, 0)))
        shift[:, 3] -= shift.sum(axis=1)
        bids = THETA + shift * 0.25 / np.abs(shift).max()
        assert np.mean([saving(market, n, bid) for n, bid in enumerate(bids, 1)]) <= best + 1e-9


@pytest.mark.slow
def test_bidding_again_breaks_the_window_even_if_all_days_are_alike():
    market = tiny(1).on_day(1).replace({"mechanism.rebid_days": 2})
    informed = THETA @ [saving(market, 1, bid) for bid in np.eye(4)]
    found = long_run(market, days=40)
    assert found.verdict == "violated" and found.exact
    assert found.gain_bracket[1] == pytest.approx(informed, abs=1e-9)
    assert 0.8 * informed < found.gain


@pytest.mark.slow
def test_an_ev_with_one_deadline_has_no_errors_to_cancel():
    market = tiny(4, rebid_days=1).replace({"fleet.deadline_pmf": [0, 1, 0]})
    cheap = market.replace({"mechanism.missed_deadline_cost": 0.001})
    assert long_run(market).verdict == "holds"
    assert long_run(cheap).verdict == "violated"
    (entry,) = market.to_dict()["fleet"]
    other = entry | {"deadline_pmf": THETA[1:].tolist(), "strategy": "forecast"}
    found = long_run(market.replace({"fleet": [entry, other]}))
    assert found.verdict == "undecided" and found.gain_bracket[1] == np.inf


@pytest.mark.slow
def test_with_one_bid_only_scoring_rewards_a_miss_that_is_timed_to_a_dear_day():
    prices = {"daily.generator_price": [[5, 50, 120], *[[20, 21, 22]] * 3]}
    market = tiny(4, missed_deadline_cost=0.6).replace(prices)
    maps = [np.array(each) for each in itertools.product(range(4), repeat=4) if each[0] == 0]
    bids = [np.bincount(each, THETA, 4) for each in maps]
    late = np.array([0.6 * THETA @ (each > np.arange(4)) for each in maps])
    dear, cheap = (np.array([saving(market, day, bid) for bid in bids]) - late for day in (1, 2))
    assert dear.max() > 0.01 and (dear + 3 * cheap).max() < 1e-9
    assert long_run(market).verdict == "holds"
    found = long_run(market.replace({"mechanism.payments": "scoring"}))
    assert found.gain_bracket[1] == pytest.approx(dear.max() / 4, abs=1e-9)
    assert found.verdict == "violated" and found.replay.agrees and found.day == 1


@pytest.mark.slow
@pytest.mark.parametrize("hourly", [0.2, 0.3, 0.45])
def test_with_one_bid_and_a_cost_by_the_hour_it_finds_the_best_of_all_maps(hourly):
    prices = {"daily.generator_price": [[5, 100, 120], [20, 21, 22]]}
    market = tiny(2, missed_deadline_cost=0, late_cost_per_hour=hourly, energy_value=0)
    market, gains = market.replace(prices), []
    for reports in itertools.product([0], [1, 2, 3], [2, 3], [3]):
        saved = np.mean([saving(market, day, np.bincount(reports, THETA, 4)) for day in (1, 2)])
        gains.append(saved - hourly * THETA @ (reports - np.arange(4)))
    found = long_run(market)
    assert found.verdict == ("violated" if max(gains) > 1e-9 else "holds")
    assert (found.gain, found.gain_bracket[1]) == pytest.approx([max(gains)] * 2, abs=1e-9)


@pytest.mark.slow
def test_a_verdict_on_some_days_says_so_and_claims_nothing_of_the_rest():
    market = tiny(12, payments="scoring", rebid_days=1)
    result = market_sim.audit(market, effort=0.04)
    found, answer = result.long_run, text.answer(result)
    assert found.verdict == "holds" and not found.every_day_examined
    assert len(found.days_examined) == 4 and found.gain_bracket[1] == np.inf
    assert answer.headline.startswith("On the 4 days examined, of 12")
    assert "any length" not in " ".join([answer.headline, *result.summary()])
    one_bid = {"mechanism.payments": "full", "mechanism.rebid_days": None}
    assert long_run(market.replace(one_bid), effort=0.04).verdict == "undecided"
    assert long_run(market.replace(one_bid)).verdict == "holds"


def test_a_short_contract_claims_nothing_of_later_days():
    result = market_sim.audit(tiny(6, payments="scoring"), days=3, effort=0.2)
    assert result.long_run.verdict == "holds" and not result.long_run.every_horizon
    assert result.days_examined == [1, 2, 3] and "after day 3" in " ".join(result.notes)


def test_a_sampled_verdict_says_what_each_days_sample_could_hide():
    fleet = [{"capacity_kwh": 10, "count": 3, "deadline_pmf": THETA[1:].tolist()}]
    changes = {"fleet": fleet, "grid.generator_step_kwh": None, "solver.samples": 20}
    market = tiny(2, payments="scoring").replace(changes)
    own = [Study(market.on_day(day), 0, effort=0.2).long_run for day in (1, 2)]
    found, hidden = long_run(market), np.mean([each.sampling_could_hide for each in own])
    assert found.verdict == "holds" and not found.exact
    assert found.sampling_could_hide == pytest.approx(hidden) and hidden > 0


@pytest.mark.slow
def test_a_lie_that_was_chosen_on_some_days_is_measured_on_all():
    market = tiny(12, rebid_days=1)
    study = ChangingStudy(market, 0, effort=0.04)
    gain = np.mean([saving(market, day, lie.bid) for day, lie in study.plan.items()])
    assert not study.long_run.every_day_examined and study.long_run.verdict == "violated"
    assert study.long_run.gain == pytest.approx(gain, abs=1e-9)


@pytest.mark.slow
def test_each_day_type_has_its_own_plan_and_window():
    changes = {"calendar.days": ["work", "work", "rest"], "day_types": {"work": {}, "rest": {}}}
    changes |= {"fleet.day_types": {"rest": {"deadline_pmf": [0, 0.5, 0.5]}}}
    market = tiny(12, rebid_days=1).replace(changes)
    found = long_run(market)
    assert found.verdict == "violated" and found.exact and found.replay.agrees
    typed = StrategySpec.of(found.strategy).label  # as --strategy takes it
    model = MarketModel(market.replace({"fleet.strategy": typed}))
    model.run_model()
    for kind, truth in (("work", THETA), ("rest", [0, 0, 0.5, 0.5])):
        np.testing.assert_allclose(model.iso.contracts[kind].mean_bids[0], truth, atol=1e-10)


def test_the_others_are_held_to_the_bids_that_they_made_on_each_day():
    market = tiny(4, rebid_days=1, payments="scoring")
    (entry,) = market.to_dict()["fleet"]
    market = market.replace({"fleet": [entry, entry | {"strategy": "timing"}]})
    study, model = ChangingStudy(market, 0, effort=0.2), MarketModel(market)
    for game in study.examined.games.values():
        model.step()
        np.testing.assert_allclose(game.bids[1], model.evs[1].bids["all"], atol=1e-11)
    assert any("first run" in note for note in study.notes())


@pytest.mark.slow
def test_the_scorecard_says_which_days_each_rule_was_judged_on():
    card = market_sim.scorecard(tiny(6, rebid_days=1), ["full", "scoring", "none"], effort=0.2)
    assert [rule.verdict for rule in card.rules[:2]] == ["violated", "holds"]
    assert [len(rule.days_examined) for rule in card.rules] == [6, 6, 2]
    assert card.to_dict()["days_examined"] == card.rules[2].days_examined
    assert "days 1 to 6 under full and scoring" in " ".join(card.summary())


@pytest.mark.parametrize(
    ("option", "name"),
    [({"coalition": [1]}, "coalition"), ({"learn": True}, "learners"), ({"horizons": [5]}, "hor")],
)
def test_what_needs_one_fixed_market_refuses_by_name(option, name):
    for market in (tiny(3), load_scenario("paper", {"mechanism.rebid_days": 5})):
        with pytest.raises(InputError, match=rf"{name}.* does not take a market with"):
            market_sim.audit(market, **option)


@pytest.mark.parametrize(
    "table", [{"steps": [1]}, {"steps": [[2]], "bids": [[0, 1, 0, 0]]}, {"report_maps": [[0]]}]
)
def test_a_plan_that_does_not_fit_is_refused(table):
    with pytest.raises(Exception, match=r"(steps|report_maps): (give|use)"):
        market_sim.run(tiny(2).replace({"fleet.strategy": {"name": "planned", **table}}))
