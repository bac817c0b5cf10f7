"""The scenario that `fit` assembles, its command and its plot."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from typer.testing import CliRunner

import market_sim
from market_sim import InputError, Scenario, load_scenario
from market_sim.cli.app import app
from market_sim.fitting import fit
from market_sim.output.plots.fit import plot_deadlines
from market_sim.output.plots.style import render

WEEK = [datetime(2024, 1, 15) + timedelta(hours=hour) for hour in range(168)]


@pytest.fixture
def prices(write):
    rows = (f"{t},{t.hour - 5},{2 * t.hour - 12},{5 if t.weekday() < 5 else 3}" for t in WEEK)
    return write(["time,DA price,RT price,load (MW)", *rows], "prices.csv")


@pytest.fixture
def log(write):
    rows = (f"ann,{t},{t + timedelta(hours=12)}" for t in WEEK[19::24])
    return write(["driver,start,end", *rows], "log.csv")


def test_negative_prices_solve_to_the_cheaper_source(prices):
    scenario = fit(prices=prices, demand=prices).scenario.replace({"fleet": []})
    cheaper = sum(min(hour - 5, 2 * hour - 12) for hour in range(24))
    assert market_sim.solve(scenario).expected_cost == pytest.approx(cheaper * 31 / 7)


def test_the_markup_makes_reserves_dearer_at_negative_prices_too(prices):
    result = fit(prices=prices, real_time_column="none", markup=0.5)
    assert result.scenario.grid.reserve_price[::7] == (-2.5, 3, 13.5, 24)
    assert "50%" in result.text


def test_day_types_are_scaled_together(prices):
    result = fit(prices=prices, demand=prices, day_types="weekday,weekend", demand_per_ev=31)
    daily = [sum(result.scenario.on(kind).grid.demand_kwh) for kind in ("weekday", "weekend")]
    assert daily == pytest.approx([4 * 35, 4 * 21], rel=1e-5)
    assert result.scenario.calendar.days == ("weekday",) * 5 + ("weekend",) * 2
    assert "0.00116667" in result.text


@pytest.mark.parametrize("periods", [1, 7, 48, 288])
def test_the_default_base_fits_any_day(log, periods):
    stays = log if periods > 1 else None
    result = fit(
        charging_log=stays, base=None if stays else "paper", periods=periods, day_start="18:00"
    )
    grid = result.scenario.grid
    assert (result.scenario.periods, grid.period_hours) == (periods, 24 / periods)
    assert sum(grid.demand_kwh) == pytest.approx(29.6 if stays else 263.4749, rel=1e-5)
    assert result.scenario.mechanism.window == "cdf"


@pytest.mark.slow
def test_the_base_gives_what_the_files_do_not(log, prices):
    paper = load_scenario("paper")
    with_log = fit(charging_log=log, base="paper", day_start="18:00").scenario
    assert with_log.grid == paper.grid.model_copy(
        update={"period_hours": 4.8, "day_start": "18:00"}
    )
    with_prices = fit(prices=prices, base=paper).scenario
    assert with_prices.evs[0].deadline_pmf == pytest.approx(paper.evs[0].deadline_pmf)
    assert with_prices.grid.demand_kwh == paper.grid.demand_kwh
    assert "taken to begin at 00:00" in fit(prices=prices, base=paper).notes[-1]
    with pytest.raises(InputError, match="--periods 2"):
        fit(charging_log=log, base="example1", periods=24)


def test_a_fitted_scenario_with_day_types_is_a_base(log, prices):
    first = fit(demand=prices, day_types="mon-fri,sat-sun").scenario
    second = fit(charging_log=log, base=first, day_start="18:00").scenario
    assert second.on("sat-sun").grid.demand_kwh == (3000,) * 24


def test_a_replayed_fit_runs(log, prices):
    result = fit(
        charging_log=log,
        prices=prices,
        day_start="18:00",
        periods=6,
        min_days=3,
        replay_from="2024-01-19",
    )
    run = market_sim.run(result.scenario, ledger=True)
    assert run.ledger.to_frame().deadline.tolist() == [3, 3, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"day_start": "25:00"}, "--day-start '25:00'"),
        ({"periods": 0}, "--periods 0"),
        ({"date_from": "01/02/2024"}, "--from .* YYYY-MM-DD"),
        ({"date_from": "2024-02-01", "date_to": "2024-01-01"}, "swap"),
        ({"timezone": "Europe/Olso"}, "did you mean 'Europe/Oslo'"),
        ({"day_types": "mon-fri"}, "each day of the week once"),
        ({"day_ahead_column": "cost"}, "one of 'time', 'DA price'"),
        ({"replay_from": "2024-01-01"}, "needs --charging-log"),
        ({"capacity_kwh": float("nan")}, "--capacity-kwh"),
        ({"exchange_rate": "1,08"}, "--exchange-rate '1,08'"),
        ({"keep": "all"}, "odd-hours or"),
        ({"date_order": "us"}, "dmy or mdy"),
        ({"period": 3}, "did you mean 'periods'"),
    ],
)
def test_bad_options(prices, options, message):
    with pytest.raises(InputError, match=message):
        fit(prices=prices, **options)


def command(*arguments):
    return CliRunner().invoke(app, ["fit", *map(str, arguments)])


@pytest.mark.slow
def test_the_command_writes_once_unless_forced(log, prices, tmp_path):
    out, plot = tmp_path / "home.toml", tmp_path / "home.svg"
    first = command(
        "--charging-log", log, "--prices", prices, "--out", out, "--plot", plot, "--json"
    )
    data = json.loads(first.stdout)
    assert data["inputs"]["charging_log"]["rows_used"] == 7
    assert data["scenario"] == load_scenario(out).to_dict()
    assert "column: DA price" in first.stderr
    assert b"<svg" in plot.read_bytes()
    text = out.read_text()
    again = command("--prices", prices, "--out", out)
    assert (again.exit_code, out.read_text()) == (2, text)
    assert command("--prices", prices, "--out", out, "--force").exit_code == 0
    assert out.read_text() == command("--prices", prices).stdout != text


def test_the_command_exits_2_on_a_missing_file(tmp_path):
    result = command("--prices", tmp_path / "none.csv")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "none.csv" in result.stderr


def test_the_plot_shows_the_distributions_of_any_scenario():
    scenario = load_scenario("paper", {"fleet.name": "$\\bad{$", "fleet.absent": 0.5})
    figure = plot_deadlines(scenario)
    total, _, heat = figure.axes[:3]
    assert heat.collections[0].get_array().ravel().tolist() == list(scenario.evs[0].deadline_pmf)
    assert total.patches[0].get_data().values[[0, -1]] == pytest.approx([2, 2 * 0.529], abs=1e-3)
    assert render(figure, "png").startswith(b"\x89PNG")


def test_a_scenario_copied_from_a_web_page(write):
    text = market_sim.example_text("paper").replace(" = ", "\xa0=\xa0")
    text = text.replace("profile-b", "Rene\u0301e\xa0B")
    expected = load_scenario("paper", {"fleet.name": "Ren\xe9e\xa0B"})
    assert load_scenario(write(f"```toml\n{text}```", "copied.toml")) == expected
    with pytest.raises(InputError, match="energy_value = 1,5"):
        load_scenario(write("format = 1\nenergy_value = 1,5\n", "comma.toml"))


def test_residential():
    scenario = load_scenario("residential")
    assert scenario.grid.generator_price[6::17] == (19.67, 34.0084)
    assert scenario.grid.reserve_price[6::17] == (18.6881, 38.4832)
    assert all(name.startswith(("driver-", "pooled")) for name in scenario.ev_names)
    # Most cars leave for work: the last whole hour is 06:00 to 07:00.
    assert np.argmax(sum(np.array(ev.distribution[1:]) for ev in scenario.evs)) + 1 == 13


def test_a_resampled_base_keeps_its_quadratic_cost():
    grid = {"demand_kwh": [1000, 1000], "generator_price": 0, "reserve_price": 900}
    base = Scenario.from_dict({"grid": grid | {"generator_quadratic": 10}, "fleet": []})
    grid = fit(base=base, periods=8).scenario.grid
    assert np.sum(grid.generator_quadratic * (np.array(grid.demand_kwh) / 1000) ** 2) == 20
