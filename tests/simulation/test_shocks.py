"""Runs and commands in markets with shocks, and replays of what really happened."""

import math
from dataclasses import replace

import numpy as np
import pytest
from markets import plan_of, three_shocks
from oracles import written_out

import market_sim
from market_sim import MarketModel, Plan, compare, optimal_plan, run, solve
from market_sim.dispatch import Schedule
from market_sim.dispatch.sample_fit import misfit
from market_sim.runtime.errors import SolverError

DEMAND = [[10, 10, 10], [12, 9, 14], [8, 11, 10], [10, 10, 10]]
ACTUAL = [[4, 6, 10], [12, 15, 20], [8, 11, 10], [9, 2, 17]]
PRICES = [[200] * 3, [250, 300, 900], [150] * 3, [200, 210, 220]]


def replay(changes=None):
    series = {"demand_kwh": DEMAND, "actual_demand_kwh": ACTUAL, "actual_reserve_price": PRICES}
    return three_shocks({"daily": series}).replace(changes or {})


def test_solve_gives_the_reserves_and_the_surplus_with_and_without_evs():
    """Without EVs, g = (10, 14, 18), which spills 12 kWh with chance 0.5 and 24 with 0.3."""
    result = solve(three_shocks())
    data = result.to_dict()
    without = [data[f"expected_{name}_kwh_without_evs"] for name in ("reserve", "surplus")]
    assert [*without, data["cost_without_evs"]] == pytest.approx([0, 13.2, 2.24])
    assert [ev.expected_utility for ev in result.evs] == pytest.approx([0.213356] * 2)
    assert 0 < data["expected_surplus_kwh"] < 13.2
    assert "With no EVs it would be 0 and 13.20 kWh" in " ".join(str(result).split())
    table = result.tables()["dispatch"]
    assert table["demand_low_kwh"].tolist() == [4, 4, 10]
    assert table["demand_high_kwh"].tolist() == [10, 14, 18]
    assert table["demand_kwh"].tolist() == pytest.approx([8.2, 9, 11.6])


def test_the_grid_alone_is_solved():
    result = solve(three_shocks({"fleet.count": 0}))
    assert result.expected_cost == pytest.approx(2.24)
    assert result.to_dict()["expected_surplus_kwh"] == pytest.approx(13.2)
    assert result.tables()["dispatch"]["generator_kwh"].tolist() == pytest.approx([10, 14, 18])


def test_a_runs_interval_allows_for_a_shock_that_it_never_met():
    rare = {"probability": 0.001, "extra_demand_kwh": 100, "reserve_price": 5000}
    result = run(three_shocks({"shocks": [{"probability": 0.999}, rare]}), days=200)
    assert set(result.tables()["days"]["shock"]) == {1}
    assert result.mean_system_cost + 1 < result.expected_cost < result.mean_system_cost_ci[1]


@pytest.mark.slow
def test_an_audits_intervals_allow_for_the_few_days_that_bring_all_the_pay():
    """At marginal prices it earns almost only on calm days on which it alone stays."""
    scenario = three_shocks({"mechanism.payments": "marginal"})
    view = MarketModel(scenario).evs[0].players["all"].view
    true = view.truth @ view.quote(view.truth).utility_by_report
    found = market_sim.audit(scenario, days=4, effort=0.05)
    honest = found.individual_rationality
    assert honest.utility < true / 10 and true < honest.utility_ci[1]
    assert 2 * true < found.budget.payments_ci[1]


@pytest.mark.parametrize("information", ["announced", "sequential"])
def test_without_shocks_the_reserves_are_those_that_the_deadlines_call_for(information):
    """The EV is there for period 2 with chance 0.9, so the generator leaves that period to it."""
    scenario = market_sim.Scenario.from_dict(
        {
            "grid": {
                "demand_kwh": [0, 1],
                "generator_price": [10, 90],
                "generator_step_kwh": 1,
                "reserve_price": 100,
            },
            "mechanism": {"information": information, "energy_value": 0},
            "fleet": [{"capacity_kwh": 1, "charge_step_kwh": 1, "deadline_pmf": [0.1, 0.9]}],
        }
    )
    data = solve(scenario).to_dict()
    assert data["expected_reserve_kwh"] == pytest.approx(0.1)
    assert data["expected_reserve_kwh_error"] == data["expected_reserve_kwh_without_evs"] == 0


