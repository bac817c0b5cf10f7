"""Dates that a spreadsheet swapped, dates that jump, and the names of months."""

import random
from datetime import datetime, timedelta

import pytest
from charging_logs import log, night
from price_files import lines, p, times

from market_sim.fitting import fit


def swap(t):
    return t.replace(month=t.day, day=t.month) if t.day <= 12 else t


def account(result):
    (notes,) = result.inputs.values()
    return notes.taken["range"], "dates repaired" in notes.taken


NIGHTS = [night(day, who) for who in ("ann", "bo") for day in range(20, 70)]
RANGE = "market days 2024-01-28 to 2024-03-17"


@pytest.mark.parametrize(
    ("stays", "row"),
    [
        (NIGHTS, lambda w, a, b: f"{w},{swap(a):%d/%m/%Y %H:%M},{swap(b):%d/%m/%Y %H:%M}"),
        (random.Random(0).sample(NIGHTS, 100), lambda w, a, b: f"{w},{swap(a)},{swap(b)}"),
        (NIGHTS, lambda w, a, b: f"{w},{a},{swap(b)}"),
        (NIGHTS[::-1], lambda w, a, b: f"{w},{swap(a)},{swap(a) + timedelta(hours=4)}"),
    ],
    ids=["day first", "shuffled", "only the ends", "within one date"],
)
def test_swapped_logs_are_repaired(fitted, stays, row):
    result = fitted(log(stays, row=row))
    assert account(result) == (RANGE, True)
    assert [ev.absent for ev in result.scenario.fleet] == [0, 0]
    assert "--keep dates" in result.warnings[0]


def test_swapped_prices_are_repaired_before_the_dates_are_chosen(write):
    path = write(lines("time,price", lambda t: f"{swap(t)},{10 + t.day}", days=30))
    chosen = {"prices": path, "date_from": "2024-02-02", "date_to": "2024-02-02"}
    assert fit(**chosen | {"date_to": "2024-02-04"}).scenario.grid.generator_price == (13,) * 24
    assert account(fit(prices=path, keep="dates")) == ("2024-01-02 to 2024-12-02", False)


def test_the_first_of_each_month_is_questioned_but_kept(write):
    firsts = [t for month in range(1, 7) for t in times(datetime(2024, month, 1), 1)]
    path = write(["time,price", *(f"{t},{p(t)}" for t in firsts)])
    assert account(result := fit(prices=path)) == ("2024-01-01 to 2024-06-01", False)
    assert "--date-order swapped" in result.warnings[0]
    assert account(fit(prices=path, date_order="swapped")) == ("2024-01-01 to 2024-01-06", True)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_true_dates_are_left_alone_in_any_order(fitted, seed):
    rng = random.Random(seed)
    days = range(first := rng.randrange(300), first + rng.choice([15, 40, 200]))
    stays = [night(day, who) for who in "abc" for day in days if rng.random() < 0.8]
    stays = [stays, sorted(stays, key=lambda s: s[1]), rng.sample(stays, len(stays))][seed % 3]
    assert not [text for text in fitted(log(stays)).warnings if "date" in text]


def test_a_mistyped_year_is_pointed_out(fitted):
    stays = [night(day - 366 * (day == 9)) for day in range(30)]
    jump, gap = fitted(log(stays)).warnings
    assert "2023-01-16 at line 11" in jump
    assert "--log-from" in gap


@pytest.mark.parametrize(
    ("written", "date"),
    [
        ("15. marraskuuta 2024", "2024-11-15"),
        ("15 de enero de 2024", "2024-01-15"),
        ("15 października 2024", "2024-10-15"),
        ("15 августа 2024 г.", "2024-08-15"),
        ("mercredi, 17 juil. 2024 à", "2024-07-17"),
        ("15-Mrz-24", "2024-03-15"),
        ("15 Şubat 2024", "2024-02-15"),
        ("15 mrt 2024", "2024-03-15"),
    ],
)
@pytest.mark.slow
def test_months_in_other_languages(write, written, date):
    rows = ["time;price", *(f"{written} {hour:02}:00;{20 + hour}" for hour in range(24))]
    assert account(fit(prices=write(rows)))[0] == f"{date} to {date}"


@pytest.mark.parametrize(("other", "last"), [("rujna", "2024-10-15"), ("września", "2024-11-15")])
@pytest.mark.slow
def test_the_other_months_tell_the_language(write, other, last):
    rows = [f"15 {m} 2024 {h}:00;{20 + h}" for m in (other, "listopada") for h in range(24)]
    assert account(fit(prices=write(["time;price", *rows])))[0] == f"2024-09-15 to {last}"
