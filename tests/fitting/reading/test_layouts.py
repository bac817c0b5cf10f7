"""Layouts that only the values explain. In all of them the hour h has the value 10.5 + h."""

import json
from datetime import datetime

import pytest
from price_files import BERLIN, PRICES, comma, lines, local_times, p, times

from market_sim import InputError, fit

DATES = ("2024-01-15", "2024-01-16")


def prices(path, **options):
    return list(fit(prices=path, **options).scenario.grid.generator_price)


def load(path, **options):
    return list(fit(demand=path, **options).scenario.grid.demand_kwh)


@pytest.mark.parametrize(
    ("header", "code"),
    [
        ("LOAD_KIND,kW", lambda t: 1 + t.day % 2),
        ("Last Gebiet,Wert kW", lambda t: 4008),
        ("load class,value", lambda t: 2),
    ],
)
def test_a_code_is_no_load(write, header, code):
    rows = lines(f"time,{header}", lambda t: f"{t},{code(t)},{p(t)}")
    assert load(write(rows), demand_unit="kW") == PRICES


def test_a_code_is_no_price_but_a_tariff_of_two_steps_is(write):
    assert prices(write(lines("time,price type,x", lambda t: f"{t},1,{p(t)}"))) == PRICES
    rows = lines("time,price,temperature", lambda t: f"{t},{20 + 10 * (t.hour > 6)},{p(t)}")
    assert prices(write(rows)) == [20] * 7 + [30] * 17


@pytest.mark.parametrize(("minute", "unit"), [(0, "kW"), (0, "kWh"), (45, "kWh")])
def test_values_that_come_less_often_than_rows(write, minute, unit):
    rows = lines(f"time,{unit}", lambda t: f"{t},{p(t) if t.minute == minute else '-'}", 15, days=3)
    result = fit(demand=write(rows), date_to="2024-01-16", daily=True)
    assert result.scenario.daily.demand_kwh == (tuple(PRICES),) * 2
    assert not result.warnings


HOUR_NAMES = {
    "a suffix": lambda h: f"{h + 1}時",
    "words around": lambda h: f"Ora {h + 1:02} (EUR/MWh)",
    "a clock": lambda h: f"{h}:00 Uhr",
    "ranges": lambda h: f"{h:02}-{h + 1:02} h",
    "halves of the day": lambda h: f"{h % 12 or 12} {'AM' if h < 12 else 'PM'}",
}


@pytest.mark.parametrize("name", HOUR_NAMES)
def test_one_column_an_hour(write, name):
    header = ",".join(["giorno", *map(HOUR_NAMES[name], range(24)), "massimo", "media"])
    rows = [",".join(map(str, [date, *PRICES, 33.5, 22])) for date in DATES]
    assert prices(write([header, *rows])) == PRICES


def test_hour_columns_for_two_series(write):
    header = ",".join(["date", *(f"{what}_{h}" for h in range(24) for what in ("price", "load"))])
    rows = [",".join([date, *(f"{each},{2 * each}" for each in PRICES)]) for date in DATES]
    path = write([header, *rows])
    assert (prices(path), load(path, demand_unit="kW")) == (PRICES, [2 * each for each in PRICES])


def test_numbered_meters_are_no_hours(write):
    header = ",".join(["time", *(f"meter {n}" for n in range(1, 25))])
    rows = lines(header, lambda t: ",".join([str(t), *(str(p(t) * n) for n in range(1, 25))]))
    assert load(write(rows), demand_column="meter 1", demand_unit="kW") == PRICES


def test_a_time_that_all_rows_share_is_not_theirs(write):
    series = {"begin": "2024-01-15 00:00:01", "points": [[str(t), p(t)] for t in times()]}
    assert prices(write(json.dumps({"series": [series]}), "a.json")) == PRICES
    rows = lines("start of export,x,price", lambda t: f"2024-02-01 09:30,{t},{p(t)}")
    assert prices(write(rows)) == PRICES


@pytest.mark.parametrize("form", ["{h}{mark}:00", "{h:02}{mark}:00:00", "{h}{mark} - {next}"])
def test_letters_on_the_doubled_hour(write, form):
    def row(t):
        mark = "AB"[t.fold] * (t.hour == 2)
        return f"{t:%F},{form.format(h=t.hour, mark=mark, next=t.hour + 1)},{p(t)}"

    result = fit(prices=write(["date,from,price", *map(row, local_times(BERLIN, "2024-10-27"))]))
    assert list(result.scenario.grid.generator_price) == PRICES
    assert result.inputs["day_ahead"].rows_used == 25


def test_a_web_page_named_xls(write):
    def row(t):
        date = f"<td rowspan=24>{t:%d-%m-%Y}" * (t.hour == 0)
        hours = f"{t.hour:02}&nbsp;-&nbsp;{(t.hour + 1) % 24:02}"
        return f"<tr>{date}<td>{hours}</td><td>1,5</td><td><b>{comma(p(t))}</b></td></tr>"

    page = (
        "<html><head><style>td {color: red}</style></head><body><table><thead>"
        '<tr><td colspan="4">Spot prices in EUR/MWh</td></tr>'
        "<tr><td></td><td>Hours</td><td>North</td><td>S&oslash;r</td></tr></thead>"
        + "".join(map(row, times(datetime(2024, 1, 15))))
    )
    result = fit(prices=write(page, "prices.xls"), zone="Sør", exchange_rate=1)
    assert (list(result.scenario.grid.generator_price), result.warnings) == (PRICES, [])
    with pytest.raises(InputError, match="web page with no table"):
        prices(write("<html><p>Please log in</p></html>", "prices.xls"))


def test_excel_2003_xml(write):
    def row(*cells):
        return "<Row>" + "".join(f"<Cell><Data>{cell}</Data></Cell>" for cell in cells) + "</Row>"

    rows = row("time", "price") + "".join(row(f"{t:%FT%T}.000", p(t)) for t in times())
    assert (
        prices(write(f'<?xml version="1.0"?><Workbook><Table>{rows}</Table></Workbook>')) == PRICES
    )
