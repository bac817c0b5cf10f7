import math
import tomllib

import numpy as np
import pydantic
import pytest

from market_sim import EV, Grid, InputError, Scenario, example_text, examples, load_scenario, solve
from market_sim.scenario.loading import parse_override


def test_python_and_toml_build_the_same_frozen_scenario():
    built = Scenario(
        grid=Grid(demand_kwh=np.array([1, 2]), generator_price=10, reserve_price=[20, math.inf]),
        fleet=[EV(capacity_kwh=5, deadline_pmf=[0.5, 0.5], strategy="underbid:shift=2")],
    )
    assert Scenario.from_dict(tomllib.loads(built.to_toml())) == built
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        built.grid.period_hours = 2


@pytest.mark.parametrize("name", examples())
def test_examples_survive_saving_and_loading(name, tmp_path):
    (tmp_path / "copy.toml").write_text(load_scenario(name).to_toml(), encoding="utf-8")
    assert load_scenario(tmp_path / "copy.toml") == load_scenario(name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(encoding, tmp_path):
    (tmp_path / "my.toml").write_text(example_text("paper"), encoding=encoding, newline="\r\n")
    assert load_scenario(tmp_path / "my.toml") == load_scenario("paper")


def test_a_sum_near_one_is_normalised():
    pmf = load_scenario("paper").fleet[0].deadline_pmf
    assert pmf[0] == pytest.approx(0.0770 / 1.0001, abs=1e-15)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("grid.demand_kw", 1, "unknown key 'demand_kw'; did you mean 'demand_kwh'"),
        ("mechansim.window", "cdf", "did you mean 'mechanism'"),
        ("mechanism.window", "wide", "unknown window 'wide'; known: calibrated, cdf, paper"),
        ("mechanism.gamma", 0.5, "gamma = 0.5: should be greater than 0.5"),
        ("mechanism.penalty_exponent", 1, "greater than 1"),
        ("grid.charge_step_kwh", None, "grid: unknown key 'charge_step_kwh'"),
        ("fleet.generator_step_kwh", None, "unknown key 'generator_step_kwh'"),
        ("charge_step_kwh", None, "unknown key 'charge_step_kwh'"),
        ("format", 2, "upgrade market-sim"),
        ("grid.demand_kwh", [1] * 999, "999 periods"),
        ("grid.reserve_price", [1, 2], "reserve_price has 2 values but demand_kwh has 5"),
        ("grid.reserve_price", math.nan, "finite"),
        ("grid.generator_price", "12", "not a number"),
        ("grid.generator_price", None, "generator_price is missing"),
        ("grid.generator_schedules", [{"kwh": [1] * 5, "cost": 1}], "replaces generator_price"),
        (
            "fleet.deadline_pmf",
            [0.2, 0.2, 0.2, 0.2, 0.21],
            r"fleet.1.deadline_pmf = .* sum to 1.01",
        ),
        ("fleet.deadline_pmf", [0.5, 0.5], "2 values but the day has 5"),
        ("fleet.arrival", 6, "arrival = 6"),
        ("fleet.count", 10**9, "less than or equal to 100000"),
        ("fleet.count", True, "whole number"),
        ("fleet.charge_step_kwh", 11, "could never charge"),
        ("fleet.2.count", 1, "no fleet entry '2'"),
        ("fleet.recorded", [1, 2], "one list for each EV"),
        ("deadlines.source", "replay", "recorded is missing"),
        ("calendar.days", ["monday"], "no .day_types. table"),
        ("day_types.monday", {}, "never used"),
    ],
)
def test_a_bad_value_is_named(key, value, message):
    with pytest.raises(InputError, match=message):
        load_scenario("paper", {key: value})


@pytest.mark.parametrize(
    ("text", "message"), [("[grid]\n", "format = 1"), ("format = 1\n[grid\n", "line 2")]
)
def test_a_bad_file_is_explained(text, message, tmp_path):
    (tmp_path / "my.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "my.toml")


def test_overrides_from_the_command_line():
    texts = ["fleet.profile-b.count=2", "mechanism.payments=none", "fleet.charge_step_kwh=none"]
    texts += ["fleet.strategy=underbid", "fleet.strategy.shift=2", "grid.reserve_price=inf"]
    scenario = load_scenario("paper", dict(map(parse_override, texts)))
    assert scenario.ev_names == ("profile-b-1", "profile-b-2")
    assert (scenario.mechanism.payments, scenario.grid.reserve_price) == ("none", math.inf)
    assert scenario.evs[0].charge_step_kwh is None
    assert scenario.evs[0].strategy.label == "underbid:shift=2"


def test_a_scenario_with_no_fleet_solves():
    grid = {"demand_kwh": [1000, 2000], "generator_price": [10, 50], "reserve_price": 30}
    solution = solve(Scenario.from_dict({"grid": grid}))
    assert (solution.expected_cost, solution.evs) == (pytest.approx(70), [])
    assert solution.dispatch_kwh.tolist() == [1000, 0]
