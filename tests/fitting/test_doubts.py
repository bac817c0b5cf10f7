"""Inputs that read without a fault, but would give a wrong market if nothing were said."""

import pandas as pd
import pytest
from charging_logs import NIGHTS, is_ann, log, night
from price_files import HOUR, PRICES, clean, minutes, times

from market_sim import InputError, fit

SERIES = pd.Series(PRICES * 2, pd.DatetimeIndex(times()), name="$/MWh")
LOAD = (SERIES * 3).rename("MW")
MONTH = [night(day) for day in range(30)]


def says(result, text):
    return any(text in warning for warning in result.warnings)


def test_plain_inputs_raise_no_doubt():
    assert not fit(prices=SERIES, real_time_prices=SERIES + 1, demand=LOAD).warnings


DOUBTS = {
    "different clocks": {
        "prices": SERIES.tz_localize("Europe/Oslo"),
        "demand": LOAD.tz_localize("Europe/Helsinki"),
    },
    "share only 0": {"prices": SERIES, "real_time_prices": SERIES.shift(180, "D")},
    "one rate": {
        "prices": SERIES.rename("EUR/MWh"),
        "real_time_prices": SERIES.rename("DKK/MWh"),
        "exchange_rate": 1.1,
    },
    "the same numbers": {"prices": SERIES, "demand": SERIES.rename("MW")},
    "may be no price": {"prices": SERIES.rename("Volume (MWh)")},
    "may be no load": {"demand": SERIES.rename("EUR/MWh")},
    "only ever rises": {"demand": LOAD.cumsum()},
    "has no unit and was read as per MWh": {"prices": SERIES.rename("price")},
    "like a code": {"demand": (SERIES // 20 + 1).rename("load")},
    "very low": {"prices": SERIES.rename("$/MWh") / 1000},
    "high for $": {"prices": SERIES.rename("EUR/kWh"), "exchange_rate": 1.1},
    "typically 22,000 a MWh": {"prices": SERIES.rename("bani/kWh")},
    "'Preis (Cent)' is not known": {"prices": SERIES.rename("Preis (Cent)")},
    "'Price (EUR/GJ)' is not known": {"prices": SERIES.rename("Price (EUR/GJ)")},
    "in SEK and not converted": {"prices": SERIES, "price_unit": "SEK/MWh"},
    "1000000 at row 0": {"prices": SERIES.replace(10.5, 1e6)},
    "above the need_value of 500": {"prices": SERIES * 40, "base": "residential-v2g"},
    "one offset all year": {"prices": SERIES.tz_localize("UTC"), "timezone": "EST"},
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_prices_and_load(doubt):
    assert says(fit(**DOUBTS[doubt]), doubt)


@pytest.mark.parametrize(
    ("title", "clock"),
    [("Zeitzone: UTC", "UTC"), ("Elspot, CET", "CET"), ("Generated 13:07 EDT", None)],
)
def test_a_clock_in_the_title(write, title, clock):
    result = fit(prices=write([title, *clean()]))
    assert says(result, f"names the clock {clock}") if clock else not result.warnings


def test_a_later_time_than_the_end(fitted):
    def row(who, start, end):
        return f"{who},{start},{start + minutes(130 + start.day)},{end}"

    rows = log(header="driver,Start,Ende Ladung,Abgesteckt", row=row)
    assert says(fitted(rows), "--end-column 'Abgesteckt'")
    assert is_ann(result := fitted(rows, end_column="Abgesteckt"))
    assert not result.warnings


def test_a_start_and_an_end_on_different_clocks(fitted):
    rows = log(row=lambda who, a, b: f"{who},{a}+01:00,{b + HOUR}+02:00")
    with pytest.raises(InputError, match="another clock"):
        fitted(rows)
    assert is_ann(fitted(rows, timezone="Europe/Oslo"))


def test_times_without_am_and_pm(fitted):
    def row(who, start, end):
        return f"{who},{start:%F %I:%M},{end:%F %I:%M}"

    assert says(fitted(log(row=row)), "12-hour clock")
    with pytest.raises(InputError, match="12-hour clock"):
        fitted(log([night(day, start=8, end=17) for day in range(10)], row=row))


def test_a_gap_of_under_a_month(fitted):
    assert says(fitted(log(MONTH[:10] + MONTH[20:])), "no car is plugged in for 10 days")


@pytest.mark.parametrize(("name", "length"), [("duration_ms", 13 * 3_600_000), ("days", 13 / 24)])
def test_durations_in_other_units(fitted, name, length):
    rows = log(NIGHTS, f"driver,start,{name}", lambda who, a, _: f"{who},{a},{length}")
    assert is_ann(fitted(rows, duration_column=name))


@pytest.mark.parametrize(
    ("kwh", "doubt"),
    [
        (lambda start: 38, "like a capacity"),
        (lambda start: start.toordinal() % 1000 / 40, "like a meter's reading"),
        (lambda start: 30 + start.day % 2, "too short to meet the need at 2 kW"),
    ],
)
def test_energies(fitted, kwh, doubt):
    rows = log(MONTH, "driver,start,end,Akku kWh", lambda who, a, b: f"{who},{a},{b},{kwh(a)}")
    assert says(fitted(rows, power_kw=2), doubt)
