"""A run of unlike days in words, figures, the report and the dashboard."""

import html

import pandas as pd
import pytest
from markets import dear_and_cheap

import market_sim
from market_sim.analysis.numbers import number
from market_sim.output.dashboard import panels
from market_sim.output.dashboard.live import LiveMarket, opening
from market_sim.output.plots import figures
from market_sim.output.plots.canvas import Canvas
from market_sim.output.text import text_of, year

MARKET = dear_and_cheap(20).replace({"daily.first_date": "2024-02-20"})


@pytest.fixture(scope="module")
def played():
    return market_sim.run(MARKET, ledger=True)


def flowing(result):
    text = text_of(result)
    assert len(text.splitlines()) <= 24
    return " ".join(text.split())


def title(result, name):
    return figures.drawings(result.command, result.tables())[name](Canvas()).words["Title"]


def test_a_run_gives_its_sums_its_best_days_and_each_income(played):
    days, book, text = played.tables()["days"], played.tables()["ledger"], flowing(played)
    paid = number(book[["day_ahead", "true_up", "penalty"]].sum().sum())
    saved, best = number(days["saving"].sum()), days["saving"].nlargest(2)
    assert text.startswith(f"Over 20 days (2024-02-20 to 2024-03-10), the market saved {saved} $")
    assert f"the ISO paid the EV {paid} $" in text and f" {number(book['utility'].sum())} " in text
    assert f"largest on {days['date'][best.index[0]]:%Y-%m-%d}" in text
    share = f"{best.sum() / days['saving'].sum():.0%}"
    assert f"gave {share} of it" in text and share in title(played, "best-days")
    assert (
        title(played, "saving") == f"In 20 days the market saved {saved} $, and paid EVs {paid} $"
    )
    assert played.to_dict()["total_saving"] == pytest.approx(days["saving"].sum())


def test_a_year_with_dates_is_summed_by_month():
    dates = pd.date_range("2024-01-15", periods=200)
    days = pd.DataFrame({"day": range(1, 201), "date": dates, "saving": 1.0, "payments": 2.0})
    rows = year.by_span(days.assign(fines=0.0)).rows
    assert rows[1] == ("2024-02-01 to 2024-02-29", "29", "58", "0")
    assert rows[-1] == ("All", "200", "400", "0")
    assert year.by_span(days.assign(fines=0.0).drop(columns="date")).rows[0][0] == "days 1 to 30"


def test_a_large_fleet_shows_its_highest_and_lowest_earners():
    (entry,) = MARKET.to_dict()["fleet"]
    habits = [[0.1 * n, 0, 0, 0, 1 - 0.1 * n] for n in range(7)]
    fleet = [entry | {"name": f"n{n}", "deadline_pmf": pmf} for n, pmf in enumerate(habits)]
    result = market_sim.run(MARKET.replace({"fleet": fleet, "mechanism.payments": "none"}), days=2)
    worst = min(result.evs, key=lambda ev: ev.total_utility)
    assert f" {number(worst.total_utility)} " in flowing(result)


def test_a_comparisons_days_add_up_to_its_gain():
    result = market_sim.compare(MARKET, "timing", replications=3)
    days, liar = result.tables()["days"].query("name == 'timing'"), result.strategies[1]
    assert days["gain"].sum() == pytest.approx(20 * 0.042317642, abs=1e-7)
    assert days["system_cost_change"].mean() == pytest.approx(liar.system_cost_change)
    assert "gained most on 2024-0" in flowing(result) and "gains 0.846 $" in title(result, "days")


def test_one_day_is_named_with_its_date():
    assert flowing(market_sim.solve(MARKET, day=11)).startswith("On day 11 (2024-03-01), ")


@pytest.mark.slow
def test_the_report_has_the_years_figures_with_captions(played, tmp_path):
    market_sim.save_results(played, tmp_path / "year")
    page = html.unescape(market_sim.report(tmp_path / "year").read_text(encoding="utf-8"))
    assert played.plot_names()[:3] == ["saving", "best-days", "income"]
    assert title(played, "income") in page and "The saving is against uncontrolled" in page


def test_the_dashboard_plays_the_days_of_run(played):
    assert opening(MARKET) == {"head_start": "10", "strategy": "timing"}
    live = LiveMarket({"m": MARKET}, "m", head_start="18")
    for _ in range(3):
        live.step()
    pd.testing.assert_frame_equal(live.days_table(), played.tables()["days"])
    assert "Day 20 of 20 (2024-03-10)" in panels.status(live) and not live.running
    assert 'alt="Saving on day 20"' in panels.utility(live)


@pytest.mark.slow
def test_drivers_who_buy_their_energy_are_told_what_their_earnings_assume(played):
    tables = {
        "grid": {"generator_price": 100, "reserve_price": 150},
        "daily": {"demand_kwh": [[5], [6]]},
        "mechanism": {"payments": "marginal"},
        "fleet": [{"capacity_kwh": 10, "need_kwh": 10, "need_value": 1200, "deadline_pmf": [1]}],
        "shocks": [{"extra_demand_kwh": 0}, {"extra_demand_kwh": 20}],
    }
    needy = market_sim.run(market_sim.Scenario.from_dict(tables))
    assert "assumed need_value, 1,200 $/MWh" in flowing(needy)
    assert "need_value" not in flowing(played)
    paid = needy.to_dict()["total_payments"]
    assert paid < 0 and title(needy, "saving").endswith(f"EVs paid {number(-paid)} $")
    assert "are bought from the reserves" in " ".join(text_of(needy, details=True).split())
