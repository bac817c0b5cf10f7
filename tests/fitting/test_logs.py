"""Charging logs. The market day starts at 18:00, so a car that leaves at 07:30 has deadline 13."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market_sim import InputError
from market_sim.fitting import fit

MONDAY = datetime(2024, 1, 8)
PACIFIC = ZoneInfo("America/Los_Angeles")


def at(day, hour):
    return MONDAY + timedelta(days=day, hours=hour)


def night(day, who="ann", start=18.5, end=31.5):
    return who, at(day, start), at(day, end)


# Ann is away on 3 of 15 nights.
NIGHTS = [night(day) for day in range(15) if day not in (3, 7, 8)]


def log(stays=NIGHTS, header="driver,start,end", row=lambda who, a, b: f"{who},{a},{b}"):
    return [header, *(row(*stay) for stay in stays)]


def utc(t):
    return t.replace(tzinfo=PACIFIC).astimezone(UTC)


def serial(t):
    return (t - datetime(1899, 12, 30)) / timedelta(days=1)


@pytest.fixture
def fitted(write):
    return lambda rows, **options: fit(
        charging_log=write(rows), **{"day_start": "18:00", **options}
    )


def is_ann(result):
    (ev,) = result.scenario.fleet
    return (ev.name, ev.arrival, ev.absent, np.argmax(ev.deadline_pmf) + 1) == ("ann", 2, 0.2, 13)


def spelled(form):
    return log(row=lambda who, a, b: f'{who},"{a:{form}}","{b:{form}}"'), {}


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


def record(fitted, stays, last=18):
    """The deadlines that stays from day 15 on give Ann, who arrives in period 2."""
    result = fitted(log([*NIGHTS, *stays, night(25)]), replay_from=at(15, 0), replay_to=at(last, 0))
    return list(result.scenario.fleet[0].recorded[0])


@pytest.mark.parametrize(
    ("hours", "deadlines"),
    [
        ([(18.5, 31)], [13, 0, 0, 0]),
        ([(18.5, 30.99)], [12, 0, 0, 0]),
        ([(18.5, 48 + 32)], [24, 24, 14, 0]),  # over days
        ([(18.2, 18.9)], [0, 0, 0, 0]),  # no whole period
        ([(18, 20), (21, 31), (35, 37)], [13, 0, 0, 0]),  # the longest of three
        ([(18.5, 26.5), (26.55, 31)], [13, 0, 0, 0]),  # plugged in again at once
        ([(18.5, 31), (20, 22)], [13, 0, 0, 0]),  # overlapping
        ([(39, 55)], [0, 13, 0, 0]),  # early for the next night
    ],
)
def test_deadlines(fitted, hours, deadlines):
    assert record(fitted, [night(15, "ann", *each) for each in hours]) == deadlines


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 1439), min_size=12, max_size=30), st.sampled_from([5, 24, 96]))
def test_the_fit_is_near_the_counted_frequencies(tmp_path_factory, minutes, periods):
    minutes = [1000, *minutes, 1000]
    stays = [night(day, "ann", 18, 18 + min(m, 1430) / 60) for day, m in enumerate(minutes)]
    (path := tmp_path_factory.mktemp("log") / "log.csv").write_text("\n".join(log(stays)))
    (ev,) = fit(charging_log=path, day_start="18:00", periods=periods, min_days=1).scenario.fleet
    counts = np.bincount([min(m, 1430) * periods // 1440 for m in minutes], minlength=periods + 1)
    present = counts[1:].sum()
    assert ev.absent == pytest.approx(counts[0] / len(minutes), abs=1e-6)
    assert np.abs(ev.deadline_pmf - counts[1:] / present).sum() / 2 <= 2 / (present + 2) + 0.011
    assert min(ev.deadline_pmf) >= 0.01 / periods - 1e-12


def test_a_day_without_an_end_is_unknown_and_not_absent(fitted):
    result = fitted([*log(), f"ann,{at(3, 19)},NA"])
    assert result.scenario.fleet[0].absent == pytest.approx(2 / 14, abs=1e-6)
    assert result.inputs["charging_log"].dropped == {"missing end": 1}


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


def test_rare_and_unnamed_drivers_are_pooled_with_their_mean_presence(fitted):
    others = [
        night(0, "bo"),
        night(0, ""),
        night(0, "unknown", end=31.6),
        night(5, "bo"),
        night(6, "cy"),
    ]
    result = fitted(log([*others, *NIGHTS]))
    ann, pool = result.scenario.fleet
    assert (ann.name, pool.name, pool.count) == ("ann", "pooled", 3)
    assert pool.count * (1 - pool.absent) == pytest.approx(5 / 15, abs=1e-5)
    assert "2 drivers" in result.inputs["charging_log"].taken["pooled"]


def test_pools_keep_morning_and_evening_apart(fitted):
    stays = [night(day, "", *hours) for day in range(30) for hours in ((8, 12), (17, 22))]
    fleet = fitted(log(stays), day_start="06:00").scenario.fleet
    assert [(ev.arrival, np.argmax(ev.deadline_pmf) + 1, ev.absent) for ev in fleet] == [
        (3, 6, 0),
        (12, 16, 0),
    ]


def test_a_late_joiner_is_not_absent_before_joining_and_use_sets_the_order(fitted):
    stays = [*NIGHTS, *(night(day, "zed") for day in range(40, 60))]
    assert [(ev.name, ev.absent) for ev in fitted(log(stays)).scenario.fleet] == [
        ("zed", 0),
        ("ann", 0.2),
    ]
    hidden = fitted(log(stays), anonymize=True)
    assert hidden.scenario.ev_names == ("driver-1", "driver-2")
    assert "zed" not in hidden.text + json.dumps(hidden.to_dict())


def test_day_types_and_the_replayed_calendar(fitted):
    # Friday and Saturday nights end late.
    stays = [night(day, end=35 if day % 7 in (4, 5) else 31) for day in range(42)]
    scenario = fitted(log(stays), day_types="weekday,weekend", replay_from=at(31, 0)).scenario
    modes = {
        kind: np.argmax(scenario.on(kind).fleet[0].deadline_pmf) + 1 for kind in scenario.day_shares
    }
    assert modes == {"weekday": 13, "weekend": 17}
    assert (
        scenario.fleet[0].recorded[0]
        == tuple(modes[kind] for kind in scenario.calendar.days * 2)[:11]
    )


def test_replayed_days_do_not_leak_into_the_fit(fitted):
    later = [night(day, who, end=25) for day in range(15, 30) for who in ("ann", "new")]
    result = fitted(log([*NIGHTS, *later]), replay_from=at(15, 0))
    assert result.scenario.fleet[0].distribution == fitted(log()).scenario.fleet[0].distribution
    assert [ev.recorded for ev in result.scenario.fleet] == [((7,) * 15,)]
    assert any("left out: 1" in text for text in result.warnings)


def test_from_and_to_cut_the_log_unless_they_are_meant_for_other_files(fitted, write):
    cut = fitted(log(), date_from="2024-01-17", min_days=3)
    assert (cut.scenario.fleet[0].absent, cut.inputs["charging_log"].rows_used) == (0, 6)
    prices = write(["time,price", *(f"2025-01-15 {hour}:00,20" for hour in range(24))], "p.csv")
    whole = fitted(log(), prices=prices, date_from="2025-01-15")
    assert is_ann(whole)
    assert "all of it was used" in whole.warnings[0]
    with pytest.raises(InputError, match="the log runs from 2024-01-08"):
        fitted(log(), date_from="2025-01-15")


def test_a_day_start_that_cuts_most_stays_is_pointed_out(fitted):
    assert "--day-start" in fitted(log(), day_start="00:00").warnings[0]
    assert not fitted(log()).warnings


def test_names_in_another_code_page_need_the_encoding(fitted):
    raw = "\n".join(log()).replace("ann", "Анна").encode("cp1251")
    with pytest.raises(InputError, match=r"line 2 .* --encoding"):
        fitted(raw)
    assert fitted(raw, encoding="cp1251").scenario.ev_names == ("Анна",)
    assert fitted("\n".join(log()).replace("ann", "Åse").encode("cp1252")).scenario.ev_names == (
        "Åse",
    )


def test_any_name_survives_the_file(fitted):
    name = 'a "b" \\ #1 $x^2$ [red] é 👩'
    rows = json.dumps([{"user": name, "start": str(a), "end": str(b)} for _, a, b in NIGHTS])
    assert fitted(rows).scenario.ev_names == (name,)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (log(header="a,b,c"), "--start-column with one of 'a', 'b', 'c'"),
        (log(header="user,start,c"), "--end-column"),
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
