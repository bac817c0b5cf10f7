"""`fit --daily`. The price at hour h of the d-th day of the month is 100 d + h."""

import numpy as np
import pandas as pd
import pytest
from charging_logs import at, log, night
from typer.testing import CliRunner

from market_sim import InputError, fit, load_scenario
from market_sim.cli.app import app


def prices(first="2024-01-08", days=28, zone=None, step="h"):
    end = pd.Timestamp(first) + pd.Timedelta(days=days)
    times = pd.date_range(first, end, freq=step, tz=zone, inclusive="left")
    return pd.Series(100.0 * times.day + times.hour, times, name="$/MWh")


def hours(date, first=0, last=24):
    return tuple(100.0 * date + hour for hour in range(first, last))


def said(result):
    return " ".join(result.notes)


def test_each_day_is_kept_in_whatever_order_the_rows_come():
    result = fit(prices=prices(days=3).sample(frac=1, random_state=0), daily=True, markup=0.5)
    daily = result.scenario.daily
    assert (daily.first_date, daily.generator_price) == (
        "2024-01-08",
        tuple(map(hours, (8, 9, 10))),
    )
    assert daily.reserve_price[1][2] == 1.5 * 902
    assert daily.energy_value == (800, 900, 1000)


def test_a_market_day_runs_into_the_next_date():
    result = fit(
        prices=prices(), daily=True, day_start="18:00", date_from="2024-01-09", date_to="2024-01-10"
    )
    assert result.scenario.daily.generator_price == (
        hours(9, 18) + hours(10, 0, 18),
        hours(10, 18) + hours(11, 0, 18),
    )
    edges = fit(prices=prices(days=3), daily=True, day_start="01:00")
    assert (edges.scenario.daily.days, edges.inputs["day_ahead"].rows_used) == (2, 48)


def test_series_are_joined_by_date_and_periods_hold_their_energy():
    load = prices("2024-01-10", 3, step="15min").rename("kW")
    daily = fit(prices=prices(days=4), demand=load, daily=True, periods=2).scenario.daily
    assert daily.generator_price == ((1005.5, 1017.5), (1105.5, 1117.5))
    assert daily.demand_kwh[1] == (sum(hours(11, 0, 12)), sum(hours(11, 12)))


def test_days_of_23_and_25_hours():
    spring = fit(prices=prices("2024-03-30", 3, "Europe/Berlin"), daily=True)
    assert spring.scenario.daily.generator_price[1] == hours(31)
    assert "23 hours (2024-03-31)" in said(spring)
    assert spring.inputs["day_ahead"].taken["gaps"] == "none"
    series = prices("2024-10-26", 3, "Europe/Berlin")
    series.iloc[27] += 10
    autumn = fit(prices=series, daily=True)
    assert autumn.scenario.daily.generator_price[1][1:4] == (2701, 2707, 2703)
    assert "25 hours (2024-10-27)" in said(autumn)


def test_gaps_are_never_filled_from_a_later_day():
    series = prices(days=6)
    gone = [24 + 5, 24 + 23, *range(72, 96)]
    result = fit(prices=series.drop(series.index[gone]), daily=True)
    days = result.scenario.daily.generator_price
    assert days[1] == (*hours(9, 0, 23), 922)
    assert days[2:5] == (hours(10), hours(10), hours(12))
    assert "2 h without a value (2024-01-09)" in said(result)
    assert any("24 of 144 hours" in warning for warning in result.warnings)


def test_a_negative_price_makes_a_surplus_dear_on_its_day_only():
    series = prices(days=2)
    series.iloc[30] = -7
    daily = fit(prices=series, daily=True).scenario.daily
    assert np.argwhere(daily.surplus_price).tolist() == [[1, 6]]
    assert (daily.surplus_price[1][6], daily.energy_value[1]) == (8, 0)


def test_no_plan_knows_the_real_time_price():
    plans = [
        fit(prices=prices(), real_time_prices=prices() * factor, daily=True).scenario.on_day(3).grid
        for factor in (2, 3)
    ]
    assert plans[0].reserve_price == plans[1].reserve_price == tuple(1.25 * p for p in hours(10))


