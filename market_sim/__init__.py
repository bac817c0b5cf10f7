"""Simulate and audit a market in which EVs lease their batteries to the grid.

The names here are the public interface. They load on first use, since Mesa and Matplotlib are slow
to import.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

from market_sim.runtime.display import present_with as _present_with

__version__ = "0.3.0"

if TYPE_CHECKING:
    from agents.ev import EVAgent
    from agents.iso import ISOAgent
    from market_sim.analysis.audit import audit
    from market_sim.analysis.checks.rule import check_rule
    from market_sim.analysis.checks.strategy import check_strategy
    from market_sim.analysis.compare import compare
    from market_sim.analysis.equilibrium import equilibrium
    from market_sim.analysis.run import run
    from market_sim.analysis.scorecard import scorecard
    from market_sim.analysis.solve import solve
    from market_sim.dispatch import Plan, Schedule, optimal_plan
    from market_sim.fitting import fit
    from market_sim.fitting.pandapower import network_from_pandapower
    from market_sim.mechanism.rules.base import PaymentRule, Payments
    from market_sim.mechanism.terms import list_rules, standard_settlement
    from market_sim.mechanism.windows.base import Window
    from market_sim.output.dashboard.server import dashboard
    from market_sim.output.plots.fit import plot_deadlines
    from market_sim.output.report import report
    from market_sim.output.results.loading import load_results
    from market_sim.output.results.saving import save_results
    from market_sim.output.results.sweep import sweep
    from market_sim.runtime.errors import InputError
    from market_sim.runtime.progress import show_progress
    from market_sim.scenario import (
        EV,
        Grid,
        Mechanism,
        Scenario,
        example_text,
        examples,
        load_scenario,
    )
    from market_sim.simulation.environment import MarketEnv
    from market_sim.simulation.model import MarketModel
    from strategies.base import Strategy, StrategyError
    from strategies.registry import list_strategies, load_plugin
    from strategies.view import DayResult, EVView

_HOMES = {
    "agents.ev": ["EVAgent"],
    "agents.iso": ["ISOAgent"],
    "market_sim.analysis.checks.rule": ["check_rule"],
    "market_sim.analysis.audit": ["audit"],
    "market_sim.analysis.compare": ["compare"],
    "market_sim.analysis.checks.strategy": ["check_strategy"],
    "market_sim.analysis.equilibrium": ["equilibrium"],
    "market_sim.analysis.run": ["run"],
    "market_sim.analysis.scorecard": ["scorecard"],
    "market_sim.analysis.solve": ["solve"],
    "market_sim.dispatch": ["Plan", "Schedule", "optimal_plan"],
    "market_sim.runtime.errors": ["InputError"],
    "market_sim.fitting": ["fit"],
    "market_sim.fitting.pandapower": ["network_from_pandapower"],
    "market_sim.mechanism.rules.base": ["PaymentRule", "Payments"],
    "market_sim.mechanism.terms": ["list_rules", "standard_settlement"],
    "market_sim.mechanism.windows.base": ["Window"],
    "market_sim.simulation.environment": ["MarketEnv"],
    "market_sim.simulation.model": ["MarketModel"],
    "market_sim.output.dashboard.server": ["dashboard"],
    "market_sim.output.plots.fit": ["plot_deadlines"],
    "market_sim.output.report": ["report"],
    "market_sim.output.results.loading": ["load_results"],
    "market_sim.output.results.saving": ["save_results"],
    "market_sim.output.results.sweep": ["sweep"],
    "market_sim.runtime.progress": ["show_progress"],
    "market_sim.scenario": [
        "EV",
        "Grid",
        "Mechanism",
        "Scenario",
        "example_text",
        "examples",
        "load_scenario",
    ],
    "strategies.base": ["Strategy", "StrategyError"],
    "strategies.registry": ["list_strategies", "load_plugin"],
    "strategies.view": ["DayResult", "EVView"],
}
_HOME = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'market_sim' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOME[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _check_not_hidden(package: str) -> None:
    spec = importlib.util.find_spec(package)
    ours = Path(__file__).resolve().parents[1] / package
    if spec is not None and spec.origin and Path(spec.origin).resolve().parent != ours:
        raise ImportError(
            f"{spec.origin} hides market-sim's own package {package!r}. Rename it (say, to "
            f"my_{package}), or keep it out of your script's folder and load it as a plugin"
        )


_check_not_hidden("agents")
_check_not_hidden("strategies")
_present_with("market_sim.output.notebook")
