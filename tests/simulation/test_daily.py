"""Markets whose prices and bids change, against the same days played as fixed markets."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest

import market_sim
from market_sim import InputError, MarketModel, Strategy, load_scenario
from market_sim.simulation.market import series_notes

PAPER = load_scenario("paper", {"fleet.count": 2})
THETA = np.array(PAPER.fleet[0].distribution)
WEEK = {
    "calendar.days": ["work", "work", "rest"],
    "day_types": {"work": {}, "rest": {"demand_kwh": [30, 30, 40, 50, 40]}},
    "fleet.day_types.rest.absent": 0.4,
}
SAMPLED = {"fleet.charge_step_kwh": None, "grid.generator_step_kwh": None, "solver.samples": 20}


def daily(days, changes=(), base=PAPER):
    factor = np.random.default_rng(1).uniform(0.5, 2, (days, 5))
    series = {
        "generator_price": factor * base.grid.generator_price,
        "reserve_price": factor * base.grid.reserve_price,
        "energy_value": 3 * factor[:, 0],
    }
    return base.replace({"daily": series, **dict(changes)})


def ledger(scenario, **options):
    return market_sim.run(scenario, ledger=True, **options).ledger.to_frame()


class Drifter(Strategy):
    """Bids by the day's prices and its own past, and so never the same twice."""

    def choose_bid(self, ev):
        weights = np.bincount([*ev.history, 5], minlength=6) + np.r_[0, ev.grid.generator_price]
        return weights / weights.sum()


@pytest.mark.parametrize("rule", ["full", "scoring", "marginal", "vcg-only", "none"])
@pytest.mark.parametrize("changes", [{}, WEEK, SAMPLED], ids=["plain", "day types", "sampled"])
def test_each_day_is_paid_as_that_days_fixed_market_pays_it(rule, changes):
    scenario = daily(4, {"mechanism.payments": rule, "fleet.count": 1, **changes})
    played = ledger(scenario)
    columns = ["day_ahead", "true_up", "energy", "system_cost"]
    for day in (1, 3, 4):
        own = played[played["day"] == day]
        replay = {"deadlines.source": "replay", "fleet.recorded": own["deadline"].tolist()}
        alone = ledger(scenario.on_day(day).replace(replay))
        np.testing.assert_allclose(own[columns], alone[columns], atol=1e-12)
    assert played["day_ahead"].nunique() > 1 or rule in ("marginal", "none")


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, WEEK])
def test_a_market_that_could_change_but_does_not_gives_the_fixed_markets_numbers(changes):
    fixed = PAPER.replace({"fleet.strategy": "misreport:share=1", **changes})
    same = {"daily.generator_price": [PAPER.grid.generator_price] * 60, "mechanism.rebid_days": 7}
    solves = []

    def solver(problem, bids):
        solves.append(problem.size)
        return market_sim.optimal_plan(problem, bids)

    before, after = (
        market_sim.run(each, days=60, ledger=True, solver=solver)
        for each in (fixed, fixed.replace(same))
    )
    assert solves.count(2) == 2 * len(fixed.day_shares)
    assert after.ledger.to_frame()["penalty"].any()
    for name in ("ledger", "days", "window", "prices", "evs"):
        pd.testing.assert_frame_equal(after.tables()[name], before.tables()[name])
    assert after.mean_system_cost_ci == pytest.approx(before.mean_system_cost_ci)


@pytest.mark.slow
def test_steps_blocks_and_a_run_agree_and_end_with_the_series():
    scenario = daily(7, {"fleet.strategy": Drifter, "mechanism.rebid_days": 2, **WEEK})
    stepped, advanced = (MarketModel(scenario, ledger=True) for _ in range(2))
    stepped.run_model()
    advanced.advance(7)
    assert (stepped.day, stepped.running, advanced.running) == (7, False, False)
    assert stepped.ledger.to_frame().equals(advanced.ledger.to_frame())
    assert stepped.ledger.to_frame().equals(ledger(scenario))
    with pytest.raises(InputError, match="series end on day 7"):
        stepped.step()


@pytest.mark.slow
@pytest.mark.parametrize("window", ["paper", "calibrated", "cdf"])
def test_the_window_holds_reports_to_the_mean_of_the_bids_in_force(window):
    changes = {"fleet.strategy": Drifter, "mechanism.rebid_days": 3, "mechanism.window": window}
    model, bids = MarketModel(daily(10, changes), ledger=True), []
    for _ in range(10):
        model.step()
        bids.append(model.evs[0].bids["all"])
    assert len({bid.tobytes() for bid in bids}) == 4
    own, day = model.ledger.to_frame().query("ev == 1"), np.arange(1, 11)
    gaps = (np.eye(6)[own["report"]] - bids).cumsum(axis=0) / day[:, None]
    gaps = gaps.cumsum(axis=1) if window == "cdf" else gaps
    tests = {"cdf": 5, "calibrated": 6}.get(window)
    width = np.sqrt(np.log(2 * tests * day * (day + 1) / 0.01) / (2 * day)) if tests else None
    width = np.r_[np.inf, np.sqrt(np.log(day[1:]) / day[1:])] if width is None else width
    np.testing.assert_allclose(own["window_use"], np.abs(gaps).max(axis=1) / width)
    table = market_sim.run(model.market.scenario).tables()["window"]
    np.testing.assert_allclose(table["gap"], gaps.ravel(), atol=1e-12)


