"""Price and load files of many shapes, read as series."""

import json
from datetime import datetime

import pytest
from price_files import (
    BERLIN,
    HOUR,
    PRICES,
    clean,
    comma,
    lines,
    minutes,
    p,
    times,
    utc,
)

from market_sim import InputError
from market_sim.fitting import fit

SHAPES = {
    "pjm": (
        lines(
            "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,zone,"
            "system_energy_price_da,total_lmp_da,congestion_price_da,marginal_loss_price_da",
            lambda t: f"{utc(t):%m/%d/%Y %I:%M:%S %p},{t:%m/%d/%Y %I:%M:%S %p},1,RTO,,9,{p(t)},1,2",
        ),
        {},
    ),
    "nyiso": (
        lines(
            '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)"',
            lambda t: (
                f'"{t:%m/%d/%Y %H:%M}","N.Y.C.",7,{p(t)},1\n"{t:%m/%d/%Y %H:%M}","WEST",8,3,1'
            ),
        ),
        {"zone": "nyc"},
    ),
    "caiso": (
        lines(
            "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,"
            "MARKET_RUN_ID,LMP_TYPE,POS,MW,GROUP",
            lambda t: "\n".join(
                f"{utc(t):%FT%T}-00:00,{utc(t + HOUR):%FT%T}-00:00,{t:%F},{t.hour + 1},0,N1,DAM,"
                f"{part},1,{value},1"
                for part, value in (("MCC", 2), ("LMP", p(t)), ("MCE", 3))
            ),
        ),
        {},
    ),
    "ercot day-ahead": (
        lines(
            "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
            lambda t: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,HB_NORTH, {p(t)},N",
        ),
        {},
    ),
    "ercot quarters": (
        lines(
            "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Price",
            lambda t: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},N,{p(t) + t.minute - 22.5}",
            15,
        ),
        {},
    ),
    "miso": (
        [
            "Day Ahead Market ExPost LMPs\n01/15/2024\n",
            ",,,All Hours-Ending are Eastern Standard Time (EST)",
            "Node,Type,Value," + ",".join(f"HE {h}" for h in range(1, 25)),
            "A.HUB,Hub,LMP," + ",".join(map(str, PRICES)),
            "A.HUB,Hub,MCC" + ",1" * 24,
            "B.HUB,Hub,LMP" + ",2" * 24,
        ],
        {"zone": "A.HUB"},
    ),
    "iso-ne report": (
        [
            '"C","Day-Ahead Hourly LMP Report"\n"C","Report generated: 01/14/2024 13:07:54 EST"',
            *lines(
                '"H","Date","Hour Ending","Location ID","LMP","Energy Component"\n'
                '"H","Date","HE","String","Number","Number"',
                lambda t: f'"D","{t:%m/%d/%Y}","{t.hour + 1:02}","4000",{p(t)},1',
            ),
            '"T","48 lines"',
        ],
        {},
    ),
    "aemo": (
        lines(
            "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
            lambda t: f"NSW1,{t + minutes(30):%Y/%m/%d %T},7000,{p(t)},TRADE",
            30,
        ),
        {},
    ),
    "nord pool, old": (
        lines(
            "Elspot Prices in EUR/MWh\n;Hours;SYS;Oslo;Bergen",
            lambda t: f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{t + HOUR:%H};1,5;{comma(p(t))};2,5",
        ),
        {"zone": "Oslo"},
    ),
    "nord pool, new": (
        lines(
            "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR);NO2 Price (EUR)",
            lambda t: f"{t:%d.%m.%Y %T};{t + HOUR:%d.%m.%Y %T};{p(t)};4.25",
        ),
        {"day_ahead_column": "NO1"},
    ),
    "entso-e, new": (
        lines(
            '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
            '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"',
            lambda t: (
                f'"{t:%d/%m/%Y %T} (CET) - {t + minutes(15):%d/%m/%Y %T} (CET)",'
                f'"BZN|NL","Without Sequence","{p(t)}","",""'
            ),
            15,
        ),
        {},
    ),
    "entso-e, for Lisbon": (
        lines(
            "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|PT",
            lambda t: f"{t + HOUR:%d.%m.%Y %H:%M} - {t + 2 * HOUR:%d.%m.%Y %H:%M},{p(t)},EUR",
        ),
        {"timezone": "Europe/Lisbon"},
    ),
    "smard, old": (
        lines(
            "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh];DE/AT/LU [€/MWh]",
            lambda t: f"{t:%d.%m.%Y};{t:%H:%M};{t + HOUR:%H:%M};{comma(p(t))};-",
            first=datetime(2024, 1, 2),
        ),
        {},
    ),
    "smard, English": (
        lines(
            "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions",
            lambda t: f"{t:%b %d, %Y %I:%M %p};{t + HOUR:%b %d, %Y %I:%M %p};{p(t)}",
        ),
        {},
    ),
    "elexon": (
        lines(
            "SettlementDate,SettlementPeriod,CreatedDateTime,Price,Volume",
            lambda t: f"{t:%F},{2 * t.hour + t.minute // 30 + 1},2024-02-01T09:00:00Z,{p(t)},700",
            30,
        ),
        {},
    ),
    "energinet": (
        lines(
            "HourUTC;HourDK;PriceArea;SpotPriceEUR", lambda t: f"{t - HOUR};{t};DK1;{comma(p(t))}"
        ),
        {},
    ),
    "offsets": (lines(",price", lambda t: f"{t}+01:00,{p(t)}"), {}),
    "utc": (
        lines("t,price", lambda t: f"{utc(t):%FT%TZ},{p(t)}"),
        {"timezone": "america/new_york"},
    ),
    "unmarked utc": (
        lines("time,price", lambda t: f"{utc(t):%F %T},{p(t)}"),
        {"timezone": "America/New_York", "file_timezone": "UTC"},
    ),
    "epoch": (
        lines("timestamp,price", lambda t: f"{utc(t).timestamp() * 1000:.0f},{p(t)}"),
        {"timezone": "America/New_York"},
    ),
    "hours from 0": (lines("day,hour,price", lambda t: f"{t:%Y%m%d},{t.hour},{p(t)}"), {}),
    "year, month, day": (
        lines("Year,Month,Day,Hour,Price", lambda t: f"2024,1,{t.day},{t.hour + 1},{p(t)}"),
        {},
    ),
    "am and pm": (lines("Date,Time,LMP", lambda t: f"{t:%d-%b-%y},{t:%I %p},{p(t)}"), {}),
    "tight ranges": (
        lines("Date,Hour,Price", lambda t: f"{t:%F},{t:%H:%M}-{t + HOUR:%H:%M},{p(t)}"),
        {},
    ),
    "24:00": (lines("time,price", lambda t: f"{t:%m/%d/%y} {t.hour + 1}:00,{p(t)}"), {}),
    "midnight last": (lines("date,time,price", lambda t: f"{t:%F},{t + HOUR:%H:%M},{p(t)}"), {}),
    "cents": (lines("time,price (ct/kWh)", lambda t: f"{t},{p(t) / 10}"), {}),
    "per kWh": (lines("time_start,EUR_per_kWh", lambda t: f"{t},{p(t) / 1000}"), {}),
    "unit column": (lines("time,value,unit", lambda t: f"{t},{p(t) / 1000},$/kWh"), {}),
    "no header": (clean()[1:], {}),
    "hours under a foreign name": (
        lines("Päivä;Tunti;Hinta", lambda t: f"{t:%d.%m.%Y};{t.hour + 1};{comma(p(t))}"),
        {},
    ),
    "foreign year, month and day": (
        lines("Año;Mes;Día;Hora;Precio", lambda t: f"2024;1;{t.day};{t.hour + 1};{p(t)}"),
        {},
    ),
    "foreign start and end": (lines("Do,Od,Cena", lambda t: f"{t + HOUR},{t},{p(t)}"), {}),
    "a json list for each day": (
        json.dumps(
            {
                "days": [
                    {
                        "date": f"2024-01-{day}",
                        "hours": [
                            {"hour": h, "price": price + day - 15.5}
                            for h, price in enumerate(PRICES)
                        ],
                    }
                    for day in (15, 16)
                ]
            }
        ),
        {},
    ),
    "json for today and tomorrow": (
        json.dumps(
            {
                name: [
                    {"time": str(t), "price": p(t) + t.day - 15.5} for t in times() if t.day == day
                ]
                for name, day in (("today", 15), ("tomorrow", 16))
            }
        ),
        {},
    ),
    "json pairs": (json.dumps([[str(t), p(t)] for t in times(days=1)]), {}),
    "json by time": (json.dumps({"ct/kWh": {str(t): p(t) / 10 for t in times()}}), {}),
    "unix time under a foreign name": (
        lines("aika,hinta", lambda t: f"{utc(t).timestamp():.0f},{p(t)}"),
        {"timezone": "America/New_York"},
    ),
    "market column": (
        lines("time,market,price", lambda t: f"{t},DA,{p(t)}\n{t},RT,99"),
        {"where": "market=da"},
    ),
    "json columns": (
        json.dumps(
            {
                "unix_seconds": [int(utc(t, BERLIN).timestamp()) for t in times()],
                "price": list(map(p, times())),
                "unit": "EUR / MWh",
            }
        ),
        {"timezone": "Europe/Berlin"},
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(write, shape):
    content, options = SHAPES[shape]
    assert fit(prices=write(content), **options).scenario.grid.generator_price == pytest.approx(
        PRICES
    )


def test_eia_demand_with_thousands_and_a_forecast(write):
    header = (
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,"
        "UTC Time at End of Hour,Demand Forecast (MW),Demand (MW),Net Generation (MW)"
    )
    end = "%m/%d/%Y %I:%M:%S %p"
    path = write(
        lines(
            header,
            lambda t: (
                f"AB,{t:%m/%d/%Y},{t.hour + 1},{t + HOUR:{end}},"
                f'{utc(t + HOUR):{end}},9,"1,0{t:%H}",9'
            ),
        )
    )
    assert fit(demand=path).scenario.grid.demand_kwh == tuple(1e6 + 1e3 * h for h in range(24))


def test_a_comma_that_pushes_a_cell_into_an_empty_last_column_drops_the_row(write):
    header, *rows = clean()
    rows = [f"{header},remark", *(f"{row}," for row in rows)]
    rows[1] = f"{rows[1].split(',')[0]},1,037,"
    rows[2] += ","  # a stray one moves nothing
    rows[3] += "checked"
    result = fit(prices=write(rows))
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)
    dropped = result.to_dict()["inputs"]["day_ahead"]["dropped_by_reason"]
    assert dropped == {"more cells than columns": 1}


