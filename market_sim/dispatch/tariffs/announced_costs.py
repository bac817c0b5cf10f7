"""B_i(r) under announced information, where a day's cost is its optimum with g fixed."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.outcomes import Outcomes, Sampled
from market_sim.dispatch.policy import Policy
from market_sim.runtime.progress import track
from strategies.view import Floats

if TYPE_CHECKING:
    from market_sim.dispatch.tariffs.price_pool import PricePool

_SOLVED_DAYS = 12_000  # a sampled fleet that needs more days than this shares a pool of prices


class AnnouncedCosts:
    """Every report meets the same days of the other EVs, so a later one never costs more.

    On a sample, the mean under the bid misses q* by a sampling error, and is left so. The EV's bid
    then moves B only through g. Matching q* would add the luck of the EV's own sampled deadlines,
    which a liar could choose by its bid.
    """

    def __init__(
        self,
        policy: Policy,
        bids: Floats,
        outcomes: Outcomes,
        outcomes_of: Callable[[Floats], Outcomes],
    ) -> None:
        self._policy, self._bids = policy, bids
        self._outcomes, self._outcomes_of = outcomes, outcomes_of

    def __call__(self, ev: int) -> Floats:
        if self._pool is None:
            bids = self._bids.copy()
            bids[ev] = np.eye(bids.shape[1])[0]
            others = self._outcomes_of(bids)
            costs = self._solved(ev, others.capacity, others.weights)
        else:
            costs = self._pool.cost_by_report(ev)
            costs[self._can_break_bans(ev)] = np.inf
        return np.minimum.accumulate(costs)  # only the solvers' rounding could make it rise

    def _solved(self, ev: int, others: Floats, weights: Floats) -> Floats:
        stores, policy = self._policy.stores, self._policy
        battery, (first, own) = stores.problem.batteries[ev], distinct(others)
        others, weights = others[first], np.bincount(own, weights)
        costs = np.full(stores.shape[1], weights @ policy.costs(others, policy.days(others)))
        reports = range(battery["arrival"], len(costs))
        for report in track(reports, "Costing one EV's reports", len(reports)):
            capacity = others.copy()
            capacity[:, stores.kind[ev], report] += battery["capacity"]
            costs[report] = weights @ policy.costs(capacity, policy.days(capacity))
        return costs

    def _can_break_bans(self, ev: int) -> np.ndarray:
        """For each report. If it is safe when all others leave earliest, it always is."""
        stores, earliest = self._policy.stores, np.argmax(self._bids > 0, axis=1)
        if not stores.problem.costs.forbids or earliest[ev] == 0:
            return np.zeros(stores.shape[1], dtype=bool)
        earliest[ev] = 0
        return np.isinf(self._solved(ev, stores.capacity(earliest[None]), np.ones(1)))

    @cached_property
    def _pool(self) -> "PricePool | None":
        stores, outcomes = self._policy.stores, self._outcomes
        if not isinstance(outcomes, Sampled):
            return None
        days = len(distinct(outcomes.capacity)[0]) * stores.shape[1]
        if days * len(stores.problem.classes(self._bids)) <= _SOLVED_DAYS:
            return None
        from market_sim.dispatch.tariffs.price_pool import PricePool, suits

        deadlines = outcomes.deadlines[: outcomes.samples]
        return PricePool(stores, self._policy.dispatch, deadlines) if suits(stores) else None
