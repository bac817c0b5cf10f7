"""The charge on arrival, the floor, the need, wear, the discharge limit and a curved generator."""

import pytest
from hypothesis import given, settings
from markets import battery_market, cost, seeds, with_needs
from oracles import written_out

from market_sim import Scenario

GRID = {"demand_kwh": [10] * 3, "generator_price": [100, 20, 60], "reserve_price": 200}
EV = {"capacity_kwh": 20, "initial_kwh": 10, "floor_kwh": 4, "need_kwh": 12, "wear_cost": 30}
ONE_EV = Scenario.from_dict({"grid": GRID, "fleet": [EV | {"deadline_pmf": [0, 0, 1]}]})
LOSSY = {"deadline_pmf": [0.2, 0.3, 0.5], "absent": 0.1, "power_kw": 7}
LOSSY |= {"charge_efficiency": 0.93, "discharge_efficiency": 0.93}


def one_ev(**keys):
    return ONE_EV.replace({f"fleet.{key}": value for key, value in keys.items()})


@pytest.mark.parametrize(
    ("keys", "expected"),
    [({}, 0.46), ({"count": 0}, 1.8), ({"discharge_kw": 0}, 0.84), (LOSSY, 1.020430108)],
)
def test_known_costs(keys, expected):
    assert cost(one_ev(**keys)) == pytest.approx(expected, abs=1e-9)


@given(seeds)
@settings(max_examples=2 * settings().max_examples)
def test_real_batteries_match_the_written_out_program(seed):
    scenario = with_needs(battery_market(seed), seed)
    assert cost(scenario) == pytest.approx(written_out(scenario), abs=1e-7)


@given(seeds)
@settings(max_examples=max(15, settings().max_examples // 3))
def test_a_quadratic_generator_matches_fine_chords(seed):
    scenario = with_needs(battery_market(seed), seed).replace({"grid.generator_quadratic": 6000})
    chords = written_out(scenario)
    # A chord of 0.25 kWh lies at most q·h²/4 above the curve, in each period.
    assert chords - scenario.periods * 6e-3 * 0.25**2 / 4 - 1e-7 <= cost(scenario) <= chords + 1e-7