def test_a_strategy_keeps_its_memory_and_sees_the_coming_day():
    seen = []

    class Watcher(Strategy):
        def choose_bid(self, ev):
            self.bids = getattr(self, "bids", 0) + 1
            today = ev.grid.generator_price[0], 1000 * ev.rules.energy_value
            seen.append((self, self.bids, ev.day, ev.history, *today))
            return ev.truth

    changes = {"fleet.count": 1, "fleet.strategy": Watcher, "mechanism.rebid_days": 4}
    scenario = daily(9, changes | WEEK)
    model = MarketModel(scenario, ledger=True)
    model.run_model()
    deadlines, players = model.ledger.to_frame()["deadline"], model.evs[0].players
    # Each kind bids on its first day in days 1 to 4, 5 to 8, and 9 to 12.
    for kind, days in {"work": [1, 5], "rest": [3, 6, 9]}.items():
        calls = [call[1:] for call in seen if call[0] is players[kind].strategy]
        for number, (call, day) in enumerate(zip(calls, days, strict=True), 1):
            past = [deadlines[each - 1] for each in range(1, day) if scenario.kind_of(each) == kind]
            today = scenario.daily.generator_price[day - 1][0], scenario.daily.energy_value[day - 1]
            assert call[:3] == (number, len(past) + 1, past)
            assert call[3:] == pytest.approx(today)


@pytest.mark.parametrize("strategy", [Drifter, "forecast", "timing", "greedy"])
def test_no_day_depends_on_a_later_one(strategy):
    record = [[5, 2, 1, 5, 3, 4, 5, 2], [1, 5, 5, 2, 4, 5, 3, 1]]
    changes = {"fleet.strategy": strategy, "mechanism.rebid_days": 1, "deadlines.source": "replay"}
    scenario = daily(8, changes | SAMPLED | {"fleet.recorded": record})
    later = {"fleet.recorded": [[*days[:5], 1, 1, 1] for days in record]}
    for key, series in scenario.daily.series.items():
        later[f"daily.{key}"] = [*series[:5], *(7 * np.array(series[5:]))]
    one, other = ledger(scenario), ledger(scenario.replace(later))
    assert one[one["day"] <= 5].equals(other[other["day"] <= 5]) and not one.equals(other)


def test_a_days_row_is_what_solve_gives_for_that_day():
    changes = {"fleet.strategy": "forecast", "mechanism.rebid_days": 2, "fleet.need_kwh": 10}
    scenario = daily(5, changes | {"daily.first_date": "2024-02-27"})
    result = market_sim.run(scenario, ledger=True)
    days, book = result.tables()["days"], result.ledger.to_frame()
    for day in (1, 4, 5):
        solved, row = market_sim.solve(scenario, day=day), days.iloc[day - 1]
        assert (row.expected_cost, row.expected_saving) == (solved.expected_cost, solved.saving)
    assert market_sim.solve(scenario).to_dict() == market_sim.solve(scenario, day=1).to_dict()
    paid = book[["day_ahead", "true_up", "penalty"]].sum(axis=1)
    np.testing.assert_allclose(days["payments"], paid.groupby(book["day"]).sum())
    np.testing.assert_allclose(
        [ev.total_payments for ev in result.evs], paid.groupby(book["ev"]).sum()
    )
    assert str(days["date"].iloc[-1].date()) == "2024-03-02"


def test_the_saving_is_against_uncontrolled_charging_on_the_same_deadlines():
    # It needs 4 kWh, worth 2 $. Charging at once, it is planned for at 100 $/MWh on day 1.
    daily = {"generator_price": [[100, 10], [50, 20]], "reserve_price": [[200, 200]] * 2}
    car = {
        "capacity_kwh": 4,
        "need_kwh": 4,
        "deadline_pmf": [0, 1],
        "absent": 0.1,
        "recorded": [2, 0],
    }
    tables = {"grid": {"demand_kwh": [0, 0]}, "deadlines": {"source": "replay"}, "fleet": [car]}
    result = market_sim.run(market_sim.Scenario.from_dict(tables | {"daily": daily}))
    days = result.tables()["days"]
    np.testing.assert_allclose(days["realised_uncontrolled_cost"], [0.4 - 2, 0.2], atol=1e-6)
    np.testing.assert_allclose(days["saving"], [0.4 - 0.04, 0.2 - 0.08], atol=1e-6)
    assert result.to_dict()["mean_saving"] == pytest.approx(0.24, abs=1e-6)


