"""The system's cost against the optimum."""

from dataclasses import dataclass

import numpy as np

from market_sim.analysis.audit.game import Game, optimum
from market_sim.analysis.gains.stakes import cost_under_shocks
from market_sim.analysis.statistics import Estimate, Interval, mean_estimate


@dataclass(frozen=True)
class Efficiency:
    """In $ a day, with the studied EV truthful and the others as the scenario has them."""

    optimal_cost: float  # q*(θ), from the built-in solver
    optimal_cost_ci: Interval
    system_cost: float  # simulated
    system_cost_ci: Interval
    cost_without_evs: float


def efficiency(game: Game, days: int) -> Efficiency:
    truths = game.market.truths[game.kind]
    if game.solver is None and np.array_equal(truths, game.bids):
        best = Estimate(game.plan.expected_cost, *game.cost_ci)
    else:
        best = optimum(game.auction.problem, truths, batches=5)
    trials = game.trials(None, days, game.measuring(game.runs(days)))
    cost = mean_estimate(np.array([trial.system_cost for trial in trials]))
    cost = cost_under_shocks(cost, game.market, sum(trial.dispatched for trial in trials))
    return Efficiency(best.mean, best.ci, cost.mean, cost.ci, game.cost_without_evs)
