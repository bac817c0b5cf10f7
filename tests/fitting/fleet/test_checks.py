"""The account of a log is true, and the options that its warnings name do what they say."""

import re

import pytest
from charging_logs import NIGHTS, at, log, night
from hypothesis import given, settings
from hypothesis import strategies as st

from market_sim import fit


def account(result):
    return result.inputs["charging_log"]


def said(result, pattern):
    (found,) = [match for text in result.summary() if (match := re.search(pattern, text))]
    return found


def test_stays_too_short_for_a_period(fitted):
    rows = log([*NIGHTS, *(night(day, "ann", 18.4, 19.1) for day in (3, 7, 8))])
    result = fitted(rows)
    assert account(result).dropped == {"covers no whole period": 3}
    periods = int(said(result, r"3 of 15 rows .* --periods (\d+), 100%")[1])
    assert (periods, account(fitted(rows, periods=periods)).rows_used) == (48, 15)


def test_odd_hours(fitted):
    rows = log([*NIGHTS, *(night(day, "ann", 36, 39) for day in (3, 7, 8))])
    result = fitted(rows)
    assert said(result, r"3 of 15 days \(20%\) .* --keep odd-hours")
    assert (result.scenario.fleet[0].absent, account(result).rows_used) == (0.2, 12)
    kept = fitted(rows, keep="odd-hours")
    assert (kept.scenario.fleet[0].absent, account(kept).rows_used, kept.warnings) == (0, 15, [])


def test_the_suggested_day_start_suits_the_log(fitted):
    rows = log([night(day, "ann", 8, 20) for day in range(15)])
    start = said(fitted(rows), r"100% of stays run across .* --day-start (\S+) only 0%")[1]
    assert not fitted(rows, day_start=start).warnings


def test_stays_of_weeks(fitted):
    assert said(fitted(log([*NIGHTS, night(20, end=24 * 29)])), "the longest 28 days")
    rows = log([*NIGHTS, night(15, end=24 * 40)])
    assert said(fitted(rows), "longer than 30 days.*--keep long-stays")
    assert account(fitted(rows, keep="long-stays")).rows_used == 13


def test_sessions_that_follow_each_other(fitted):
    rows = log([night(day, "ann", *hours) for day in range(12) for hours in ((18, 26), (26, 31))])
    assert said(fitted(rows), "12 of 24 used rows .* --keep replugs")
    assert account(fitted(rows, keep="replugs")).rows_used == 12


def test_a_replay_counts_the_rows_that_it_records(fitted):
    later = [night(day, who) for day in range(15, 20) for who in ("ann", "new")]
    notes = account(fitted(log(NIGHTS + later), replay_from=at(15, 0)))
    assert (notes.rows_used, notes.dropped) == (17, {"no fitted bid to replay": 5})


@pytest.mark.slow
@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(0, 23), st.floats(0.1, 9)), min_size=1, max_size=12))
def test_used_rows_are_those_that_gave_a_deadline(write, extras):
    """Ann's nights fix her arrival, so a row is used exactly if the fleet differs without it."""

    def fitted(stays):
        return fit(charging_log=write(log(stays)), day_start="18:00")

    nights = [night(day, start=18) for day in (*range(15), 50)]
    stays = [
        night(16 + 2 * i, "ann", 18 + h, min(18.1 + h + length, 42))
        for i, (h, length) in enumerate(extras)
    ]
    whole = fitted(nights + stays)
    without = (fitted(nights + stays[:i] + stays[i + 1 :]) for i in range(len(stays)))
    changed = sum(each.scenario.fleet != whole.scenario.fleet for each in without)
    assert account(whole).rows_used == len(nights) + changed
