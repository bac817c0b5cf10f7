"""The prices of announced days, which are scheduled again for a little more demand."""

import copy
from dataclasses import replace

import numpy as np

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.policy import Policy, is_smooth
from market_sim.dispatch.prices import price_step, slope
from market_sim.dispatch.stores import Stores
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

_BATCH_ROWS = 20_000
_BATCH_CELLS = 2_000_000


def dual_prices(stores: Stores, dispatch: Floats, capacity: Floats) -> Floats:
    """Days × periods of prices at which each day's linear program clears; NaN if it cannot."""
    # Imported late: Numba and HiGHS are slow to load, and the paper's markets need neither.
    if is_smooth(stores):
        from market_sim.dispatch.continuous.barrier import day_prices
    else:
        from market_sim.dispatch.continuous.highs import day_prices

    rows = stores.problem.periods * (
        1 + np.count_nonzero(capacity[:, stores.pool < 0]) / len(capacity)
    )
    size = max(1, int(_BATCH_ROWS / rows))
    batches = [capacity[at : at + size] for at in range(0, len(capacity), size)]
    found = in_threads(lambda days: day_prices(stores, dispatch, days), batches, is_smooth(stores))
    return np.concatenate([*found])


class AnnouncedPrices:
    """A function of the day's reports alone, as the policy is."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._step = policy, price_step(policy.stores.problem)
        self._shifted: dict[tuple[int, float], Policy] = {}

    def __call__(self, reports: Ints) -> Floats:
        """Days × periods, in $/kWh."""
        stores = self._policy.stores
        size = max(1, _BATCH_CELLS // max(1, stores.shape[0] * stores.shape[1]))
        prices = np.empty((len(reports), stores.problem.periods))
        for at in range(0, len(reports), size):
            capacity = stores.capacity(reports[at : at + size])
            first, own = distinct(capacity)
            prices[at : at + size] = self._of(capacity[first])[own]
        return prices + 0.0

    def _of(self, capacity: Floats) -> Floats:
        stores = self._policy.stores
        if stores.step.any() or not stores.problem.costs.convex:
            return self._by_differences(capacity)
        # More demand in one period never lowers another's price, so one solve finds all upper ends.
        prices = dual_prices(stores, self._policy.dispatch - self._step, capacity)
        if (banned := np.isnan(prices).any(axis=1)).any():
            prices[banned] = self._by_differences(capacity[banned])
        return prices

    def _by_differences(self, capacity: Floats) -> Floats:
        def cost(policy: Policy) -> Floats:
            return policy.costs(capacity, policy.days(capacity))

        def cost_with(kwh: float) -> Floats:
            periods = range(self._policy.stores.problem.periods)
            return np.column_stack([cost(self._policy_with(t, kwh)) for t in periods])

        return slope(cost(self._policy)[:, None], cost_with, self._step)

    def _policy_with(self, period: int, kwh: float) -> Policy:
        if (period, kwh) not in self._shifted:
            problem = self._policy.stores.problem
            costs = copy.copy(problem.costs)
            costs.demand = costs.demand + kwh * (np.arange(problem.periods) == period)
            stores = Stores(replace(problem, costs=costs))
            self._shifted[period, kwh] = Policy(stores, self._policy.dispatch)
        return self._shifted[period, kwh]
