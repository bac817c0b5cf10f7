"""What results say of the lines, against flows that are added up by hand, and every command."""

import itertools

import numpy as np
import pytest
from markets import LOOP, TREE, two_streets

import market_sim
from market_sim import Plan, load_scenario, optimal_plan, run, solve
from market_sim.output.dashboard import panels
from market_sim.output.dashboard.live import LiveMarket
from market_sim.output.plots import figures
from market_sim.output.plots.canvas import Canvas
from market_sim.output.text import text_of

SHOCKS = [
    {"probability": 0.5},
    {"probability": 0.3, "extra_demand_kwh": [-6, -6, 0]},
    {"probability": 0.2, "extra_demand_kwh": [0, 4, 8], "reserve_price": [200, 300, 600]},
]
NEEDS = {"fleet.need_kwh": 10, "fleet.absent": 0.1}
HOMES_OVERLOAD = NEEDS | {"buses.a.demand_kwh": [2, 2, 9]}
CALENDAR = {
    "day_types": {"work": {}, "rest": {"demand_kwh": [4, 4, 4]}},
    "calendar": {"days": ["work", "work", "rest"]},
    "buses.b.demand_share": 0.25,
}
DAILY = {"daily": {"demand_kwh": [[4] * 3, [12] * 3, [8] * 3]}, "buses.b.demand_share": 0.25}


def test_known_values_with_a_loop_and_shocks():
    found = solve(two_streets({"shocks": SHOCKS}, LOOP))
    assert found.expected_cost == pytest.approx(2.854121333, abs=1e-7)
    assert found.imbalance["cost_without_evs"] == pytest.approx(3.02)
    earned = [ev.expected_utility for ev in found.evs]
    assert earned == pytest.approx([0.138512, 0.086528667], abs=1e-7)
    staying = solve(two_streets({"shocks": SHOCKS, "fleet.deadline_pmf": [0, 0, 1]}, LOOP))
    assert staying.expected_cost == pytest.approx(2.380933333, abs=1e-7)


def test_overload_is_counted_by_line_and_kept_out_of_the_saving():
    found = solve(two_streets(HOMES_OVERLOAD))
    a, b = found.to_dict()["lines"]
    # Alone, an EV that comes draws 7 kWh, and 3 more if it stays for period 2.
    assert a["uncontrolled_overload_kwh"] == pytest.approx(0.9 * 2 + 2)
    assert b["uncontrolled_overload_kwh"] == pytest.approx(0.9 * (5 + 0.8 * 1))
    assert (b["from"], b["to"], b["uncontrolled_peak_kw"]) == ("b", "grid", pytest.approx(8))
    # The EV at a relieves the last period if it is still there.
    assert a["overload_kwh"] == pytest.approx(2 * (1 - 0.9 * 0.5), abs=1e-6)
    assert b["overload_kwh"] == pytest.approx(0, abs=1e-6)
    assert b["binding_share"] == pytest.approx(0.9 * (1 + 0.8 + 0.5) / 3)
    dearer = solve(two_streets(HOMES_OVERLOAD | {"lines.overload_price": 30_000}))
    assert dearer.expected_cost - found.expected_cost == pytest.approx(20 * 1.1, abs=1e-5)
    assert dearer.saving == pytest.approx(found.saving, abs=1e-5)
    assert str(found).startswith("Overload aside") and "11 $/day" in " ".join(str(found).split())


def test_uncontrolled_flows_in_a_loop_under_shocks():
    scenario = two_streets(NEEDS | {"shocks": SHOCKS, "buses.b.demand_share": 0.25}, LOOP)
    draws, bid, expected = np.array([7, 3, 0]), [0.1, 0.18, 0.27, 0.45], np.zeros(3)
    for one, two, shock in itertools.product(range(4), range(4), SHOCKS):
        a = [2, 2, 6] + draws * (np.arange(3) < one)
        b = 1 + (10 + np.array(shock.get("extra_demand_kwh", 0))) / 4 + draws * (np.arange(3) < two)
        across = (b - a) / 4
        beyond = np.abs([a + across, b - across, across]) - [[7], [3], [2]]
        expected += bid[one] * bid[two] * shock["probability"] * beyond.clip(0).sum(axis=1)
    assert [x.uncontrolled_overload_kwh for x in solve(scenario).lines] == pytest.approx(expected)


@pytest.mark.slow
def test_a_sample_holds_the_exact_overload_within_its_error():
    exact, sampled = (
        solve(two_streets(HOMES_OVERLOAD | {"shocks": SHOCKS, "solver.samples": n}))
        for n in (None, 41)
    )
    assert not sampled.exact and 0 < sampled.saving_error < 0.3
    assert abs(sampled.saving - exact.saving) < 3 * sampled.saving_error
    for key in ("overload_kwh", "uncontrolled_overload_kwh"):
        true, own = (each.lines[0].row() for each in (exact, sampled))
        assert abs(own[key] - true[key]) < 3 * own[f"{key}_error"] < 1


@pytest.mark.parametrize("more", [{}, CALENDAR, DAILY, {"shocks": SHOCKS}])
def test_a_runs_saving_does_not_move_with_the_price_of_overload(more):
    days = 3 if "daily" in more else 30
    found, dearer = (
        run(two_streets(HOMES_OVERLOAD | more | {"lines.overload_price": price}), days=days)
        for price in (10_000, 30_000)
    )
    table, other = found.tables()["days"], dearer.tables()["days"]
    for key in ("saving", "expected_saving", "grid_cost"):
        assert list(table[key]) == pytest.approx(list(other[key]), abs=1e-4)
    kwh = (dearer.mean_system_cost - found.mean_system_cost) / 20
    assert sum(line.overload_kwh for line in found.lines) == pytest.approx(kwh, abs=1e-5)
    assert table["overload_kwh"].mean() == pytest.approx(kwh, abs=1e-5) and kwh > 0
    assert len(str(found).splitlines()) <= 24 and "b to grid" in text_of(found, details=True)


