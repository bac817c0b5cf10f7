"""Charging logs and price files -> a scenario."""

from market_sim.fitting.assemble import fit
from market_sim.fitting.result import Fit

__all__ = ["Fit", "fit"]
