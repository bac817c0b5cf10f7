"""All the days in the simulator, with the studied EV honest and every EV paid."""

from dataclasses import replace

import numpy as np

from agents.ev import Entries
from agents.iso import Statement
from agents.utility import PAYMENT_PARTS
from market_sim.analysis.audit.budget import Budget, accounts
from market_sim.analysis.audit.efficiency import Efficiency
from market_sim.analysis.audit.game import TRUTHFUL, cost_without_evs
from market_sim.analysis.gains.stakes import cost_under_shocks, pay_under_shocks
from market_sim.analysis.statistics import Estimate, mean_estimate, mean_interval
from market_sim.dispatch import optimal_plan
from market_sim.mechanism import Clearing
from market_sim.runtime.errors import SolverError
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.lockstep import play_together
from market_sim.simulation.market import Market
from market_sim.simulation.model import MarketModel
from strategies.view import Ints


class HonestRuns:
    """`truthful_bids` says that the ISO's own plans are the optimum for the true distributions."""

    def __init__(
        self, market: Market, days: int, seed: int, runs: range, *, truthful_bids: bool
    ) -> None:
        self._market, self._played = market, days * len(runs)
        market = market.paying_all()
        models = [MarketModel.within(market, Seeds(seed, run), TRUTHFUL) for run in runs]
        costs, self._exact = dict[int, tuple[float, float]](), True
        self._avoided = 0.0
        for day, evenings in enumerate(play_together(models, days, describe=_avoided_overload), 1):
            evening = evenings[0]
            self._avoided += float(np.mean([each.figures["avoided"] for each in evenings])) / days
            self._exact &= evening.exact
            if market.first_like(day) == day:
                problem = market.on(day).day_ahead.auction.problem
                best = evening.expected_cost if truthful_bids else _optimum(market, day)
                costs[day] = best, cost_without_evs(problem)
        each_day = [costs[market.first_like(day)] for day in range(1, days + 1)]
        self._optima, self._alone = np.array(each_day).T
        self.ledgers = [model.ledger for model in models]

    def _means(self, *keys: str) -> np.ndarray:
        return np.array([sum(book.mean(key).sum() for key in keys) for book in self.ledgers])

    def _cost(self, runs: np.ndarray) -> Estimate:
        return cost_under_shocks(mean_estimate(runs), self._market, self._played)

    def efficiency(self) -> Efficiency:
        cost = self._cost(self._means("system_cost"))
        best = Estimate.exact(self._optima.mean())
        if not self._exact:  # q* on a sample is too low, and no plan costs less than the optimum
            best = Estimate(best.mean, mean_interval(self._optima)[0], max(best.mean, cost.high))
        return Efficiency(best.mean, best.ci, cost.mean, cost.ci, float(self._alone.mean()))

    def budget(self) -> Budget:
        costs, paid = self._means("grid_cost"), self._means(*PAYMENT_PARTS)
        cost, evs = self._cost(costs), len(self.ledgers[0].names)
        payments, outlay = (
            pay_under_shocks(each, self._market, self._played, evs)
            for each in (mean_estimate(paid), self._cost(costs + paid))
        )
        alone = Estimate.exact(self._alone.mean())
        found = accounts(alone - cost, payments, alone - outlay, evs)
        return replace(found, overload_savings=self._avoided)


def _avoided_overload(clearing: Clearing, _: Ints, statement: Statement) -> Entries:
    problem = clearing.plan.problem
    return {"avoided": problem.idle_overload_cost - problem.overload_cost(statement.schedule)}


def _optimum(market: Market, day: int) -> float:
    """NaN if the built-in solver cannot take that day."""
    problem = market.on(day).day_ahead.auction.problem
    try:
        return optimal_plan(problem, market.truths[market.scenario.kind_of(day)]).expected_cost
    except SolverError:
        return np.nan
