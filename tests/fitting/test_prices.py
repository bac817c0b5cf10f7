"""Price and load files of many shapes. In all of them the local hour h has the price 10.5 + h."""

import gzip
import io
import json
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market_sim import InputError
from market_sim.fitting import fit

PRICES = [10.5 + hour for hour in range(24)]
HOUR = timedelta(hours=1)
NEW_YORK, BERLIN, LONDON = map(ZoneInfo, ("America/New_York", "Europe/Berlin", "Europe/London"))


def times(first=datetime(2024, 1, 15), days=2, minutes=60):
    return [first + timedelta(minutes=minutes * i) for i in range(days * 1440 // minutes)]


def local_times(zone, date, minutes=60):
    """Every interval of one local date, which may last 23 or 25 hours."""
    start = datetime.fromisoformat(date).replace(tzinfo=zone).astimezone(UTC)
    every = (t.astimezone(zone) for t in times(start, 2, minutes))
    return [t for t in every if f"{t:%F}" == date]


def p(t):
    return 10.5 + t.hour


def comma(value):
    return str(value).replace(".", ",")


def utc(t, zone=NEW_YORK):
    return t.replace(tzinfo=zone).astimezone(UTC)


def lines(header, row, minutes=60, **span):
    return [header, *(row(t) for t in times(minutes=minutes, **span))]


def clean():
    return lines("time,price", lambda t: f"{t},{p(t)}")


def minutes(count):
    return timedelta(minutes=count)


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


def zipped(text):
    header, *rows = text.splitlines()
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "\n".join([header, *rows[:12]]))
        archive.writestr("b.csv", "\n".join([header, *rows[12:24]]))
    return buffer.getvalue()


SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 and tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16, unmarked": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: text.replace("price", "Preis (€/MWh)").encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "title": lambda text: "Prices, hourly, by time\nExported,2024-03-01\n\n" + text.upper(),
    "trailer": lambda text: text + "\n,\nTotal,1056\nSource: the operator\n",
    "blank rows": lambda text: text.replace("\n", "\n \n"),
    "fence": lambda text: f"```csv\n{text}\n```",
    "units row": lambda text: text.replace("price\n", "price\n,$/MWh\n"),
    "currency signs": lambda text: text.replace(":00,", ":00,$"),
    "reversed": lambda text: "\n".join(["time,price", *text.splitlines()[:0:-1]]),
    "pasted twice": lambda text: text + "\n" + text,
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": zipped,
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_files_as_people_save_them(write, saving):
    result = fit(prices=write(SAVINGS[saving]("\n".join(clean()))))
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)


def workbook(path, zones):
    book = openpyxl.Workbook()
    book.active.append(["Column", "Meaning"])
    book.active.append(["Date", "The date"])
    for zone, extra in zones.items():
        sheet = book.create_sheet(zone)
        sheet.append(["Date", "Hr_End", "RT_Demand", "DA_LMP", "DA_CC", "RT_LMP", "Reg_Price"])
        for t in times():
            sheet.append([t.replace(hour=0), f"{t.hour + 1:02}", 2.125, p(t) + extra, 0, 50, 1])
    book.save(path)
    return path


def test_workbooks(tmp_path):
    one = workbook(tmp_path / "one.xlsx", {"ME": 0})
    grid = fit(prices=one, demand_column="rt demand").scenario.grid
    assert grid.generator_price == pytest.approx(PRICES)
    assert (grid.reserve_price, grid.demand_kwh) == ((50,) * 24, (2125,) * 24)
    two = workbook(tmp_path / "two.xlsx", {"ME": 1, "NH": 0})
    with pytest.raises(InputError, match="--sheet with one of 'ME', 'NH'"):
        fit(prices=two)
    assert fit(prices=two, sheet="nh").scenario.grid.generator_price == pytest.approx(PRICES)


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


def test_days_weigh_alike_when_the_resolution_changes(write):
    rows = [f"{t},10" for t in times(days=1)] + [
        f"{t},30" for t in times(datetime(2024, 1, 16), 1, 15)
    ]
    assert (
        fit(prices=write(["time,price", *rows]), periods=96).scenario.grid.generator_price
        == (20,) * 96
    )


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


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("load (kW)", "6000"),
        ("Load_MW", "6"),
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
    "one time a day": ["time,price", "2024-01-15 12:00,5", "2024-01-16 12:00,5"],
    "no value for 720 minutes": clean()[:13],
    "line 2 has more cells": lines("time,price", lambda t: f"{t},{comma(p(t))}"),
    "line 3 opens a quote": [*clean()[:2], '"' + clean()[2], *clean()[3:]],
    "no row of column names": clean()[1:],
    "empty": "",
    "save it as xlsx": b"\xd0\xcf\x11\xe0\xa1\xb1",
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
