"""A large market's runs, against the Mesa model, which settles every EV on every day."""

import numpy as np
import pytest

import market_sim
from market_sim import Scenario, Strategy
from market_sim.analysis import lean_runs, trials
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.market import Market
from strategies.spec import StrategySpec

DAYS = 40
LATE = {"name": "fixed", "bid": [0.7, 0.2, 0.1], "report_map": [3, 2, 3]}
REAL = {"power_kw": 7, "charge_efficiency": 0.93, "discharge_efficiency": 0.93}
NEEDS = {"initial_kwh": 8, "need_kwh": 12, "need_value": 150, "wear_cost": 5}
WEEK = {
    "calendar": {"days": ["work", "work", "rest"]},
    "day_types": {"work": {}, "rest": {"demand_kwh": [5, 20, 20]}},
}


def market_of(own=(), other=(), tables=(), **mechanism):
    entry = {"capacity_kwh": 20, "deadline_pmf": [0.3, 0.3, 0.4], "absent": 0.1}
    grid = {"demand_kwh": [10, 30, 40], "generator_price": [20, 50, 60], "reserve_price": 90}
    fleet = [entry | dict(own), entry | {"name": "other", "capacity_kwh": 15} | dict(other)]
    data = {"grid": grid, "fleet": fleet, "mechanism": {"false_alarm": 0.3} | mechanism}
    return Market(Scenario.from_dict(data | dict(tables)), study=0)


def played(market, strategy, runs=(0, 1)):
    return trials.play(market, StrategySpec.of(strategy), DAYS, 7, runs)


@pytest.fixture
def lean(monkeypatch):
    """Makes every market large from then on."""

    def switch(rows_a_day, least_days=1):
        monkeypatch.setattr(lean_runs, "_LARGE", 0)
        monkeypatch.setattr(lean_runs, "_ROWS_A_DAY", rows_a_day)
        monkeypatch.setattr(lean_runs, "_LEAST_DAYS", least_days)

    return switch


RECORD = {"recorded": [1, 3, 0, 2, 3] * 8}
MARKETS = {
    "plain": {},
    "scoring": {"payments": "scoring", "own": REAL | NEEDS},
    "no fines": {"payments": "no-penalty"},
    "needs, over a week": {"own": REAL | NEEDS, "other": REAL, "tables": WEEK, "window": "cdf"},
    "correlated": {"tables": {"deadlines": {"correlation": 0.6}}},
    "replayed": {"own": RECORD, "other": RECORD, "tables": {"deadlines": {"source": "replay"}}},
    "another asks about the plan": {"other": {"strategy": "greedy"}},
    "another throws dice": {"other": {"strategy": "misreport:share=0.5"}},
    "stepped": {"own": {"charge_step_kwh": 5}, "other": {"charge_step_kwh": 5}},
}


@pytest.mark.parametrize("case", MARKETS)
def test_with_every_day_dispatched_it_is_the_whole_model(lean, case):
    strategies, market = ("truthful", LATE, "misreport:share=0.4"), market_of(**MARKETS[case])
    whole = [played(market, strategy) for strategy in strategies]
    assert whole[1][0].missed_deadlines
    assert bool(whole[1][0].penalty_days) == market.declared.fines_by_schedule
    lean(rows_a_day=10**6)
    for strategy, runs in zip(strategies, whole, strict=True):
        assert lean_runs.suits(market, StrategySpec.of(strategy), DAYS)
        for own, true in zip(played(market, strategy), runs, strict=True):
            assert own.dispatched == DAYS
            for key in ("parts", "system_cost", "penalty_days", "missed_deadlines"):
                assert getattr(own, key) == pytest.approx(getattr(true, key), abs=1e-11), key
            assert own.narrowed_fines == pytest.approx(true.narrowed_fines)
            assert own.trace[1] == pytest.approx(true.trace[1], abs=1e-11)


@pytest.mark.slow
def test_a_sample_of_days_moves_no_fine_and_leaves_no_bias(lean, monkeypatch):
    market = market_of(own=REAL | NEEDS, other=REAL, tables=WEEK)
    lie = LATE | {"report_map": [3, 3, 3]}
    (true,) = played(market, lie, [0])
    assert true.penalty_days and 16 < true.missed_deadlines < DAYS - 8
    lean(rows_a_day=0, least_days=6)
    found = []
    for sample in range(200):
        monkeypatch.setattr(Seeds, "sampled_days", lambda _, n=sample: np.random.default_rng(n))
        (own,) = played(market, lie, [0])
        assert own.dispatched < 9
        assert own.parts[[0, 2, 4]] == pytest.approx(true.parts[[0, 2, 4]], abs=1e-12)
        found.append([own.utility, *own.parts[[1, 3]], own.system_cost])
    errors = np.std(found, axis=0) / np.sqrt(len(found))
    wanted = [true.utility, *true.parts[[1, 3]], true.system_cost]
    assert (errors > 1e-6).all()
    assert (np.abs(np.mean(found, axis=0) - wanted) < 3.5 * errors).all()


def test_a_punctual_evs_utility_needs_no_dispatch(lean):
    market = market_of(own=REAL | NEEDS, payments="scoring")
    (true,) = played(market, "underbid", [0])
    lean(rows_a_day=0)
    (own,) = played(market, "underbid", [0])
    assert own.dispatched == 1
    assert own.utility == pytest.approx(true.utility, abs=1e-12)


class Watchful(Strategy):
    def observe(self, ev, result):
        self.last = result


@pytest.mark.parametrize(
    ("changes", "strategy"),
    [
        ({"payments": "vcg-only"}, "underbid"),
        ({"payments": "marginal"}, "underbid"),
        ({"other": {"strategy": "report-learner"}}, "underbid"),
        ({}, Watchful),
    ],
)
def test_every_day_is_played_where_pay_or_conduct_depends_on_it(lean, changes, strategy):
    lean(rows_a_day=0)
    assert played(market_of(**changes), strategy, [0])[0].dispatched == DAYS


@pytest.mark.slow
def test_results_say_that_days_were_sampled(lean):
    scenario, said = market_of().scenario, "dispatched a random 5 of its 40 days"
    for rows, told in ((10**6, False), (0, True)):
        lean(rows_a_day=rows, least_days=5)
        compared = market_sim.compare(scenario, "underbid", days=DAYS, replications=2)
        audited = market_sim.audit(scenario, days=DAYS, effort=0.05)
        card = market_sim.scorecard(scenario, "full", days=DAYS, effort=0.05)
        for result in (compared, audited, card):
            assert any(said in note for note in result.to_dict()["notes"]) == told


def test_a_rare_lie_that_the_sample_of_days_misses_keeps_its_narrow_interval(lean):
    scenario = market_of(payments="scoring").scenario

    def interval():
        return market_sim.compare(scenario, "misreport:share=0.03", days=DAYS).strategies[1].gain_ci

    whole = interval()
    lean(rows_a_day=0)
    assert interval() == pytest.approx(whole, abs=1e-10)
