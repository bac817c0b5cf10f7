"""The finite-horizon search, against a plain tree search and the exact dynamic program."""

import functools
import itertools

import numpy as np
import pytest
from markets import paper

from market_sim import audit, compare, load_scenario
from market_sim.analysis.audit.finite_horizon import best_reports as exact
from market_sim.analysis.audit.finite_horizon.gain import (
    finite_horizon,
    gain_with_best_reports,
    measure,
)
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie
from market_sim.analysis.audit.long_run.verdict import long_run
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.analysis.audit.rationality import rationality
from market_sim.mechanism import public_rules
from market_sim.runtime.seeds import Seeds
from strategies.steering import Steering, miss_cost

WINDOWS = ["calibrated", "cdf", "paper"]


def three_periods(**mechanism):
    grid = {
        "demand_kwh": [0, 10, 10],
        "generator_price": [10, 40, 60],
        "generator_step_kwh": 10,
        "reserve_price": 70,
    }
    ev = {"capacity_kwh": 20, "charge_step_kwh": 10, "deadline_pmf": [0.4, 0.3, 0.3]}
    return load_scenario("paper", {"grid": grid, "fleet": [ev], "mechanism": mechanism})


def search(scenario, days, **options):
    payoffs = Payoffs(Game(scenario, 0, **options))
    found, lie = long_run(payoffs)
    return finite_horizon(payoffs, days, lie, found), payoffs


def exact_gain(payoffs, lie, days):
    """Of the window-rider, with every path of deadlines weighed."""
    game, losses = payoffs.game, payoffs.game.miss_losses(payoffs.worth(lie.bid))
    miss, axes = game.rules.missed_deadline_cost + game.most_kept, (-1, *[1] * game.periods)
    steering = Steering(game.rules, lie.bid.reshape(axes), lie.law.reshape(axes), days, miss)

    def rule(counts, day, deadline):
        due = np.full(counts.shape[:-1], deadline)
        return steering.reports(np.moveaxis(counts, -1, 0), day, due, lie.reports[due])

    costs = functools.partial(exact.expected_costs, game.rules, game.truth)
    spared = costs(game.truth, losses, days, lambda counts, day, deadline: deadline)
    return game.saving(lie.bid) - costs(lie.bid, losses, days, rule) + spared


@pytest.mark.slow
def test_a_lone_ev_of_profile_a_gains_more_than_the_reference_overbid():
    found, payoffs = search(paper("A", 1), 365, effort=0.3)
    assert payoffs.game.saving(np.array([0, 0.12, 0.12, 0.2, 0.28, 0.28])) == pytest.approx(
        0.036812, abs=1e-6
    )
    assert 0.0368 < found.gain_ci[0] <= found.gain <= found.gain_ci[1]
    assert found.lower_bound and found.replay.agrees
    # Pasted into another command, on other seeds.
    (_, again) = compare(paper("A", 1), found.strategy, replications=2, seed=7).strategies
    assert again.gain == pytest.approx(found.gain, abs=0.01)


@pytest.mark.parametrize("window", WINDOWS)
def test_the_dynamic_program_equals_a_search_of_the_whole_tree(window):
    terms = {"false_alarm": 0.9, "gamma": 0.51, "penalty_scale": 0.1, "missed_deadline_cost": 0.7}
    rules = public_rules(three_periods(window=window, **terms))
    truth, bid = np.array([0.2, 0.4, 0.0, 0.4]), np.array([0, 0, 0.1, 0.9])
    kept, days = np.array([0, 0.3, 0.2, 0.1]), 9

    @functools.cache
    def to_come(counts):
        day = sum(counts) + 1
        if day > days:
            return 0.0

        def cost(deadline, report):
            after = tuple(count + (t == report) for t, count in enumerate(counts))
            gaps = np.array(after) / day - bid
            gap = np.abs(gaps.cumsum() if window == "cdf" else gaps).max()
            fine = 0.1 * day**1.5 * (gap >= rules.window.width(day))
            return fine + (0.7 + kept[report]) * (report > deadline) + to_come(after)

        return sum(p * min(cost(d, r) for r in range(4)) for d, p in enumerate(truth))

    expected = to_come((0, 0, 0, 0)) / days
    assert expected > 1e-3
    losses = np.triu(np.tile(0.7 + kept, (4, 1)), 1)
    assert exact.expected_costs(rules, truth, bid, losses, days) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("window", WINDOWS)
def test_the_search_comes_close_to_the_best_bid_with_the_best_reports(window):
    scenario, days = load_scenario("example1", {"mechanism.window": window}), 70
    scenario = scenario.replace({"fleet.deadline_pmf": [0.33, 0.67]})
    found, payoffs = search(scenario, days, effort=0.3)
    bids = [np.array([0, p, 1 - p]) for p in np.linspace(0, 0.18, 10)]
    best = max(gain_with_best_reports(payoffs, bid, days) for bid in bids)
    bid = np.array([0, *found.strategy["bid"]])
    reached = exact_gain(payoffs, Lie.bidding(payoffs.game.truth, bid), days)
    assert reached <= found.gain_with_best_reports + 1e-12
    assert reached > 0.85 * best > 0