def test_a_share_follows_the_days_demand_and_the_calendar():
    empty = {"fleet.absent": 1}
    table = run(two_streets(DAILY | empty)).tables()["days"]
    assert list(table["overload_kwh"]) == pytest.approx([0, 3, 0])
    assert solve(two_streets(DAILY | empty), day=2).lines[1].peak_kw == pytest.approx(4)
    assert solve(two_streets(CALENDAR | empty)).lines[1].overload_kwh == pytest.approx(1.5 * 2 / 3)


def test_marginal_pays_the_prices_in_the_table():
    scenario = two_streets(HOMES_OVERLOAD | {"fleet.1.absent": 1, "mechanism.payments": "marginal"})
    tables = run(scenario, days=5, ledger=True).tables()
    price = tables["prices"].set_index(["bus", "day", "period"])["price"].sort_index()
    assert list((price["a"] - price["grid"])[1]) == pytest.approx([0, 0, 10_000], abs=0.1)
    ledger = tables["ledger"].query("ev == 2")
    # Its need is not met, so each kWh costs it what a needed one is worth.
    assert list(ledger["true_up"]) == pytest.approx(list(-0.5 * ledger["charge_kwh"]), abs=1e-3)


@pytest.mark.slow
def test_the_audit_shows_avoided_overload_apart():
    found = market_sim.audit(two_streets(HOMES_OVERLOAD), days=10, effort=0.05)
    assert found.budget.overload_savings == pytest.approx(10 * 2 * 0.45, abs=1e-5)
    assert found.efficiency.cost_without_evs == pytest.approx(2.18 + 0.27 + 20)
    assert "9 on overload" in " ".join(found.summary())


@pytest.mark.slow
@pytest.mark.parametrize("more", [CALENDAR, DAILY])
def test_the_scorecard_shows_avoided_overload_apart(more):
    staying = {"fleet.deadline_pmf": [0, 0, 1], "buses.a.demand_kwh": [2, 2, 9]}
    scenario = two_streets(more | staying | {"buses.b.demand_share": 0})
    found = market_sim.scorecard(scenario, ["scoring", "marginal"], days=3, effort=0.01)
    assert [rule.overload_savings for rule in found.rules] == pytest.approx([20, 20], abs=1e-4)
    assert "counts 20 $/day of avoided overload" in str(found)
    for result in (found, solve(scenario), run(scenario, days=3)):
        assert " ".join(result.notes).count("Demand alone can overload") == 1


@pytest.mark.slow
def test_the_dashboard_draws_the_lines_and_keeps_overload_out_of_the_saving():
    live = LiveMarket({"street": two_streets(HOMES_OVERLOAD | DAILY)}, "street")
    for _ in range(3):
        live.step()
    expected = run(live.played).tables()["days"]
    assert list(live.days_table()["saving"]) == pytest.approx(list(expected["saving"]))
    assert "overload aside" in panels.status(live) and "Lines on day 3" in panels.loading(live)


def test_a_users_plan_needs_only_flows_in_its_schedules():
    class Own(Plan):
        def __init__(self, problem, bids):
            self.inner = optimal_plan(problem, bids)
            super().__init__(problem, bids, self.inner.dispatch_kwh, self.inner.expected_cost)

        def schedule(self, reports, coins):
            return self.inner.schedule(reports, coins)

        def charge_by_report(self, ev):
            return self.inner.charge_by_report(ev)

    scenario = two_streets({"buses.a.demand_kwh": [2, 2, 9]})
    assert solve(scenario, solver=Own).overload == pytest.approx(solve(scenario).overload, abs=1e-6)
    assert "prices" not in run(scenario, days=3, solver=Own).tables()


@pytest.mark.slow
def test_the_picture_and_the_report_keep_names_as_text(tmp_path):
    name = "<b>$x^$"
    scenario = two_streets({"buses.a.name": name, "fleet.1.bus": name, "lines.1.to": name} | NEEDS)
    found = solve(scenario)
    found.plot("lines")
    market_sim.save_results(found, tmp_path / "out")
    page = market_sim.report(tmp_path / "out").read_text()
    assert "3 buses and 2 lines in a tree" in page and name not in page
    assert "none of 2 with the market, and 2 without" in page


def test_fit_keeps_the_network_of_its_base():
    base = load_scenario("feeder", {"buses.south.demand_kwh": 2})
    fitted = market_sim.fit(base=base, periods=16).scenario
    assert fitted.lines == base.lines and fitted.fleet[1].bus == "south"
    assert fitted.buses[2].demand_kwh == 1


@pytest.mark.slow
def test_a_fleet_that_was_not_moved_behind_the_transformer_is_pointed_out():
    one = NEEDS | {"buses": [{"name": "a"}], "lines": [TREE[0] | {"limit_kw": 9}]}
    forgotten, moved = (solve(two_streets(one | {"fleet.bus": bus})) for bus in ("grid", "a"))
    assert "behind no line" in " ".join(forgotten.notes)
    assert "behind no line" not in " ".join(moved.notes)
    drawn = figures.drawings("solve", moved.tables())["lines"](Canvas())
    assert drawn.words["Title"] == "The line is overloaded only without the market"
