"""What `scoring` and `marginal` pay behind a congested line, against the written-out program."""

from unittest import mock

import numpy as np
import pytest
from markets import bids_of, plan_of
from oracles import outcomes, written_out

from market_sim import PaymentRule, Payments, Scenario, Strategy, run
from market_sim.dispatch.outcomes import sampled_deadlines
from market_sim.dispatch.tariffs import announced_costs

pytestmark = pytest.mark.slow

TREE = [{"from": "grid", "to": "a", "limit_kw": 7}, {"from": "b", "to": "a", "limit_kw": 3}]
LOOP = [*TREE, {"from": "grid", "to": "b", "limit_kw": 1, "reactance": 6}]
EXTREME_BIDS = [*np.eye(4), [1 - 3e-9, 1e-9, 1e-9, 1e-9], [1e-9, 0, 0, 1 - 1e-9]]


def street(lines, rule, evs=2, samples=None):
    """The homes overload the first line in the last period, and the needs fill it before."""
    fleet = [
        {
            "bus": "ab"[n % 2],
            "capacity_kwh": 12 + n,
            "power_kw": 7,
            "deadline_pmf": [0.2, 0.3, 0.5],
        }
        | {"initial_kwh": 2, "need_kwh": 5, "wear_cost": 10, "charge_efficiency": 0.9}
        for n in range(evs)
    ]
    grid = {"demand_kwh": [10] * 3, "generator_price": [20, 30, 90], "reserve_price": 200}
    buses = [{"name": "a", "demand_kwh": [0, 2, 9]}, {"name": "b", "demand_kwh": 1}]
    terms = {"mechanism": {"payments": rule}, "solver": {"samples": samples}}
    return Scenario.from_dict(
        {"grid": grid, "buses": buses, "lines": lines, "fleet": fleet} | terms
    )


def quotes(scenario, bids):
    found = []

    class Asks(Strategy):
        def choose_bid(self, ev):
            found[:] = map(ev.quote, bids)
            return ev.truth

    run(scenario.replace({"fleet.1.strategy": Asks()}), days=1)
    return found


def tariff(scenario, bid):
    """The first EV's: q* without it, less the day's cost after each report, with g fixed."""
    bids = np.array([bid, *bids_of(scenario)[1:]])
    plan = plan_of(scenario, bids)
    others = [(day[1:], p) for day, p in outcomes(scenario.replace({"fleet.1.absent": 1}))]
    if plan.samples:
        drawn = sampled_deadlines(plan.problem, bids, plan.samples)
        others = [(day[1:], 1 / len(drawn)) for day in drawn]

    def cost(report, **fixed):
        return written_out(scenario, [((report, *day), p) for day, p in others], **fixed)

    return cost(0) - np.array([cost(r, dispatch=plan.dispatch_kwh) for r in range(4)])


@pytest.mark.parametrize("lines", [TREE, LOOP], ids=["tree", "loop"])
def test_scoring_pays_the_written_out_tariff_and_no_bid_beats_the_truth(lines):
    scenario = street(lines, "scoring")
    truth = bids_of(scenario)[0]
    bids = [truth, *EXTREME_BIDS]
    offers = [quote.utility_by_report for quote in quotes(scenario, bids)]
    for bid, offer in zip(bids, offers, strict=True):
        assert offer == pytest.approx(tariff(scenario, bid), abs=1e-5)
        assert truth @ offer <= truth @ offers[0] + 1e-7
    ledger = run(scenario, days=12, ledger=True).tables()["ledger"].query("ev == 1")
    assert list(ledger["utility"]) == pytest.approx(offers[0][ledger["report"]], abs=1e-6)


@pytest.mark.parametrize("few", [0, 10**6], ids=["from the optimum", "scheduled anew"])
def test_scoring_on_a_sample_pays_the_written_out_tariff_of_that_sample(few):
    scenario = street(TREE, "scoring", evs=5, samples=8)
    bids = [bids_of(scenario)[0], *EXTREME_BIDS[::3]]
    with mock.patch.object(announced_costs, "_FEW_SCHEDULES", few):
        for bid, quote in zip(bids, quotes(scenario, bids), strict=True):
            assert quote.utility_by_report == pytest.approx(tariff(scenario, bid), abs=1e-4)


def best_profit(scenario, ev, deadline, prices):
    """What the EV would make if it could buy and sell any amount at these $/MWh."""
    grid = {"demand_kwh": [0] * 3, "generator_price": 0, "generator_max_kwh": 0}
    grid |= {"reserve_price": prices, "surplus_price": -prices}
    fleet = [scenario.to_dict()["fleet"][ev] | {"bus": "grid"}]
    return -written_out(Scenario.from_dict({"grid": grid, "fleet": fleet}), [((deadline,), 1)])


@pytest.mark.parametrize(
    ("lines", "evs", "samples", "bid"),
    [(TREE, 2, None, [0, 0, 1]), (LOOP, 2, None, [0.2, 0.3, 0.5]), (TREE, 5, 8, [1, 0, 0])],
)
def test_marginal_leaves_each_ev_the_best_profit_at_its_buses_prices(lines, evs, samples, bid):
    scenario = street(lines, "marginal", evs, samples)
    dispatch = plan_of(scenario, np.array([[0, *bid], *bids_of(scenario)[1:]])).dispatch_kwh
    lie = {"fleet.1.strategy": {"name": "fixed", "bid": bid}}
    tables = run(scenario.replace(lie), days=3, ledger=True).tables()
    for day, ledger in tables["ledger"].groupby("day"):
        reports = [(tuple(ledger["report"]), 1)]
        base = written_out(scenario, reports, dispatch=dispatch)
        table = tables["prices"][tables["prices"]["day"] == day]
        prices = {bus.name: table["price"][table["bus"] == bus.name] for bus in scenario.buses}
        for bus in scenario.buses:
            for price, step in zip(prices[bus.name], np.eye(3) / 1000, strict=True):
                key = f"buses.{bus.name}.demand_kwh"
                shifted = (scenario.replace({key: bus.demand_kwh + s}) for s in (-step, step))
                less, more = (written_out(own, reports, dispatch=dispatch) for own in shifted)
                low, high = 1e6 * (base - less), 1e6 * (more - base)
                # In a loop, a price at a kink need not be the upper end.
                assert (high if lines is TREE else low) - 0.1 <= price <= high + 0.1
        best = [
            best_profit(scenario, n, reports[0][0][n], prices[ev.bus].to_numpy())
            for n, ev in enumerate(scenario.evs)
        ]
        assert list(ledger["utility"]) == pytest.approx(best, abs=1e-4)


def test_a_rules_facts_count_the_lines():
    seen = []

    class Looks(PaymentRule):
        def settle(self, facts):
            seen.append((facts.cost_without_evs[0], facts.expected_cost_without([0]), facts.bus))
            return Payments()

    scenario = street(TREE, "none")
    run(scenario.replace({"mechanism.payments": Looks()}), days=2)
    nobody, one, buses = seen[-1]
    assert nobody == pytest.approx(written_out(scenario, [((0, 0), 1)])) and nobody > 30
    assert one == pytest.approx(written_out(scenario.replace({"fleet.1.absent": 1})))
    assert list(buses) == [1, 2]
