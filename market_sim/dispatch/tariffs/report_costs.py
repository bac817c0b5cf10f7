"""B_i(r) for many EVs on sampled outcomes, each solved from the outcome's own optimum.

Every solve proves its own bounds. Where they stay apart, as under a quadratic cost of surplus, the
outcome is scheduled anew. So B is right to `REPORT_SHARE` of the tolerance, whatever was bid.
"""

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.continuous.leave_one_out.outcomes_without import OutcomesWithout
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.policy import Policy
from market_sim.dispatch.shocks import Strata
from market_sim.dispatch.tolerance import REPORT_SHARE, payment_tolerance
from market_sim.runtime.progress import track
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

_BLOCKS, _BLOCK_SIZE = 8, 50_000  # the fewest blocks of outcomes, and the most EVs × outcomes
_BATCH_CELLS = 2_000_000


class ReportCosts:
    """`deadlines` is a sample of outcomes × EVs, and `wanted` is `evs` × reports 0..T."""

    def __init__(
        self,
        solved: OutcomesWithout,
        policy: Policy,
        deadlines: Ints,
        evs: Ints,
        wanted: NDArray[np.bool_],
    ) -> None:
        self._solved, self._policy, self._deadlines = solved, policy, deadlines
        self._evs, self._wanted = evs, wanted
        problem = policy.stores.problem
        batteries = structured_to_unstructured(problem.batteries[evs], dtype=float)
        self._strata = Strata(problem.weather, len(deadlines))
        self._like = distinct(np.hstack([batteries, wanted]))[1]
        self._tolerance = REPORT_SHARE * payment_tolerance(problem)[evs]

    def means(self) -> Floats:
        """EVs × reports, in $. Those that are not wanted mean nothing."""
        outcomes = len(self._deadlines)
        count = min(outcomes, max(_BLOCKS, outcomes * len(self._evs) // _BLOCK_SIZE))
        blocks = np.array_split(np.arange(outcomes), count)
        bounded = in_threads(self._bounded, blocks, outcomes * len(self._evs) > 500)
        total = np.zeros(self._wanted.shape)
        for outcome, own, job_of, bounds in track(bounded, "Costing each EV's reports", count):
            costs, width = bounds[:, 1], bounds[:, 1] - bounds[:, 0]
            allowed = self._tolerance[own] + self._solved.gaps[outcome]
            job, report = np.nonzero(self._wanted[own] & ~(width <= allowed[:, None]))
            costs[job, report] = self._scheduled(outcome[job], self._evs[own[job]], report)
            total += (costs * self._strata.weights[outcome, None])[job_of].sum(axis=0)
        return total

    def _bounded(self, outcomes: Ints) -> tuple[Ints, Ints, Ints, Floats]:
        """EVs with the same battery and deadline share a solve.

        The answer has each solve's outcome and EV, outcomes × EVs of solves, and their bounds.
        """
        deadlines = self._deadlines[outcomes][:, self._evs]
        slots = self._solved.slots(outcomes[:, None], self._evs, deadlines)
        keys = slots * len(self._evs) + self._like
        _, first, job_of = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        row, own = np.divmod(first, len(self._evs))
        bounds = self._solved.by_report(slots.flat[first], self._evs[own], self._wanted[own])
        return outcomes[row], own, job_of.reshape(slots.shape), bounds

    def _scheduled(self, outcomes: Ints, evs: Ints, reports: Ints) -> Floats:
        policy, stores, costs = self._policy, self._policy.stores, np.empty(len(outcomes))
        size = max(1, _BATCH_CELLS // max(len(stores.kind), stores.shape[0] * stores.shape[1]))
        for own in (slice(at, at + size) for at in range(0, len(outcomes), size)):
            deadlines = self._deadlines[outcomes[own]]
            deadlines[np.arange(len(deadlines)), evs[own]] = reports[own]
            costs[own] = policy.costs(
                Outcomes.of(stores, deadlines, self._strata.costs.of(outcomes[own]))
            )
        return costs
