"""A market is refused as unbounded exactly when the written-out program is."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from markets import cost, habits, pick, seeds
from oracles import written_out

from market_sim import InputError, Scenario


def paid_to_consume(seed):
    rng = np.random.default_rng(seed)
    grid = {
        "demand_kwh": rng.uniform(0, 9, 3),
        "generator_price": rng.choice([-17, -4, 25, 40], 3),
        "reserve_price": rng.choice([-8, 50, 50, 50, 70], 3),
        "surplus_price": pick(rng, 19, 45, math.inf),
    }
    fleet = [
        {"capacity_kwh": 6, "charge_efficiency": 0.9, "wear_cost": pick(rng, 0, 0.7, 3)}
        | pick(rng, {}, {}, {"power_kw": 2}, {"discharge_kw": 1})
        | habits(rng, 3)
        for _ in range(pick(rng, 1, 2))
    ]
    return Scenario.from_dict({"grid": grid, "fleet": fleet})


@given(seeds)
@settings(max_examples=2 * settings().max_examples)
def test_negative_prices_match_the_written_out_program(seed):
    scenario = paid_to_consume(seed)
    expected = written_out(scenario)
    if expected == -math.inf:
        with pytest.raises(InputError, match=r"unbounded: in period \d"):
            cost(scenario)
    else:
        assert cost(scenario) == pytest.approx(expected, abs=1e-7)


def test_an_ev_that_comes_after_the_negative_price_burns_nothing():
    grid = {"demand_kwh": [4, 4], "generator_price": [-5, 30], "reserve_price": 60}
    ev = {"capacity_kwh": 8, "arrival": 2, "discharge_efficiency": 0.8, "deadline_pmf": [0, 1]}
    scenario = Scenario.from_dict({"grid": grid | {"surplus_price": 9}, "fleet": [ev]})
    assert cost(scenario) == pytest.approx(4 * (30 - 5) / 1000)