@pytest.mark.parametrize("rule", ["full", "scoring", "vcg-only", "marginal", "none"])
def test_a_long_run_meets_the_shocks_that_the_plan_expects(rule):
    scenario = three_shocks({"mechanism.payments": rule})
    result, days = run(scenario, days=3000), 3000
    table, planned = result.tables()["days"], solve(scenario).imbalance
    assert np.bincount(table["shock"])[1:] / days == pytest.approx([0.5, 0.3, 0.2], abs=0.03)
    expected = {"system_cost": 1.947294, "realised_uncontrolled_cost": 2.24}
    for key in ("reserve_kwh", "surplus_kwh", "surplus_kwh_without_evs"):
        expected[key] = planned[f"expected_{key}"]
    for key, value in expected.items():
        error = table[key].std() / math.sqrt(days)
        assert table[key].mean() == pytest.approx(value, abs=4 * error + 1e-9)
    spilled = np.array([12, 24, 0])[table["shock"] - 1]
    assert table["surplus_kwh_without_evs"].to_numpy() == pytest.approx(spilled, abs=1e-9)


@pytest.mark.parametrize("rule", ["full", "scoring"])
def test_the_driver_bears_no_risk_from_the_weather(rule):
    ledger = run(three_shocks({"mechanism.payments": rule}), days=200, ledger=True).tables()
    by_report = ledger["ledger"].query("ev == 1").groupby("report")
    assert (by_report["shock"].nunique() == 3).all()
    assert (by_report["utility"].std() < 1e-12).all()


@pytest.mark.slow
def test_the_weather_depends_on_the_seed_alone():
    def played(changes, seed=0):
        return run(three_shocks(changes), days=40, seed=seed, ledger=True).tables()["ledger"]

    honest = played({})
    for other in ({"fleet.strategy": "underbid"}, {"daily.energy_value": [1] * 40}):
        assert played(other)[["shock", "deadline"]].equals(honest[["shock", "deadline"]])
    assert played({"shocks": None})["deadline"].equals(honest["deadline"])
    assert not played({}, seed=1)["shock"].equals(honest["shock"])
    model = MarketModel(three_shocks(), ledger=True)
    for _ in range(40):
        model.step()
    assert model.ledger.to_frame().equals(honest)