def test_every_dropped_row_has_a_reason(write):
    rows = clean()
    for line, cell in enumerate(["n/a", "", "#N/A", "-9999", "about 5", "inf", "3,5"], 1):
        rows[line] = f"{rows[line].split(',')[0]},{cell}"
    result = fit(prices=write([*rows, rows[-1], "Total,5"]))
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)
    account = result.to_dict()["inputs"]["day_ahead"]
    assert (account["rows_read"], account["rows_used"]) == (50, 41)
    assert account["dropped_by_reason"] == {
        "missing value": 4,
        "unreadable value": 2,
        "more cells than columns": 1,
        "duplicate": 1,
        "unreadable time": 1,
    }


EARLY = lines("time,price", lambda t: f"{t:%d/%m/%Y %H:%M},{p(t)}", first=datetime(2024, 3, 4))
REFUSED = {
    "--date-order dmy .* --date-order mdy": EARLY,
    "has the day first but": [*EARLY, "13/01/2024 00:00,5", "01/13/2024 00:00,5"],
    "--date-order ymd": lines("time,price", lambda t: f"{t:%y-%m-%d %H:%M},5"),
    "--decimal": lines("time;price", lambda t: f"{t};1.234"),
    "holds both": [*clean(), '2024-01-17 00:00,"1,5"'],
    "--timezone": SHAPES["utc"][0],
    "--zone .*'N.Y.C.', 'WEST'": SHAPES["nyiso"][0],
    "--where 'market=VALUE'": SHAPES["market column"][0],
    "--day-ahead-column with one of 'SYS', 'Oslo'": SHAPES["nord pool, old"][0],
    "no column is clearly the day-ahead price": lines("time,load", lambda t: f"{t},5"),
    "--price-unit": lines("time,price", lambda t: f"{t},0.12"),
    "--stamps": ["date,hour,price", *(f"2024-01-15,{h},5" for h in range(1, 24))],
    "repeat a time": lines("time,price", lambda t: f"{t},{t.day + p(t) / 100}\n{t},{p(t)}"),
    "one value a day": ["time,price", "2024-01-15 12:00,5", "2024-01-16 12:00,5"],
    "no value for 720 minutes": clean()[:13],
    "line 2 has more cells": lines("time,price", lambda t: f"{t},{comma(p(t))}"),
    "line 3 opens a quote": [*clean()[:2], '"' + clean()[2], *clean()[3:]],
    "no row of column names": ["prices", "to follow"],
    "no column holds dates .*--date-format": lines("time,price", lambda t: f"{t:%j~%H},5"),
    "several units": lines(
        "time,price,unit", lambda t: f"{t},5,{'ct/kWh' if t.day % 2 else '$/MWh'}"
    ),
    "empty": "",
    "damaged .* save it as xlsx": b"\xd0\xcf\x11\xe0\xa1\xb1",
    "cannot read": b"PK\x03\x04 cut short",
    "not valid JSON": '[{"time": ',
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_unclear_stops_and_names_the_way_out(write, message):
    with pytest.raises(InputError, match=f"file.csv: .*{message}"):
        fit(prices=write(REFUSED[message]))


def test_an_option_for_one_file_beats_the_general_one(write):
    demand = write([row.replace("price", "load kW") for row in EARLY], "load.csv")
    result = fit(prices=write(EARLY), demand=demand, date_order=["demand:mdy", "dmy"])
    assert result.inputs["day_ahead"].taken["range"] == "2024-03-04 to 2024-03-05"
    assert result.inputs["demand"].taken["range"] == "2024-04-03 to 2024-05-03"


def test_real_time_prices_from_other_rows(write):
    path = write(SHAPES["market column"][0])
    result = fit(
        prices=path, real_time_prices=path, where=["prices:market=DA", "real-time:market=RT"]
    )
    assert result.scenario.grid.reserve_price == (99,) * 24


def test_dates_outside_the_file_name_its_range(write):
    with pytest.raises(InputError, match="2024-01-15 to 2024-01-16"):
        fit(prices=write(clean()), date_from="2025-01-01")


def test_one_refusal_asks_for_every_option_of_every_file(write):
    rows = lines(
        "time (UTC);node;market;North;South",
        lambda t: "\n".join(f"{t:%d/%m/%Y %H:%M};{n};{m};0,25;0,5" for n in "ab" for m in "xy"),
        first=datetime(2024, 3, 4),
    )
    log = write(
        ["Chi,Dove,T1,T2,T3", *(f"a,b,{t},{t + HOUR},{t + HOUR}" for t in times())], "log.csv"
    )
    with pytest.raises(InputError) as refusal:
        fit(prices=write(rows), charging_log=log)
    wanted = "day-ahead-column date-order timezone price-unit start-column end-column id-column"
    for option in (*wanted.split(), "where 'node=", "where 'market="):
        assert f"--{option}" in str(refusal.value)
    result = fit(
        prices=write(rows),
        charging_log=log,
        day_ahead_column="North",
        date_order="dmy",
        timezone="UTC",
        price_unit="kWh",
        where=["prices:node=a", "prices:market=x"],
        start_column="T1",
        end_column="T2",
        id_column="Chi",
    )
    assert result.scenario.grid.generator_price == (250,) * 24


@pytest.mark.parametrize(
    ("value", "warning", "missing"),
    [
        (lambda t: 0, "probably missing values", None),
        (lambda t: p(t) if t.day == 15 else "0.00", "--missing-value 0.00", "0.00"),
        (lambda t: 9999 if (t.day, t.hour) == (15, 3) else p(t), "--missing-value 9999", 9999),
        (lambda t: p(t) if t.day == 15 else "", "24 of 48 rows (50%) were dropped: missing", None),
        (lambda t: 42, "every price", None),
        (lambda t: 400 * p(t), "high for $", None),
    ],
)
def test_implausible_values_are_questioned(write, value, warning, missing):
    path = write(lines("time,$/MWh", lambda t: f"{t},{value(t)}"))
    assert [warning in text for text in fit(prices=path).warnings] == [True]
    if missing:
        mended = fit(prices=path, missing_value=missing).scenario.grid
        assert mended.generator_price == pytest.approx(PRICES)


def test_what_was_asked_for_is_no_warning_but_what_is_overruled_is(write):
    assert not fit(prices=write(clean()), date_to="2024-01-15").warnings
    (warning,) = fit(prices=write(clean()), stamps=["ending", "beginning"]).warnings
    assert "only 'beginning' holds" in warning


def test_a_number_that_means_no_price_is_still_an_hour(write):
    rows = lines("date,hour,$/MWh", lambda t: f"{t:%F},{t.hour},{p(t) * (t.day - 15)}")
    result = fit(prices=write(rows), missing_value=0)
    assert (result.scenario.grid.generator_price, result.warnings) == (pytest.approx(PRICES), [])
