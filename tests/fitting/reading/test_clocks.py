"""The clock that a file names, and that of its area."""

import json

import pytest
from price_files import HOUR, PRICES, lines, p, times

from market_sim.fitting import fit


@pytest.mark.parametrize(
    ("header", "cell", "zone"),
    [
        ("time (CET),price,area", "EE", "Europe/Tallinn"),
        ("time (CET),price,BZN|PT", "", "Europe/Lisbon"),
        ("Zeit (MEZ),Preis Griechenland,note", "", "Europe/Athens"),
        ("time (Europe/Berlin),price,code", "10YLT-1001A0008Q", "Europe/Vilnius"),
        ("time (CET),price,node", "Helsinki", "Europe/Helsinki"),
        ("time (EST),price,area", "Far West", "to"),
        ("time (EET),price,area", "SE3", "Europe/Stockholm"),
        ("time (CET),price,area", "DE-LU", None),
        ("time (CET),price MW,area", "Spain", None),
        ("time (EPT),price,state", "ME", None),
    ],
)
@pytest.mark.slow
def test_an_area_on_another_clock(write, header, cell, zone):
    result = fit(prices=write(lines(header, lambda t: f"{t},{p(t)},{cell}")))
    warnings = [text for text in result.warnings if "no unit" not in text]
    assert [f"--timezone {zone} " in text for text in warnings] == [True] * bool(zone)
    assert "local" not in result.inputs["day_ahead"].taken["clock"]


EARLY = [(t - HOUR, p(t)) for t in times()]


@pytest.mark.parametrize(
    "rows",
    [
        ["time (GMT+1),price", *(f"{t},{price}" for t, price in EARLY)],
        ["Time zone: CET", "time,price", *(f"{t},{price}" for t, price in EARLY)],
        ["time,price", *(f"{t},{price}" for t, price in EARLY), "All times in CET"],
        json.dumps(
            {"info": {"tz": "Europe/Oslo"}, "rows": [{"t": str(t), "price": x} for t, x in EARLY]}
        ),
    ],
    ids=["name", "title", "remark", "wrapper"],
)
def test_a_named_clock_is_converted(write, rows):
    result = fit(prices=write(rows), timezone="Europe/Helsinki", stamps="beginning")
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)


def test_a_clock_that_could_be_several_is_pointed_out(write):
    result = fit(prices=write(lines("time (IST),price", lambda t: f"{t},{p(t)}")), timezone="UTC")
    assert "--file-timezone" in result.warnings[0]
