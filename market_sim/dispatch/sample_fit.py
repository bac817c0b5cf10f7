"""How much a sampled dispatch could still be improved for one EV's whole distribution.

B pairs every report of the EV with every sampled day of the others, but the dispatch was fitted to
one pairing. That gap is all that a bid can win under a rule that prices reports.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from market_sim.dispatch.outcomes import Sampled
from market_sim.dispatch.plan import Plan
from market_sim.dispatch.solve import optimal_plan
from market_sim.dispatch.stores import Stores
from market_sim.runtime.progress import track

_PAIRINGS = 5


def misfit(plan: Plan, ev: int) -> float:
    """A 95% upper bound on that gap, in $ a day, after Mak, Morton and Wood.

    Other pairings' optima are on average below the optimum for all pairings.
    """
    problem, samples, gaps = plan.problem, plan.samples or 0, []
    for pairing in track(range(_PAIRINGS), "Pairing the sample anew", _PAIRINGS):
        ids = problem.ids.copy()
        ids[ev] = ids.max() + 1 + pairing
        other = replace(problem, ids=ids)
        days = Sampled(Stores(other), plan.bids, samples).deadlines[:samples].astype(np.int64)
        schedule = plan.schedule(days, np.full((samples, problem.periods), 0.5))
        gaps.append(plan.system_cost(schedule).mean() - optimal_plan(other, plan.bids).bracket.low)
    if not np.isfinite(gaps).all():
        return math.inf
    error = np.std(gaps, ddof=1) / math.sqrt(_PAIRINGS)
    return float(max(0.0, np.mean(gaps) + stdtrit(_PAIRINGS - 1, 0.975) * error))