@pytest.mark.parametrize(
    ("keys", "forfeit"),
    [
        ({}, 0.2),
        ({"initial_kwh": 10}, 0.1),
        ({"initial_kwh": 10, "need_kwh": 4}, 0.1),
        ({"initial_kwh": 4, "need_kwh": 14, "need_value": 900, "wear_cost": 5}, 9.06),
    ],
)
def test_a_rider_prices_a_miss_at_what_a_full_battery_is_worth(keys, forfeit):
    ev = {"capacity_kwh": 20, "deadline_pmf": [0.4, 0.3, 0.3]} | keys
    game = Game(three_periods(energy_value=10).replace({"fleet": [ev]}), 0)
    view = game.market.player(game.kind, 0, Seeds()).view
    assert miss_cost(view) == pytest.approx(10 + forfeit)
    assert game.most_kept == pytest.approx(forfeit)


@pytest.mark.slow
def test_the_rider_is_nearly_optimal_on_three_periods():
    found, payoffs = search(three_periods(), 30, effort=0.3)
    bid = np.array([0, *found.strategy["bid"]])
    reached = exact_gain(payoffs, Lie.bidding(payoffs.game.truth, bid), 30)
    assert 0 < 0.97 * found.gain_with_best_reports < reached <= found.gain_with_best_reports + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(("early", "most"), [(0.06, 0.99), (0.15, 1)])
def test_gain_intervals_cover_at_about_their_rate(early, most):
    """With costs in many runs, and with costs in hardly any."""
    scenario = load_scenario("example1", {"fleet.deadline_pmf": [0.5, 0.5]})
    payoffs, days = Payoffs(Game(scenario, 0)), 40
    lie = Lie.bidding(payoffs.game.truth, np.array([0, early, 1 - early]))
    true, covered = exact_gain(payoffs, lie, days), []
    for payoffs.game.seed in range(60):
        low, high = measure(payoffs, payoffs.game.rules, lie, days, 40)[0].gain_ci
        covered.append(low <= true <= high)
    assert 0.9 <= np.mean(covered) <= most


@pytest.mark.slow
def test_an_honest_evs_fines_are_bounded_and_covered():
    scenario = three_periods(window="paper", gamma=0.51, penalty_scale=1)
    payoffs, days = Payoffs(Game(scenario, 0, effort=0.05)), 7
    game, chance, fine, count = payoffs.game, 0.0, 0.0, 0.0
    day = np.arange(1, days + 1)
    for path in itertools.product((1, 2, 3), repeat=days):
        gaps = np.abs(np.eye(4)[list(path)].cumsum(axis=0) / day[:, None] - game.truth).max(axis=1)
        outside = (gaps >= np.sqrt(0.51 * np.log(day) / day)) & (day > 1)
        weight = game.truth[list(path)].prod()
        chance, count = chance + weight * outside.any(), count + weight * outside.sum()
        fine += weight * (day**1.5 @ outside) / days
    covered = []
    for game.seed in range(40):
        found = rationality({"all": payoffs}, {"all": days})
        assert found.fined_days_bracket[0] <= count <= found.fined_days_bracket[1]
        pairs = ((found.fined_share_ci, chance), (found.expected_fine_ci, fine))
        covered.append([low <= true <= high for (low, high), true in pairs])
    assert (np.mean(covered, axis=0) >= 0.9).all()
    assert found.utility_after_fines == pytest.approx(found.utility - found.expected_fine)


def test_choosing_and_measuring_share_no_seed():
    games = [Game(paper("A", 1), 0, kind_number=number) for number in (0, 1)]
    ranges = [pick(200_000) for game in games for pick in (game.choosing, game.measuring)]
    assert all(a.stop <= b.start or b.stop <= a.start for a, b in itertools.combinations(ranges, 2))


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"deadlines.correlation": 0.6}])
def test_the_quick_accounts_are_the_simulators(changes):
    # Cheap misses and a narrow window, so that runs have both misses and fines.
    scenario = paper("A", 2, window="paper", gamma=0.51, missed_deadline_cost=0.3).replace(changes)
    found, _ = search(scenario, 60, effort=0.15)
    assert found.missed_share > 0 and found.fined_share > 0
    assert found.replay.agrees


def test_an_ev_that_always_stays_has_nothing_to_overbid():
    found, _ = search(paper("E", 1), 50, effort=0.1)
    assert (found.gain, found.gain_ci, found.strategy) == (0, (0, 0), {"name": "truthful"})


@pytest.mark.slow
def test_a_lasting_lie_is_not_lost_where_the_charge_must_be_estimated():
    # A full battery is worth more than a miss costs, but the EV leaves empty at the end of the day.
    scenario = paper("A", 1, missed_deadline_cost=0.05, energy_value=10)
    payoffs = Payoffs(Game(scenario.replace({"solver.samples": 200}), 0, effort=0.1))
    lasting, lie = long_run(payoffs)
    assert finite_horizon(payoffs, 100, lie, lasting).gain_ci[1] > lasting.gain > 0.05


@pytest.mark.slow
def test_when_fines_are_tiny_the_search_simply_pays_them():
    lone = paper("A", 1, penalty_scale=1e-5)
    brazen = compare(lone, "fixed:bid=[0,0,0,0,1]", replications=3).strategies[1].gain
    assert audit(lone, effort=0.1).finite_horizon.gain >= brazen - 1e-3
