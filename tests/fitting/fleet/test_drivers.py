"""Whose each session is."""

import pytest
from charging_logs import NIGHTS, is_ann, log, night

from market_sim import InputError

GUESTS = [night(day, "Tuntematon", start) for day in range(15) for start in (19, 20.5)]


def names(result):
    return [(ev.name, ev.count) for ev in result.scenario.fleet]


def test_an_id_in_two_places_at_once_is_no_one_car(fitted):
    result = fitted(log(GUESTS + NIGHTS))
    assert names(result) == [("ann", 1), ("pooled", 2)]
    assert "'Tuntematon' overlap" in result.warnings[0]
    assert names(fitted(log(GUESTS), keep="overlaps")) == [("Tuntematon", 1)]
    assert "Tuntematon" not in fitted(log(GUESTS + NIGHTS), anonymize=True).text


def test_equal_stays_are_copies_unless_their_chargers_differ(fitted):
    def rows(second):
        return [
            "driver,start,end,charger",
            *(f"{w},{a},{b},{c}" for w, a, b in NIGHTS for c in "A" + second),
        ]

    assert is_ann(fitted(rows("A")))
    assert names(fitted(rows("B"))) == [("pooled", 2)]


def test_a_rare_overlap_is_pointed_out_and_joined(fitted):
    result = fitted(log([*NIGHTS, night(0, "ann", 20, 22)]))
    assert is_ann(result)
    assert result.inputs["charging_log"].dropped == {"within another stay of the driver": 1}
    assert "line 14" in result.warnings[0]


def test_ids_that_the_user_calls_unknown(fitted):
    rows = log([*NIGHTS, *(night(day, "0") for day in range(15))])
    result = fitted(rows, unknown_id=[0, "nobody"])
    assert names(result) == [("ann", 1), ("pooled", 1)]
    assert "'nobody' is nowhere" in result.warnings[0]


def test_a_column_that_is_nearly_empty_gives_way(fitted):
    rows = log(
        header="customer,vehicle,start,end", row=lambda w, a, b: f"{'k' * (a.day == 9)},{w},{a},{b}"
    )
    result = fitted(rows)
    assert is_ann(result)
    assert "'customer' is filled in only 8%" in result.warnings[0]
    rows = log(
        header="user,Tessera,start,end",
        row=lambda w, a, b: f"{'k' * (a.day == 9)},T{a.day % 2},{a},{b}",
    )
    with pytest.raises(InputError, match=r"--id-column .*'Tessera'"):
        fitted(rows)
