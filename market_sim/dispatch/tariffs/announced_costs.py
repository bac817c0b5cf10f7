"""B_i(r) under announced information, where a day's cost is its optimum with g fixed."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch.outcomes import Sampled, Weighted
from market_sim.dispatch.policy import Policy
from market_sim.runtime.progress import track
from strategies.view import Floats, Ints

if TYPE_CHECKING:
    from market_sim.dispatch.continuous.leave_one_out.outcomes_without import OutcomesWithout

_FEW_SCHEDULES = 12_000  # these take less time than it takes to compile the quicker way


class AnnouncedCosts:
    """Every report meets the same outcomes of the other EVs, so a later one never costs more.

    On a sample, the mean under the bid misses q* by a sampling error, and is left so. Matching q*
    would add the luck of the EV's own sampled deadlines, which a liar could choose by its bid.
    `solved` gives the outcomes' optimal flows, or None if they cannot be solved again from those.
    """

    def __init__(
        self,
        policy: Policy,
        bids: Floats,
        outcomes: Weighted,
        outcomes_of: Callable[[Floats], Weighted],
        solved: Callable[[], "OutcomesWithout | None"],
    ) -> None:
        self._policy, self._bids = policy, bids
        self._outcomes, self._outcomes_of, self._solved = outcomes, outcomes_of, solved

    def __call__(self, evs: Ints, wanted: NDArray[np.bool_]) -> Floats:
        """`evs` × reports 0..T in $, like `wanted`. The reports that are not wanted are NaN."""
        if self._is_large and (solved := self._solved()) is not None:
            from market_sim.dispatch.tariffs.report_costs import ReportCosts

            assert isinstance(self._outcomes, Sampled)
            costs = ReportCosts(solved, self._policy, self._outcomes.deadlines, evs, wanted).means()
        else:
            each = track(zip(evs.tolist(), wanted, strict=True), "Costing reports", len(evs))
            costs = np.array([self._scheduled(ev, own) for ev, own in each])
        # Only the solvers' rounding could make it rise.
        lowest = np.minimum.accumulate(np.where(wanted, costs, np.inf), axis=1)
        return np.where(wanted, lowest, np.nan)

    @property
    def _is_large(self) -> bool:
        if not isinstance(self._outcomes, Sampled):
            return False
        stores = self._policy.stores
        schedules = len(self._outcomes.distinct()[0]) * stores.shape[1]
        return schedules * len(stores.problem.classes(self._bids)) > _FEW_SCHEDULES

    def _scheduled(self, ev: int, wanted: NDArray[np.bool_]) -> Floats:
        stores, policy, bids = self._policy.stores, self._policy, self._bids.copy()
        bids[ev] = np.eye(bids.shape[1])[0]
        others, battery = self._outcomes_of(bids), stores.problem.batteries[ev]
        first, own = others.distinct()
        weights, costs = np.bincount(own, others.weights), np.full(len(wanted), np.nan)
        reports = np.arange(len(wanted))
        reports[: battery["arrival"]] = 0
        needed = np.unique(reports[wanted]).tolist()
        for report in track(needed, "Costing one EV's reports", len(needed)):
            outcomes = others[first].with_ev(stores.kind[ev], report, battery["capacity"])
            costs[reports == report] = weights @ policy.costs(outcomes)
        return costs
