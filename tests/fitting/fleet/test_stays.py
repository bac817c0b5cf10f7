"""Logs of many shapes, read as stays."""

import json
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from charging_logs import NIGHTS, at, is_ann, log, night

from market_sim import InputError
from market_sim.fitting import fit

PACIFIC = ZoneInfo("America/Los_Angeles")


def utc(t):
    return t.replace(tzinfo=PACIFIC).astimezone(UTC)


def serial(t):
    return (t - datetime(1899, 12, 30)) / timedelta(days=1)


def spelled(form):
    def written(time):  # code by code, since strftime on Windows takes only the local alphabet
        return re.sub("%.", lambda code: time.strftime(code[0]), form)

    return log(row=lambda who, a, b: f'{who},"{written(a)}","{written(b)}"'), {}


ZONE = {"timezone": "America/Los_Angeles"}
SHAPES = {
    "hours beside stamps": (
        log(
            header="session_ID;Garage_ID;User_ID;User_type;Start_plugin;Start_plugin_hour;End_plugout;El_kWh",
            row=lambda who, a, b: (
                f"{a.day};G;{who};Private;{a:%d.%m.%Y %H:%M};18;{b:%d.%m.%Y %H:%M};3,5"
            ),
        ),
        {},
    ),
    "dates and times apart": (
        log(
            header="User ID,Start Date,Start Time,End Date,End Time",
            row=lambda who, a, b: f"{who},{a:%d/%m/%Y,%H:%M},{b:%d/%m/%Y,%H:%M}",
        ),
        {},
    ),
    "dates at midnight": (
        log(
            header="User ID,Start Date,Start Time,End Date,End Time",
            row=lambda who, a, b: f"{who},{a:%FT00:00:00,%H:%M},{b:%FT00:00:00,%H:%M}",
        ),
        {"start_column": "Start Date", "end_column": "end date+end time"},
    ),
    "one date": (
        log(
            header="Vehicle,Date,Arrival,Departure",
            row=lambda who, a, b: f"{who},{a:%F,%I:%M %p},{b:%I:%M %p}",
        ),
        {},
    ),
    "only the time of the end": (log(row=lambda who, a, b: f"{who},{a},{b:%H:%M}"), {}),
    "zone columns": (
        log(
            header="Start Date,Start Time Zone,End Date,End Time Zone,Transaction Date,"
            "Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Driver Postal Code,User ID",
            row=lambda who, a, b: (
                f"{a:%m/%d/%Y %H:%M},PST,{utc(b):%m/%d/%Y %H:%M},UTC,"
                f"{b},13:00:00,2:00:00,94301,{who}"
            ),
        ),
        ZONE,
    ),
    "plug-out beats the end of charging": (
        log(
            header="RFID,Connected,Charge End,Disconnected",
            row=lambda who, a, b: f"{who},{a},{a},{b}",
        ),
        {},
    ),
    "clock duration": (
        log(header="user,start,duration", row=lambda who, a, b: f"{who},{a},13:00:00"),
        {},
    ),
    "long duration": (
        log(header="user,start,duration", row=lambda who, a, b: f"{who},{a},0 days 13:00:00"),
        {},
    ),
    "spelled duration": (
        log(header="user,start,duration", row=lambda who, a, b: f"{who},{a},12h 55min"),
        {},
    ),
    "minutes": (
        log(header="user,start,Duration (min)", row=lambda who, a, b: f"{who},{a},780"),
        {},
    ),
    "bare duration": (
        log(
            header="user,StartDate,StartTime,PluginDuration",
            row=lambda who, a, b: f"{who},{a:%F,%T},13.0",
        ),
        {"duration_unit": "hours"},
    ),
    "epoch": (
        log(row=lambda who, a, b: f"{who},{utc(a).timestamp():.0f},{utc(b).timestamp():.0f}"),
        ZONE,
    ),
    "serials": (log(row=lambda who, a, b: f"{who},{serial(a)},{serial(b)}"), {}),
    "utc in the name": (
        log(
            header="StartCard,UTCTransactionStart,UTCTransactionStop",
            row=lambda who, a, b: f"{who},{utc(a):%F %T},{utc(b):%F %T}",
        ),
        ZONE,
    ),
    "nested json": (
        json.dumps(
            {
                "_meta": {"site": "x"},
                "_items": [
                    {
                        "connectionTime": f"{utc(a):%a, %d %b %Y %T} GMT",
                        "disconnectTime": f"{utc(b):%a, %d %b %Y %T} GMT",
                        "doneChargingTime": f"{utc(a):%a, %d %b %Y %T} GMT",
                        "timezone": "America/Los_Angeles",
                        "user": {"id": who},
                        "userInputs": [{"userID": 1}],
                    }
                    for who, a, b in NIGHTS
                ],
            }
        ),
        {},
    ),
    "json lines": (
        [json.dumps({"car": w, "from": str(a), "to": str(b)}) for w, a, b in NIGHTS],
        {},
    ),
    "other names": (
        log(header="kto,od,do"),
        {"id_column": "kto", "start_column": "od", "end_column": "do"},
    ),
    "names that say nothing": (log(header="Utente,Inizio,Termine"), {}),
    "the end first": (log(header="Loppu,Alku,Kuljettaja", row=lambda w, a, b: f"{b},{a},{w}"), {}),
    "one name understood": (log(header="user,start,Einde"), {}),
    "foreign dates and times apart": (
        log(
            header="Kierowca;Data 1;Godzina 1;Data 2;Godzina 2;Energia",
            row=lambda w, a, b: f"{w};{a:%d.%m.%Y;%H:%M};{b:%d.%m.%Y;%H:%M};7,5",
        ),
        {},
    ),
    "no header": (log()[1:], {}),
    "a rare form of date": (spelled("%j/%Y %Hh%M")[0], {"date_format": "%j/%Y %Hh%M"}),
    "korean": (
        log(row=lambda w, a, b: f"{w},{a:%Y. %m. %d.} 오후 6:30,{b:%Y. %m. %d.} 오전 7:30"),
        {},
    ),
    "unix time under any name": (
        log(
            header="user,t0,t1",
            row=lambda w, a, b: f"{w},{utc(a).timestamp():.0f},{utc(b).timestamp():.0f}",
        ),
        {"start_column": "t0", "end_column": "t1", **ZONE},
    ),
    "letter case": (log([("ANN ", *NIGHTS[0][1:]), *NIGHTS[1:]]), {}),
    **{
        form: spelled(form)
        for form in (
            "%m/%d/%y %I:%M %p",
            "%d %B %Y %H:%M",
            "%A, %B %d, %Y %I:%M:%S %p",
            "%a %b %d %T %Y",
            "%d.%m.%y %H.%M",
            "%Y%m%dT%H%M%S",
            "%Y%m%d%H%M",
            "%FT%T.000-0800",
            "%d/%m/%Y, %H:%M",
            "%d/%m/%Y - %Hh%M",
            "%Y年%m月%d日 %H:%M",
            "00%y-%m-%d %T",
        )
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(fitted, shape):
    content, options = SHAPES[shape]
    assert is_ann(fitted(content, **options))


def test_a_workbook_with_dates_times_and_durations(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Sessions"])
    book.active.append(["Driver", "Start date", "Start time", "Duration"])
    for who, a, b in NIGHTS:
        book.active.append([who, a.date(), a.time(), b - a])
    book.save(tmp_path / "log.xlsx")
    assert is_ann(fit(charging_log=tmp_path / "log.xlsx", day_start="18:00"))


def test_a_duration_stands_in_for_a_missing_end(fitted):
    rows = log(
        header="user,start,end,duration_h",
        row=lambda w, a, b: f"{w},{a},{b if a.day % 2 else ''},13",
    )
    assert is_ann(fitted(rows))


def test_bad_rows_are_dropped_by_reason(fitted):
    bad = [
        night(0),
        night(1, end=10),
        night(2, end=24 * 40),
        ("ann", "", at(1, 0)),
        ("ann", "soon", ""),
    ]
    result = fitted(log([*NIGHTS, *bad]))
    assert is_ann(result)
    assert result.inputs["charging_log"].dropped == {
        "duplicate": 1,
        "ends before it starts": 1,
        "longer than 30 days": 1,
        "missing start": 1,
        "unreadable start": 1,
    }


def test_any_name_survives_the_file(fitted):
    name = 'a "b" \\ #1 $x^2$ [red] é 👩'
    rows = json.dumps([{"user": name, "start": str(a), "end": str(b)} for _, a, b in NIGHTS])
    assert fitted(rows).scenario.ev_names == (name,)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (log(header="user,start", row=lambda w, a, b: f"{w},{a}"), "--end-column"),
        (
            log(header="user_id,customer_id,start,end", row=lambda w, a, b: f"{w},{w},{a},{b}"),
            "--id-column",
        ),
        (
            log(header="user,start,Charging Duration (h)", row=lambda w, a, b: f"{w},{a},2"),
            "--duration-column",
        ),
        (SHAPES["bare duration"][0], "--duration-unit"),
        (SHAPES["epoch"][0], "--timezone"),
        (spelled("%d/%m/%Y %H:%M")[0][:3], "--date-order"),
        (spelled("%F")[0], "time of day"),
    ],
)
def test_what_is_unclear_stops(fitted, rows, message):
    with pytest.raises(InputError, match=message):
        fitted(rows)
