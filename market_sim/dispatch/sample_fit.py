"""How much a sampled dispatch could still be improved for one EV's whole distribution.

B pairs every report of the EV with every sampled outcome of the others, but the dispatch was fitted
to one pairing. That gap is all that a bid can win from the dispatch, under a rule that prices
reports.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from market_sim.dispatch.announced import AnnouncedPlan
from market_sim.dispatch.outcomes import Sampled
from market_sim.dispatch.plan import Plan
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.sizing import is_quick
from market_sim.dispatch.solve import optimal_plan
from market_sim.dispatch.stores import Stores
from market_sim.runtime.progress import track
from strategies.view import Floats

_PAIRINGS = 5


def misfit(plan: Plan, ev: int) -> float:
    """An upper bound on that gap, in $ a day: proved if the market is small enough, else at 95%."""
    bid = plan.bids[ev]
    if not is_quick(Stores(plan.problem), (plan.samples or 0) * int(np.count_nonzero(bid))):
        return _from_new_pairings(plan, ev)
    achieved = float(bid[bid > 0] @ plan.cost_by_report(ev)[bid > 0])
    return max(0.0, achieved - _AllPairings(plan.problem, plan.bids, ev).bracket.low)


class _AllPairings(AnnouncedPlan):
    """The plan for every deadline of one EV in every sampled outcome of the others."""

    def __init__(self, problem: Problem, bids: Floats, ev: int) -> None:
        self._ev = ev
        super().__init__(problem, bids)

    def _outcomes_of(self, bids: Floats) -> Sampled:
        assert self.samples is not None
        return Sampled(self._stores, bids, self.samples, listed=self._ev)


def _from_new_pairings(plan: Plan, ev: int) -> float:
    """After Mak, Morton and Wood: other pairings' optima are on average below that for all."""
    problem, samples, gaps = plan.problem, plan.samples or 0, []
    for pairing in track(range(_PAIRINGS), "Pairing the sample anew", _PAIRINGS):
        ids = problem.ids.copy()
        ids[ev] = ids.max() + 1 + pairing
        other = replace(problem, ids=ids)
        sample = Sampled(Stores(other), plan.bids, samples)
        coins = sample.strata.coins(np.full((samples, problem.periods), 0.5))
        costs = plan.system_cost(plan.schedule(sample.deadlines[:samples].astype(np.int64), coins))
        gaps.append(sample.strata.mean(costs) - optimal_plan(other, plan.bids).bracket.low)
    if not np.isfinite(gaps).all():
        return math.inf
    error = np.std(gaps, ddof=1) / math.sqrt(_PAIRINGS)
    return float(max(0.0, np.mean(gaps) + stdtrit(_PAIRINGS - 1, 0.975) * error))
