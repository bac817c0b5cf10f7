"""A DataFrame or Series in the place of a file."""

import re

import numpy as np
import pandas as pd
import pytest
from charging_logs import NIGHTS, is_ann
from price_files import BERLIN, PRICES, times

from market_sim import InputError
from market_sim.fitting import fit

INDEX = pd.date_range("2024-03-30", "2024-04-01 23:00", freq="h")
ZONED = pd.date_range("2024-03-30", "2024-04-01 23:00", freq="h", tz="Europe/Berlin")


def series(index=INDEX, name=None):
    return pd.Series(10.5 + index.hour, index, name=name)


SHAPES = {
    "naive": (series(), {}),
    "zoned, over a clock change": (series(ZONED), {}),
    "utc": (series(ZONED).tz_convert("UTC"), {"timezone": "Europe/Berlin"}),
    "London in winter": (series()[:24].tz_localize("Europe/London"), {}),
    "any name": (series(name="load bus 1"), {}),
    "periods": (series().to_period(), {}),
    "nullable, with gaps": (series().astype("Float32").mask(INDEX.day == 31), {}),
    "in parts": ([series()[:30], series()[30:]], {}),
    "pypsa": (
        pd.DataFrame({"0": series() + 1, "1": series()}).set_axis(
            pd.MultiIndex.from_product([[2024], INDEX], names=["period", "timestep"])
        ),
        {"day_ahead_column": "1"},
    ),
    "gridstatus": (
        pd.DataFrame(
            {
                "Time": ZONED,
                "Interval Start": ZONED,
                "Interval End": ZONED + pd.Timedelta("1h"),
                "Market": pd.Categorical(["DAY_AHEAD_HOURLY"] * len(ZONED)),
                "Location": "HUB",
                "LMP": series(ZONED).to_numpy(),
                "Energy": 1.0,
                "Congestion": np.nan,
            }
        ).sample(frac=1, random_state=0),
        {},
    ),
    "a day in each row": (series().groupby([INDEX.date, INDEX.hour]).mean().unstack(), {}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_prices(shape):
    data, options = SHAPES[shape]
    result = fit(prices=data, **options)
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)
    assert not [text for text in result.warnings if not re.search("missing value|no unit", text)]


def test_every_input_takes_one_and_leaves_it_as_it_was():
    log = pd.DataFrame(NIGHTS, columns=["driver", "start", "end"])
    log = log.assign(duration=log.pop("end") - log.start, start=log.start.dt.tz_localize("CET"))
    before = log.copy()
    result = fit(
        charging_log=log,
        prices=series(),
        real_time_prices=2 * series(),
        demand=pd.Series(1.125, INDEX),
        demand_unit="kW",
        day_start="18:00",
    )
    grid = result.scenario.grid
    assert is_ann(result)
    assert (grid.generator_price[0], grid.reserve_price[0], grid.demand_kwh[0]) == (28.5, 57, 1.125)
    assert log.equals(before)


def test_parquet(tmp_path):
    series(ZONED).to_frame("price").to_parquet(tmp_path / "prices.parquet")
    result = fit(prices=tmp_path / "prices.parquet")
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.Series(PRICES), "the prices Series: .*index of times"),
        (series(ZONED).tz_convert("UTC"), "--timezone"),
        (pd.DataFrame(), "empty"),
        (np.array(PRICES), "pandas.Series"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        fit(prices=data)


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin"])
def test_whole_days_in_utc_are_beginnings_an_hour_east(zone):
    hours = pd.date_range("2024-01-15", periods=48, freq="h", tz="UTC").tz_convert(BERLIN)
    result = fit(prices=pd.Series(10.5 + hours.hour, hours).tz_convert(zone), timezone=BERLIN)
    assert list(result.scenario.grid.generator_price) == PRICES


@pytest.mark.parametrize("columns", [[0, 1], [("price", "DE"), ("price", "FR")]])
def test_columns_that_are_no_texts(columns):
    frame = pd.DataFrame({columns[0]: 99, columns[1]: PRICES * 2}, times())
    result = fit(prices=frame, day_ahead_column=columns[1])
    assert list(result.scenario.grid.generator_price) == PRICES


def test_an_index_of_dates_and_hours_without_names():
    index = pd.MultiIndex.from_product([["2024-01-15", "2024-01-16"], range(24)])
    assert list(fit(prices=pd.Series(PRICES * 2, index)).scenario.grid.generator_price) == PRICES
