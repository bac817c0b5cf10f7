"""A user's payment rule and window, with their parameters as axes."""

import json
import shlex

import pytest
from typer.testing import CliRunner

import market_sim
from market_sim.cli.app import app

PLUGIN = """
import numpy as np

from market_sim import PaymentRule, Payments, Window


class Levy(PaymentRule):
    amount: float = 1

    def settle(self, facts):
        return Payments(0, 0, self.amount * facts.outside)


class Shutting(Window):
    after: int = 1

    def statistic(self, counts, bid, day):
        return np.full(np.shape(counts)[:-1], 0.5)

    def width(self, day):
        return np.where(np.asarray(day) > self.after, 0.25, 1.0)
"""
SWEEP = """
format = 1
command = "run"
scenario = "example1"
set = { days = 10, mechanism.payments = "levy", mechanism.energy_value = 0 }
axes.mechanism.payments.amount = [2, 5]
axes.mechanism.window = [{ name = "shutting", after = 4 }, "shutting:after=9"]
"""
UTILITY = [-amount * (10 - after) / 10 for amount in (2, 5) for after in (4, 9)]


@pytest.fixture
def files(tmp_path, monkeypatch):
    (folder := tmp_path / "work").mkdir()
    monkeypatch.chdir(folder)
    (folder / "mine.py").write_text(PLUGIN)
    (folder / "grid.toml").write_text(SWEEP)


def utilities(*words):
    done = CliRunner().invoke(app, [*words, "--json"])
    assert done.exit_code == 0, done.output
    return [row["mean_utility"] for row in json.loads(done.stdout)["rows"]]


@pytest.mark.slow
def test_on_processes_and_again_from_the_folder(files, monkeypatch, request):
    monkeypatch.setattr("market_sim.output.results.record.drawings", lambda *_: {})
    line = ("sweep", "grid.toml", "--plugin", "mine.py", "--jobs", "1", "--out", "saved")
    assert utilities(*line) == pytest.approx(UTILITY)
    saved = market_sim.load_results("saved")
    monkeypatch.chdir("saved")
    assert saved.tables()["sweep"]["mean_utility"].tolist() == pytest.approx(UTILITY)
    assert saved.manifest["plugins"] == ["plugin1-mine.py"] and not saved.manifest["python_only"]
    request.getfixturevalue("inline")
    again = shlex.split(saved.manifest["reproduce"])[1:-2]
    assert utilities(*again, "--jobs", "1") == pytest.approx(UTILITY)


@pytest.mark.slow
def test_on_dask(files, probe, scheduler):
    probe.start_worker(scheduler.address, 1)
    line = ("sweep", "grid.toml", "--plugin", "mine.py", "--scheduler", scheduler.address)
    assert utilities(*line) == pytest.approx(UTILITY)


def test_a_folder_opens_plots_and_reports_without_the_plugin(files, monkeypatch):
    from matplotlib.figure import Figure

    from strategies.plugins.base import REGISTRY

    monkeypatch.setattr("market_sim.output.results.record.drawings", lambda *_: {})
    known = set(REGISTRY)
    market_sim.load_plugin("mine.py")
    changes = {"mechanism.payments": "levy:amount=3", "mechanism.window": "shutting:after=2"}
    scenario = market_sim.load_scenario("example1", changes)
    market_sim.save_results(market_sim.run(scenario, days=4), "saved")
    for key in set(REGISTRY) - known:
        del REGISTRY[key]

    saved = market_sim.load_results("saved")
    assert saved.scenario.to_dict() == scenario.to_dict()
    assert saved.plot("window", ax=Figure().subplots()).lines[0].get_ydata().tolist() == [0.5] * 4
    page = market_sim.report("saved").read_text("utf-8")
    assert "payment rule levy:amount=3" in page and "class Levy" in page
