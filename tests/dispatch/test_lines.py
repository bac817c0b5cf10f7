"""Buses and lines, against a linear program that is written out in voltage angles."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from markets import (
    LOOP,
    TREE,
    battery_market,
    bids_of,
    cost,
    overnight_fleet,
    paper,
    plan_of,
    seeds,
    two_streets,
    with_lines,
    with_needs,
)
from oracles import written_out

from market_sim import InputError, Scenario, optimal_plan, run, solve
from market_sim.dispatch.tariffs import announced_costs
from market_sim.runtime.errors import SolverError


def street(wires, **changes):
    return two_streets(changes, wires)


@pytest.mark.parametrize(
    ("lines", "optimum", "contribution"),
    [(TREE, 2.11908, 0.06092), (LOOP, 2.125943333, 0.054056667)],
)
def test_known_values(lines, optimum, contribution):
    found = solve(street(lines))
    assert found.expected_cost == pytest.approx(optimum, abs=1e-7)
    assert written_out(street(lines)) == pytest.approx(optimum, abs=1e-7)
    assert [ev.expected_utility for ev in found.evs] == pytest.approx([contribution] * 2, abs=1e-7)
    assert cost(street(lines, **{"fleet.count": 0})) == pytest.approx(2.18)


def random_market(seed, loops):
    scenario = battery_market(seed, bans=seed % 7 == 0, steps=False)
    return with_lines(with_needs(scenario, seed) if seed % 3 else scenario, seed, loops)


@pytest.mark.parametrize("loops", [0, 2])
@given(seed=seeds)
@settings(max_examples=max(10, settings().max_examples // 3))
def test_random_markets_cost_what_the_written_out_program_says(loops, seed):
    scenario = random_market(seed, loops)
    expected = written_out(scenario)
    assert cost(scenario) == pytest.approx(expected, abs=1e-5)
    if math.isfinite(expected) and not loops and seed % 7:
        assert plan_of(scenario).method in ("barrier method", "closed form")


@pytest.mark.parametrize("loops", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_a_price_is_what_more_demand_at_that_bus_costs(seed, loops):
    scenario = with_lines(overnight_fleet(3, 3, lossy=True, seed=seed), seed, loops)
    plan, day = plan_of(scenario), [((3, 2, 3), 1)]
    reports = np.array([day[0][0]])
    schedule = plan.schedule(reports, np.zeros((1, 3)))
    base = written_out(scenario, day, dispatch=plan.dispatch_kwh)
    assert plan.system_cost(schedule) == pytest.approx([base], abs=1e-6)
    bus = scenario.buses[0]
    prices = plan.bus_prices(reports, schedule)[0, scenario.bus_names.index(bus.name)]
    for price, step in zip(prices, 1e-2 * np.eye(3), strict=True):
        changed = (
            scenario.replace({"buses.1.demand_kwh": bus.demand_kwh + s}) for s in (-step, step)
        )
        less, more = (written_out(own, day, dispatch=plan.dispatch_kwh) for own in changed)
        assert (base - less) / 1e-2 - 1e-4 <= price <= (more - base) / 1e-2 + 1e-4


def test_marginal_pays_each_ev_its_own_bus_and_like_evs_are_priced_apart():
    always = {"fleet.deadline_pmf": [0, 0, 1], "lines.1.limit_kw": 100, "lines.2.limit_kw": 2}
    scenario = street(TREE, **always, **{"grid.reserve_price": [25, 35, 95]})
    scenario = scenario.replace({"grid.demand_kwh": [100] * 3})
    free, behind = solve(scenario).evs
    assert free.expected_utility > behind.expected_utility > 0
    # Behind the line it buys 1 kWh in each of two periods, at a price that leaves it no rent.
    paid = run(scenario.replace({"mechanism.payments": "marginal"}), days=2).evs
    assert paid[0].mean_utility == pytest.approx(7 * (95 - 25) / 1000, abs=1e-4)
    assert paid[1].mean_utility <= 1e-4


def congested(seed):
    scenario = with_lines(overnight_fleet(36, 6, 10, lossy=True, seed=seed), seed)
    return with_needs(scenario, seed) if seed % 2 else scenario


@pytest.mark.slow
@given(seeds)
@settings(max_examples=max(6, settings().max_examples // 10))
def test_many_evs_are_priced_as_by_new_solves(seed):
    plan, ev = plan_of(congested(seed)), seed % 36
    found = plan.contributions(list(range(36)))
    assume(ev in found)
    smaller = optimal_plan(plan.problem.without(ev), np.delete(plan.bids, ev, axis=0))
    saved, tolerance = smaller.expected_cost - plan.expected_cost, plan.payment_tolerance(ev)
    assert found[ev].estimate == pytest.approx(saved, abs=tolerance)
    assert found[ev].low - 1e-6 <= saved <= found[ev].high + 1e-6
    evs, wanted = np.array([ev, ev - 1]) % 36, np.ones((2, 7), dtype=bool)
    scheduled = plan.report_costs(evs, wanted)
    with mock.patch.object(announced_costs, "_FEW_SCHEDULES", 0):
        assert plan.report_costs(evs, wanted) == pytest.approx(scheduled, abs=tolerance / 10)


@pytest.mark.parametrize("lines", [TREE, LOOP])
def test_under_scoring_no_bid_pays(lines):
    scenario, rng = street(lines), np.random.default_rng(0)
    truth = bids_of(scenario)
    honest = truth[0] @ plan_of(scenario).cost_by_report(0)
    for bid in [*np.eye(4), *rng.dirichlet(np.ones(4), 2)]:
        costs = plan_of(scenario, np.array([bid, truth[1]])).cost_by_report(0)
        assert truth[0] @ costs >= honest - 1e-8
        assert (np.diff(costs) <= 0).all()


def test_a_line_that_cannot_bind_changes_nothing():
    scenario = overnight_fleet(5, 4, lossy=True)
    wired = {"buses": [{"name": "a", "demand_share": 0.5}], "fleet.2.bus": "a"}
    wired["lines"] = [{"from": "a", "to": "grid", "limit_kw": 1e9}]
    assert cost(scenario.replace(wired)) == pytest.approx(cost(scenario), abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fleet.2.bus": "B"}, "fleet.2.bus names the unknown bus 'B'; did you mean 'b'"),
        ({"lines.1.to": "c"}, "lines.1.to names the unknown bus 'c'"),
        ({"lines": TREE[:1]}, "no line connects 'b' to the bus 'grid'"),
        ({"buses.demand_share": 0.6}, "buses 'a', 'b' adds up to 1.2"),
        ({"buses.b.name": "a"}, "'a' more than once"),
        ({"buses.a.demand_kwh": [1, 2]}, "bus 'a' has 2 values"),
        ({"lines.2.from": "grid"}, "from 'grid' to itself"),
        ({"lines.1.form": "a"}, "unknown key 'form'; did you mean 'from'"),
    ],
)
def test_a_bad_network_is_refused_with_the_names(changes, words):
    with pytest.raises(InputError, match=words):
        street(TREE, **changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mechanism.information": "sequential"}, "sequential"),
        ({"fleet.charge_step_kwh": 1}, "charge_step_kwh"),
        ({"grid.generator_step_kwh": 1}, "generator_step_kwh"),
        ({"fleet.power_kw": None, "fleet.charge_efficiency": 0.9}, "give it a power_kw"),
    ],
)
def test_what_does_not_combine_with_lines_is_refused_by_name(changes, words):
    with pytest.raises(SolverError, match=words):
        solve(street(TREE, **changes))


def test_a_file_keeps_its_network_and_one_without_gains_no_keys():
    scenario = street(LOOP)
    assert Scenario.from_dict(scenario.to_dict()) == scenario
    assert 'from = "b"' in scenario.to_toml()
    assert "bus" not in paper("B", 2).to_toml()
