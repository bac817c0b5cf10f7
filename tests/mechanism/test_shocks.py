"""Payments, facts and quotes under shocks, against the written-out program."""

import numpy as np
import pytest
from markets import overnight_fleet, three_shocks
from oracles import outcomes, weather, written_out

from market_sim import MarketModel, Payments, audit
from market_sim.simulation.market import Market

ACTUAL = {
    "actual_demand_kwh": [[4, 6, 10], [12, 25, 30]],
    "actual_reserve_price": [[200] * 3, [250, 300, 900]],
}


def scarce(evs, rule):
    """One day in fifty is short of energy at 9,000 $/MWh, and gets two of the ten outcomes."""
    scenario = overnight_fleet(evs, periods=4, samples=10, lossy=True)
    swing = np.array(scenario.grid.demand_kwh) / 2
    shocks = [
        {"probability": 0.6, "extra_demand_kwh": -swing * [1, 1, 0, 0]},
        {"probability": 0.38, "extra_demand_kwh": swing * [0, 0.5, 0, 0.5]},
        {"probability": 0.02, "extra_demand_kwh": swing * [0, 0, 2, 2], "reserve_price": 9000},
    ]
    return scenario.replace({"shocks": shocks, "mechanism.payments": rule})


def by_the_program(scenario, plan, ev):
    """What one EV should earn on the plan's sample: under `full`, and by report under `scoring`."""
    sample, (grids, chances) = plan._sample, zip(*weather(scenario), strict=True)
    shock = sample.strata.shock
    weights = (chances / np.bincount(shock))[shock]

    def cost(report=None, dispatch=None):
        deadlines = sample.deadlines.copy()
        if report is not None:
            deadlines[:, ev] = report
        days = list(zip(deadlines.tolist(), weights, strict=True))
        return written_out(scenario, days, grids=[grids[own] for own in shock], dispatch=dispatch)

    without = cost(0)
    reported = [cost(report, plan.dispatch_kwh) for report in range(scenario.periods + 1)]
    return without - cost(), without - np.array(reported)


@pytest.mark.slow
@pytest.mark.parametrize(("evs", "deadline"), [(4, None), (4, 0), (4, 1), (4, 4), (33, 4)])
def test_a_sample_pays_extreme_bids_what_the_program_does(evs, deadline):
    """From 31 unlike EVs on, the payments come from brackets."""
    ev, earned, markets = 1, {}, {rule: Market(scarce(evs, rule)) for rule in ("full", "scoring")}
    for rule, market in markets.items():
        bids = market.truths["all"].copy()
        if deadline is not None:
            bids[ev] = np.eye(5)[deadline]
        terms = market.day_ahead["all"].clear(bids)
        reports = np.tile(bids.argmax(axis=1), (15, 1))
        reports[:, ev] = np.arange(5).repeat(3)
        coins = np.tile([[0.1], [0.7], [0.99]], (5, 4))  # each report meets each shock
        facts = terms.supposing(1, reports, coins).after(bids)
        earned[rule] = (terms.pay(facts)[:2].sum(axis=0) + facts.worth)[:, ev]
    plan = terms.clearing.plan
    full, scoring = by_the_program(market.scenario, plan, ev)
    slack = plan.payment_tolerance(ev) if evs > 30 else 1e-5
    assert earned["full"] == pytest.approx([full] * 15, abs=slack)
    assert earned["scoring"] == pytest.approx(scoring.repeat(3), abs=slack)


@pytest.mark.slow
def test_what_a_bid_wins_from_a_rare_shocks_few_outcomes_is_in_the_audits_bound():
    scenario = scarce(4, "scoring")
    view = MarketModel(scenario).evs[1].players["all"].view
    bids = [view.truth, *np.eye(5), *np.random.default_rng(0).dirichlet([0.5] * 5, 10)]
    honest, *lies = (view.truth @ view.quote(bid).utility_by_report for bid in bids)
    found = audit(scenario, ev=2, days=2, effort=0.05).long_run
    assert max(lies) - honest <= found.gain_bracket[1] + found.sampling_could_hide + 1e-6
    assert min(lies) < honest


@pytest.mark.parametrize("daily", [None, ACTUAL])
def test_the_cost_without_evs_is_that_of_the_days_own_weather(daily):
    """With no EV, g = (10, 14, 18) costs 2.24 $, and only the second real day outruns it."""
    seen = []

    def keep(facts):
        seen.append(facts)
        return Payments()

    shocks = {"shocks.2.surplus_price": 10}
    model = MarketModel(three_shocks(shocks | {"daily": daily}), settlement=keep, ledger=True)
    model.advance(2 if daily else 30)
    found = np.concatenate([facts.cost_without_evs for facts in seen])
    if daily:
        assert found == pytest.approx([2.24, 2.24 + 2 * 0.25 + 11 * 0.3 + 12 * 0.9])
    else:
        shock = model.ledger.to_frame().query("ev == 1")["shock"].to_numpy()
        assert found == pytest.approx(2.24 + 24 * 0.01 * (shock == 2)) and len(set(shock)) == 3
    for gone in ([0], [0, 1]):
        left = three_shocks(shocks | {"fleet.count": 2 - len(gone)})
        assert seen[-1].expected_cost_without(gone) == pytest.approx(written_out(left))


@pytest.mark.parametrize("daily", [None, ACTUAL])
def test_a_quote_runs_over_the_shocks_and_does_not_see_what_happened(daily):
    scenario = three_shocks({"mechanism.payments": "scoring"})
    model = MarketModel(scenario.replace({"daily": daily}))
    view, dispatch = model.evs[0].players["all"].view, model.clearings["all"].plan.dispatch_kwh
    alone = three_shocks({"fleet.count": 1})
    costs = [
        written_out(scenario, [((report, *d), p) for d, p in outcomes(alone)], dispatch=dispatch)
        for report in range(4)
    ]
    quoted = view.quote(view.truth).utility_by_report
    assert quoted == pytest.approx(written_out(alone) - np.array(costs), abs=1e-6)


@pytest.mark.slow
def test_a_quote_under_marginal_prices_is_a_long_runs_mean():
    model = MarketModel(three_shocks({"mechanism.payments": "marginal"}), ledger=True)
    view = model.evs[0].players["all"].view
    quoted = view.quote(view.truth).utility_by_report[1:]
    model.advance(6000)
    earned = model.ledger.to_frame().query("ev == 1").groupby("report")["utility"]
    assert (abs(earned.mean() - quoted) <= 4 * earned.sem() + 1e-6).all()
