"""`equilibrium`: EVs take turns at a best response, until nobody gains."""

from market_sim.analysis.equilibrium.command import equilibrium
from market_sim.analysis.equilibrium.result import Equilibrium

__all__ = ["Equilibrium", "equilibrium"]
