"""A quote is what the market then pays."""

import numpy as np
import pytest
from markets import overnight_fleet, paper

from market_sim import (
    MarketModel,
    PaymentRule,
    Payments,
    Strategy,
    check_strategy,
    compare,
    optimal_plan,
    run,
)


class Quoting(Strategy):
    """Shades its bid more each time, and notes what it was quoted."""

    def choose_bid(self, ev):
        later = np.arange(ev.periods + 1) == ev.periods
        bid = (ev.truth + 0.1 * ev.day * later) / (1 + 0.1 * ev.day)
        self.first = ev.quote(bid)
        return bid

    def choose_report(self, ev, deadline):
        self.today = ev.quote(ev.bid)
        return deadline


class Quoted(PaymentRule):
    """It declares nothing, and depends on the day, the report and the others' payments."""

    def settle(self, facts):
        share = facts.vcg_payment - facts.vcg_payment.mean() / 2 + 0.01 * facts.day
        return Payments(share, facts.worth_shortfall + 0.02 * facts.reports, 5.0)


def check_days(scenario, days, *, cancels=True, **options):
    """EV 1's every quote against its ledger. With a true-up, the day's utility is known too."""
    model = MarketModel(scenario.replace({"fleet.1.strategy": Quoting}), **options)
    paid = []
    for _ in range(days):
        model.step()
        ev = model.evs[0]
        player = ev.players[ev.day_type]
        quotes = [player.strategy.today]
        if player.view.day == 2 or scenario.mechanism.rebid_days == 1:
            quotes.append(player.strategy.first)
        for quote in quotes:
            assert quote.payment == pytest.approx(ev.day_ahead, abs=1e-9)
            if cancels:
                due = ev.utility - ev.penalty
                assert quote.utility_by_report[ev.report] == pytest.approx(due, abs=1e-7)
        paid.append(ev.day_ahead)
    return paid


def two(**mechanism):
    market = paper("A", 1, **mechanism)
    return market.replace(
        {"fleet": [*market.to_dict()["fleet"], *paper("B", 1).to_dict()["fleet"]]}
    )


@pytest.mark.parametrize("rule", ["full", "scoring", Quoted])
def test_a_quote_is_what_is_paid(rule):
    assert all(check_days(two(payments=rule), 4))


@pytest.mark.parametrize("rule", ["full", "scoring"])
def test_in_a_daily_market_with_new_bids_and_kinds_of_day(rule):
    prices = np.outer([1, 0.6, 0.8, 0.4, 0.9], two().grid.generator_price)
    changes = {"daily.generator_price": prices, "calendar.days": ["work", "work", "rest"]}
    changes |= {"day_types": {"work": {}, "rest": {}}}
    changes |= {"fleet.2.day_types.rest.deadline_pmf": [0.6, 0.1, 0.1, 0.1, 0.1]}
    paid = check_days(two(payments=rule, rebid_days=1).replace(changes), 5)
    assert len(set(paid)) > 3


@pytest.mark.slow
@pytest.mark.parametrize(("evs", "lossy"), [(6, False), (60, True)])
def test_in_a_sampled_fleet(evs, lossy):
    market = overnight_fleet(evs, periods=5, samples=40, lossy=lossy)
    prices = np.outer([1, 0.7], np.broadcast_to(market.grid.generator_price, 5))
    changes = {"mechanism.payments": "scoring", "mechanism.rebid_days": 1}
    assert all(check_days(market.replace(changes | {"daily.generator_price": prices}), 2))


@pytest.mark.parametrize("rule", ["vcg-only", "none", "marginal"])
def test_without_a_true_up_it_is_the_mean_of_the_days(rule):
    market = two(payments=rule, energy_value=30).replace({"fleet.1.strategy": Quoting})
    model = MarketModel(market, ledger=True)
    model.advance(3000)
    days = model.ledger.to_frame().query("ev == 1").groupby("report").utility
    quoted = model.evs[0].players["all"].strategy.first.utility_by_report[1:]
    assert np.ptp(quoted) > 0.01
    assert (abs(days.mean() - quoted) <= 4 * days.sem() + 1e-9).all()


def test_the_others_bid_truthfully_at_first_and_then_as_they_last_did():
    honest = MarketModel(two().replace({"fleet.1.strategy": Quoting}))
    model = MarketModel(
        two().replace({"fleet.1.strategy": Quoting, "fleet.2.strategy": "underbid"})
    )
    for each in (honest, model):
        each.step()
    own = model.evs[0].players["all"].strategy
    assert own.first.payment == honest.evs[0].day_ahead != model.evs[0].day_ahead
    assert own.today.payment == model.evs[0].day_ahead


def test_a_quote_costs_one_solve_and_is_remembered():
    solves = []

    def solver(problem, bids):
        solves.append(len(bids))
        return optimal_plan(problem, bids)

    view = MarketModel(two(), solver=solver).evs[0].players["all"].view
    solves.clear()
    for bid in 2 * [*np.eye(5)]:
        view.quote(bid)
    assert sorted(solves) == [1, 2, 2, 2, 2, 2]
    with pytest.raises(ValueError, match="give 5 for deadlines"):
        view.quote([0.5, 0.5])


@pytest.mark.slow
def test_no_other_deadline_moves_a_quote():
    def quotes(record):
        changes = {"deadlines.source": "replay", "fleet.1.strategy": Quoting}
        changes |= {"fleet.1.recorded": [3, 3, 3], "fleet.2.recorded": record}
        model = MarketModel(two(payments=Quoted, rebid_days=1).replace(changes))
        model.advance(3)
        return model.evs[0].players["all"].strategy.today.utility_by_report.tolist()

    assert quotes([1, 1, 1]) == quotes([5, 4, 5])


def test_a_quote_leaves_no_trace_on_a_function_that_keeps_state():
    days = []

    def counting(facts):
        days.extend(facts.day[:, 0].tolist())
        return Payments(facts.vcg_payment, facts.worth_shortfall)

    check_days(two(), 2, settlement=counting)
    assert days == [1, 2]


@pytest.mark.slow
def test_compare_pays_the_quoted_gain_and_the_trial_passes():
    market = two(payments="no-penalty")
    view = MarketModel(market).evs[0].players["all"].view
    bid = Quoting().choose_bid(view)
    gain = view.truth @ (
        view.quote(bid).utility_by_report - view.quote(view.truth).utility_by_report
    )
    result = compare(market, [Quoting], days=5, replications=2)
    assert result.strategies[1].gain == pytest.approx(gain) != 0
    assert not [note for note in result.notes if "seed" in note]
    check_strategy(Quoting, market)


def test_a_strategy_knows_the_length_of_its_contract():
    seen = set()

    class Counts(Strategy):
        def choose_bid(self, ev):
            seen.add(ev.days)
            return ev.truth

    def lengths(play, *arguments, **options):
        seen.clear()
        play(*arguments, **options)
        return seen

    market = two().replace({"fleet.1.strategy": Counts})
    assert lengths(MarketModel, market) == {None}
    assert lengths(MarketModel, market, days=7) == {7}
    assert lengths(compare, two(), [Counts], days=9, replications=2) == {9}
    kinds = {"calendar.days": ["a", "a", "b"], "day_types": {"a": {}, "b": {}}}
    assert lengths(run, market.replace(kinds), days=10) == {7, 3}
