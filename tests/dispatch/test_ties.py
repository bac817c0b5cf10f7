"""Of the cheapest schedules, every solver takes one that moves the least energy."""

import numpy as np
import pytest
from hypothesis import given, settings
from markets import pick, plan_of, seeds
from oracles import outcomes, written_out

from market_sim import Scenario
from market_sim.dispatch import policy

FLAT = {"demand_kwh": [10, 10, 10], "generator_price": 10, "reserve_price": 60}
EV = {"capacity_kwh": 6, "deadline_pmf": [0, 0, 1]}
STEP, HALF_FULL = {"charge_step_kwh": 1}, {"initial_kwh": 3}
MENU = [{"kwh": kwh, "cost": 0.3} for kwh in ([12, 10, 8], [10, 10, 10], [11, 9, 10])]


def moved(scenario, plan):
    """The mean kWh into and out of the batteries."""
    reports, chances = map(np.array, zip(*outcomes(scenario), strict=True))
    stored = plan.schedule(reports, np.zeros((len(reports), scenario.periods))).stored_kwh()
    start = np.broadcast_to(plan.problem.batteries["initial"][:, None], (*reports.shape, 1))
    return chances @ np.abs(np.diff(stored, prepend=start)).sum(axis=(1, 2))


@pytest.mark.parametrize(
    ("grid", "fleet", "information"),
    [
        ({}, [{"power_kw": 4}], "announced"),
        ({}, [{}], "announced"),
        ({}, [{}, {"power_kw": 4}], "announced"),
        ({"surplus_quadratic": 5000}, [{}], "announced"),
        ({"reserve_price": np.inf}, [{}], "announced"),
        ({"generator_step_kwh": 1}, [{"power_kw": 4}], "announced"),
        ({"generator_price": None, "generator_schedules": MENU}, [{}], "announced"),
        ({"generator_price": None, "generator_schedules": MENU}, [STEP], "sequential"),
        ({}, [STEP], "announced"),
        ({}, [STEP], "sequential"),
        ({}, [STEP | {"discharge_kw": 2}], "announced"),
        ({}, [STEP | {"discharge_kw": 2}], "sequential"),
    ],
)
def test_batteries_idle_at_a_flat_price(grid, fleet, information):
    mechanism = {"energy_value": 0, "information": information}
    data = {"grid": FLAT | grid, "mechanism": mechanism, "fleet": [EV | ev for ev in fleet]}
    scenario = Scenario.from_dict(data)
    plan = plan_of(scenario)
    assert moved(scenario, plan) < 1e-5
    assert plan.dispatch_kwh == pytest.approx([10, 10, 10], abs=1e-5)
    assert plan.expected_cost == pytest.approx(0.3, abs=1e-9)


def tied_market(seed, batteries, information="announced", bans=False):
    """Few different prices, and whole kWh."""
    rng = np.random.default_rng(seed)
    periods = pick(rng, 3, 4)
    grid = {
        "demand_kwh": rng.integers(-2, 4, periods),
        "generator_price": rng.choice([10, 20], periods),
        "generator_max_kwh": pick(rng, 1, 6),
        "reserve_price": rng.choice([20, 40], periods),
        "surplus_price": rng.choice([0, 0, -10], periods),
    }
    if bans:
        grid |= {"reserve_price": [np.inf, *grid["reserve_price"][1:]], "generator_max_kwh": 6}
    pmf = np.append(np.zeros(periods - 2), pick(rng, [0, 1], [0.37, 0.63]))
    fleet = [{"capacity_kwh": pick(rng, 3, 4), "deadline_pmf": pmf} | own for own in batteries]
    if information == "sequential":  # so that there is nothing to learn
        fleet = [ev | {"deadline_pmf": np.eye(periods)[-1]} for ev in fleet]
    mechanism = {"energy_value": pick(rng, 0, 10, 20), "information": information}
    return Scenario.from_dict({"grid": grid, "mechanism": mechanism, "fleet": fleet})


LOSSY = {"power_kw": 2, "charge_efficiency": 0.9, "initial_kwh": 1}
MARKETS = {
    "pool": ([{}],),
    "chains": ([{"power_kw": 1}, LOSSY],),
    "wear": ([{"wear_cost": 10, "initial_kwh": 2}],),
    "pool and chain": ([{}, {"power_kw": 1} | HALF_FULL],),
    "HiGHS": ([{}, {"power_kw": 1}], "announced", True),
    "stepped pool": ([STEP],),
    "stepped chains": ([STEP | HALF_FULL, STEP],),
    "sequential": ([STEP], "sequential"),
    "sequential, not plain": ([STEP | HALF_FULL, STEP], "sequential"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MARKETS)
@given(seed=seeds)
@settings(max_examples=max(10, settings().max_examples // 4))
def test_a_lexicographic_program_moves_no_less(name, seed):
    scenario = tied_market(seed, *MARKETS[name])
    plan = plan_of(scenario)
    assert plan.expected_cost == pytest.approx(written_out(scenario), abs=1e-9)
    assert moved(scenario, plan) == pytest.approx(written_out(scenario, least_moved=True), abs=1e-4)


@pytest.mark.parametrize("battery", [{}, STEP])
@given(seed=seeds)
@settings(max_examples=max(10, settings().max_examples // 4))
def test_a_pool_under_a_curved_surplus_cost_or_in_highs(battery, seed):
    scenario = tied_market(seed, [battery])
    kwh = np.ones(scenario.periods)
    fixed = {"generator_price": None, "generator_max_kwh": None}
    fixed |= {"generator_schedules": [{"kwh": kwh, "cost": 0}]}
    # So steep that the best surplus is all but that of the chords.
    fixed |= {"surplus_quadratic": [1e9 * (not battery), *0 * kwh[1:]], "surplus_price": 0}
    scenario = scenario.replace({f"grid.{key}": value for key, value in fixed.items()})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(policy, "_STEPPED_DAY_WORK", 0)
        plan = plan_of(scenario)
    least = written_out(scenario, dispatch=kwh, least_moved=True, pieces=20)
    assert moved(scenario, plan) == pytest.approx(least, abs=1e-3)
