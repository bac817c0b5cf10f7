"""Shocks from forecasts and their outcomes."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import energy_distance

from market_sim import InputError, fit
from market_sim.fitting.grid.shocks import representatives

DAYS = 40
TIMES = pd.date_range("2024-01-01", periods=24 * DAYS, freq="h")
RNG = np.random.default_rng(0)
LOAD_ERRORS, WIND_ERRORS = (RNG.normal(0, size, (DAYS, 24)).cumsum(axis=1) for size in (2, 1))
TOLD = 1000 + 200 * np.sin(TIMES.hour.to_numpy() / 24 * 2 * np.pi)
WIND = 200 + RNG.uniform(-100, 100, len(TIMES))
LOAD = pd.DataFrame({"expected kW": TOLD, "metered kW": TOLD + LOAD_ERRORS.ravel()}, TIMES)
BLOWN = pd.DataFrame({"land kW": WIND + WIND_ERRORS.ravel() - 50, "sea kW": 50, "sun kW": 7}, TIMES)
BOTH = {
    "demand": LOAD,
    "forecast_column": "expected",
    "renewables": BLOWN,
    "renewables_column": ["land", "sea"],
    "renewables_forecast": pd.DataFrame({"a kW": WIND - 40, "b kW": WIND, "c kW": 40}, TIMES),
}


def day_of(shock):
    return (pd.Timestamp(shock.name) - TIMES[0]).days


def test_a_shock_is_one_days_errors_at_the_markets_scale():
    result = fit(**BOTH, demand_per_ev=60, renewables_share=0.25, shocks=5)
    load, wind = 240 / 24_000, 60 / (24 * WIND.mean())
    profile = load * TOLD[:24] - wind * WIND.reshape(-1, 24).mean(axis=0)
    assert result.scenario.grid.demand_kwh == pytest.approx(profile, abs=1e-4)
    errors = load * LOAD_ERRORS - wind * WIND_ERRORS
    chosen = errors[[day_of(shock) for shock in result.scenario.shocks]]
    assert len(np.unique(chosen, axis=0)) == 5
    found = [shock.extra_demand_kwh for shock in result.scenario.shocks]
    assert np.array(found) == pytest.approx(chosen, abs=1e-5)
    assert re.findall(r"(\d+%) of the spread", " ".join(result.notes)) == [
        f"{np.sqrt(chosen.var(axis=0).sum() / errors.var(axis=0).sum()):.0%}",
        f"{chosen.sum(axis=1).std() / errors.sum(axis=1).std():.0%}",
    ]
    assert not result.warnings


@pytest.mark.parametrize("seed", range(3))
def test_the_days_chosen_are_near_the_best_of_all_choices(seed):
    days = np.random.default_rng(seed).normal(size=12)
    best = min(energy_distance(each, days) for each in combinations(days, 3))
    assert energy_distance(days[representatives(days[:, None], 3)], days) <= 1.02 * best


def test_a_day_with_a_gap_is_no_shock():
    result = fit(demand=LOAD.drop(TIMES[50:60]), forecast_column="expected", shocks=100, periods=2)
    shocks = result.scenario.shocks
    assert [day_of(shock) for shock in shocks] == [0, 1, *range(3, DAYS)]
    assert shocks[0].extra_demand_kwh[1] == pytest.approx(LOAD_ERRORS[0, 12:].sum(), abs=1e-3)


@pytest.mark.slow
def test_a_replay_is_planned_without_what_happened():
    def market(later):
        load, blown = LOAD.copy(), BLOWN.copy()
        load.loc["2024-01-31":, "metered kW"] += later
        blown.loc["2024-01-31":, "land kW"] *= 1 + later
        load.loc["2024-02-01":, "expected kW"] += later
        files = BOTH | {"demand": load, "renewables": blown, "renewables_share": 0.5}
        return fit(**files, demand_per_ev=60, daily=True, replay_from="2024-01-31").scenario

    one, other = market(0), market(50)
    assert one.shocks == other.shocks
    assert max(map(day_of, one.shocks)) < 30
    assert one.daily.demand_kwh[0] == other.daily.demand_kwh[0]
    wind = 120 / (24 * WIND[: 24 * 30].mean())
    happened = 0.01 * LOAD["metered kW"] - wind * (BLOWN["land kW"] + 50)
    assert np.ravel(one.daily.actual_demand_kwh) == pytest.approx(happened[24 * 30 :], abs=1e-3)


@pytest.mark.slow
def test_without_a_replay_the_days_draw_their_shocks():
    assert fit(**BOTH, daily=True).scenario.daily.actual_demand_kwh is None
    trusting = fit(**BOTH, daily=True, shocks=0).scenario
    assert (trusting.shocks, len(trusting.daily.actual_demand_kwh)) == ((), DAYS)


def test_sun_without_a_forecast_is_known():
    sun = pd.Series(100.0 * (TIMES.hour == 12), TIMES, name="kW")
    result = fit(demand=LOAD["expected kW"], renewables=sun)
    assert result.scenario.grid.demand_kwh[12] == pytest.approx(900)
    assert not (result.scenario.shocks or result.warnings)


@pytest.mark.parametrize(
    ("forecast", "doubt"),
    [(2 * WIND, "holds that gap"), (WIND[::-1], "hardly follows"), (None, "1 h later")],
)
def test_a_forecast_of_something_else(forecast, doubt):
    if forecast is None:
        forecast = 0.4 * WIND + 0.6 * np.roll(WIND, -1)
    result = fit(**BOTH | {"renewables_forecast": pd.Series(forecast, TIMES, name="kW")})
    assert doubt in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"demand": LOAD, "shocks": 3}, "--shocks needs a forecast"),
        ({"renewables": BLOWN, "renewables_column": "sea"}, "pass --renewables-share"),
        ({"renewables_forecast": BLOWN}, "needs --renewables"),
        (BOTH | {"renewables_column": None}, "--renewables-column with one of"),
        (BOTH | {"demand_column": "expected"}, "both the demand and its forecast"),
        (BOTH | {"demand": LOAD[["expected kW"]]}, "add a column of what really happened"),
        (BOTH | {"renewables_share": 30}, "--renewables-share 30"),
        (BOTH | {"daily": True, "replay_from": "2024-01-01"}, "none before 2024-01-01"),
        (BOTH | {"charging_log": "a.csv", "replay_from": "2024-01-20"}, "pass --daily too"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)
