"""The [daily] table."""

import datetime
import tomllib

import numpy as np
import pandas as pd
import pytest

from market_sim import InputError, Scenario, load_scenario

PRICES = [[10, 20, 30, 40, 50], [11, 21, 31, 41, 51], [12, 22, 32, 42, 52]]


def with_daily(**series):
    return load_scenario("paper", {"daily": series})


def test_lists_arrays_and_frames_give_one_scenario_that_survives_its_file():
    dated = pd.DataFrame(PRICES, index=pd.date_range("2024-02-28", periods=3))
    listed = with_daily(generator_price=PRICES, first_date=datetime.date(2024, 2, 28))
    assert with_daily(generator_price=np.array(PRICES), first_date="2024-02-28") == listed
    assert with_daily(generator_price=dated) == listed
    assert Scenario.from_dict(tomllib.loads(listed.to_toml())) == listed
    assert listed.daily.date(3) == "2024-03-01"


def test_a_day_has_its_own_values_and_sample_and_the_grids_other_keys():
    scenario = with_daily(generator_price=PRICES, energy_value=[1, 2, 3])
    day = scenario.on_day(2)
    assert (day.grid.generator_price, day.mechanism.energy_value) == (tuple(PRICES[1]), 2)
    assert day.grid.reserve_price == scenario.grid.reserve_price and not day.changes
    seeds = [scenario, scenario.replace({"solver.seed": 1})]
    assert len({each.on_day(day).solver.seed for each in seeds for day in (1, 2, 3)}) == 6
    with pytest.raises(InputError, match="from 1 to 3"):
        scenario.on_day(4)


def test_the_grid_need_not_repeat_a_key_that_has_a_series():
    daily = dict.fromkeys(("demand_kwh", "generator_price", "reserve_price"), PRICES)
    assert Scenario.from_dict({"daily": daily}).periods == 5


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"demand_kwh": [PRICES[0], [1, 2, np.nan, 4, 5]]}, "day 2, period 3 has no value"),
        ({"demand_kwh": [PRICES[0], [1, None, 3, 4, 5]]}, "day 2, period 2 has no value"),
        ({"reserve_price": pd.DataFrame(PRICES, dtype="Float64").shift(-1)}, "day 3, period 1"),
        ({"generator_price": [[1, 2, 3, "x", 5]]}, "day 1, period 4: 'x' is not a number"),
        ({"generator_price": [[1, 2, 3, 4, np.inf]]}, "day 1, period 5: use a finite"),
        ({"generator_price": [*PRICES, [1, 2, 3]]}, "day 4, period 4 is missing"),
        ({"generator_price": np.ones((5, 6))}, "day 1, period 6 is one too many"),
        ({"generator_price": PRICES[0]}, "day 1 is not a list"),
        ({"generator_price": []}, "a list for each day"),
        ({"generator_price": PRICES, "energy_value": [1, 1]}, "energy_value lacks day 3"),
        ({"energy_value": [1, -1]}, "day 2: -1 is below 0"),
        ({"energy_value": PRICES}, "day 1: .* is not a number"),
        ({"first_date": "2024-01-01"}, "no series"),
        ({"generator_price": PRICES, "first_date": "1/2/24"}, "like 2024-01-31"),
        ({"generator_prices": PRICES}, "did you mean 'generator_price'"),
        (
            {"demand_kwh": pd.DataFrame(PRICES, pd.date_range("2024-01-01", periods=3, freq="2D"))},
            "day 2 is dated 2024-01-03, after 2024-01-01",
        ),
        (
            {
                "demand_kwh": pd.DataFrame(PRICES, pd.date_range("2024-01-02", periods=3)),
                "first_date": "2024-01-01",
            },
            "demand_kwh begins on 2024-01-02, but day 1 is 2024-01-01",
        ),
    ],
)
def test_a_bad_series_is_refused_with_its_place(series, message):
    with pytest.raises(InputError, match=message):
        with_daily(**series)


def test_a_series_must_fit_the_other_tables():
    with pytest.raises(InputError, match=r"generator_schedules leaves no use for daily"):
        load_scenario("example1", {"daily.generator_price": [[1, 2]]})
    with pytest.raises(InputError, match=r"below daily\.energy_value on day 2 = 600"):
        load_scenario("paper", {"fleet.need_kwh": 10, "daily.energy_value": [1, 600]})
    with pytest.raises(InputError, match="rebid_days"):
        load_scenario("paper", {"mechanism.rebid_days": 0})
