"""The prices of announced days, which are scheduled again for a little more demand."""

import numpy as np

from market_sim.dispatch.costs import Costs
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.policy import Policy, is_smooth
from market_sim.dispatch.prices import price_step, slope
from market_sim.dispatch.stores import Stores
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

_BATCH_ROWS = 20_000
_BATCH_CELLS = 2_000_000


def dual_prices(stores: Stores, dispatch: Floats, outcomes: Outcomes) -> Floats:
    """Days × buses × periods of prices at which each day's program clears; NaN if it cannot."""
    # Imported late: Numba and HiGHS are slow to load, and the paper's markets need neither.
    if is_smooth(stores):
        from market_sim.dispatch.continuous.barrier import outcome_prices
    else:
        from market_sim.dispatch.continuous.highs import outcome_prices

    rows = stores.problem.periods * (
        stores.problem.lines.buses
        + np.count_nonzero(outcomes.capacity[:, stores.pool < 0]) / len(outcomes)
    )
    size = max(1, int(_BATCH_ROWS / rows))
    batches = [outcomes[at : at + size] for at in range(0, len(outcomes), size)]
    found = in_threads(
        lambda days: outcome_prices(stores, dispatch, days), batches, is_smooth(stores)
    )
    return np.concatenate([*found])


class AnnouncedPrices:
    """A function of the day's outcome alone, as the policy is."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._step = policy, price_step(policy.stores.problem)

    def __call__(self, reports: Ints, costs: Costs) -> Floats:
        """Days × buses × periods, in $/kWh. `costs` has each day's demand and prices."""
        stores = self._policy.stores
        size = max(1, _BATCH_CELLS // max(1, stores.shape[0] * stores.shape[1]))
        prices = np.empty((len(reports), stores.problem.lines.buses, stores.problem.periods))
        for days, shared in costs.groups(np.arange(len(reports))):
            for some in (days[at : at + size] for at in range(0, len(days), size)):
                outcomes = Outcomes.of(stores, reports[some], shared)
                first, own = outcomes.distinct()
                prices[some] = self._of(outcomes[first])[own]
        return prices + 0.0

    def _of(self, outcomes: Outcomes) -> Floats:
        stores = self._policy.stores
        if stores.step.any() or not stores.problem.costs.convex:
            return self._by_differences(outcomes)[:, None]
        # More demand in one period never lowers another's price, so one solve finds all upper ends.
        prices = dual_prices(stores, self._policy.dispatch - self._step, outcomes)
        if not len(banned := np.flatnonzero(np.isnan(prices).any(axis=(1, 2)))):
            return prices
        if len(stores.problem.lines):  # the saving of a little less
            less = self._policy.dispatch + stores.problem.lines.buses * self._step
            prices[banned] = dual_prices(stores, less, outcomes[banned])
        else:
            prices[banned, 0] = self._by_differences(outcomes[banned])
        return prices

    def _by_differences(self, outcomes: Outcomes) -> Floats:
        policy, costs = self._policy, outcomes.costs

        def cost_with(kwh: float) -> Floats:
            shifted = []
            for more in kwh * np.eye(len(policy.dispatch)):
                demand = np.broadcast_to(costs.demand + more, (len(outcomes), len(more)))
                own = costs.by_outcome(demand, costs.reserve_price, costs.surplus_price)
                shifted.append(policy.costs(Outcomes(outcomes.capacity, own)))
            return np.column_stack(shifted)

        return slope(policy.costs(outcomes)[:, None], cost_with, self._step)
