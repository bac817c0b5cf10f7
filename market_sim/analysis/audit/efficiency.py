"""The system's cost against the optimum."""

from dataclasses import dataclass

import numpy as np

from market_sim.analysis.audit.game import Game, optimum
from market_sim.analysis.gains.stakes import cost_under_shocks
from market_sim.analysis.statistics import Estimate, Interval, mean_estimate


@dataclass(frozen=True)
class Efficiency:
    """The system's cost against the least possible, in `Audit.efficiency`.

    Attributes:
        optimal_cost: The expected cost q*(θ) for the true distributions, in $ a day. It comes from
            the built-in solver.
        optimal_cost_ci: Its 95% interval.
        system_cost: The simulated cost in $ a day, with the studied EV truthful and the others as
            the scenario has them.
        system_cost_ci: Its 95% interval.
        cost_without_evs: The expected cost with no EVs, in $ a day.
    """

    optimal_cost: float
    optimal_cost_ci: Interval
    system_cost: float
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