def test_the_real_time_price_is_what_happened():
    live = prices(days=3) * 2
    live.iloc[30] = -5
    live = live.drop(live.index[50:60])
    result = fit(
        prices=prices(days=4),
        real_time_prices=pd.concat([live, prices("2024-01-11", 1)]),
        daily=True,
    )
    actual = result.scenario.daily.actual_reserve_price
    assert (actual[1][5:7], actual[2][1:3]) == ((1810, 0), (2002, 1.25 * 1002))
    assert "In 1 period" in said(result)


STAYS = [night(day, end=30.5 + day % 3) for day in range(28)]
REPLAY = {"daily": True, "replay_from": "2024-01-24", "replay_to": "2024-01-29"}


def test_a_replay_meets_the_prices_of_its_dates(fitted):
    result = fitted(log(STAYS), prices=prices(), day_types="weekday,weekend", **REPLAY)
    scenario = result.scenario
    assert [day[0] for day in scenario.daily.generator_price] == [*range(2418, 3018, 100)]
    assert scenario.fleet[0].recorded == ((13, 14, 12, 13, 14, 12),)
    assert [scenario.kind_of(day) for day in (2, 3)] == ["weekday", "weekend"]
    assert "the same date" in said(result)
    late = fitted(log(STAYS), prices=prices("2024-01-26", 3), **REPLAY)
    assert late.scenario.fleet[0].recorded == ((12, 13),)
    assert any("only 2 of the 6 days" in warning for warning in late.warnings)


def test_a_replay_on_another_year_keeps_weekday_and_season(fitted):
    result = fitted(log(STAYS), prices=prices("2021-12-01", 90), **REPLAY)
    assert (result.scenario.daily.first_date, result.scenario.daily.days) == ("2022-01-26", 6)
    assert "2024-01-24 is paired with 2022-01-26" in said(result)


def test_nothing_in_a_replay_rests_on_a_later_day(fitted):
    def market(later):
        """From the second replayed day on, all is `later` times as large, and Ann is two cars."""
        stays = [(*stay, 9) for stay in STAYS[:15]] + [("ann", at(15, 19), at(17, 21), 20 * later)]
        stays += [(*night(day, start=19 + n), 9) for day in range(18, 28) for n in range(later)]
        series = prices()
        series[series.index >= "2024-01-25 18:00"] *= later
        rows = log(stays, "driver,start,end,kWh", lambda *cells: ",".join(map(str, cells)))
        load = series.rename("kW")
        return fitted(rows, prices=series, demand=load, demand_per_ev=30, **REPLAY).scenario

    one, other = market(1), market(3)
    assert one.on_day(1) == other.on_day(1)
    assert one.on_day(2).fleet == other.on_day(2).fleet
    assert one.on_day(2).grid != other.on_day(2).grid


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": "paper"}, "--daily needs --prices"),
        ({"real_time_prices": prices()}, "needs day-ahead prices"),
        ({"prices": prices(), "demand": prices("2023-01-01")}, "share no whole day"),
        ({"prices": prices(days=1), "day_start": "18:00"}, "no market day from 18:00 is whole"),
        ({"prices": prices(), "replay_from": "2025-01-01"}, "keep --replay-from within"),
        (
            {"prices": prices(), "charging_log": "a", "log_to": "2024-02-01", **REPLAY},
            "cannot know",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        fit(**{"daily": True, **options})


def test_the_command(tmp_path):
    prices(days=3).to_csv(source := tmp_path / "prices.csv")
    arguments = [
        "fit",
        "--prices",
        source,
        "--daily",
        "--base",
        "paper",
        "--out",
        tmp_path / "a.toml",
    ]
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert "3 market days" in result.stdout
    assert load_scenario(tmp_path / "a.toml").daily.days == 3


@pytest.mark.parametrize("name", ["daily", "wind"])
def test_a_base_keeps_its_days_and_shocks_or_says_why_not(name):
    base, fitted = load_scenario(name), fit(base=name).scenario
    assert (fitted.daily, fitted.shocks, fitted.grid) == (base.daily, base.shocks, base.grid)
    with pytest.raises(InputError, match="carried over with files of prices"):
        fit(base=name, prices=prices(days=3))
    with pytest.raises(InputError, match="carried over with other --periods"):
        fit(base=name, periods=3)


def test_the_next_step_plays_all_the_days():
    assert "market-sim run" in str(fit(prices=prices(days=2), daily=True))
    assert "market-sim solve" in str(fit(prices=prices(days=2)))
