import sys

import pytest
from typer.testing import CliRunner

import market_sim
from market_sim.cli.app import app
from market_sim.output.dashboard import panels
from market_sim.output.dashboard.live import LiveMarket

PAPER = market_sim.load_scenario("paper", {"fleet.count": 2, "fleet.name": "<b>ev"})


def live(scenario=PAPER, **choices):
    return LiveMarket({"mine": scenario}, "mine", **choices)


def test_stepping_gives_the_numbers_of_run():
    rules = {"payments": "vcg-only", "window": "cdf", "information": "sequential"}
    model = live(
        ev="2", strategy="underbid", parameters="shift=2", others="greedy", days_seed="5", **rules
    )
    for _ in range(25):
        model.step()
    entry = PAPER.to_dict()["fleet"][0] | {"count": 1}
    fleet = [entry | {"strategy": name} for name in ("greedy", "underbid:shift=2")]
    scenario = PAPER.replace({"fleet": fleet} | {f"mechanism.{k}": v for k, v in rules.items()})
    run = market_sim.run(scenario, days=25, seed=5, ev=2)
    assert model.accounts()["Earns ($/day)"].tolist() == [e.mean_utility for e in run.evs[::-1]]
    assert model.window_table().equals(run.tables()["window"])
    assert "&lt;b&gt;ev-2" in panels.status(model) and "<b>" not in panels.status(model)


def test_the_dispatch_is_the_latest_days():
    replay = {"deadlines.source": "replay", "fleet.recorded": [2, 1]}
    model = live(market_sim.load_scenario("example1", replay))
    days = []
    while model.running:
        model.step()
        days.append(model.dispatch_table()[["stored_kwh", "reserve_kwh"]].values.tolist())
    # The EV takes the early kWh. It hands it back on day 1, and leaves with it on day 2.
    assert days == [[[1, 0], [0, 0]], [[1, 0], [0, 1]]]
    assert "last recorded day" in panels.status(model)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"ev": "3"}, "from 1 to 2"),
        ({"days_seed": "<x>"}, "seed = &#x27;&lt;x&gt;"),
        ({"strategy": "underbid", "parameters": "shft=1"}, "unknown parameter"),
        ({"parameters": "shift=1"}, "choose the strategy"),
    ],
)
def test_a_bad_choice_becomes_a_message(choices, message):
    model = live(**choices)
    model.step()
    assert message in panels.status(model)
    assert not model.running and panels.dispatch(model) == ""


def test_without_the_extra_the_command_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "solara", None)
    done = CliRunner().invoke(app, ["dashboard"])
    assert done.exit_code == 2
    assert 'pip install ".[dashboard]"' in done.stderr


def test_a_battery_is_not_held_before_it_plugs_in():
    late = {"fleet.arrival": 3, "fleet.initial_kwh": 10, "fleet.deadline_pmf": [0, 0, 0, 0, 1]}
    model = live(PAPER.replace(late))
    model.open()
    expected = model.dispatch_table()["stored_kwh"].tolist()
    model.step()
    assert model.dispatch_table()["stored_kwh"].tolist() == expected and expected[:2] == [0, 0]
