"""Needs from the energy in a log. Ann takes 6 kWh on even dates and 12 on odd ones."""

import pytest
from charging_logs import NIGHTS, at, log

import market_sim
from market_sim import InputError

MEAN = sum(6 + 6 * (start.day % 2) for _, start, _ in NIGHTS) / len(NIGHTS)


def metered(name="kWh", cell=lambda kwh: kwh):
    return log(
        header=f"driver;start;end;{name}",
        row=lambda who, a, b: f"{who};{a};{b};{cell(6 + 6 * (a.day % 2))}",
    )


def need(result):
    return result.scenario.fleet[0].need_kwh


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("El_kWh", lambda kwh: f"{kwh},0"),
        ("Lataus (Wh)", lambda kwh: 1000 * kwh),
        ("Geladen", lambda kwh: "6000 Wh" if kwh == 6 else "12 kWh"),
        ("Energia", lambda kwh: 1000 * kwh),
        ("kWhRequested;kWhDelivered;EUR/kWh", lambda kwh: f"30;{kwh};0.4"),
    ],
)
def test_the_need_is_the_mean_of_a_day(fitted, name, cell):
    result = fitted(metered(name, cell), initial_kwh=10)
    assert (result.scenario.fleet[0].initial_kwh, need(result)) == (10, 10 + MEAN)
    assert "Assumed: every car arrives with 10 kWh" in result.notes[-1]


def test_sessions_add_up_and_days_share_out(fitted):
    hours = [(18, 22, 3), (22, 31, 4), (42, 24 + 24 + 31, 20), (90, 103, "NA"), (114.1, 114.2, 9)]
    rows = ["driver,start,end,kWh", *(f"ann,{at(0, a)},{at(0, b)},{kwh}" for a, b, kwh in hours)]
    assert need(fitted(rows, min_days=1)) == (7 + 10 + 10) / 3


def test_none_gives_the_fleet_of_a_log_without_energy(fitted):
    assert fitted(metered(), energy_column="none").scenario == fitted(log()).scenario


@pytest.mark.parametrize(
    "rows",
    [
        metered("kWh A;kWh B", lambda kwh: "1;2"),
        metered(cell=lambda kwh: "6.125"),
        metered(cell=lambda kwh: 0),
    ],
)
def test_an_unclear_column_stops_only_those_who_asked_for_it(fitted, rows):
    result = fitted(rows)
    assert need(result) is None
    assert "no needs were fitted" in result.warnings[0]
    with pytest.raises(InputError):
        fitted(rows, energy_column="kWh")


def test_a_need_is_cut_to_the_battery(fitted):
    result = fitted(metered(), capacity_kwh=5)
    assert need(result) == 5
    assert "--capacity-kwh 9 " in result.warnings[0]


@pytest.mark.slow
def test_the_market_buys_the_need_even_in_yen(fitted, write):
    prices = write(
        ["time,JPY/MWh", *(f"2024-01-15 {h}:00,{9000.5 + h}" for h in range(24))], "p.csv"
    )
    (ev,) = market_sim.solve(fitted(metered(), prices=prices).scenario).evs
    assert ev.expected_charge_kwh == pytest.approx(0.8 * MEAN, rel=0.02)


@pytest.mark.parametrize("name", ["Verbrauch", "Energy charge ($)"])
def test_the_account_says_when_no_column_is_the_energy(fitted, name):
    result = fitted(metered(name))
    assert need(result) is None
    assert f"--energy-column takes one of {name!r}" in result.inputs["charging_log"].taken["needs"]
