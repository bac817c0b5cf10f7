"""A few seeds of the coverage study, whose true values come from none of market-sim's code."""

import importlib
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "experiments" / "interval_coverage"
INTERVALS = ("Gain", "Before fines", "Fine", "Share fined", "System cost")


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module("study")


@pytest.mark.slow
def test_the_intervals_of_a_declared_lie_hold_its_true_values(study):
    tally = study.Tally()
    for seed in range(6):
        study.compare_case(tally, "overbids, and declares its `report_law`", seed)
    assert all(tally.total(column)[0] >= 5 for column in INTERVALS)
    called, losers = tally.total("Losers called winners")
    assert called == 0 < losers


@pytest.mark.slow
def test_users_habits_are_covered_and_no_loser_wins(study):
    tally = study.study("compare", [1])
    for column in INTERVALS:
        held, cases = tally.total(column)
        assert held >= cases - 2, column
    called, losers = tally.total("Losers called winners")
    assert called == 0 < losers


@pytest.mark.slow
@pytest.mark.parametrize("part", ["audit", "sampled"])
def test_the_audits_and_the_samples_intervals_are_covered(study, part):
    held, cases = sum(study.study(part, range(2)).counts.values())
    assert held >= 0.9 * cases


@pytest.mark.slow
def test_gains_are_covered_when_prices_and_bids_change(study):
    changing = importlib.import_module("changing")
    cases = [changing.case(name, 0) for name in changing.CASES]
    assert sum(not case[key] for case in cases for key in ("Gain", "Before fines", "Fine")) <= 2
    assert not any(case["Losers called winners"] for case in cases)
