"""Means by the time of day."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from price_files import (
    clean,
    times,
)

from market_sim.fitting import fit


def test_days_weigh_alike_when_the_resolution_changes(write):
    rows = [f"{t},10" for t in times(days=1)] + [
        f"{t},30" for t in times(datetime(2024, 1, 16), 1, 15)
    ]
    assert (
        fit(prices=write(["time,price", *rows]), periods=96).scenario.grid.generator_price
        == (20,) * 96
    )


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(0, 23), st.sampled_from([1, 4, 8, 24]))
def test_means_match_pandas_despite_gaps_and_order(tmp_path_factory, seed, start, periods):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"start": times(days=9), "price": rng.normal(40, 50, 216).round(2)})
    data = data.sample(frac=0.9, random_state=seed)
    data.to_csv(path := tmp_path_factory.mktemp("prices") / "prices.csv", index=False)
    kept = data[data.start.dt.day.between(16, 22)]
    hourly = np.roll(kept.groupby(kept.start.dt.hour).price.mean(), -start)
    result = fit(
        prices=path,
        date_from="2024-01-16",
        date_to="2024-01-22",
        day_start=f"{start}:00",
        periods=periods,
    )
    assert result.scenario.grid.generator_price == pytest.approx(
        hourly.reshape(periods, -1).mean(1), abs=1e-4
    )
    assert result.inputs["day_ahead"].rows_used == len(kept)


def test_periods_that_split_hours(write):
    grid = fit(prices=write(clean()), periods=16, day_start="23:30").scenario.grid
    assert grid.generator_price[:2] == pytest.approx(
        [(33.5 + 2 * 10.5) / 3, (2 * 11.5 + 12.5) / 3], abs=1e-4
    )
