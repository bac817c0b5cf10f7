"""The charge on arrival, the floor, the need, wear, the discharge limit and a curved generator."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from markets import battery_market, cost, seeds, with_needs
from oracles import worth, written_out

from market_sim import InputError, Plan, Scenario, Schedule, Strategy, optimal_plan, run, solve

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


@pytest.mark.slow
@given(seeds)
def test_real_batteries_match_the_written_out_program(seed):
    scenario = with_needs(battery_market(seed), seed)
    assert cost(scenario) == pytest.approx(written_out(scenario), abs=1e-7)


@pytest.mark.slow
@given(seeds)
@settings(max_examples=max(15, settings().max_examples // 3))
def test_a_quadratic_generator_matches_fine_chords(seed):
    scenario = with_needs(battery_market(seed), seed).replace({"grid.generator_quadratic": 6000})
    chords = written_out(scenario)
    # A chord of 0.25 kWh lies at most q·h²/4 above the curve, in each period.
    assert chords - scenario.periods * 6e-3 * 0.25**2 / 4 - 1e-7 <= cost(scenario) <= chords + 1e-7


def test_the_saving_is_against_charging_at_once():
    solution = solve(ONE_EV)
    assert solution.to_dict()["uncontrolled_cost"] == pytest.approx(1.0)
    assert solution.saving == pytest.approx(0.54)
    load = solution.tables()["load"]
    assert load["uncontrolled_kwh"].tolist() == [2, 0, 0]
    assert load["controlled_kwh"].tolist() == pytest.approx([-6, 16, -8], abs=1e-7)
    # It saves 1.34 $, and keeps 2 kWh at 0.5 $ less the wear of 14 kWh at 0.03 $.
    assert solution.evs[0].day_ahead_payment == pytest.approx(1.34 - 0.58)


def test_the_ledger_adds_up_with_needs_and_wear():
    scenario = one_ev(**LOSSY | {"power_kw": 1})  # too slow for a stay of one or two periods
    result = run(scenario, days=60, ledger=True)
    days, ev = result.tables()["ledger"], result.evs[0]
    assert days["utility"].tolist() == pytest.approx([solve(scenario).evs[0].expected_utility] * 60)
    gained = worth(scenario, scenario.evs[0], days["charge_kwh"])
    assert days["energy"].tolist() == pytest.approx((gained - days["wear_cost"]).tolist())
    stays = days["deadline"][days["deadline"] > 0]
    assert set(days["deadline"]) == {0, 1, 2, 3}
    assert ev.need_met_share == pytest.approx((stays == 3).mean())
    assert ev.mean_short_kwh == pytest.approx(np.maximum(0, 2 - 0.93 * stays).mean())


def test_a_missed_deadline_forfeits_a_gain_but_not_a_loss():
    class Late(Strategy):
        def choose_report(self, ev, deadline):
            assert (ev.initial_kwh, ev.floor_kwh, ev.wear_cost) == (10, 4, 30)
            return 3

    late = {"deadline_pmf": [1, 0, 0], "strategy": Late}
    needy = run(one_ev(**late), days=2).evs[0]
    assert (needy.parts["energy"], needy.need_met_share, needy.mean_short_kwh) == (0, 0, 2)
    seller = run(one_ev(**late, need_kwh=4), days=2).evs[0]
    assert seller.parts["energy"] == pytest.approx(-0.006 - seller.mean_wear_cost)
    assert seller.mean_wear_cost >= 0.18 - 1e-9


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"floor_kwh": 11}, "floor_kwh = 11 is above initial_kwh = 10"),
        ({"need_kwh": 21}, "need_kwh = 21 is above capacity_kwh = 20"),
        ({"initial_kwh": 20.5}, "initial_kwh = 20.5 is above capacity_kwh = 20"),
        ({"need_value": 0.5}, "need_value = 0.5 is below mechanism.energy_value = 1"),
        ({"wear_cost": -1}, "wear_cost = -1"),
        ({"discharge_kw": math.inf}, "discharge_kw = inf"),
        ({"charge_step_kwh": 4}, "initial_kwh = 10 is not a whole number of steps"),
        ({"charge_step_kwh": 2, "discharge_kw": 3}, "discharge_kw × period_hours = 3 is not"),
    ],
)
def test_bad_combinations_are_refused_with_their_values(keys, message):
    with pytest.raises(InputError, match=message):
        solve(one_ev(**keys))


def test_a_high_energy_value_needs_no_need_value_without_a_need():
    scenario = one_ev(initial_kwh=0, floor_kwh=0, need_kwh=None)
    assert cost(scenario.replace({"mechanism.energy_value": 900})) == pytest.approx(1.8 + 0.4 - 18)


def test_a_users_plan_works_once_it_gives_the_worth():
    class Borrowed(Plan):
        def __init__(self, problem, bids):
            self.best = optimal_plan(problem, bids)
            super().__init__(problem, bids, self.best.dispatch_kwh, self.best.expected_cost)

        def schedule(self, reports, coins):
            own = self.best.schedule(reports, coins)
            return Schedule(own.charge_kwh, own.net_charging_kwh, own.stored_kwh)

        def charge_by_report(self, ev):
            return self.best.charge_by_report(ev)

    with pytest.raises(InputError, match=r"Borrowed cannot honour initial_kwh.*worth_by_report"):
        run(ONE_EV, days=2, solver=Borrowed)
    Borrowed.worth_by_report = lambda self, ev: self.best.worth_by_report(ev)
    result = run(ONE_EV, days=2, solver=Borrowed)
    assert (result.mean_system_cost, result.evs[0].mean_utility) == pytest.approx((0.46, 1.34))
