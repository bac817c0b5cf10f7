"""The validated, frozen description of a market; loading; the bundled examples."""

from market_sim.scenario.loading import ScenarioSource, example_text, examples, load_scenario
from market_sim.scenario.scenario import Scenario
from market_sim.scenario.shocks import Shock
from market_sim.scenario.tables import EV, Grid, Mechanism

__all__ = [
    "EV",
    "Grid",
    "Mechanism",
    "Scenario",
    "ScenarioSource",
    "Shock",
    "example_text",
    "examples",
    "load_scenario",
]
