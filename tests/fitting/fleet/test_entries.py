"""From stays to deadlines, drivers, pools and a replay."""

import json

import numpy as np
import pytest
from charging_logs import NIGHTS, at, is_ann, log, night
from hypothesis import given, settings
from hypothesis import strategies as st

from market_sim import InputError
from market_sim.fitting import fit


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


@pytest.mark.slow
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
    assert any("left out: 1" in text for text in result.summary())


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
