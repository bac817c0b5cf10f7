"""Costs and solvers behind one interface: bids -> plan, and plan + reports -> schedule."""

from market_sim.dispatch.plan import Bracket, Plan, Solver
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.schedule import Schedule
from market_sim.dispatch.solve import optimal_plan

__all__ = ["Bracket", "Plan", "Problem", "Schedule", "Solver", "optimal_plan"]
