"""`[[shocks]]` and the daily series of what really happened."""

import tomllib

import numpy as np
import pytest

from market_sim.runtime.errors import InputError
from market_sim.scenario import Scenario, load_scenario
from market_sim.scenario.shocks import chances

WINDY = {"name": "windy", "probability": 0.25, "extra_demand_kwh": [-1, -1, 0, 0, 0]}
DEAR = {"probability": 0.75, "reserve_price": 300}


def test_shocks_survive_a_file_and_are_changed_by_number_or_name():
    plain = load_scenario("paper")
    scenario = plain.replace({"shocks": [WINDY, DEAR]})
    assert Scenario.from_dict(tomllib.loads(scenario.to_toml())) == scenario
    changed = scenario.replace({"shocks.windy.extra_demand_kwh": -2, "shocks.2.name": "dear"})
    assert (changed.shocks[0].extra_demand_kwh, changed.shocks[1].name) == (-2, "dear")
    assert chances(scenario.shocks) == (0.25, 0.75)
    assert chances(scenario.replace({"shocks.probability": None}).shocks) == (0.5, 0.5)
    assert scenario.replace({"shocks": None}) == plain == plain.replace({"shocks": None})
    assert "shocks" not in plain.to_dict()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shocks.1.probability": 0.2}, "add up to 0.95, not 1"),
        ({"shocks.1.probability": None}, "shocks.1.probability is missing"),
        ({"shocks.2.reserve_price": [1, 2]}, "shocks.2.reserve_price has 2 values"),
        ({"shocks.1.extra_demand": 1}, "did you mean 'extra_demand_kwh'"),
        ({"shocks.wndy.probability": 1}, "did you mean 'windy'"),
        ({"shocks": [{}] * 1001}, "past the limit of 1,000"),
        ({"daily.actual_demand_kwh": [[1, 2]]}, "actual_demand_kwh: day 1, period 3 is missing"),
        (
            {"daily.actual_demand_kwh": np.ones((1, 5)), "daily.demand_kwh": np.ones((2, 5))},
            "actual_demand_kwh lacks day 2",
        ),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("paper", {"shocks": [dict(WINDY), dict(DEAR)]}).replace(changes)


def test_a_days_market_holds_nothing_of_what_really_happened():
    one, other = (
        load_scenario("paper", {"daily.actual_demand_kwh": np.full((3, 5), kwh)}) for kwh in (1, 2)
    )
    assert one.daily.days == 3
    assert one.on_day(2) == other.on_day(2)
