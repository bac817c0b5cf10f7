"""Units and currencies."""

import json

import pytest
from price_files import (
    PRICES,
    lines,
    p,
    times,
)

from market_sim.fitting import fit


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("load (kW)", "6000"),
        ("Load_MW", "6"),
        ("需要(万kW)", "0.6"),
        ("Нагрузка МВт", "6"),
        ("demand [GW]", "0.006"),
        ("consumption_kwh", "1500"),
        ("Netzlast [MWh]", "1.5"),
        ("loadKwh", '"1,500.0"'),
        ("Demand (megawatthours)", "1.5"),
    ],
)
def test_demand_units(write, name, value):
    path = write(lines(f"time,{name}", lambda t: f"{t},{value}", 15))
    assert fit(demand=path, periods=12).scenario.grid.demand_kwh == (12_000,) * 12


@pytest.mark.parametrize(
    ("name", "cell", "price", "currency"),
    [
        ("SpotPriceSEK", "50", 50, "SEK"),
        ("SPOTPRICEDKK", "50", 50, "DKK"),
        ("cena gr/kWh", "5", 50, "gr"),
        ("priceEurPerKwh", "0.05", 50, "EUR"),
        ("Price (Euro cents per kWh)", "5", 50, "Euro"),
        ("price ($/k Wh)", "0.05", 50, None),
        ("price_huf", "50", 50, "HUF"),
        ("Fiyat (TL/MWh)", "50", 50, "TL"),
        ("Cena [zł]", "50", 50, "zł"),
        ("Cena", "50 Kč", 50, "Kč"),
        ("Preço", "R$ 50", 50, "R$"),
        ("Price (A$/MWh)", "50", 50, "A$"),
        ("price in euros", "50", 50, "euros"),
        ("MCP (Rs/kWh)", "5", 5000, "Rs"),
        ("Pris (øre/kWh)", "50", 500, "øre"),
        ("Prix (c€/kWh)", "5", 50, "€"),
        ("Цена руб./МВт·ч", "50", 50, "руб"),
        ("电价(元/千瓦时)", "0.5", 500, "元"),
        ("SMP", "₩50/kWh", 50_000, "₩"),
        ("price (EUR/100 kWh)", "5", 50, "EUR"),
        ("LMP (US$/MWh)", "50", 50, None),
        ("All-in price/MWh", "$50", 50, None),
        ("Real Price USD per kWh", "0.05", 50, None),
        ("price (¢/kWh)", "5", 50, None),
    ],
)
@pytest.mark.slow
def test_prices_in_any_currency(write, name, cell, price, currency):
    result = fit(prices=write(lines(f"time,{name}", lambda t: f"{t},{cell}", days=1)))
    assert result.scenario.grid.generator_price == (price,) * 24
    said = result.inputs["day_ahead"].taken.get("currency")
    assert said == (currency and f"{currency}, not converted")
    assert any("not converted" in text for text in result.warnings) == bool(currency)


def test_an_exchange_rate_converts(write):
    result = fit(
        prices=write(lines("time,NOK/MWh", lambda t: f"{t},{10 * p(t)}")), exchange_rate=0.1
    )
    assert (result.scenario.grid.generator_price, result.warnings) == (pytest.approx(PRICES), [])


@pytest.mark.parametrize(
    "wrapper",
    [
        {"a": {"b": {"unit": "ct/kWh"}}},
        {"units": {"load": "MW", "price": "ct/kWh"}},
        {"fields": [{"id": "load", "unit": "MW"}, {"id": "price", "unit": "ct/kWh"}]},
    ],
)
def test_a_unit_anywhere_in_a_json_wrapper(write, wrapper):
    rows = [{"time": str(t), "price": 4 + t.hour, "load": 1} for t in times()]
    result = fit(prices=write(json.dumps(wrapper | {"rows": rows})))
    assert result.scenario.grid.generator_price[:2] == (40, 50)
