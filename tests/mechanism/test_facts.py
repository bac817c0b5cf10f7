"""What a rule or a window can see of the market and of recent days."""

import itertools

import numpy as np
import pytest
from markets import cost, overnight_fleet, paper, with_lines
from oracles import written_out

from market_sim import (
    InputError,
    MarketModel,
    PaymentRule,
    Payments,
    Strategy,
    Window,
    audit,
    check_rule,
    compare,
    optimal_plan,
    run,
)
from market_sim.analysis.audit.finite_horizon.accounts import honest_fines, ride
from market_sim.analysis.audit.game import Game
from market_sim.analysis.changing_trials import play_changing
from market_sim.analysis.gains.report_only import ReportOnlyRuns
from market_sim.runtime.limits import MAX_RECENT_DAYS
from market_sim.simulation.market import Market
from strategies.spec import StrategySpec


def facts_of(scenario, *blocks, **options):
    seen = []

    def keep(facts):
        seen.append(facts)
        return Payments()

    model = MarketModel(scenario, settlement=keep, **options)
    for days in blocks:
        model.advance(days)
    return seen


def unlike():
    fleet = [*paper("A", 2).to_dict()["fleet"], *paper("D", 1).to_dict()["fleet"]]
    return paper().replace({"fleet": fleet})


def test_the_cost_without_a_group_is_that_of_the_smaller_fleet_and_is_solved_once():
    solves = []

    def solver(problem, bids):
        solves.append(len(bids))
        return optimal_plan(problem, bids)

    market = unlike()
    (facts,) = facts_of(market, 3, solver=solver)
    assert solves == [3]
    for size in 2 * [0, 1, 2, 3]:
        for gone in itertools.combinations(range(3), size):
            left = {"fleet.1.count": 2 - len({0, 1} & set(gone)), "fleet.2.count": 1 - (2 in gone)}
            assert facts.expected_cost_without(gone) == pytest.approx(cost(market.replace(left)))
    assert facts.cost_without_evs == pytest.approx([cost(market.replace({"fleet.count": 0}))] * 3)
    assert sorted(solves) == [0, 1, 1, 2, 2, 3]
    with pytest.raises(InputError, match="an EV = 3: use a whole number from 0 to 2"):
        facts.expected_cost_without([3])


def test_on_a_sample_the_cost_without_one_ev_gives_its_payment():
    (facts,) = facts_of(overnight_fleet(5, periods=5, samples=40), 1)
    saved = [facts.expected_cost_without([ev]) - facts.expected_cost for ev in range(5)]
    assert saved == pytest.approx(facts.vcg_payment + facts.expected_worth, rel=1e-3, abs=1e-6)


def test_the_cost_without_evs_is_each_days_own():
    prices = np.outer([1, 0.5], paper().grid.generator_price)
    market = paper("A", 1).replace({"daily.generator_price": prices})
    due = [cost(market.on_day(day).replace({"fleet.count": 0})) for day in (1, 2)]
    assert [facts.cost_without_evs[0] for facts in facts_of(market, 2)] == pytest.approx(due)


def test_a_rule_sees_the_batteries_in_the_scenarios_units():
    market = overnight_fleet(3, periods=4, samples=10).replace({"fleet.2.wear_cost": 12})
    (facts,) = facts_of(market.replace({"fleet.1.power_kw": None, "fleet.2.power_kw": 3}), 1)
    assert facts.capacity_kwh.tolist() == [ev.capacity_kwh for ev in market.evs]
    assert facts.wear_cost.tolist() == [0, 12, 0]
    assert facts.discharge_kw[:2].tolist() == [np.inf, 3]
    assert not hasattr(facts, "missed_deadline_cost")


def counted(reports, n, size=6):
    days = np.eye(size, dtype=int)[reports]
    return np.array([days[max(0, day - n) : day].sum(axis=0) for day in range(1, len(days) + 1)])


@pytest.mark.parametrize("n", [1, 2, 7, 30, 10**6])
def test_recent_counts_do_not_depend_on_the_blocks(n):
    seen = facts_of(paper("A", 2), 1, 3, 1, 20, 2, 40, 1)
    reports = np.concatenate([facts.reports for facts in seen])
    assert (np.concatenate([facts.recent_counts(n) for facts in seen]) == counted(reports, n)).all()


def test_the_memory_of_reports_stops_growing():
    *_, facts = facts_of(paper("A", 1), 3000, 3000, 5)
    assert len(facts._earlier) == facts.recent_counts(MAX_RECENT_DAYS)[0].sum() == MAX_RECENT_DAYS
    for n in (0, 2.5, MAX_RECENT_DAYS + 1):
        with pytest.raises(InputError, match="recent_counts"):
            facts.recent_counts(n)
    model = MarketModel(paper("A", 1))
    model.advance(5)
    assert model.iso.contracts["all"].recent.size == 0


class LastWeek(Window):
    recent_days: int = 7

    def width(self, day):
        return 0.41


