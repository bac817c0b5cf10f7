"""B_i(r): the expected cost of a day on which EV i reports r and the others follow their bids."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from market_sim.dispatch.outcomes import stratified_days
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.shocks import Strata
from strategies.view import Floats, Ints

_DAYS = 1_000
_LISTED_DAYS = 20_000
_BATCH_CELLS = 2_000_000


def centred(costs: Floats, bid: Floats, expected_cost: float) -> Floats:
    """An estimate of B, moved so that its mean under the bid is q*.

    The replayed days are not those behind q*, so their error would be a daily fee or gift.
    """
    mean = bid[bid > 0] @ costs[bid > 0]
    return costs + (expected_cost - mean) if math.isfinite(mean) else costs


def by_replay(
    problem: Problem, bids: Floats, ev: int, day_costs: Callable[[Ints, Floats], Floats]
) -> Floats:
    """B for any policy, from the `day_costs` of running it on reports and coins.

    It is exact if the others' reports can be listed and the cost does not depend on the lots.
    """
    bids = bids.copy()
    bids[ev] = np.eye(bids.shape[1])[0]
    days, coins, weights, _ = replayed_days(problem, bids)
    size = max(1, _BATCH_CELLS // bids.size)
    batches = [slice(at, at + size) for at in range(0, len(days), size)]
    costs = np.empty(bids.shape[1])
    for report in range(len(costs)):
        days[:, ev] = report
        costs[report] = sum(weights[at] @ day_costs(days[at], coins[at]) for at in batches)
    return costs


def replayed_days(problem: Problem, bids: Floats) -> tuple[Ints, Floats, Floats, bool]:
    """Days × EVs of reports, their coins and chances, and whether no outcome is left out.

    Few days are repeated, to meet many lots.
    """
    rng, weather = np.random.default_rng([problem.seed, problem.stream]), problem.weather
    supports = [*(np.flatnonzero(bid) for bid in bids), np.arange(len(weather))]
    if listed := math.prod(map(len, supports)) <= _LISTED_DAYS:
        days = np.array(list(itertools.product(*supports)))
        days = days.repeat(math.ceil(_DAYS / len(days)), axis=0)
        days, shock = days[:, :-1].copy(), days[:, -1]
        chances = bids[np.arange(len(bids)), days].prod(axis=1) * weather.chances[shock]
        chances = np.maximum(chances, 1e-300)
        chances /= chances.sum()
    else:
        strata = Strata(weather, _DAYS)
        days, shock, chances = stratified_days(bids, _DAYS, rng), strata.shock, strata.weights
    coins = stratified_days(np.full((problem.periods, _DAYS), 1 / _DAYS), len(days), rng) + 0.5
    return days, weather.drawing(shock, coins / _DAYS), chances, listed
