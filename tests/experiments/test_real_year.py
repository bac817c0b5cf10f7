"""The scripts behind the findings on real prices, on made-up files."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from market_sim import run

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[2] / "experiments" / "real_year"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module


@pytest.fixture
def prices(tmp_path):
    """Three market days from 22 January, whose evenings cost 100 to 300 more than their nights."""
    hours = pd.date_range("2024-01-22", periods=96, freq="h")
    price = 20 + hours.hour / 10 + 100 * (hours.day - 21) * (hours.hour == 19)
    pd.DataFrame({"time": hours, "price EUR/MWh": price}).to_csv(tmp_path / "p.csv", index=False)
    return [str(tmp_path / "p.csv"), "--samples", "6"]


@pytest.fixture
def files(tmp_path, prices):
    """Ann is away one night in four. In the replay, Bo leaves ten hours earlier than before."""
    starts = pd.date_range("2024-01-08 17:55", periods=18)
    hours = {"ann": 13.5 + starts.day % 2, "bo": 14.5 - 10 * (starts.day >= 22)}
    stays = (
        {"driver": who, "start": start + pd.Timedelta("5min"), "kWh": 9}
        | {"end": start + pd.Timedelta(hours=long)}
        for who in hours
        for start, long in zip(starts, hours[who], strict=True)
        if who == "bo" or start.day % 4
    )
    pd.DataFrame(stays).to_csv(tmp_path / "log.csv", index=False)
    return [str(tmp_path / "log.csv"), *prices, "--first", "2024-01-22", "--last", "2024-01-24"]


def cells(output, name):
    line = next(line for line in output.splitlines() if line.startswith(f"| {name} |"))
    return line.strip("| ").split(" | ")[1:]


def test_one_replay_gives_what_full_pays_and_fines(script, files):
    common = script("common")
    market = common.replayed(common.arguments("", log=True).parse_args(files))
    ledger = script("replay").play(market)
    full = run(market.replace({"mechanism.window": "paper"}), ledger=True).ledger.to_frame()
    assert full.penalty.any()
    assert np.allclose(ledger.paper, -full.penalty)
    assert np.allclose(ledger.full, full.day_ahead + full.true_up)
    assert not np.allclose(ledger.full, ledger.scoring)


def test_the_replay_prints_the_same_from_its_kept_days(script, files, tmp_path, capsys):
    outputs = []
    for _ in range(2):
        script("replay").main([*files, "--fleet", "storage", "--raw", str(tmp_path / "raw")])
        outputs.append(capsys.readouterr())
    assert outputs[0].out == outputs[1].out
    assert "Reusing" in outputs[1].err
    assert "| forecast-1 | scoring |" in outputs[0].out


def test_the_replay_costs_what_an_independent_program_finds(script, files):
    assert script("check").main(files) < 1e-6


def test_a_sure_car_earns_the_evenings_spread_less_its_wear(script, prices, tmp_path, capsys):
    (tmp_path / "car.toml").write_text(
        f"format = 1\n[grid]\ndemand_kwh = {[5] * 24}\ngenerator_price = 1\nreserve_price = 2\n"
        f"[[fleet]]\ncapacity_kwh = 1\ninitial_kwh = 1\ndeadline_pmf = {[0] * 23 + [1]}\n"
    )
    options = [*prices, "--scenario", str(tmp_path / "car.toml")]
    picture = ["--plot", str(tmp_path / "year.png")]
    script("discharging").main([*options, *picture, "--wear", "250", "--mean-days", "2"])
    # Only the third evening, at 321.9 against 20 at midnight, pays for that wear.
    mean_day, _, _, share, best = cells(capsys.readouterr().out, "discharging adds, wear 250")
    assert (mean_day, share, best) == ("0.0 ± 0.0", "100%", "24 January: 0.05")
    assert (tmp_path / "year.png").stat().st_size
    script("bias").main([*options, "--days", "2"])
    assert cells(capsys.readouterr().out, "discharging") == ["0.000 ± 0.000"]


def test_the_timing_lie_pays_under_full_and_not_under_scoring(script, files, capsys):
    script("timing").main([*files, "--ev", "2", "--days", "2", "--replications", "2"])
    output = capsys.readouterr().out
    full, scoring = (float(cells(output, rule)[1].split()[0]) for rule in ("full", "scoring"))
    assert full > 0 >= scoring