class LastWeekOneByOne(LastWeek):
    def statistic(self, counts, bid, day):
        return max(abs(count / int(day) - share) for count, share in zip(counts, bid, strict=True))


class WeeklyFines(PaymentRule):
    """`full` under `LastWeek`, from the facts alone."""

    def settle(self, facts):
        gaps = facts.recent_counts(7) / np.minimum(facts.day, 7)[..., None] - facts.bids
        fine = facts.rules.penalty(facts.day) * (np.abs(gaps).max(axis=2) >= 0.41)
        return Payments(facts.vcg_payment, facts.worth_shortfall, fine)


class Swings(Strategy):
    def choose_bid(self, ev):
        if ev.day == 1:
            self.bids, self.uses = [], []
        return np.roll([0.4, 0.3, 0.1, 0.1, 0.1], ev.day)

    def choose_report(self, ev, deadline):
        self.bids.append(ev.bid)
        self.uses.append(ev.window_use()[deadline])
        return deadline


@pytest.mark.slow
@pytest.mark.parametrize("window", [LastWeek, LastWeekOneByOne])
@pytest.mark.parametrize("rebid_days", [None, 3])
def test_a_rolling_window_tests_recent_reports_against_recent_bids(window, rebid_days):
    market = paper("A", 1, window=window, rebid_days=rebid_days).replace({"fleet.strategy": Swings})
    model = MarketModel(market, ledger=True)
    for days in (1, 25, 4):
        model.advance(days)
    rows, own = model.ledger.to_frame(), model.evs[0].players["all"].strategy
    bids = [np.mean(own.bids[max(0, day - 7) : day], axis=0) for day in range(1, 31)]
    counts = counted(rows.report, 7)
    gaps = np.abs(counts / counts.sum(axis=1, keepdims=True) - bids).max(axis=1)
    assert rows.window_use.to_numpy() == pytest.approx(gaps / 0.41)
    assert own.uses == pytest.approx(gaps / 0.41)
    assert run(market, days=30).tables()["window"].gap.to_numpy() == pytest.approx(gaps)

    studied = Market(market, study=0)
    ((trial,),) = play_changing(studied, [StrategySpec.of(Swings)], 30, 0, range(1))
    quick = ReportOnlyRuns(studied, trial, 30)
    quick.extend(1)
    assert quick.runs[0].narrowed_fines[0] == pytest.approx(-rows.penalty.mean()) != 0


def test_the_audits_quick_accounts_follow_a_rolling_window():
    game = Game(paper("A", 1, window=LastWeek), 0)
    rider = {"name": "window-rider", "overbid": 0, "days": 60}
    for strategy in ("truthful", rider):
        model = MarketModel(game.day.replace({"fleet.strategy": strategy}), ledger=True)
        model.advance(60)
        rows = model.ledger.to_frame()
        deadlines = rows.deadline.to_numpy()[None]
        if strategy is rider:
            fines = ride(game, game.rules, [game.honest], deadlines, np.zeros(6)).fines
        else:
            fines = honest_fines(game.truth, game.rules, deadlines)
        assert fines.item() == pytest.approx(-rows.penalty.sum()) != 0


@pytest.mark.slow
def test_a_rule_with_recent_counts_pays_as_the_window_does():
    check_rule(WeeklyFines, paper("A", 1))
    check_rule(LastWeek, paper("A", 1))
    markets = [paper("A", 1, window=LastWeek), paper("A", 1, payments=WeeklyFines)]
    by_window, by_rule = (compare(each, ["misreport"], days=40, replications=3) for each in markets)
    first = [each.tables()["runs"].groupby("name").head(3).utility for each in (by_window, by_rule)]
    assert first[0].to_numpy() == pytest.approx(first[1].to_numpy())
    assert audit(markets[1], days=20, effort=0.05).long_run.verdict != "holds"


def test_a_window_past_the_limit_is_refused():
    with pytest.raises(InputError, match="recent_days = 0: use a whole number from 1 to 3,660"):
        MarketModel(paper(window=LastWeek(recent_days=0)))


def test_with_lines_the_cost_without_evs_counts_their_overload():
    market = with_lines(overnight_fleet(2, periods=3), 1)
    (facts,) = facts_of(market, 2)
    due = written_out(market.replace({"fleet.count": 0}))
    assert facts.cost_without_evs == pytest.approx([due] * 2, rel=1e-5)


@pytest.mark.slow
def test_other_processes_see_the_same_recent_counts():
    prices = np.outer(np.linspace(1, 0.5, 20), paper().grid.generator_price)
    market = paper("A", 1, payments=WeeklyFines).replace({"daily.generator_price": prices})
    market = market.replace({"fleet.strategy": "misreport"})
    alone, shared = (run(market, jobs=jobs).evs[0] for jobs in (1, 2))
    by_window = run(market.replace({"mechanism.payments": "full", "mechanism.window": LastWeek}))
    assert alone == shared == by_window.evs[0]
    assert alone.penalty_days
