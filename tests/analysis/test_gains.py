import itertools
import math

import numpy as np
import pytest
from markets import paper

from market_sim import PaymentRule, Payments, Scenario, Strategy, compare, run
from market_sim.analysis.gains.binomial import binomial_fine, fine_bounds
from market_sim.mechanism import public_rules


def enumerated_fines(rules, bid, law, days):
    """Over every count of three possible reports, day by day."""
    total = 0.0
    for day in range(1, days + 1):
        for a, b in itertools.combinations_with_replacement(range(day + 1), 2):
            counts = np.array([0, a, b - a, day - b, 0, 0])
            ways = math.comb(day, b) * math.comb(b, a)
            if rules.window.statistic(counts, bid, day) >= rules.window.width(day):
                total += ways * np.prod(law**counts) * rules.penalty(day)
    return total


@pytest.mark.parametrize("window", ["paper", "calibrated", "cdf"])
@pytest.mark.parametrize("bid", [[0.1, 0.2, 0.7], [0.45, 0.3, 0.25]])
def test_binomial_fines_match_an_enumeration(window, bid):
    rules = public_rules(paper(window=window, false_alarm=0.9))
    bid, law = np.array([0, *bid, 0, 0]), np.array([0, 0.5, 0.3, 0.2, 0, 0])
    true = enumerated_fines(rules, bid, law, 20)
    low, high = fine_bounds(rules, bid, law, 20)
    assert 0 < low <= true * (1 + 1e-9) <= high * (1 + 1e-8)
    found = binomial_fine(rules, bid, law, 20, np.random.default_rng(1))
    assert found.mean == pytest.approx(true, rel=0.03)
    assert low <= found.low * (1 + 1e-9) <= found.high * (1 + 1e-8) <= high * (1 + 1e-7)


def two_periods(**changes):
    """A full battery at period 2 saves 1 $, so a bid of "late" with chance p earns that p-fold."""
    grid = {"demand_kwh": [0, 10], "generator_price": [0, 500], "reserve_price": [1, 100]}
    fleet = [{"capacity_kwh": 10, "charge_step_kwh": 10, "deadline_pmf": [0.5, 0.5]}]
    data = {"format": 1, "grid": grid, "fleet": fleet}
    terms = {"mechanism.energy_value": 0, "mechanism.penalty_scale": 2}
    return Scenario.from_dict(data).replace(terms | changes)


def true_fine(scenario, late, days):
    """Of true reports against a bid of `late`, from the binomial law of one count."""
    rules, total = public_rules(scenario), 0.0
    for day in range(1, days + 1):
        far = [k for k in range(day + 1) if abs(k / day - late) >= rules.window.width(day)]
        total += rules.penalty(day) * sum(math.comb(day, k) for k in far) / 2**day
    return total / days


class _Bold(Strategy):
    def choose_bid(self, ev):
        return [0.2, 0.8]

    def choose_report(self, ev, deadline):
        return deadline


class _Watching(_Bold):
    def observe(self, ev, result):
        pass


class _Withholding(PaymentRule):
    """The paper's rule, with the fine hidden in the day-ahead payment."""

    def settle(self, facts):
        return Payments(facts.vcg_payment - facts.rules.penalty(facts.day) * facts.outside)


@pytest.mark.slow
def test_a_rare_fine_turns_a_seeming_winner_into_a_loser():
    market = two_periods()
    true = 0.3 - true_fine(market, 0.8, 40)
    result = compare(market, _Bold, days=40, replications=4)
    honest, score = result.strategies
    assert score.fined_runs == 0
    assert score.gain_before_fines == pytest.approx(0.3)
    assert score.gain == pytest.approx(true, rel=0.03)
    assert score.gain_ci[0] < true < score.gain_ci[1] < 0
    assert score.mean_utility - honest.mean_utility == pytest.approx(score.gain)
    assert sum(score.parts.values()) == pytest.approx(score.mean_utility)
    assert score.fine_method == "report-only runs"
    assert any("met none" in line for line in result.summary())


@pytest.mark.slow
def test_an_observer_gets_more_runs_and_the_same_ones_on_any_jobs():
    one, two = (compare(two_periods(), _Watching, days=40, replications=2, jobs=n) for n in (1, 2))
    score = one.strategies[1]
    assert (score.fine_method, score.runs, score.settled) == ("full runs", 16, False)
    assert any(line.startswith("Not settled") for line in one.summary())
    assert one.to_dict() == two.to_dict()
    assert len(one.tables()["runs"]) == 4


@pytest.mark.slow
def test_a_fine_that_a_rule_does_not_declare_is_still_allowed_for():
    market = two_periods(**{"mechanism.payments": _Withholding})
    true = 0.3 - true_fine(market, 0.8, 40)
    honest, score = compare(market, _Bold, days=40, replications=2).strategies
    assert score.runs > 2
    assert score.gain_ci[0] < true < score.gain_ci[1]
    assert score.mean_utility - honest.mean_utility == pytest.approx(score.gain)


def test_a_rare_mood_is_found():
    class Moody(Strategy):
        def choose_bid(self, ev):
            return [0.45, 0.55]

        def start(self, ev):
            self.sulks = ev.rng.random() < 0.01

        def choose_report(self, ev, deadline):
            return 1 if self.sulks else deadline

    score = compare(two_periods(), Moody, days=40, replications=4).strategies[1]
    assert score.fined_runs == 0
    assert score.fined_share_ci[0] < 0.01 < score.fined_share_ci[1]
    assert score.gain_ci[1] < 0 < score.gain_before_fines


def test_a_rare_bid_is_allowed_for():
    class Gambler(Strategy):
        def choose_bid(self, ev):
            return [1, 0] if ev.rng.random() < 0.03 else [0.49, 0.51]

    market = two_periods(**{"mechanism.payments": "no-penalty"})
    true = 0.97 * 0.01 - 0.03 * 0.5
    low, high = compare(market, Gambler, days=2, replications=2).strategies[1].gain_ci
    assert low < true < high


def test_a_replayed_record_has_one_fine_and_no_doubt():
    record = {"deadlines.source": "replay", "fleet.recorded": [[1] * 30 + [2] * 10]}
    market = two_periods(**record)
    score = compare(market, _Bold, replications=3).strategies[1]
    lying = run(market.replace({"fleet.strategy": _Bold})).evs[0]
    true = lying.mean_utility - run(market).evs[0].mean_utility
    assert lying.penalty_days > 0
    assert score.gain_ci == pytest.approx((true, true))


@pytest.mark.slow
def test_each_kind_of_day_has_its_own_window():
    kinds = {"calendar.days": ["a", "a", "b"], "day_types": {"a": {}, "b": {}}}
    market = two_periods(**kinds, **{"deadlines.correlation": 0.5})
    true = (40 * true_fine(market, 0.8, 40) + 20 * true_fine(market, 0.8, 20)) / 60
    score = compare(market, _Bold, days=60, replications=3).strategies[1]
    assert -score.parts["penalty"] == pytest.approx(true, rel=0.03)
    assert score.expected_fine_ci[0] < true < score.expected_fine_ci[1]
