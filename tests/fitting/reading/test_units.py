"""Units and currencies."""

import pytest
from price_files import (
    lines,
)

from market_sim.fitting import fit


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("load (kW)", "6000"),
        ("Load_MW", "6"),
        ("demand [GW]", "0.006"),
        ("consumption_kwh", "1500"),
        ("Netzlast [MWh]", "1.5"),
        ("loadKwh", '"1,500.0"'),
        ("Demand (megawatthours)", "1.5"),
    ],
)
def test_demand_units(write, name, value):
    path = write(lines(f"time,{name}", lambda t: f"{t},{value}", 15))
    assert fit(demand=path, periods=12).scenario.grid.demand_kwh == (12_000,) * 12
