"""The commands, their JSON and their errors."""

import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from market_sim.cli.app import app


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(line):
    return CliRunner().invoke(app, line, catch_exceptions=False)


def answer(line):
    result = call(f"{line} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_solve():
    data = answer("solve --set mechanism.information=sequential")
    assert data["expected_cost"] == pytest.approx(6.233728049, abs=1e-8)
    assert (data["exact"], len(data["dispatch_kwh"]), len(data["evs"])) == (True, 5, 4)
    assert data["evs"][0]["expected_utility"] == pytest.approx(6.326959315 - 6.233728049, abs=1e-8)
    assert "6.09591422 $/day (exact)" in call("solve --details").stdout
    assert "95% interval" in call("solve --set solver.samples=20").stdout


def test_run():
    data = answer("run example1 --days 40 --seed 5")
    assert data == answer("run example1 --days 40 --seed 5") != answer("run example1 --days 40")
    ev = data["evs"][0]
    assert (ev["mean_utility"], ev["penalty_days"], ev["missed_deadlines"]) == (
        pytest.approx(0.1),
        0,
        0,
    )


def test_an_infinite_cost_is_valid_json_and_explained():
    data = answer("run example1 --days 3 --set fleet.strategy=fixed:report_map=[0,0]")
    assert data["mean_system_cost"] == "inf"
    assert any("ruled out" in note for note in data["notes"])


def test_compare_prints_a_table_and_writes_the_plot(tmp_path):
    result = call("compare --days 30 --replications 2 --out results")
    assert "Promises 1 extra period, does not stay" in result.stdout
    assert (tmp_path / "results/utility.png").read_bytes().startswith(b"\x89PNG")


def test_a_plugin_that_prints_does_not_spoil_the_json(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from market_sim import Strategy\nprint('hi')\n"
        "class Early(Strategy):\n    by: int = 1\n"
        "    def choose_report(self, ev, deadline):\n        return deadline - self.by\n"
    )
    data = answer("compare --plugin mine.py --strategy early:by=0 --days 9 --replications 2 --ev 2")
    assert [(s["name"], s["gain"]) for s in data["strategies"]] == [
        ("truthful", 0),
        ("early:by=0", 0),
    ]
    assert "early:by=1" in call("strategies --plugin mine.py").stdout
    failed = call("compare --plugin mine.py --strategy early:by=7")
    assert failed.exit_code == 2
    assert "strategy 'early' of EV 'profile-b-1', day 1" in failed.stderr


def test_an_example_is_written_out_but_not_over_a_file(tmp_path):
    assert "example1" in call("examples").stdout
    assert call("examples example1 --out my.toml").exit_code == 0
    assert call("examples paper --out my.toml").exit_code == 2
    assert answer("solve my.toml")["expected_cost"] == pytest.approx(1.9)


def test_names_stay_text_in_the_terminal():
    shown = call(["solve", "example1", "--set", 'fleet.name="[/red]\\u001b[2J"']).stdout
    assert "[/red]\\x1b[2J" in shown


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve papr", "did you mean 'paper'"),
        ("solve .", "cannot read"),
        ("solve --set window", "key=value"),
        ("run --set fleet.count=0", "no EVs"),
        ("run --plugin missing.py", "cannot read the plugin"),
        ("compare --replications 0", "replications = 0"),
        ("compare --jobs 0", "jobs = 0"),
    ],
)
def test_bad_input_exits_2(line, message):
    result = call(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.slow
def test_solve_loads_no_heavy_library():
    heavy = "{'mesa', 'matplotlib', 'pandas', 'numba'}"
    code = "from market_sim.cli.app import app; import sys; app(['solve'], standalone_mode=False)"
    assert python(f"{code}; print({heavy} & set(sys.modules))").stdout.endswith("set()\n")


@pytest.mark.parametrize("name", ["agents", "strategies"])
def test_a_file_that_hides_our_package_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("from market_sim import Strategy")
    assert f"{name}.py hides market-sim's own package" in python("import market_sim").stderr


def test_a_suggested_command_names_the_users_own_file(tmp_path):
    text = call("examples paper").stdout.replace("count = 4", "count = 1")
    (tmp_path / "my market.toml").write_text(text, "utf-8")
    shown = call('solve "my market.toml" --set mechanism.energy_value=2').stdout
    assert 'market-sim run "my market.toml" --set mechanism.energy_value=2' in shown
