"""Messages name the true cause, and an option that one suggests changes the outcome."""

import re
from datetime import timedelta

import numpy as np
import pytest
from charging_logs import at, log, night
from price_files import clean, lines, p

from market_sim import InputError, fit

RNG = np.random.default_rng(0)


def regulars(*names):
    return [night(day, who, 19 + n, 30 + n) for day in range(30) for n, who in enumerate(names)]


def strangers(name):
    """Three a day, who never overlap."""
    return [
        (name, at(0, hour), at(0, hour + 4)) for hour in range(0, 720, 8) + RNG.uniform(0, 3, 90)
    ]


def with_columns(header, cells, stays):
    return [
        f"start,end,{header}",
        *(f"{a},{b},{cells(n, who)}" for n, (who, a, b) in enumerate(stays)),
    ]


BRIEF = [night(day, end=31 if not 10 <= day < 50 else 19.2) for day in range(60)]
LOGS = {
    "a word among numbers": log(regulars("17", "23") + [night(d, "Okänd") for d in range(30)]),
    "zeros among cards": log(regulars("A7F1", "B2C9", "0000")),
    "no habit": log(
        regulars("ann", "bob")
        + [night(d, "Tuntematon", *RNG.uniform((18, 26), (22, 36))) for d in range(30)]
    ),
    "the most stays": log([night(1, "ann"), night(2, "bob"), *strangers("Invité")]),
    "brief stays": log(BRIEF),
    "a pause": log(BRIEF[:10] + BRIEF[50:]),
    "flags": with_columns(
        "fee,paid", lambda n, _: f"{n % 4 * 5},{['ja', 'nee'][n % 2]}", regulars("a")
    ),
    "foreign ids": with_columns("fee,kto", lambda n, who: f"{n % 7},{who}", regulars("ola", "jan")),
    "overlaps": log(regulars("ann", "ann")),
    "rare drivers": log([night(day, f"d{day % 9}") for day in range(30)]),
    "large needs": with_columns("driver,kWh", lambda n, who: f"{who},{70 + n % 9}", regulars("a")),
    "two habits": log(
        [night(day, start=10, end=15) if day % 3 else night(day) for day in range(30)]
    ),
    "only a header": ["driver,start,end"],
}
SERIES = {
    "no unit": lines("time,price", lambda t: f"{t},{p(t)}"),
    "euros": lines("time,EUR/MWh", lambda t: f"{t},{p(t)}"),
    "empty at the end": lines("time,$/MWh", lambda t: f"{t},{p(t) if t.day == 15 else ''}"),
    "all empty": lines("time,$/MWh,note", lambda t: f"{t},,x"),
    "only hours": lines("date,HE,$/MWh", lambda t: f"{t:%F},{t.hour + 1},"),
    "words": lines("time,$/MWh", lambda t: f"{t},{p(t) if t.hour % 3 else 'closed'}"),
    "zeros": lines("time,$/MWh", lambda t: f"{t},0"),
    "nines": lines("time,$/MWh", lambda t: f"{t},{p(t) if t.hour else 9999}"),
    "half days": clean()[:13],
    "from noon": clean()[:1] + clean()[13:],
    "one a day": lines("date,$/MWh", lambda t: f"{t:%F},{p(t)}", 1440, days=20),
    "one a day, at noon": lines("time,$/MWh", lambda t: f"{t + timedelta(0.5)},5", 1440, days=20),
    "utc": lines("time,$/MWh", lambda t: f"{t}Z,{p(t)}"),
    "two columns": lines("time,north,south", lambda t: f"{t},{p(t)},{2 * p(t)}"),
    "thousands": lines("time;$/MWh", lambda t: f"{t};1.{t.hour:03}"),
    "one column": ["time", "a", "b"],
}
# What a user would try where a message names an option, but no value.
TRIED = {
    "exchange-rate": "1.1",
    "timezone": "Asia/Tokyo",
    "min-days": "1",
    "log-from": "2024-02-28",
    "log-to": "2024-01-15",
    "power-kw": "11",
    "separator": "a",
    "encoding": "utf-16",
    "unknown-id": "ann",
    "price-unit": "kWh",
}
ADVICE = re.compile(r"--([a-z-]+)(?:(?: with one of)? '([^']+)'| ([\w:/.-]*\w))?")
PLAIN_WORDS = {"or", "and", "fits", "if", "with"}


def outcome(**options):
    """The scenario or None, and the messages."""
    try:
        result = fit(**options)
    except InputError as error:
        return None, [str(error)]
    return result.scenario, result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", [*LOGS, *SERIES])
def test_an_option_that_is_suggested_changes_the_outcome(write, name):
    role = "charging_log" if name in LOGS else "prices"
    given = {role: write((LOGS | SERIES)[name]), "day_start": "18:00"}
    scenario, messages = outcome(**given)
    assert messages
    for option, quoted, word in ADVICE.findall(" ".join(messages)):
        value = quoted or (TRIED[option] if not word or word in PLAIN_WORDS else word)
        value = int(value) if value.isdecimal() and "-id" not in option else value
        changed, said = outcome(**given | {option.replace("-", "_"): value})
        assert changed != scenario if scenario else said != messages, (option, value)
        assert not any(text.startswith(f"--{option}") for text in said), said


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("a word among numbers", "--unknown-id 'Okänd'", "'17'"),
        ("zeros among cards", "--unknown-id '0000'", "A7F1"),
        ("no habit", "--unknown-id 'Tuntematon'", "'ann'"),
        ("the most stays", "--unknown-id 'Invité'", "'ann'"),
        ("brief stays", "Cars came on 40 of those days, but their stays were too short", "no car"),
        ("a pause", "no car is plugged in for 40 days", "too short"),
        ("flags", "no column names the driver", "fee|paid"),
        ("foreign ids", "one of 'kto'", "fee"),
        ("only a header", "driver,start,end", "price"),
        ("empty at the end", "the last 24 rows are empty", "--"),
        ("only hours", "no column holds numbers", "--"),
        ("one a day", "give a row for each hour", "--"),
    ],
)
def test_the_cause_is_named(write, name, said, unsaid):
    role = "charging_log" if name in LOGS else "prices"
    text = " ".join(outcome(**{role: write((LOGS | SERIES)[name])}, day_start="18:00")[1])
    assert said in text
    assert not re.search(unsaid, text)


def test_an_anonymous_fit_does_not_show_a_doubtful_id(fitted):
    result = fitted(LOGS["no habit"], anonymize=True)
    assert "--unknown-id" in result.warnings[0]
    assert "Tuntematon" not in result.text


def test_warnings_need_a_decision_and_the_most_serious_is_first(fitted, write):
    errands = [("ann", at(day, 12.1), at(day, 12.4)) for day in range(10)]
    result = fitted(
        log(regulars("ann", "bob") + errands),
        day_start="00:00",
        prices=write(SERIES["euros"], "prices.csv"),
        demand=write(lines("time,load", lambda t: f"{t},{3 * p(t)}"), "load.csv"),
    )
    unit, start, *_, currency = result.warnings
    assert ("--demand-unit" in unit, "--day-start" in start, "EUR" in currency) == (True,) * 3
    assert "--periods" not in " ".join(result.warnings)
    assert "--periods" in " ".join(result.summary())
