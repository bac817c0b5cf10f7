"""Which stretch of local time a row covers."""

from datetime import UTC

import pytest
from price_files import (
    HOUR,
    LONDON,
    NEW_YORK,
    PRICES,
    local_times,
    p,
)

from market_sim.fitting import fit


@pytest.mark.parametrize("date", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("options", [{}, {"timezone": "Europe/London"}])
def test_settlement_periods_follow_the_clock_on_short_and_long_days(write, date, options):
    rows = ["date,period,price"]
    for day in (date, "2024-06-20"):
        rows += [f"{day},{n},{p(t)}" for n, t in enumerate(local_times(LONDON, day, 30), 1)]
    result = fit(prices=write(rows), **options)
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)
    assert bool(result.inputs["day_ahead"].dropped) == (not options)


@pytest.mark.parametrize("label", ["02X", "2", "25"])
def test_the_repeated_hour_counts_twice(write, label):
    rows = [f"2024-11-03,{hour + 1},{price}" for hour, price in enumerate(PRICES)]
    rows.insert(2, f"2024-11-03,{label},13.5")
    prices = fit(prices=write(["date,HE,price", *rows])).scenario.grid.generator_price
    assert prices == pytest.approx([10.5, 12.5, *PRICES[2:]])


@pytest.mark.parametrize("date", ["2024-03-10", "2024-11-03"])
def test_utc_ends_across_a_clock_change(write, date):
    starts = local_times(NEW_YORK, date) + local_times(NEW_YORK, "2024-07-01")
    rows = [f"{t.astimezone(UTC) + HOUR:%F %T},{p(t)}" for t in starts]
    result = fit(
        prices=write(["UTC Time at End of Hour,price", *rows]), timezone="America/New_York"
    )
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)