def test_equal_days_have_samples_of_their_own():
    scenario = PAPER.replace(SAMPLED | {"daily.generator_price": [PAPER.grid.generator_price] * 3})
    assert market_sim.run(scenario).tables()["days"]["expected_cost"].nunique() == 3


@pytest.mark.parametrize("changes", [{}, SAMPLED | {"mechanism.payments": "scoring"}])
def test_a_days_plan_is_freed_without_the_garbage_collector(changes):
    plans = []

    def solver(problem, bids):
        plans.append(weakref.ref(plan := market_sim.optimal_plan(problem, bids)))
        return plan

    gc.disable()
    try:
        result = market_sim.run(daily(10, changes), solver=solver)
        assert result.days == 10 and sum(plan() is not None for plan in plans) <= 3
    finally:
        gc.enable()


def test_a_sampled_day_is_priced_at_the_reports_made_and_no_others():
    asked = []

    def solver(problem, bids):
        plan = market_sim.optimal_plan(problem, bids)
        costs = plan.report_costs
        plan.report_costs = lambda evs, wanted: asked.append(wanted) or costs(evs, wanted)
        return plan

    scenario = daily(3, SAMPLED | {"mechanism.payments": "scoring"})
    played = ledger(scenario, solver=solver)
    reports = played["report"].to_numpy().reshape(3, 2)
    assert [set(np.flatnonzero(wanted)) for wanted in asked] == list(map(set, reports))
    tariff = market_sim.solve(scenario, day=3).evs[0].utility_by_report
    np.testing.assert_allclose(played["utility"][-2:], np.take(tariff, reports[-1]), atol=1e-7)


@pytest.mark.slow
def test_processes_change_no_number():
    changes = {"fleet.strategy": Drifter, "mechanism.rebid_days": 1} | SAMPLED | WEEK
    scenario = daily(12, changes)
    for command, options in (("run", {}), ("compare", {"strategies": "timing", "replications": 3})):
        one, two = (getattr(market_sim, command)(scenario, jobs=n, **options) for n in (1, 2))
        assert one.to_dict() == two.to_dict()
        assert all(table.equals(two.tables()[name]) for name, table in one.tables().items())


def test_a_day_that_cannot_be_solved_is_named():
    prices = np.full((3, 5), 30.0)
    prices[2, 1] = -5
    with pytest.raises(InputError, match=r"day 3: in period 2, reserve_price \(-5\)"):
        MarketModel(PAPER.replace(SAMPLED | {"daily.reserve_price": prices}))
    banned = {"daily.reserve_price": [[30] * 5, [np.inf] * 5], "grid.generator_max_kwh": 10}
    with pytest.raises(InputError, match=r"^day 2: "):
        market_sim.run(PAPER.replace(banned))


@pytest.mark.parametrize("command", ["equilibrium", "MarketEnv"])
def test_what_needs_one_fixed_market_refuses_by_name(command):
    if command == "MarketEnv":
        pytest.importorskip("gymnasium")
    with pytest.raises(InputError, match=rf"{command} does not take .*\[daily\]"):
        getattr(market_sim, command)(daily(3))
    with pytest.raises(InputError, match=rf"{command} does not take .*rebid_days"):
        getattr(market_sim, command)(PAPER.replace({"mechanism.rebid_days": 5}))


def test_a_scenario_shows_its_series_and_not_the_grids_prices():
    changes = {"daily.generator_price": [[7] * 5, [91] * 5], "mechanism.rebid_days": 1}
    page = PAPER.replace(changes)._repr_html_()
    assert "7 to 91 $/MWh" in page and "series of 2 days" in page and "bids every day" in page


def test_forecast_bids_its_fading_frequencies():
    changes = {"fleet.count": 1, "deadlines.source": "replay", "fleet.recorded": [2, 2, 4, 1]}
    changes |= {"fleet.strategy": "forecast:half_life=1,prior_days=2"}
    model = MarketModel(PAPER.replace(changes | {"mechanism.rebid_days": 3}))
    model.run_model()
    weights = 2 * THETA + [0, 0, 0.25 + 0.5, 0, 1, 0]
    np.testing.assert_allclose(model.evs[0].bids["all"], weights / 3.75)
    assert "only its first bid" in "".join(market_sim.run(PAPER.replace(changes)).summary())


def test_only_a_key_that_was_given_is_said_to_be_replaced():
    market = load_scenario("daily", {"daily.surplus_price": np.ones((56, 6))})
    assert series_notes(market) == []
    (note,) = series_notes(market.replace({"grid.reserve_price": 70, "grid.surplus_price": 3}))
    assert note.endswith("take the place of grid.reserve_price, grid.surplus_price.")
