"""The system's cost against the optimum."""

import math
from dataclasses import dataclass

import numpy as np

from market_sim.analysis.audit.game import Game
from market_sim.analysis.statistics import Interval, mean_interval
from market_sim.dispatch import optimal_plan
from market_sim.runtime.errors import InfeasibleError, SolverError


@dataclass(frozen=True)
class Efficiency:
    """In $ a day, with the studied EV truthful and the others as the scenario has them."""

    optimal_cost: float  # q*(θ), from the built-in solver
    optimal_cost_ci: Interval
    system_cost: float  # simulated
    system_cost_ci: Interval
    cost_without_evs: float


def efficiency(game: Game, days: int) -> Efficiency:
    truths, plan = game.market.truths[game.kind], game.plan
    best, bounds = math.nan, (math.nan, math.nan)
    try:
        if game.solver is not None or not np.array_equal(truths, game.bids):
            plan = optimal_plan(game.auction.problem, truths)
        best = plan.expected_cost
        bounds = game.cost_ci if plan is game.plan else plan.cost_interval(batches=5)
    except InfeasibleError:
        best, bounds = math.inf, (math.inf, math.inf)
    except SolverError:  # too large for the built-in solver, so the optimum is unknown
        pass
    trials = game.trials(None, days, game.measuring(game.runs(days)))
    costs = np.array([trial.system_cost for trial in trials])
    return Efficiency(
        optimal_cost=best,
        optimal_cost_ci=bounds,
        system_cost=float(costs.mean()),
        system_cost_ci=mean_interval(costs),
        cost_without_evs=game.cost_without_evs,
    )