def test_every_strategy_in_compare_meets_the_same_weather():
    class Twin(market_sim.Strategy):
        def choose_report(self, ev, deadline):
            return deadline

    scenario = three_shocks({"mechanism.payments": "marginal"})
    twin = compare(scenario, ["truthful", Twin], days=30, replications=3).to_dict()["strategies"][1]
    assert twin["gain"] == twin["system_cost_change"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("samples", [None, 12])
def test_under_scoring_no_bid_pays(samples):
    """On a sample, a bid may win only what the audit bounds."""
    ev = {"capacity_kwh": 12, "power_kw": 7, "deadline_pmf": [0.2, 0.3, 0.5]}
    other = ev | {"capacity_kwh": 9}
    scenario = three_shocks(
        {"mechanism.payments": "scoring", "solver.samples": samples, "fleet": [ev, other]}
    )

    def earned(pmf):
        tariff = solve(scenario.replace({"fleet.1.deadline_pmf": pmf})).evs[0].utility_by_report
        return np.dot(tariff[1:], ev["deadline_pmf"])

    slack = misfit(plan_of(scenario), 0) if samples else 0.0
    honest = earned(ev["deadline_pmf"])
    lies = [earned(pmf) for pmf in (*np.eye(3), [0.5, 0.4, 0.1], [0.05, 0.15, 0.8])]
    assert max(lies) <= honest + slack + 1e-7
    assert slack < 0.1 * honest and min(lies) < honest - 0.01


def test_a_replay_is_costed_on_what_really_happened():
    scenario = replay({"fleet.deadline_pmf": [0, 0, 1]})
    tables = run(scenario).tables()
    for day, rows in tables["periods"].groupby("day"):
        real = {"grid.demand_kwh": ACTUAL[day - 1], "grid.reserve_price": PRICES[day - 1]}
        planned = scenario.on_day(day)
        happened = planned.replace(real | {"shocks": None})
        cost = written_out(happened, dispatch=rows["generator_kwh"].to_numpy())
        assert tables["days"]["system_cost"][day - 1] == pytest.approx(cost, abs=1e-6)
        assert tables["days"]["expected_cost"][day - 1] == pytest.approx(written_out(planned))
        assert rows["demand_kwh"].tolist() == ACTUAL[day - 1]
    model = MarketModel(scenario)
    model.run_model()
    assert model.ledger.mean("system_cost") == pytest.approx(tables["days"]["system_cost"].mean())


def test_what_really_happened_leaves_the_buses_own_demand():
    network = {
        "buses": [{"name": "a", "demand_kwh": [1, 2, 3]}],
        "lines": [{"from": "grid", "to": "a", "limit_kw": 50}],
    }
    demand = run(replay(network), days=1).tables()["periods"]["demand_kwh"]
    assert demand.tolist() == [5, 8, 13]


class Curious(market_sim.Strategy):
    """Its bid moves with every figure that it is shown."""

    def choose_bid(self, ev):
        seen = [*vars(ev.grid).values(), ev.quote(ev.truth).utility_by_report, ev.history]
        share = (1 + math.sin(np.concatenate(seen).sum())) / 2
        return [0, share, 0, 1 - share]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("samples", "strategy"),
    [(None, "forecast"), (9, "forecast"), pytest.param(9, Curious, marks=pytest.mark.slow)],
)
def test_no_plan_or_bid_sees_that_day_or_a_later_one(samples, strategy):
    terms = {"mechanism.rebid_days": 1, "fleet.strategy": strategy, "solver.samples": samples}
    later = {
        "daily.actual_demand_kwh": [*ACTUAL[:2], [30, 0, 30], [1, 1, 1]],
        "daily.actual_reserve_price": [*PRICES[:2], [5000] * 3, [1] * 3],
        "daily.demand_kwh": [*DEMAND[:3], [50, 50, 50]],
    }

    def played(scenario):
        model, days = MarketModel(scenario), []
        for _ in range(3):
            model.step()
            (clearing,) = model.clearings.values()
            plan = clearing.plan
            fixed = (plan.bids, plan.dispatch_kwh, clearing.vcg_payments, clearing.cost_by_report)
            days.append(([each.tolist() for each in fixed], model.iso.system_cost))
        return zip(*days, strict=True)

    (plans, costs), (other_plans, other_costs) = (
        played(replay(terms)),
        played(replay(terms | later)),
    )
    assert plans == other_plans
    assert costs[:2] == other_costs[:2] and costs[2] != other_costs[2]


@pytest.mark.slow
def test_the_audit_of_a_replay_keeps_each_kind_of_days_own_demand():
    kinds = {"work": {}, "rest": {"demand_kwh": [2, 2, 2]}}
    fixed = three_shocks({"calendar.days": ["work", "rest"], "day_types": kinds})
    found = market_sim.audit(fixed.replace({"daily.actual_demand_kwh": ACTUAL}), effort=0.05)
    expected = np.mean([written_out(fixed.on(kind)) for kind in kinds])
    assert found.efficiency.optimal_cost == pytest.approx(expected)
    assert not any("take the place" in note for note in found.notes)
    assert any("flatters storage" in note for note in found.notes)


def test_a_day_that_cannot_be_replayed_is_named_before_any_is_played():
    prices = [*PRICES[:3], [200, -5, 200]]
    with pytest.raises(SolverError, match=r"day 4: .*actual_reserve_price: in period 2"):
        MarketModel(replay({"daily.actual_reserve_price": prices}))


class Idle(Plan):
    def __init__(self, problem, bids):
        super().__init__(problem, bids, problem.costs.demand, 0.0)

    def schedule(self, reports, coins):
        return Schedule(0.0 * reports, 0 * coins, lambda: np.zeros((*reports.shape, 3)))

    def charge_by_report(self, ev):
        return np.zeros(4)


def test_a_users_plan_that_would_ignore_the_weather_is_refused():
    with pytest.raises(SolverError, match=r"Idle does not take \[\[shocks"):
        solve(three_shocks(), solver=Idle)
    with pytest.raises(SolverError, match=r"does not take \[\[shocks"):
        solve(
            three_shocks(), solver=lambda own, bids: optimal_plan(replace(own, shocks=None), bids)
        )
    with pytest.raises(SolverError, match="Idle cannot schedule a day on daily"):
        run(replay({"shocks": None}), solver=Idle)
