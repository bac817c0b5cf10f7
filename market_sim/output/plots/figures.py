"""Which plots each command draws. They need only its tables, so saved results can be redrawn."""

from collections.abc import Callable, Mapping

import pandas as pd
from matplotlib.figure import Figure

from market_sim.output.plots import audit as audit_plots
from market_sim.output.plots import market as market_plots
from market_sim.output.plots import sweep as sweep_plots
from market_sim.output.plots import utility as utility_plots
from market_sim.scenario import Scenario

Tables = Mapping[str, pd.DataFrame]
Figures = dict[str, Figure]


def _solve(tables: Tables, scenario: Scenario) -> Figures:
    return {"dispatch": market_plots.dispatch(tables["dispatch"])}


def _run(tables: Tables, scenario: Scenario) -> Figures:
    return {
        "utility": utility_plots.running_utility(tables["running"]),
        "parts": utility_plots.utility_parts(tables["evs"]),
        "window": market_plots.window(tables["window"], scenario.mechanism.window),
        **_solve(tables, scenario),
    }


def _compare(tables: Tables, scenario: Scenario) -> Figures:
    runs = tables["runs"]["replication"].nunique()
    return {
        "utility": utility_plots.running_utility(tables["running"]),
        "gains": utility_plots.gains(tables["strategies"], runs),
        "parts": utility_plots.utility_parts(tables["strategies"]),
        "window": market_plots.window(tables["window"], scenario.mechanism.window),
    }


DRAWERS: dict[str, Callable[[Tables, Scenario], Figures]] = {
    "solve": _solve,
    "run": _run,
    "compare": _compare,
    "audit": lambda tables, scenario: audit_plots.draw(tables),
    "sweep": lambda tables, scenario: sweep_plots.draw(tables["means"]),
}
