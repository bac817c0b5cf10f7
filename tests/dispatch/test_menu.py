"""Long menus: rows are pruned or tried together, and the best is still found."""

import itertools

import numpy as np
import pytest
from markets import cost, overnight_fleet, paper

from market_sim import InputError
from market_sim.dispatch import menu

CLEARED = dict.fromkeys(f"grid.generator_{key}" for key in ("price", "step_kwh", "max_kwh"))


def listed(scenario, outputs):
    rows = np.array(list(itertools.product(outputs, repeat=scenario.periods)))
    costs = rows @ scenario.grid.generator_price / 1000
    rows = [{"kwh": kwh, "cost": own} for kwh, own in zip(rows.tolist(), costs, strict=True)]
    return scenario.replace(CLEARED | {"grid.generator_schedules": rows})


@pytest.mark.parametrize("information", ["announced", "sequential"])
def test_a_menu_of_every_step_is_the_stepped_generator(information):
    scenario = paper("B", 2, information=information).replace({"grid.generator_max_kwh": 40})
    assert cost(listed(scenario, range(0, 50, 10))) == pytest.approx(cost(scenario), abs=1e-12)


def test_bounds_spare_most_rows(monkeypatch):
    scenario = overnight_fleet(3, 4, lossy=True)
    scenario = scenario.replace({"grid.generator_step_kwh": 8, "grid.generator_max_kwh": 32})
    tried, policy = [], menu.Policy
    monkeypatch.setattr(menu, "Policy", lambda *given: tried.append(1) or policy(*given))
    assert cost(listed(scenario, range(0, 40, 8))) == pytest.approx(cost(scenario), abs=1e-8)
    assert 0 < len(tried) < 5**4 / 10


def test_the_limit_is_stated():
    rows = [{"kwh": [0] * 5, "cost": 0}] * 100_001
    with pytest.raises(InputError, match="100,001 rows, past the limit of 100,000"):
        paper().replace(CLEARED | {"grid.generator_schedules": rows})
